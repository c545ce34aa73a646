//! Reads the ELF headers of a program, and rejects all that could not be loaded.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use goblin::container::{Container, Ctx, Endian};
use goblin::elf::header::{self, Header};
use goblin::elf::program_header::{PT_GNU_STACK, PT_INTERP, PT_LOAD};
use goblin::elf::{Elf, ProgramHeader};

use super::Cause;
use crate::Width;
use crate::memory::{PAGE_SIZE, Protection};

/// The size of the longest ELF header.
pub(super) const HEADER_SIZE: u64 = 64;
/// Linux's limit on the size of the program headers.
const MAX_TABLE_SIZE: usize = 65536;
/// More alignment than any linker asks for, and little enough to find room for.
const MAX_ALIGNMENT: u64 = 1 << 24;

/// A part of the file that belongs in memory.
#[derive(Debug)]
pub(crate) struct Segment {
    /// The segment's addresses as linked, which are never empty.
    pub addresses: Range<u64>,
    /// Where a board's loader puts the segment's contents. Start-up code may copy them from there.
    pub physical: u64,
    /// The bytes of the file that the segment starts with; zeros follow.
    pub contents: Range<usize>,
    pub protection: Protection,
}

/// What a program's ELF headers say. Addresses are as linked.
#[derive(Debug)]
pub(crate) struct Headers {
    pub width: Width,
    /// Whether the program is for plain V8, rather than for V8+ or V9.
    pub is_v8: bool,
    /// Whether the program can lie at any multiple of `alignment`.
    pub relocatable: bool,
    pub alignment: u64,
    pub entry: u64,
    /// The segments to load: at least one, in ascending order and disjoint.
    pub segments: Vec<Segment>,
    /// The address of the program headers, and the size and number of their entries.
    pub table: (u64, u16, u16),
    pub dynamic_loader: Option<PathBuf>,
    pub executable_stack: bool,
}

impl Headers {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, Cause> {
        let (header, width) = identify(bytes)?;
        let table = program_headers(bytes, &header, width)?;
        let of_type = |kind| table.iter().filter(move |entry| entry.p_type == kind);

        let loaded = || of_type(PT_LOAD).filter(|entry| entry.p_memsz > 0);
        let segments = loaded().map(|entry| segment(bytes, entry)).collect::<Result<Vec<_>, _>>()?;
        if segments.is_empty() {
            return Err(Cause::Damaged("it has no segment to load"));
        }
        if !segments.is_sorted_by(|low, high| low.addresses.end <= high.addresses.start) {
            return Err(Cause::Damaged("its segments overlap or are out of order"));
        }
        let relocatable = header.e_type == header::ET_DYN;
        if relocatable && header.e_entry == 0 {
            return Err(Cause::Library);
        }
        if !header.e_entry.is_multiple_of(4) {
            return Err(Cause::Damaged("its entry point is misaligned"));
        }
        let alignment = loaded().map(|entry| entry.p_align).filter(|alignment| alignment.is_power_of_two()).max();
        let table_address = segments
            .iter()
            .find(|segment| segment.contents.contains(&(header.e_phoff as usize)))
            .map_or(0, |segment| segment.addresses.start + (header.e_phoff - segment.contents.start as u64));
        Ok(Self {
            width,
            is_v8: header.e_machine == header::EM_SPARC,
            relocatable,
            alignment: alignment.unwrap_or(0).clamp(PAGE_SIZE, MAX_ALIGNMENT),
            entry: header.e_entry,
            segments,
            table: (table_address, header.e_phentsize, header.e_phnum),
            dynamic_loader: of_type(PT_INTERP).next().map(|entry| dynamic_loader(bytes, entry)).transpose()?,
            executable_stack: of_type(PT_GNU_STACK).all(ProgramHeader::is_executable),
        })
    }

    /// The addresses from the first segment to the last, with the start aligned.
    pub fn extent(&self) -> Range<u64> {
        let first = &self.segments[0];
        let last = &self.segments[self.segments.len() - 1];
        first.addresses.start & !(self.alignment - 1)..last.addresses.end
    }
}

/// Tells from the start of a file whether it is a SPARC Linux program.
pub(super) fn identify(bytes: &[u8]) -> Result<(Header, Width), Cause> {
    match bytes {
        [] => return Err(Cause::Empty),
        [b'#', b'!', ..] => return Err(Cause::Script),
        _ if !bytes.starts_with(header::ELFMAG) && !header::ELFMAG.starts_with(bytes) => return Err(Cause::NotElf),
        _ => {}
    }
    let header = Elf::parse_header(bytes).map_err(|_| match bytes.len() as u64 {
        ..HEADER_SIZE => Cause::Truncated("the ELF header"),
        _ => Cause::Damaged("its ELF header is invalid"),
    })?;
    let (width, class) = match header.e_machine {
        header::EM_SPARC | header::EM_SPARC32PLUS => (Width::Bits32, header::ELFCLASS32),
        header::EM_SPARCV9 => (Width::Bits64, header::ELFCLASS64),
        other => return Err(Cause::OtherMachine(machine_name(other))),
    };
    if header.e_ident[header::EI_CLASS] != class || header.e_ident[header::EI_DATA] != header::ELFDATA2MSB {
        return Err(Cause::Damaged("its word size or byte order does not fit its machine"));
    }
    match header.e_ident[header::EI_OSABI] {
        header::ELFOSABI_NONE | header::ELFOSABI_LINUX => {}
        header::ELFOSABI_SOLARIS => return Err(Cause::OtherSystem("Solaris")),
        header::ELFOSABI_FREEBSD | header::ELFOSABI_NETBSD | header::ELFOSABI_OPENBSD => {
            return Err(Cause::OtherSystem("BSD"));
        }
        _ => return Err(Cause::OtherSystem("another operating system")),
    }
    match header.e_type {
        header::ET_EXEC | header::ET_DYN => Ok((header, width)),
        header::ET_REL => Err(Cause::Object),
        header::ET_CORE => Err(Cause::Core),
        _ => Err(Cause::Damaged("its ELF type is unknown")),
    }
}

fn machine_name(machine: u16) -> String {
    match machine {
        header::EM_X86_64 => "x86-64".into(),
        header::EM_386 => "x86".into(),
        header::EM_AARCH64 => "AArch64".into(),
        header::EM_RISCV => "RISC-V".into(),
        _ => format!("ELF machine {machine} ({})", header::machine_to_str(machine)),
    }
}

fn program_headers(bytes: &[u8], header: &Header, width: Width) -> Result<Vec<ProgramHeader>, Cause> {
    let context = Ctx::new(if width == Width::Bits64 { Container::Big } else { Container::Little }, Endian::Big);
    let size = usize::from(header.e_phentsize);
    let count = usize::from(header.e_phnum);
    let invalid = || Cause::Damaged("its program headers are invalid");
    if size != ProgramHeader::size(context) || size * count > MAX_TABLE_SIZE {
        return Err(invalid());
    }
    let table = part(bytes, header.e_phoff, (size * count) as u64, "the program headers")?;
    ProgramHeader::parse(&bytes[table], 0, count, context).map_err(|_| invalid())
}

fn segment(bytes: &[u8], entry: &ProgramHeader) -> Result<Segment, Cause> {
    if entry.p_filesz > entry.p_memsz {
        return Err(Cause::Damaged("a segment is larger in the file than in memory"));
    }
    let end = entry.p_vaddr.checked_add(entry.p_memsz).ok_or(Cause::Damaged("a segment wraps around"))?;
    let mut protection = Protection::empty();
    protection.set(Protection::READ, entry.is_read());
    protection.set(Protection::WRITE, entry.is_write());
    protection.set(Protection::EXECUTE, entry.is_executable());
    let contents = if entry.p_filesz == 0 { 0..0 } else { part(bytes, entry.p_offset, entry.p_filesz, "a segment")? };
    Ok(Segment { addresses: entry.p_vaddr..end, physical: entry.p_paddr, contents, protection })
}

fn dynamic_loader(bytes: &[u8], entry: &ProgramHeader) -> Result<PathBuf, Cause> {
    match &bytes[part(bytes, entry.p_offset, entry.p_filesz, "the name of its dynamic loader")?] {
        // Solaris programs before release 11 leave the header's system field empty.
        b"/usr/lib/ld.so.1\0" | b"/usr/lib/sparcv9/ld.so.1\0" => Err(Cause::OtherSystem("Solaris")),
        b"/usr/libexec/ld.elf_so\0" | b"/usr/libexec/ld.so\0" => Err(Cause::OtherSystem("BSD")),
        [name @ .., 0] if (1..4096).contains(&name.len()) => Ok(OsStr::from_bytes(name).into()),
        _ => Err(Cause::Damaged("the name of its dynamic loader is invalid")),
    }
}

fn part(bytes: &[u8], offset: u64, size: u64, what: &'static str) -> Result<Range<usize>, Cause> {
    let end = offset.checked_add(size).filter(|&end| end <= bytes.len() as u64).ok_or(Cause::Truncated(what))?;
    Ok(offset as usize..end as usize)
}
