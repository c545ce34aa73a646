//! The names of the functions in a program or a shared library.
//!
//! They are found by offset in the file, which is the same wherever the file is loaded.

use std::ops::Range;
use std::path::Path;

use goblin::elf::program_header::PT_LOAD;
use goblin::elf::sym::{STB_LOCAL, STT_FUNC, STT_GNU_IFUNC, STT_NOTYPE};
use goblin::elf::{Elf, Sym};

/// The functions of one file. A file that is stripped or damaged has none.
#[derive(Default)]
pub(crate) struct Symbols {
    /// In ascending order, one for each start.
    functions: Vec<(Range<u64>, String)>,
}

impl Symbols {
    pub fn open(path: &Path) -> Self {
        super::read(path).map(|bytes| Self::parse(&bytes)).unwrap_or_default()
    }

    pub(super) fn parse(bytes: &[u8]) -> Self {
        let Ok(elf) = Elf::parse(bytes) else { return Self::default() };
        let mut functions = Vec::new();
        for (symbols, names) in [(&elf.syms, &elf.strtab), (&elf.dynsyms, &elf.dynstrtab)] {
            functions.extend(symbols.iter().filter_map(|symbol| {
                let name = names.get_at(symbol.st_name).filter(|name| !name.is_empty())?;
                Some((code_offsets(&elf, &symbol)?, name))
            }));
        }
        // Of several names for one function, the shortest is the one that people know: `malloc`, not `__libc_malloc`.
        functions.sort_by_key(|(offsets, name)| (offsets.start, name.len(), *name));
        functions.dedup_by_key(|(offsets, _)| offsets.start);
        Self { functions: functions.into_iter().map(|(offsets, name)| (offsets, name.to_owned())).collect() }
    }

    /// The demangled name of the function that holds the byte at `offset`.
    pub fn function_at(&self, offset: u64) -> Option<String> {
        let following = self.functions.partition_point(|(offsets, _)| offsets.start <= offset);
        let (offsets, name) = self.functions[..following].last()?;
        offsets.contains(&offset).then(|| demangle(name))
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

fn demangle(name: &str) -> String {
    if let Ok(rust) = rustc_demangle::try_demangle(name) {
        return format!("{rust:#}");
    }
    // Without its prefix, a C name such as `f` would be taken for a type.
    let cpp = name.starts_with("_Z").then(|| cpp_demangle::Symbol::new(name).ok()?.demangle().ok());
    cpp.flatten().unwrap_or_else(|| name.to_owned())
}
