//! The names of the functions and variables in a program or a shared library.
//!
//! Functions are found by offset in the file, which is the same wherever the file is loaded. A variable need not lie in
//! the file, so it is found by the address that it was linked at.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use goblin::elf::program_header::PT_LOAD;
use goblin::elf::sym::{STB_LOCAL, STT_FUNC, STT_GNU_IFUNC, STT_NOTYPE, STT_OBJECT};
use goblin::elf::{Elf, Sym};
use parking_lot::Mutex;

use super::debug_file::{self, DebugFile};
use super::names::{Names, STUBS, answers_to, demangle, short_name};
use crate::Address;

/// The most bytes of names that are kept for each byte of a file.
const NAME_BYTES: usize = 4;

/// A function in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Function {
    /// The address of the function's first instruction.
    pub entry: Address,
    /// Whether the function only returns the address of the real one, which it chooses for the processor
    /// (`STT_GNU_IFUNC`).
    pub is_resolver: bool,
}

/// The symbols of one file. A file that is damaged has none, and a stripped one has those of its separate debug file.
#[derive(Default)]
pub(crate) struct Symbols {
    /// The functions, in ascending order of their starts. Of several symbols for one start, the first has the best
    /// name.
    functions: Vec<Symbol>,
    /// The positions in `functions` of each name that has been looked up. Only the thread that runs the guest looks
    /// names up, and never in a signal handler, so a `fork` always finds the lock free.
    found: Mutex<HashMap<String, Vec<usize>>>,
    /// The variables in ascending order, with one name for each start.
    variables: Vec<Variable>,
    /// Where each segment lies in the file, and the address that it was linked at.
    segments: Vec<(Range<u64>, u64)>,
    pub debug_file: DebugFile,
}

struct Variable {
    addresses: Range<u64>,
    name: String,
    demangled: OnceLock<String>,
}

struct Symbol {
    offsets: Range<u64>,
    name: String,
    is_resolver: bool,
}

impl Symbols {
    /// The symbols of the file at `path`. Its debug file may lie in the `sysroot`.
    pub fn open(path: &Path, sysroot: Option<&Path>) -> Self {
        super::read(path).map(|bytes| Self::parse(path, &bytes, sysroot)).unwrap_or_default()
    }

    /// Like [`Self::open`], for a file that has been read.
    pub fn parse(path: &Path, bytes: &[u8], sysroot: Option<&Path>) -> Self {
        let Ok(elf) = Elf::parse(bytes) else { return Self::default() };
        let (debug_file, debug_bytes) = debug_file::find(path, &elf, bytes, sysroot);
        let separate = Elf::parse(&debug_bytes).ok().filter(|separate| separate.syms.len() > elf.syms.len());
        let fullest = separate.as_ref().unwrap_or(&elf);
        let mut functions = Vec::new();
        let mut variables = Vec::new();
        // Many symbols can share one long name, so its copies could outgrow any memory.
        let mut room = NAME_BYTES * (bytes.len() + debug_bytes.len());
        let mut copy = |name: &str| {
            room = room.checked_sub(name.len())?;
            Some(name.to_owned())
        };
        for (symbols, names) in [(&fullest.syms, &fullest.strtab), (&elf.dynsyms, &elf.dynstrtab)] {
            functions.extend(symbols.iter().filter_map(|symbol| {
                let name = names.get_at(symbol.st_name).filter(|name| !name.is_empty())?;
                let is_resolver = symbol.st_type() == STT_GNU_IFUNC;
                Some(Symbol { offsets: code_offsets(&elf, &symbol)?, name: copy(name)?, is_resolver })
            }));
            let is_variable =
                |symbol: &Sym| symbol.st_type() == STT_OBJECT && symbol.st_shndx != 0 && symbol.st_size > 0;
            variables.extend(symbols.iter().filter(is_variable).filter_map(|symbol| {
                let addresses = symbol.st_value..symbol.st_value.checked_add(symbol.st_size)?;
                Some(Variable { addresses, name: copy(names.get_at(symbol.st_name)?)?, demangled: OnceLock::new() })
            }));
        }
        let tables = elf.section_headers.iter().filter(|section| {
            section.is_executable() && matches!(elf.shdr_strtab.get_at(section.sh_name), Some(".plt" | ".iplt"))
        });
        functions.extend(tables.filter(|table| table.sh_size > 0).map(|table| {
            let offsets = table.sh_offset..table.sh_offset.saturating_add(table.sh_size);
            Symbol { offsets, name: STUBS.into(), is_resolver: false }
        }));
        // Of several names for one function, the shortest is the one that people know: `malloc`, not `__libc_malloc`.
        functions
            .sort_by(|a, b| (a.offsets.start, a.name.len(), &a.name).cmp(&(b.offsets.start, b.name.len(), &b.name)));
        functions.dedup_by(|a, b| (a.offsets.start, &a.name) == (b.offsets.start, &b.name));
        variables.sort_by_cached_key(|variable| (variable.addresses.start, variable.name.len(), variable.name.clone()));
        variables.dedup_by_key(|variable| variable.addresses.start);
        let segments = elf.program_headers.iter().filter(|entry| entry.p_type == PT_LOAD);
        let segments =
            segments.map(|entry| (entry.p_offset..entry.p_offset.saturating_add(entry.p_filesz), entry.p_vaddr));
        Self { functions, found: Mutex::default(), variables, segments: segments.collect(), debug_file }
    }

    /// How far the file lies from where it was linked, if its bytes at `offsets` are mapped with its first byte at
    /// `origin`, and if those start its first segment.
    pub fn bias(&self, offsets: Range<u64>, origin: Address) -> Option<u64> {
        let (first, address) = self.segments.first().filter(|(first, _)| offsets.contains(&first.start))?;
        Some((origin + first.start).0.wrapping_sub(*address))
    }

    /// The address that the byte at `offset` was linked at.
    pub fn linked(&self, offset: u64) -> Option<u64> {
        let (offsets, address) = self.segments.iter().find(|(offsets, _)| offsets.contains(&offset))?;
        Some(address.wrapping_add(offset - offsets.start))
    }

    /// The demangled name of the variable that was linked at `address`.
    pub fn variable_at(&self, address: u64) -> Option<&str> {
        let following = self.variables.partition_point(|variable| variable.addresses.start <= address);
        let variable = self.variables[..following].last().filter(|variable| variable.addresses.contains(&address))?;
        Some(variable.demangled.get_or_init(|| demangle(&variable.name)))
    }

    /// The demangled name of the function that holds the byte at `offset`.
    pub fn function_at(&self, offset: u64) -> Option<String> {
        self.extent_at(offset).1.demangled()
    }

    /// The function that holds the byte at `offset`, up to the start of the next; or else the gap between two.
    pub fn extent_at(&self, offset: u64) -> (Range<u64>, Names) {
        let (before, after) =
            self.functions.split_at(self.functions.partition_point(|next| next.offsets.start <= offset));
        let end = after.first().map_or(u64::MAX, |next| next.offsets.start);
        let aliases = before.chunk_by(|a, b| a.offsets.start == b.offsets.start).next_back().unwrap_or_default();
        match aliases.first().map(|best| &best.offsets) {
            Some(offsets) if offsets.contains(&offset) => {
                (offsets.start..offsets.end.min(end), Names(aliases.iter().map(|alias| alias.name.clone()).collect()))
            }
            previous => (previous.map_or(0, |offsets| offsets.end)..end, Names::default()),
        }
    }

    /// The functions of this name, if the file's first byte lies at `origin`.
    pub fn functions_named(&self, name: &str, origin: Address) -> Vec<Function> {
        let functions = &self.functions;
        let mut found = self.found.lock();
        let search = || (0..functions.len()).filter(|&index| answers_to(&functions[index].name, name)).collect();
        let symbols = found.entry(name.to_owned()).or_insert_with(search).iter().map(|&index| &functions[index]);
        symbols
            .map(|symbol| Function { entry: origin + symbol.offsets.start, is_resolver: symbol.is_resolver })
            .collect()
    }

    /// The short name of each function.
    pub fn names(&self) -> Vec<String> {
        self.functions.iter().map(|symbol| short_name(&symbol.name)).collect()
    }
}

/// Where in the file a function lies. One with no size, as in assembly, may reach to the end of its segment.
fn code_offsets(elf: &Elf, symbol: &Sym) -> Option<Range<u64>> {
    let is_label = symbol.st_type() == STT_NOTYPE && symbol.st_bind() != STB_LOCAL;
    if symbol.st_shndx == 0 || !(is_label || matches!(symbol.st_type(), STT_FUNC | STT_GNU_IFUNC)) {
        return None;
    }
    elf.program_headers.iter().filter(|entry| entry.p_type == PT_LOAD && entry.is_executable()).find_map(|entry| {
        let within = symbol.st_value.checked_sub(entry.p_vaddr).filter(|&within| within < entry.p_filesz)?;
        let start = entry.p_offset.checked_add(within)?;
        let size = if symbol.st_size == 0 { entry.p_filesz - within } else { symbol.st_size };
        Some(start..start.saturating_add(size))
    })
}
