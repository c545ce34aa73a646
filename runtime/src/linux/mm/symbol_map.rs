//! The symbol map: a copy of what lies where in a process, for naming addresses while the process runs on.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use rangemap::RangeMap;

use super::address_space::{AddressSpace, Source, canonical};
use crate::Address;
use crate::loader::{DebugFile, Function, Names, Program, Segment, Symbols};

/// The names of a process's functions, variables and areas of memory, as they were when the map was made.
#[derive(Default)]
pub struct SymbolMap {
    sources: RangeMap<Address, Source>,
    /// The mapped files, one for each range in `sources`.
    parts: Vec<FileMapping>,
    heap: Range<Address>,
    stack: Range<Address>,
    is_dynamic: bool,
}

/// A function, or a stretch of code that no symbol covers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct MappedFunction {
    /// The addresses that the function covers.
    pub addresses: Range<Address>,
    /// The function's symbols.
    pub names: Names,
    /// The file that the function was mapped from.
    pub file: Option<Arc<Path>>,
    /// How far the function lies from where it was linked.
    pub bias: u64,
    /// Where the debug information of the function's file is.
    pub debug_file: DebugFile,
}

/// Pages that are mapped from one file, with that file's symbols.
struct FileMapping {
    pages: Range<Address>,
    path: Arc<Path>,
    origin: Address,
    symbols: Arc<Symbols>,
    /// How far the file's variables lie from where they were linked, if this part starts a loaded program or library.
    bias: Option<u64>,
    /// The file's name, in brackets.
    label: String,
}

impl SymbolMap {
    pub(in crate::linux) fn new(space: &AddressSpace) -> Self {
        let part = |(pages, Source { path, origin }): (&Range<Address>, &Source)| {
            let symbols = space.symbols_of(path);
            let bias = symbols.bias(pages.start - *origin..pages.end - *origin, *origin);
            FileMapping { pages: pages.clone(), path: path.clone(), origin: *origin, symbols, bias, label: label(path) }
        };
        let sources = space.sources.clone();
        let heap = space.heap.clone();
        let stack = space.stack.clone();
        Self { parts: sources.iter().map(part).collect(), sources, heap, stack, is_dynamic: space.is_dynamic }
    }

    /// The map of a `program` that lies where it was linked, with nothing beside it.
    pub(crate) fn of_bare(program: &Program) -> Self {
        let path = canonical(program.path());
        let symbols = Arc::new(Symbols::parse(&path, program.bytes(), None));
        let part = |segment: &Segment| FileMapping {
            pages: Address(segment.addresses.start)..Address(segment.addresses.end),
            path: path.clone(),
            origin: Address(segment.addresses.start) - segment.contents.start as u64,
            symbols: symbols.clone(),
            bias: Some(0),
            label: label(&path),
        };
        let parts: Vec<_> = program.headers.segments.iter().map(part).collect();
        let source = |part: &FileMapping| (part.pages.clone(), Source { path: path.clone(), origin: part.origin });
        Self { sources: parts.iter().map(source).collect(), parts, ..Self::default() }
    }

    /// Whether the map is up to date with the files, the heap and the stack of `space`.
    pub(in crate::linux) fn describes(&self, space: &AddressSpace) -> bool {
        (&self.heap, &self.stack) == (&space.heap, &space.stack) && self.sources == space.sources
    }

    /// Whether `other` has the same functions at the same addresses. Its heap or its stack may differ.
    pub fn has_functions_of(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.sources == other.sources
    }

    /// Whether the program has a dynamic loader, so that more functions may appear later.
    pub fn is_dynamic(&self) -> bool {
        self.is_dynamic
    }

    /// The addresses of the stack that the program was started on.
    pub fn stack(&self) -> Range<Address> {
        self.stack.clone()
    }

    /// The functions of this name, in the program and the libraries that it has loaded. The name may be mangled,
    /// demangled, or demangled without its parameters. It also stands for the compiler's clones, such as `name.isra.0`.
    pub fn functions_named(&self, name: &str) -> Vec<Function> {
        let in_part = |part: &FileMapping| {
            let mut functions = part.symbols.functions_named(name, part.origin);
            functions.retain(|function| part.pages.contains(&function.entry));
            functions
        };
        self.parts.iter().flat_map(in_part).collect()
    }

    /// The names of all functions, demangled and without their parameters.
    pub fn function_names(&self) -> Vec<String> {
        let files: BTreeMap<_, _> = self.parts.iter().map(|part| (&part.path, &part.symbols)).collect();
        files.into_values().flat_map(|symbols| symbols.names()).collect()
    }

    /// The function that holds `address`. Every address has one, which is the same for all of its addresses.
    pub fn function_containing(&self, address: Address) -> MappedFunction {
        let Some(FileMapping { pages, path, origin, symbols, .. }) = self.part_at(address) else {
            let (before, after) = self.parts.split_at(self.parts.partition_point(|part| part.pages.start <= address));
            let start = before.last().map_or(Address(0), |part| part.pages.end);
            let addresses = start..after.first().map_or(Address(u64::MAX), |part| part.pages.start);
            return MappedFunction {
                addresses,
                names: Names::default(),
                file: None,
                bias: 0,
                debug_file: DebugFile::Same,
            };
        };
        let (offsets, names) = symbols.extent_at(address - *origin);
        let start = offsets.start.max(pages.start - *origin);
        let end = offsets.end.min(pages.end - *origin);
        let bias = symbols.linked(start).map_or(0, |linked| (*origin + start).0.wrapping_sub(linked));
        let addresses = *origin + start..*origin + end;
        MappedFunction { addresses, names, file: Some(path.clone()), bias, debug_file: symbols.debug_file.clone() }
    }

    /// The demangled name of the function at `address`.
    pub fn function_at(&self, address: Address) -> Option<String> {
        self.part_at(address).and_then(|part| part.symbols.function_at(address - part.origin))
    }

    /// The demangled name of the variable at `address`, or else that of its area, in brackets.
    pub fn data_at(&self, address: Address) -> &str {
        // A variable that starts as zero can lie beyond the pages of its file.
        let mut loaded = self.parts.iter().filter_map(|part| Some((&part.symbols, part.bias?)));
        match address {
            _ if self.stack.contains(&address) => "[stack]",
            _ if self.heap.contains(&address) => "[heap]",
            _ => loaded
                .find_map(|(symbols, bias)| symbols.variable_at(address.0.wrapping_sub(bias)))
                .unwrap_or_else(|| self.part_at(address).map_or("[anonymous]", |part| &part.label)),
        }
    }

    fn part_at(&self, address: Address) -> Option<&FileMapping> {
        let following = self.parts.partition_point(|part| part.pages.start <= address);
        self.parts[..following].last().filter(|part| part.pages.contains(&address))
    }
}

/// The name of the file at `path`, in brackets.
fn label(path: &Path) -> String {
    format!("[{}]", path.file_name().unwrap_or_default().display())
}
