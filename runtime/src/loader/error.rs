//! Why a program cannot be started, in one line.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::Address;
use crate::memory::NoAddressSpace;

/// A program that cannot be started.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.to_string_lossy().escape_debug())]
pub struct LoadError {
    path: PathBuf,
    pub(crate) cause: Cause,
}

impl LoadError {
    /// Whether there is no such file, as opposed to one that cannot be loaded.
    pub fn is_not_found(&self) -> bool {
        matches!(self.cause, Cause::Missing)
    }
}

/// What is wrong with a program, worded to follow its path.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("no such file")]
    Missing,
    #[error("is a directory, not a program")]
    Directory,
    #[error("is a device, pipe or socket, not a program")]
    Special,
    #[error("cannot be read: {0}")]
    Unreadable(io::Error),
    #[error("is larger than {} GiB", super::MAX_FILE_SIZE >> 30)]
    TooLarge,
    #[error("the file is empty")]
    Empty,
    #[error("the file is truncated: it ends inside {0}")]
    Truncated(&'static str),
    #[error("is a script, not a SPARC program; name a SPARC interpreter and pass it the script")]
    Script,
    #[error("is a script, and its interpreter must be a SPARC program, here or under -L; {0:?}: {1}")]
    Interpreter(PathBuf, Box<Cause>),
    #[error("is not an ELF program; build one with sparc64-linux-gnu-gcc")]
    NotElf,
    #[error("is built for {0}, not for SPARC; build it with sparc64-linux-gnu-gcc")]
    OtherMachine(String),
    #[error("is built for {0}; only Linux programs can run")]
    OtherSystem(&'static str),
    #[error("is an object file; link it first")]
    Object,
    #[error("is a core dump, not a program")]
    Core,
    #[error("is a shared library with no entry point, not a program")]
    Library,
    #[error("is damaged: {0}")]
    Damaged(&'static str),
    #[error("has a segment that ends at {end:#x}, but programs must lie below {limit:#x}")]
    OutOfRange { end: u64, limit: u64 },
    #[error(
        "needs the dynamic loader {loader:?}; install Debian's {package}, name a system root with -L, \
         or link with -static"
    )]
    NoLoader { loader: PathBuf, package: &'static str },
    #[error("needs the {bits}-bit dynamic loader {loader:?}, which is not in the system root {root:?}")]
    NoLoaderInRoot { loader: PathBuf, bits: u64, root: PathBuf },
    #[error(
        "is no bare-metal program for a LEON3: it must be for plain V8 (-m32 -mcpu=leon3 -mno-v8plus), at fixed addresses"
    )]
    NotBare,
    #[error("does not start under Linux, and looks like a bare-metal program; give it a board, with --board leon3")]
    Bare,
    #[error(
        "does not fit the board: it has a segment from {:#x} to {:#x}, and the RAM lies from {} to {}; link it there, or \
         give the board other memory",
        segment.start, segment.end, ram.start, ram.end
    )]
    DoesNotFit { segment: Range<u64>, ram: Range<Address> },
    #[error("cannot have a stack of {size} bytes: the range is {least} to {most}")]
    StackSize { size: u64, least: u64, most: u64 },
    #[error("cannot have {0} register windows: the range is 3 to 32")]
    Windows(usize),
    #[error("the arguments and environment fill more than a quarter of the stack; enlarge it with -s")]
    ArgumentsTooLong,
    #[error("cannot be given its standard streams: {0}")]
    Streams(io::Error),
    #[error("cannot start in the directory {path:?}: {error}")]
    WorkingDirectory { path: PathBuf, error: io::Error },
    #[error(transparent)]
    Addresses(#[from] NoAddressSpace),
    #[error("cannot be given memory: {0}")]
    Memory(io::Error),
}

impl Cause {
    /// The error that this cause makes for the file at `path`.
    pub(crate) fn in_file(self, path: &Path) -> LoadError {
        LoadError { path: path.to_owned(), cause: self }
    }
}
