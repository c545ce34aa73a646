//! The settings that a process starts with.

use std::ffi::OsString;
use std::path::PathBuf;

/// How to start a program.
#[derive(Clone, Debug)]
pub struct Launch {
    /// The arguments, from `argv[0]` on. If there are none, `argv[0]` is the program's path.
    pub arguments: Vec<OsString>,
    /// The environment, each entry as `NAME=VALUE`.
    pub environment: Vec<OsString>,
    /// The size of the first thread's stack in bytes.
    pub stack_size: u64,
    /// The number of register windows.
    pub windows: usize,
    /// Gives the guest a clock that counts instructions, and fixed random bytes, ids and limits. The host's `SIGINT`
    /// is then left to the caller.
    pub repeatable: bool,
    /// Where absolute paths are looked up first. If there is none, a dynamically linked program finds the host's
    /// cross libraries.
    pub sysroot: Option<PathBuf>,
    /// Prints each system call and signal to standard error.
    pub strace: bool,
}

impl Default for Launch {
    fn default() -> Self {
        Self {
            arguments: Vec::new(),
            environment: Vec::new(),
            stack_size: 8 << 20,
            windows: 8,
            repeatable: false,
            sysroot: None,
            strace: false,
        }
    }
}
