//! Turns the registers of a call into typed values.
//!
//! The type of a handler's parameter says how many registers it takes, how they are widened and checked, and how the
//! trace shows them.

use std::ffi::{CString, OsStr};
use std::fmt::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::io::Errno;

use super::Outcome;
use crate::linux::abi::read_string;
use crate::linux::fs::host_file::path_of;
use crate::linux::fs::open_file::File;
use crate::linux::kernel::Kernel;
use crate::linux::task::call::Call;
use crate::{Address, Width};

/// The longest path, with its terminator.
const PATH_MAX: u64 = 4096;
/// The number from which on the 32-bit calls have 64-bit times.
const FIRST_TIME64_CALL: u32 = 403;

/// A call, and how far its arguments have been taken.
pub struct Arguments {
    pub call: Call,
    pub name: &'static str,
    taken: usize,
    /// The arguments so far as the trace shows them, if there is a trace.
    text: Option<String>,
}

impl Arguments {
    pub fn new(call: Call, traced: bool) -> Self {
        Self { call, name: "", taken: 0, text: traced.then(String::new) }
    }

    fn register(&mut self) -> u64 {
        self.taken += 1;
        self.call.arguments[self.taken - 1]
    }

    fn show(&mut self, value: fmt::Arguments<'_>) {
        if let Some(text) = &mut self.text {
            _ = write!(text, "{}{value}", if text.is_empty() { "" } else { ", " });
        }
    }

    fn shown<T: fmt::Display>(&mut self, value: T) -> T {
        self.show(format_args!("{value}"));
        value
    }
}

/// The call as C would spell it.
impl fmt::Display for Arguments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name {
            "" => write!(f, "syscall({})", self.call.number),
            name => write!(f, "{name}({})", self.text.as_deref().unwrap_or_default()),
        }
    }
}

/// A type that a handler's parameter can have.
pub trait Argument: Sized {
    /// Takes the parameter from the next registers of the call.
    fn take(arguments: &mut Arguments, kernel: &Kernel) -> Outcome<Self>;
}

/// An `int`.
impl Argument for i32 {
    fn take(arguments: &mut Arguments, _: &Kernel) -> Outcome<Self> {
        let value = arguments.register() as i32;
        Ok(arguments.shown(value))
    }
}

/// Flags, or a choice among operations.
impl Argument for u32 {
    fn take(arguments: &mut Arguments, _: &Kernel) -> Outcome<Self> {
        let value = arguments.register() as u32;
        arguments.show(format_args!("{value:#x}"));
        Ok(value)
    }
}

/// A `long`.
impl Argument for i64 {
    fn take(arguments: &mut Arguments, _: &Kernel) -> Outcome<Self> {
        let value = arguments.register() as i64;
        Ok(arguments.shown(if arguments.call.table == Width::Bits32 { (value as i32).into() } else { value }))
    }
}

/// An `unsigned long` or a size.
impl Argument for u64 {
    fn take(arguments: &mut Arguments, _: &Kernel) -> Outcome<Self> {
        let value = arguments.register();
        Ok(arguments.shown(value))
    }
}

/// A pointer.
impl Argument for Address {
    fn take(arguments: &mut Arguments, _: &Kernel) -> Outcome<Self> {
        let value = Address(arguments.register());
        Ok(arguments.shown(value))
    }
}

/// A pointer that may be null.
impl<T: Argument> Argument for Option<T> {
    fn take(arguments: &mut Arguments, kernel: &Kernel) -> Outcome<Self> {
        if arguments.call.arguments[arguments.taken] != 0 {
            return T::take(arguments, kernel).map(Some);
        }
        arguments.register();
        arguments.shown("NULL");
        Ok(None)
    }
}

/// A string.
impl Argument for CString {
    fn take(arguments: &mut Arguments, kernel: &Kernel) -> Outcome<Self> {
        let address = Address(arguments.register());
        let string = read_string(&kernel.guest.memory, address, PATH_MAX);
        match &string {
            Ok(string) => arguments.show(format_args!("{string:?}")),
            Err(_) => arguments.show(format_args!("{address}")),
        }
        Ok(string?)
    }
}

/// An open descriptor.
impl Argument for File {
    fn take(arguments: &mut Arguments, kernel: &Kernel) -> Outcome<Self> {
        Ok(kernel.descriptors.file(i32::take(arguments, kernel)?)?)
    }
}

/// A position or a size in a file: 64 bits, which a 32-bit call passes in two registers.
#[derive(Clone, Copy)]
pub struct Offset(pub u64);

impl Offset {
    /// The offset that an older call passes as a `long`.
    pub fn from_long(offset: i64) -> Self {
        Self(offset as u64)
    }
}

impl Argument for Offset {
    fn take(arguments: &mut Arguments, _: &Kernel) -> Outcome<Self> {
        let high = if arguments.call.table == Width::Bits32 { arguments.register() << 32 } else { 0 };
        let value = high | arguments.register();
        Ok(Self(arguments.shown(value)))
    }
}

/// Which of two generations of a call was made: the one with small fields, or the one with `64` in its name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    Small,
    Large,
}

/// A pointer to times, and the width of their fields.
#[derive(Clone, Copy)]
pub struct TimePointer(pub Address, pub Width);

impl Argument for TimePointer {
    fn take(arguments: &mut Arguments, kernel: &Kernel) -> Outcome<Self> {
        let word = if arguments.call.number >= FIRST_TIME64_CALL { Width::Bits64 } else { arguments.call.table };
        Ok(Self(Address::take(arguments, kernel)?, word))
    }
}

/// The directory that a relative path starts from.
pub enum Directory {
    Working,
    Open(File),
    /// No open descriptor, which is an error only if the path is relative.
    Closed,
}

impl Argument for Directory {
    fn take(arguments: &mut Arguments, kernel: &Kernel) -> Outcome<Self> {
        let number = arguments.register() as i32;
        if number == libc::AT_FDCWD {
            arguments.shown("AT_FDCWD");
            return Ok(Self::Working);
        }
        Ok(kernel.descriptors.file(arguments.shown(number)).map_or(Self::Closed, Self::Open))
    }
}

/// The flag of a call that acts on a symbolic link itself.
pub const NO_FOLLOW: u32 = libc::AT_SYMLINK_NOFOLLOW as u32;
/// The flag of a call whose empty path names its directory argument itself.
pub const EMPTY_PATH: u32 = libc::AT_EMPTY_PATH as u32;

impl Kernel {
    /// The path by which the host finds the guest's `path` from `directory`. Every call that takes a path must come here. Of
    /// the call's `flags`, only [`NO_FOLLOW`] and [`EMPTY_PATH`] count.
    pub(super) fn locate(&self, directory: &Directory, path: &CString, flags: u32) -> Outcome<PathBuf> {
        let host = self.host_path(|| self.directory_path(directory), as_path(path), flags & NO_FOLLOW == 0)?;
        let names_a_file = !path.is_empty() || flags & EMPTY_PATH != 0;
        Ok(match directory {
            Directory::Working if names_a_file => self.working_directory.anchor(host),
            _ => host,
        })
    }

    /// The guest's absolute name for what [`Self::locate`] finds.
    pub(super) fn resolve(&self, directory: &Directory, path: &CString, flags: u32) -> Result<PathBuf, Errno> {
        Ok(self.translate_path(|| self.directory_path(directory), as_path(path), flags & NO_FOLLOW == 0)?.name)
    }

    /// The absolute path of `directory` on the host, with no symbolic links.
    pub(super) fn directory_path(&self, directory: &Directory) -> Option<PathBuf> {
        match directory {
            Directory::Working => self.working_directory.path().ok(),
            Directory::Open(file) => path_of(file),
            Directory::Closed => None,
        }
    }
}

impl AsFd for Directory {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Working => rustix::fs::CWD,
            Self::Open(file) => file.as_fd(),
            Self::Closed => rustix::fs::ABS,
        }
    }
}

/// A string of the guest's, as a path.
pub fn as_path(string: &CString) -> &Path {
    OsStr::from_bytes(string.as_bytes()).as_ref()
}

/// A type that a handler can return.
pub trait Reply {
    /// The value of `%o0`.
    fn into_register(self) -> u64;
}

macro_rules! replies {
    ($($type:ty: $value:pat => $register:expr,)*) => {$(
        impl Reply for $type {
            fn into_register(self) -> u64 {
                let $value = self;
                $register
            }
        }
    )*};
}

replies! {
    (): () => 0,
    i32: value => value as u64,
    u32: value => value.into(),
    u64: value => value,
    usize: value => value as u64,
    Address: Address(value) => value,
}
