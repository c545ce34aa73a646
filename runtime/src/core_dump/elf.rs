//! Writes an ELF core file that any gdb for SPARC can load.
//!
//! gdb takes Linux's `NT_PRSTATUS` to have the layout of its own host. So the registers, in Linux's layout, go in the notes that
//! NetBSD has for them, which gdb passes on as they are.

use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;

use goblin::elf::header::{EM_SPARC, EM_SPARCV9, ET_CORE};
use goblin::elf::note::NT_FILE;
use goblin::elf::program_header::{PF_R, PF_W, PF_X, PT_LOAD, PT_NOTE};

use super::Stopped;
use super::areas::{Area, Contents};
use crate::cpu::{Cpu, FloatRegister, Register};
use crate::linux::{StructWriter, psr, tstate};
use crate::memory::{PAGE_SIZE, Protection};
use crate::{Address, Width};

const NT_AUXV: u32 = 6;
const INTEGER_REGISTERS: u32 = 32;
const FLOAT_REGISTERS: u32 = 34;

/// An entry in the table of segments.
struct Segment {
    kind: u32,
    flags: u32,
    address: Address,
    /// The bytes in the file. Any further ones in memory are zeros.
    stored: u64,
    size: u64,
}

pub(super) fn write(stopped: &Stopped<'_>, areas: &[Area<'_>], file: &mut impl Write) -> io::Result<()> {
    let width = stopped.memory.width();
    let notes = notes(stopped, areas);
    let mut segments = vec![Segment { kind: PT_NOTE, flags: 0, address: Address(0), stored: notes.size(), size: 0 }];
    segments.extend(areas.iter().filter(|area| area.contents != Contents::InFile).map(Segment::of));
    file.write_all(headers(width, &segments)?.bytes(notes).as_ref())?;

    let (_, cpu) = &stopped.threads[0];
    for segment in &segments[1..] {
        let bytes = stopped.memory.bytes(segment.address, segment.stored).expect("an area is readable");
        for (page, address) in bytes.chunks(PAGE_SIZE as usize).zip((segment.address.0..).step_by(PAGE_SIZE as usize)) {
            let mut page = page.to_vec();
            cpu.show_resident_windows(Address(address), &mut page);
            file.write_all(&page)?;
        }
    }
    Ok(())
}

impl Segment {
    fn of(area: &Area<'_>) -> Self {
        let flag = |bit, flag| if area.protection.contains(bit) { flag } else { 0 };
        Self {
            kind: PT_LOAD,
            flags: PF_R | flag(Protection::WRITE, PF_W) | flag(Protection::EXECUTE, PF_X),
            address: area.addresses.start,
            stored: if area.contents == Contents::Data { area.size() } else { 0 },
            size: area.size(),
        }
    }
}

/// The file's header and its table of segments, whose contents follow in the same order.
fn headers(width: Width, segments: &[Segment]) -> io::Result<StructWriter> {
    let count = u16::try_from(segments.len()).ok().filter(|&count| count < u16::MAX).ok_or(rustix::io::Errno::FBIG)?;
    let (class, machine, header_size, entry_size) = match width {
        Width::Bits32 => (1, EM_SPARC, 52u64, 32u64),
        Width::Bits64 => (2, EM_SPARCV9, 64, 56),
    };
    let identity = StructWriter::new(width).bytes(b"\x7fELF").bytes([class, 2, 1]).pad_to(16);
    let header = identity.short(ET_CORE).short(machine).int(1).longs([0, header_size, 0]).int(0);
    let mut headers = header.short(header_size).short(entry_size).short(count).pad_to(header_size);
    let mut offset = header_size + entry_size * u64::from(count);
    for &Segment { kind, flags, address, stored, size } in segments {
        let place = [offset, address.0, 0, stored, size];
        headers = match width {
            Width::Bits32 => headers.int(kind).longs(place).int(flags).long(1),
            Width::Bits64 => headers.int(kind).int(flags).longs(place).long(1),
        };
        offset += stored;
    }
    Ok(headers)
}

fn notes(stopped: &Stopped<'_>, areas: &[Area<'_>]) -> StructWriter {
    let width = stopped.memory.width();
    let note = |name: &str, kind: u32, contents: &[u8]| {
        let head = StructWriter::new(width).int(name.len() as u64 + 1).int(contents.len() as u64).int(kind);
        head.bytes(name).bytes([0]).align(4).bytes(contents).align(4)
    };
    let mut notes = StructWriter::new(width);
    for (id, cpu) in &stopped.threads {
        let name = format!("NetBSD-CORE@{id}");
        notes = notes.bytes(note(&name, INTEGER_REGISTERS, integer_registers(cpu).as_ref()));
        notes = notes.bytes(note(&name, FLOAT_REGISTERS, float_registers(cpu).as_ref()));
    }
    notes.bytes(note("CORE", NT_AUXV, stopped.auxiliary_vector)).bytes(note(
        "CORE",
        NT_FILE,
        mapped_files(width, areas).as_ref(),
    ))
}

/// Linux's `elf_gregset_t`.
fn integer_registers(cpu: &Cpu) -> StructWriter {
    let integers = StructWriter::new(cpu.width).longs((0..32).map(|number| cpu.registers[Register::new(number)]));
    let (state, size) = match cpu.width {
        Width::Bits32 if cpu.is_bare() => (cpu.status().into(), 152),
        Width::Bits32 => (psr(cpu).into(), 152),
        Width::Bits64 => (tstate(cpu), 288),
    };
    integers.longs([state, cpu.pc.0, cpu.npc.0, cpu.y.into()]).pad_to(size)
}

/// Linux's `elf_fpregset_t`, with `%fsr` right after the registers, where gdb looks for it.
fn float_registers(cpu: &Cpu) -> StructWriter {
    let (singles, size) = if cpu.width == Width::Bits32 { (32, 396) } else { (64, 280) };
    let doubles = (0..singles).step_by(2).map(|number| cpu.fpu.double(FloatRegister::new(number)));
    doubles.fold(StructWriter::new(cpu.width), StructWriter::wide).long(cpu.fpu.fsr()).pad_to(size)
}

/// The contents of `NT_FILE`, with offsets in units of one byte.
fn mapped_files(width: Width, areas: &[Area<'_>]) -> StructWriter {
    let files: Vec<_> = areas.iter().filter_map(|area| Some((&area.addresses, area.backing?))).collect();
    let places = files.iter().flat_map(|(range, backing)| [range.start.0, range.end.0, range.start - backing.origin]);
    let table = StructWriter::new(width).longs([files.len() as u64, 1]).longs(places);
    files.iter().fold(table, |table, (_, backing)| table.bytes(backing.path.as_os_str().as_bytes()).bytes([0]))
}
