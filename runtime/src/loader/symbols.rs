//! The names of the functions and variables in a program or a shared library.
//!
//! Functions are found by offset in the file, which is the same wherever the file is loaded. A variable need not lie in
//! the file, so it is found by the address that it was linked at.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use cpp_demangle::DemangleOptions;
use goblin::elf::program_header::PT_LOAD;
use goblin::elf::sym::{STB_LOCAL, STT_FUNC, STT_GNU_IFUNC, STT_NOTYPE, STT_OBJECT};
use goblin::elf::{Elf, Sym};

use crate::Address;

/// A function in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Function {
    /// Its first instruction.
    pub entry: Address,
    /// Whether it only returns the address of the real one, which it chooses for the processor (`STT_GNU_IFUNC`).
    pub is_resolver: bool,
}

/// The symbols of one file. A file that is stripped or damaged has none.
#[derive(Default)]
pub(crate) struct Symbols {
    /// In ascending order of their starts. Of several for one start, the first has the best name.
    functions: Vec<Symbol>,
    /// The positions in `functions` of each name that has been looked up.
    found: RefCell<HashMap<String, Vec<usize>>>,
    /// In ascending order, with one name for each start.
    variables: Vec<Variable>,
    /// Where the first segment lies in the file, and the address that it was linked at.
    first_segment: Option<(u64, u64)>,
}

struct Variable {
    addresses: Range<u64>,
    name: String,
    demangled: OnceCell<String>,
}

struct Symbol {
    offsets: Range<u64>,
    name: String,
    is_resolver: bool,
}

impl Symbols {
    pub fn open(path: &Path) -> Self {
        super::read(path).map(|bytes| Self::parse(&bytes)).unwrap_or_default()
    }

    pub(super) fn parse(bytes: &[u8]) -> Self {
        let Ok(elf) = Elf::parse(bytes) else { return Self::default() };
        let (mut functions, mut variables) = (Vec::new(), Vec::new());
        for (symbols, names) in [(&elf.syms, &elf.strtab), (&elf.dynsyms, &elf.dynstrtab)] {
            functions.extend(symbols.iter().filter_map(|symbol| {
                let name = names.get_at(symbol.st_name).filter(|name| !name.is_empty())?.to_owned();
                let is_resolver = symbol.st_type() == STT_GNU_IFUNC;
                Some(Symbol { offsets: code_offsets(&elf, &symbol)?, name, is_resolver })
            }));
            let is_variable =
                |symbol: &Sym| symbol.st_type() == STT_OBJECT && symbol.st_shndx != 0 && symbol.st_size > 0;
            variables.extend(symbols.iter().filter(is_variable).filter_map(|symbol| {
                let addresses = symbol.st_value..symbol.st_value.checked_add(symbol.st_size)?;
                Some(Variable { addresses, name: names.get_at(symbol.st_name)?.to_owned(), demangled: OnceCell::new() })
            }));
        }
        // Of several names for one function, the shortest is the one that people know: `malloc`, not `__libc_malloc`.
        functions
            .sort_by(|a, b| (a.offsets.start, a.name.len(), &a.name).cmp(&(b.offsets.start, b.name.len(), &b.name)));
        functions.dedup_by(|a, b| (a.offsets.start, &a.name) == (b.offsets.start, &b.name));
        variables.sort_by_cached_key(|variable| (variable.addresses.start, variable.name.len(), variable.name.clone()));
        variables.dedup_by_key(|variable| variable.addresses.start);
        let first = elf.program_headers.iter().find(|entry| entry.p_type == PT_LOAD);
        let first_segment = first.map(|entry| (entry.p_offset, entry.p_vaddr));
        Self { functions, found: RefCell::default(), variables, first_segment }
    }

    /// How far the file lies from where it was linked, if its bytes at `offsets` are mapped with its first byte at
    /// `origin`, and if those start its first segment.
    pub fn bias(&self, offsets: Range<u64>, origin: Address) -> Option<u64> {
        let (offset, address) = self.first_segment.filter(|(offset, _)| offsets.contains(offset))?;
        Some((origin + offset).0.wrapping_sub(address))
    }

    /// The demangled name of the variable that was linked at `address`.
    pub fn variable_at(&self, address: u64) -> Option<&str> {
        let following = self.variables.partition_point(|variable| variable.addresses.start <= address);
        let variable = self.variables[..following].last().filter(|variable| variable.addresses.contains(&address))?;
        Some(variable.demangled.get_or_init(|| demangle(&variable.name, &DemangleOptions::new())))
    }

    /// The demangled name of the function that holds the byte at `offset`.
    pub fn function_at(&self, offset: u64) -> Option<String> {
        let following = self.functions.partition_point(|symbol| symbol.offsets.start <= offset);
        let start = self.functions[..following].last()?.offsets.start;
        let symbol = &self.functions[self.functions.partition_point(|symbol| symbol.offsets.start < start)];
        symbol.offsets.contains(&offset).then(|| demangle(&symbol.name, &DemangleOptions::new()))
    }

    /// The functions of this name, if the file's first byte lies at `origin`.
    pub fn functions_named(&self, name: &str, origin: Address) -> Vec<Function> {
        let (functions, mut found) = (&self.functions, self.found.borrow_mut());
        let search = || (0..functions.len()).filter(|&index| functions[index].answers_to(name)).collect();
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

impl Symbol {
    fn answers_to(&self, name: &str) -> bool {
        // The cold part of a function is jumped to from within, and never called.
        let is_entry = !self.name.contains(".cold");
        let original = original(&self.name);
        let spelled = || [short_name(original), demangle(original, &DemangleOptions::new())].contains(&name.to_owned());
        self.name == name || (is_entry && (original == name || (self.name.starts_with('_') && spelled())))
    }
}

/// Removes what GCC appends to the name of a clone, such as `.constprop.0`. Rust's names have dots of their own.
fn original(name: &str) -> &str {
    let is_rust = rustc_demangle::try_demangle(name).is_ok() && name.contains("..");
    name.split_once('.').filter(|(stem, _)| !stem.is_empty() && !is_rust).map_or(name, |(stem, _)| stem)
}

fn short_name(name: &str) -> String {
    demangle(original(name), &DemangleOptions::new().no_params().no_return_type())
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

fn demangle(name: &str, options: &DemangleOptions) -> String {
    if let Ok(rust) = rustc_demangle::try_demangle(name) {
        return format!("{rust:#}");
    }
    // Without its prefix, a C name such as `f` would be taken for a type.
    let cpp = name.starts_with("_Z").then(|| cpp_demangle::Symbol::new(name).ok()?.demangle_with_options(options).ok());
    cpp.flatten().unwrap_or_else(|| name.to_owned())
}
