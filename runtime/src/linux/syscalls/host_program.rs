//! Executing a program of the host: in place of this process, or as a child whose end is the guest's.
//!
//! If the host refuses the program, all is put back and the guest gets the error.

use std::ffi::{CString, OsString};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::ptr;

use rustix::io::Errno;
use rustix::process::{self, Pid, WaitOptions, WaitStatus, waitpid};

use super::{NoResult, Outcome, fail, require};
use crate::linux::fs::descriptors::Descriptors;
use crate::linux::kernel::Kernel;
use crate::linux::signals::{Signal, arrivals, host};
use crate::linux::{Crash, Exit};

/// What `execve` takes.
struct Command {
    path: CString,
    arguments: Vec<CString>,
    environment: Vec<CString>,
}

impl Kernel {
    pub(super) fn become_host(&mut self, path: &Path, arguments: Vec<OsString>, environment: Vec<OsString>) -> Outcome {
        // A SPARC kernel gives this error for a program of another machine.
        require(self.launch.may_fork, Errno::NOEXEC)?;
        let terminated = |string: OsString| CString::new(string.into_vec()).unwrap_or_default();
        let command = Command {
            path: terminated(path.into()),
            arguments: arguments.into_iter().map(terminated).collect(),
            environment: environment.into_iter().map(terminated).collect(),
        };
        // This cannot be done later. A program that has been found and may be executed is seldom refused.
        self.abandon_all_mutexes();
        // The parent of a forked child waits for this very process.
        if self.owns_host_process() {
            return fail(self.replace_process(&command));
        }
        self.exit = Some(self.run_as_child(&command)?);
        Err(NoResult::Diverted)
    }

    /// Gives the host process the guest's directory, descriptors, limits and signals, and executes `command`. Returns only if
    /// that fails.
    fn replace_process(&self, command: &Command) -> Errno {
        let arguments = pointers(&command.arguments);
        let environment = pointers(&command.environment);
        if let Some(link) = &self.vfork_parent {
            link.write_back(&self.guest.memory);
        }
        // This holds a descriptor, so it must be dropped after the host's descriptors are back.
        let _directory = match self.working_directory.impose() {
            Ok(former) => former,
            Err(error) => return error,
        };
        let _descriptors = match self.descriptors.impose() {
            Ok(imposed) => imposed,
            Err(error) => return error,
        };
        let _signals = host::impose(self.signals.ignored, self.threads.current().mask);
        let former_limits = self.limits.impose();
        if self.controls.forgoes_privileges {
            _ = rustix::thread::set_no_new_privs(true);
        }
        if !self.launch.repeatable {
            _ = process::setpriority_process(None, self.threads.current().traits.niceness);
        }
        // SAFETY: these are C strings, and arrays of them that end with a null pointer.
        unsafe { libc::execve(command.path.as_ptr(), arguments.as_ptr(), environment.as_ptr()) };
        let error = Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::NOEXEC);
        former_limits.impose();
        error
    }

    /// Runs `command` to its end in a new process.
    fn run_as_child(&mut self, command: &Command) -> Outcome<Exit> {
        // The child writes why it has failed, and a successful `execve` closes the pipe.
        let (mut reader, mut writer) = io::pipe()?;
        let _statuses = host::keep_child_statuses();
        let had_forked = self.has_forked;
        let Some(child) = self.fork_host()? else {
            // The program stands for the guest, which would not outlive the simulator either.
            _ = process::set_parent_process_death_signal(Some(process::Signal::KILL));
            let error = self.replace_process(command);
            _ = writer.write_all(&error.raw_os_error().to_ne_bytes());
            // SAFETY: this has no precondition.
            unsafe { libc::_exit(126) }
        };
        drop(writer);
        let child = Pid::from_raw(self.identity.to_host(child)).ok_or(Errno::CHILD)?;
        let mut error = [0; 4];
        if reader.read_exact(&mut error).is_ok() {
            _ = rustix::io::retry_on_intr(|| waitpid(Some(child), WaitOptions::empty()));
            arrivals::forget_arrivals_from(child.as_raw_pid());
            self.has_forked = had_forked;
            return fail(Errno::from_raw_os_error(i32::from_ne_bytes(error)));
        }
        // The other end of a pipe must see the program close it.
        self.descriptors = Descriptors::default();
        Ok(self.exit_like(self.await_program(child)))
    }

    /// Waits for the end of `child`, and passes on to it what other processes send to the guest.
    fn await_program(&self, child: Pid) -> Option<WaitStatus> {
        loop {
            while self.signals.host.is_listening()
                && let Some(arrival) = arrivals::next_arrival()
            {
                // A signal from the terminal has a positive code, and has reached the child too.
                if arrival.code <= 0 {
                    // SAFETY: this has no precondition.
                    unsafe { libc::kill(child.as_raw_pid(), arrival.signal) };
                }
            }
            match waitpid(Some(child), WaitOptions::empty()) {
                Err(Errno::INTR) => {}
                result => return result.ok().flatten().map(|(_, status)| status),
            }
        }
    }

    /// The end of a guest whose host program has ended with `status`.
    fn exit_like(&self, status: Option<WaitStatus>) -> Exit {
        /// The status of a program that another part of the caller has waited for, which must not pass for a success.
        const UNKNOWN: i32 = 255;
        let Some(number) = status.and_then(WaitStatus::terminating_signal) else {
            return Exit::Status(status.and_then(WaitStatus::exit_status).unwrap_or(UNKNOWN) as u8);
        };
        match Signal::from_host(number) {
            Some(signal) => Exit::Killed(Crash::without_address(signal, self.guest.cpu.pc)),
            // SPARC lacks this signal, so it is reported as a shell would.
            None => Exit::Status(128 + number as u8),
        }
    }
}

/// An array that ends with a null pointer.
fn pointers(strings: &[CString]) -> Vec<*const libc::c_char> {
    strings.iter().map(|string| string.as_ptr()).chain([ptr::null()]).collect()
}
