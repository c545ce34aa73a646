//! The settings that a process starts with.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::limits::LARGEST_STACK;
use crate::Width;
use crate::linux::fs::stdio::Stdio;
use crate::linux::task::processor::Processor;
use crate::memory::Memory;

/// How to start a program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Launch {
    /// The arguments, from `argv[0]` on. If there are none, `argv[0]` is the program's path.
    pub arguments: Vec<OsString>,
    /// The environment, each entry as `NAME=VALUE`.
    pub environment: Vec<OsString>,
    /// The guest's standard input.
    pub stdin: Stdio,
    /// The guest's standard output.
    pub stdout: Stdio,
    /// The guest's standard error. The simulator's own warnings still go to the caller's.
    pub stderr: Stdio,
    /// A working directory of the guest's own, which it can change without changing the caller's. Without one, the two
    /// share theirs. This path, the program's and [`Self::sysroot`] start in the caller's directory if they are relative.
    pub working_directory: Option<PathBuf>,
    /// The size of the first thread's stack in bytes.
    pub stack_size: u64,
    /// Gives the guest the host's limit on the stack (`ulimit -s`), and a stack of that size up to 1 GiB, in place of
    /// [`Self::stack_size`].
    pub inherits_stack_limit: bool,
    /// The most addresses that the guest has: a power of two from 64 MiB to 1 TiB. A 32-bit guest has 4 GiB at most.
    /// Without it, the guest has all that the host's limit on addresses (`ulimit -v`) leaves room for.
    pub address_space: Option<u64>,
    /// The processor that `AT_HWCAP` and `/proc/cpuinfo` describe, also to the programs that the guest executes.
    pub processor: Processor,
    /// The number of register windows. A timed run takes that of its machine instead.
    pub windows: usize,
    /// The number of processors that the guest has, up to 256. With more than one, a run that measures nothing has the guest's threads
    /// run side by side, on as many host threads. A [repeatable](field@Self::repeatable) run has one. The default is 1.
    pub cores: usize,
    /// Gives the guest a clock that counts instructions, and fixed random bytes, ids and limits. The host's `SIGINT`
    /// and `SIGXFSZ` are then left to the caller.
    pub repeatable: bool,
    /// Where absolute paths are looked up first. If there is none, a dynamically linked program finds the host's
    /// cross libraries.
    pub sysroot: Option<PathBuf>,
    /// Prints each system call and signal to the caller's standard error.
    pub strace: bool,
    /// Lets a program of the host that the guest executes take the place of the calling process, so that the run never
    /// returns. Otherwise that program runs as a child, and the simulation waits for it and ends as it does.
    pub replaces_caller: bool,
    /// Lets the guest start processes, each of which is a fork of the calling one, and execute programs of the host. Without
    /// it, `fork`, `vfork` and the `clone` of a process fail with `EAGAIN`, and the `execve` of a host program with
    /// `ENOEXEC`. The guest can still start threads and execute SPARC programs. The default is `true`.
    pub may_fork: bool,
    /// The release of Linux that `uname` reports, in place of the one that is simulated.
    pub release: Option<String>,
    /// Fixes the guest's random bytes, as a sequence of its own for each seed.
    pub seed: Option<u64>,
}

impl Launch {
    /// The default launch, but [repeatable](field@Self::repeatable), as the measuring commands start a program.
    pub fn repeatable() -> Self {
        Self { repeatable: true, ..Self::default() }
    }

    /// This launch with the given arguments, from `argv[0]` on.
    #[must_use]
    pub fn with_arguments(self, arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self { arguments: arguments.into_iter().map(Into::into).collect(), ..self }
    }

    pub(in crate::linux) fn most_addresses(&self) -> u64 {
        self.address_space.unwrap_or(*Memory::SIZES.end())
    }

    /// The size of the first thread's stack under this `limit`, in a program of this `width`.
    pub(in crate::linux) fn stack_under(&self, limit: u64, width: Width) -> u64 {
        let (least, most) = self.stack_sizes(width).into_inner();
        limit.min(LARGEST_STACK).min(most).max(least)
    }

    /// The sizes that the first thread's stack can have, in a program of this `width`.
    pub(in crate::linux) fn stack_sizes(&self, width: Width) -> RangeInclusive<u64> {
        32 << 10..=width.memory_size().min(self.most_addresses()) / 4
    }
}

impl Default for Launch {
    fn default() -> Self {
        Self {
            arguments: Vec::new(),
            environment: Vec::new(),
            stdin: Stdio::inherit(),
            stdout: Stdio::inherit(),
            stderr: Stdio::inherit(),
            working_directory: None,
            stack_size: 8 << 20,
            inherits_stack_limit: false,
            address_space: None,
            processor: Processor::default(),
            windows: 8,
            cores: 1,
            repeatable: false,
            sysroot: None,
            strace: false,
            replaces_caller: false,
            may_fork: true,
            release: None,
            seed: None,
        }
    }
}
