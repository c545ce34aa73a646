//! SPARC Linux programs as files: reading them, checking them, and copying them into memory.
//!
//! No file, however damaged, causes a panic.

mod debug_file;
mod elf;
mod error;
mod names;
mod symbols;

use std::fs::{self, File};
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{fmt, iter};

pub use debug_file::DebugFile;
pub(crate) use elf::{Headers, Segment};
pub(crate) use error::Cause;
pub use error::LoadError;
pub use names::{Names, demangle};
pub use symbols::Function;
pub(crate) use symbols::Symbols;

use crate::memory::{Backing, Memory, PAGE_SIZE, Protection, pages_around};
use crate::{Address, Width};

/// The size of the largest program or library, since each is read whole.
const MAX_FILE_SIZE: u64 = 4 << 30;

/// A SPARC Linux program whose headers are sound.
pub struct Program {
    path: PathBuf,
    /// The path that the program is told that it was started by.
    pub(crate) name: PathBuf,
    pub(crate) bytes: Vec<u8>,
    pub(crate) headers: Headers,
}

impl Program {
    /// Reads the program at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        Self::from_bytes(path, read(path).map_err(|cause| cause.in_file(path))?)
    }

    /// Takes the contents of a program's file. `name` stands for its path.
    pub fn from_bytes(name: impl Into<PathBuf>, bytes: impl Into<Vec<u8>>) -> Result<Self, LoadError> {
        let path = name.into();
        let bytes = bytes.into();
        let headers = Headers::parse(&bytes).map_err(|cause| cause.in_file(&path))?;
        Ok(Self { name: path.clone(), path, bytes, headers })
    }

    /// This program, started by the guest's `name` for its file.
    pub(crate) fn started_as(self, name: PathBuf) -> Self {
        Self { name, ..self }
    }

    /// The path that the program was opened by.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The contents of the program's file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The width of the program's pointers.
    #[doc(hidden)]
    pub fn width(&self) -> Width {
        self.headers.width
    }

    /// The error that explains why the program fails at once under Linux, if it is linked as one for a bare board is: for plain V8, and
    /// at 0 or above all that Linux uses by default.
    #[doc(hidden)]
    pub fn hint_at_board(&self) -> Option<LoadError> {
        let Headers { is_v8, relocatable, ref dynamic_loader, entry, .. } = self.headers;
        let looks_bare = is_v8 && !relocatable && dynamic_loader.is_none() && !(0x1_0000..0x1000_0000).contains(&entry);
        looks_bare.then(|| Cause::Bare.in_file(self.path()))
    }

    /// Copies the segments into `memory`, each `bias` bytes from where it was linked. They must end below `limit`.
    pub(crate) fn load(&self, memory: &mut Memory, bias: u64, limit: Address) -> Result<(), Cause> {
        let extent = self.headers.extent();
        let end = extent.start.wrapping_add(bias).saturating_add(extent.end - extent.start);
        if end > limit.0 {
            return Err(Cause::OutOfRange { end, limit: limit.0 });
        }
        self.copy_segments(memory, bias).map_err(Cause::Memory)
    }

    fn copy_segments(&self, memory: &mut Memory, bias: u64) -> io::Result<()> {
        let segments = &self.headers.segments;
        let pages: Vec<_> = segments.iter().map(|segment| pages(&segment.addresses, bias)).collect();
        for pages in &pages {
            memory.map(pages.clone(), Protection::WRITE, Backing::Anonymous { shared: false })?;
        }
        for segment in segments {
            let start = Address(segment.addresses.start) + bias;
            let contents = &self.bytes[segment.contents.clone()];
            let place = memory.bytes_mut(start, contents.len() as u64).expect("just mapped");
            populate(place);
            place.copy_from_slice(contents);
        }
        let mut protected = Address(0);
        for (segment, pages) in iter::zip(segments, pages) {
            // A page that holds several segments allows what any of them does.
            let shared = (pages.start < protected).then(|| memory.protection(pages.start));
            memory.protect(pages.clone(), segment.protection)?;
            if let Some(earlier) = shared {
                memory.protect(pages.start..pages.start + PAGE_SIZE, earlier | segment.protection)?;
            }
            protected = pages.end;
        }
        Ok(())
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program").field("path", &self.path).field("width", &self.width()).finish_non_exhaustive()
    }
}

/// The whole pages that hold `addresses` once they are moved by `bias`.
pub(crate) fn pages(addresses: &Range<u64>, bias: u64) -> Range<Address> {
    pages_around(Address(addresses.start) + bias..Address(addresses.end) + bias)
}

/// Reads a file, if it starts like a SPARC program or library.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>, Cause> {
    let failed = |error: io::Error| match error.kind() {
        io::ErrorKind::NotFound => Cause::Missing,
        _ => Cause::Unreadable(error),
    };
    // Opening a pipe could wait for ever, and a device or a huge foreign file could be read for ever.
    match fs::metadata(path).map_err(failed)?.file_type() {
        kind if kind.is_dir() => return Err(Cause::Directory),
        kind if !kind.is_file() => return Err(Cause::Special),
        _ => {}
    }
    let mut file = File::open(path).map_err(failed)?;
    let mut bytes = Vec::new();
    file.by_ref().take(elf::HEADER_SIZE).read_to_end(&mut bytes).map_err(failed)?;
    elf::identify(&bytes)?;
    let size = file.metadata().map_err(failed)?.len();
    if size > MAX_FILE_SIZE {
        return Err(Cause::TooLarge);
    }
    bytes.try_reserve(size as usize).map_err(|error| failed(error.into()))?;
    populate(bytes.spare_capacity_mut());
    file.read_to_end(&mut bytes).map_err(failed)?;
    Ok(bytes)
}

/// Has the host provide the whole pages of `buffer` at once, which takes a fraction of the time of a fault for each.
fn populate<T>(buffer: &mut [T]) {
    let page = rustix::param::page_size();
    let Range { start, end } = buffer.as_mut_ptr_range();
    let first = start.map_addr(|address| address.next_multiple_of(page));
    let length = end.addr().saturating_sub(first.addr()) / page * page;
    // SAFETY: the pages lie in `buffer`, and keep their contents. A kernel that refuses leaves them to their faults.
    _ = unsafe { rustix::mm::madvise(first.cast(), length, rustix::mm::Advice::LinuxPopulateWrite) };
}
