//! The layout of a process's memory, and which file each part came from.
//!
//! From the bottom: the program, its heap, free space, the mappings (which grow down), a gap, and the stack. Nothing
//! is random.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rangemap::RangeMap;
use rustix::fs::Stat;

use super::vm_flags::{VmFlag, VmFlags};
use crate::Address;
use crate::linux::fs::host_file::path_of;
use crate::linux::fs::open_file::File;
use crate::loader::Symbols;
use crate::memory::{MappedFile, Memory, PAGE_SIZE, Protection};

/// The lowest address of a mapping unless the guest insists, so that null pointers fault.
const FLOOR: Address = Address(0x1_0000);
/// The bytes that are left free below a stack, so that an overflow faults.
const STACK_GAP: u64 = 256 * PAGE_SIZE;

/// The file behind some addresses.
#[derive(Clone, PartialEq, Eq)]
pub struct Source {
    pub path: Arc<Path>,
    /// The address at which the file's first byte would lie.
    pub origin: Address,
}

/// A file that is mapped shared. It stays open, so that the mapping can follow its size and be moved.
#[derive(Clone)]
pub struct SharedFile {
    pub file: File,
    pub origin: Address,
    /// The file's size when it was last mapped.
    pub size: i64,
}

impl PartialEq for SharedFile {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.file, &other.file) && (self.origin, self.size) == (other.origin, other.size)
    }
}

impl Eq for SharedFile {}

/// Where the parts of the stack lie that a program starts with, lowest first.
#[derive(Default)]
pub struct FirstFrame {
    /// The address of `argc`, which the vectors follow.
    pub vectors: Address,
    /// The address of the arguments' strings.
    pub arguments: Address,
    /// The address of the environment's strings.
    pub environment: Address,
    /// The end of the environment's strings.
    pub end: Address,
}

/// What is known of pages past the end of a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PastEnd {
    pub protection: Protection,
    /// The file, unless this is shared memory that has none.
    pub file: Option<MappedFile>,
}

/// What the kernel knows about memory beyond its contents and protection.
pub struct AddressSpace {
    /// The path that the program was started by.
    pub name: PathBuf,
    /// Whether the program has a dynamic loader.
    pub is_dynamic: bool,
    /// Where the dynamic loader lies, if this process has loaded it.
    pub loader: Range<Address>,
    /// The absolute path of the program.
    pub executable: Arc<Path>,
    /// The heap, from the end of the program to the break.
    pub heap: Range<Address>,
    pub stack: Range<Address>,
    /// The end of the addresses that mappings may take, if room is left for the stack to grow into.
    room_from: Address,
    pub first_frame: FirstFrame,
    /// The auxiliary vector, as the program received it.
    pub auxiliary: Vec<u8>,
    pub sources: RangeMap<Address, Source>,
    pub shared_files: RangeMap<Address, SharedFile>,
    /// The files of private mappings that had no name when they were mapped, and so cannot be opened again.
    pub nameless_files: RangeMap<Address, SharedFile>,
    pub past_end: RangeMap<Address, PastEnd>,
    pub vm_flags: VmFlags,
    /// Whether `mlockall` has asked for every later mapping to be locked.
    pub locks_new_pages: bool,
    /// Whether the process has registered for the private barriers of `membarrier`.
    pub expects_barriers: bool,
    /// How often the guest has mapped a file.
    pub file_mappings: u64,
    /// The files whose symbols are not to be read from their paths: the program, and those that a snapshot brings along.
    pub contents: HashMap<Arc<Path>, Vec<u8>>,
    /// The system root that the user chose, which may hold separate debug files.
    pub debug_root: Option<PathBuf>,
    symbols: RefCell<HashMap<Arc<Path>, Arc<Symbols>>>,
}

impl AddressSpace {
    /// The layout for the program at `path` in `memory`, where nothing is mapped yet.
    pub fn new(path: &Path, memory: &Memory, stack_size: u64) -> Self {
        let top = Address(memory.size() - PAGE_SIZE);
        Self {
            name: path.to_owned(),
            is_dynamic: false,
            loader: FLOOR..FLOOR,
            executable: canonical(path),
            heap: FLOOR..FLOOR,
            stack: top - stack_size.next_multiple_of(PAGE_SIZE)..top,
            room_from: top,
            past_end: RangeMap::new(),
            first_frame: FirstFrame::default(),
            auxiliary: Vec::new(),
            sources: RangeMap::new(),
            shared_files: RangeMap::new(),
            nameless_files: RangeMap::new(),
            vm_flags: VmFlags::default(),
            locks_new_pages: false,
            expects_barriers: false,
            file_mappings: 0,
            contents: HashMap::new(),
            debug_root: None,
            symbols: RefCell::default(),
        }
    }

    /// Where a position-independent program goes: in a 32-bit process, at Linux's 0x70000000.
    pub fn program_base(memory: &Memory) -> Address {
        Address(memory.size() / 16 * 7)
    }

    /// The end of the addresses that programs and mappings may take.
    pub fn ceiling(&self) -> Address {
        self.room_from.min(self.stack.start - STACK_GAP)
    }

    /// Keeps mappings away from the stack, so that a higher limit can make that larger: by Linux's 128 MiB in a 32-bit process.
    pub fn leave_room_for_stack(&mut self, memory: &Memory) {
        self.room_from = self.stack.start - STACK_GAP - memory.size() / 32;
    }

    /// The pages that the stack needs to have `size` bytes, as far as they lie well above all other memory.
    pub fn stack_growth(&self, memory: &Memory, size: u64) -> Range<Address> {
        let gap = memory.highest_gap(self.stack.start, PAGE_SIZE).filter(|gap| gap.end == self.stack.start);
        let lowest = gap.map_or(self.stack.start, |gap| gap.start + STACK_GAP);
        lowest.max(self.stack.end - size.min(memory.size() / 4).next_multiple_of(PAGE_SIZE))..self.stack.start
    }

    /// Whether `size` bytes of new mappings may go at `start`.
    pub fn fits_at(&self, memory: &Memory, start: Address, size: u64) -> bool {
        (FLOOR..self.ceiling()).contains(&start)
            && size <= self.ceiling() - start
            && memory.is_free(start..start + size)
    }

    /// The highest address at which `size` bytes of new mappings fit.
    pub fn find_gap(&self, memory: &Memory, size: u64) -> Option<Address> {
        let mut gaps =
            std::iter::successors(memory.highest_gap(self.ceiling(), size), |gap| memory.highest_gap(gap.start, size));
        gaps.find_map(|gap| {
            let gap = gap.start.max(FLOOR)..gap.end.min(self.ceiling());
            let kept = if self.vm_flags.pages(VmFlag::GrowsDown).contains(&gap.end) { STACK_GAP } else { 0 };
            (gap.end.0.saturating_sub(gap.start.0 + kept) >= size).then(|| gap.end - kept - size)
        })
    }

    /// The pages that a mapping which grows down needs to reach `address`, unless it would then have more than `most`
    /// bytes, or come too near to other memory that is in use.
    pub fn growth_to(&self, memory: &Memory, address: Address, most: u64) -> Option<Range<Address>> {
        let growing = self.vm_flags.pages(VmFlag::GrowsDown);
        let mapping = growing.iter().find(|mapping| mapping.start > address).filter(|_| address >= FLOOR)?;
        let pages = address.align_down(PAGE_SIZE)..mapping.start;
        let below = memory.runs(&(Address(pages.start.0.saturating_sub(STACK_GAP))..pages.start));
        let is_clear = below.last().is_none_or(|(run, protection)| protection.is_empty() || growing.overlaps(run));
        (is_clear && mapping.end - pages.start <= most && memory.is_free(pages.clone())).then_some(pages)
    }

    /// Ends every lock on memory, as `munlockall` and `fork` do.
    pub fn unlock_all(&mut self) {
        self.vm_flags.take(VmFlag::Locked);
        self.locks_new_pages = false;
    }

    /// Forgets the flags of `pages`, and the files behind them.
    pub fn forget(&mut self, pages: Range<Address>) {
        self.vm_flags.clear(&pages);
        self.sources.remove(pages.clone());
        self.past_end.remove(pages.clone());
        self.nameless_files.remove(pages.clone());
        self.shared_files.remove(pages);
    }

    /// Notes that `pages` hold `file` from `offset` on.
    pub fn note_file(&mut self, pages: Range<Address>, file: File, status: &Stat, offset: u64, shared: bool) {
        let origin = pages.start - offset;
        if let Some(path) = path_of(&file) {
            self.sources.insert(pages.clone(), Source { path: path.into(), origin });
            self.file_mappings += 1;
        }
        if shared {
            // No file has this size, so the mapping is brought up to date as the call ends.
            self.shared_files.insert(pages, SharedFile { file, origin, size: -1 });
        } else if status.st_nlink == 0 {
            self.nameless_files.insert(pages, SharedFile { file, origin, size: status.st_size });
        }
    }

    /// The name of the function at `address`.
    pub fn function_at(&self, address: Address) -> Option<String> {
        let Source { path, origin } = self.sources.get(&address)?;
        self.symbols_of(path).function_at(address - *origin)
    }

    /// The symbols of the file at `path`, which are read when they are first needed.
    pub fn symbols_of(&self, path: &Arc<Path>) -> Arc<Symbols> {
        let root = self.debug_root.as_deref();
        let read = || match self.contents.get(path) {
            Some(bytes) => Symbols::parse(path, bytes, root),
            None => Symbols::open(path, root),
        };
        self.symbols.borrow_mut().entry(path.clone()).or_insert_with(|| read().into()).clone()
    }
}

/// The absolute form of `path`, with no symbolic links.
pub fn canonical(path: &Path) -> Arc<Path> {
    path.canonicalize().map_or_else(|_| path.into(), Arc::from)
}
