//! A request for a record lock that waits in the host, on a thread of its own. Only so can the host see a deadlock.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::thread::JoinHandleExt;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;

use crate::linux::fs::open_file::{File, OpenFile};
use crate::linux::signals::forwarding;
use crate::linux::signals::host::BlockedSignals;

const STACK_SIZE: usize = 64 << 10;
/// The time between two signals to a thread that may not have begun to wait.
const NUDGE_INTERVAL: Duration = Duration::from_micros(50);

/// A request that is under way. Dropping it takes it back.
pub struct LockRequest {
    waiter: Option<JoinHandle<Result<(), Errno>>>,
    /// Becomes readable when the host has answered.
    pub answered: File,
    /// The host process that the waiter runs in. A forked child has no such thread.
    process: u32,
}

impl LockRequest {
    /// Asks for `lock` on `file` with a `command` of `fcntl` that waits.
    pub fn new(file: File, command: i32, mut lock: libc::flock) -> io::Result<Self> {
        let answered = File::new(OpenFile::from(eventfd(0, EventfdFlags::CLOEXEC)?));
        let notice = answered.clone();
        forwarding::install(forwarding::NUDGE);
        let _blocked = BlockedSignals::all();
        let waiter = thread::Builder::new().stack_size(STACK_SIZE).spawn(move || {
            forwarding::accept_nudges();
            // SAFETY: the commands that wait take a `flock`.
            let is_granted = unsafe { libc::fcntl(file.as_raw_fd(), command, &mut lock) } == 0;
            let error = Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::NOLCK);
            _ = rustix::io::write(&notice, &1u64.to_ne_bytes());
            if is_granted { Ok(()) } else { Err(error) }
        })?;
        Ok(Self { waiter: Some(waiter), answered, process: std::process::id() })
    }

    /// The host's answer. If there is none yet, the request is taken back, and the answer is `EINTR`.
    pub fn conclude(&mut self) -> Result<(), Errno> {
        let Some(waiter) = self.waiter.take() else { return Err(Errno::INTR) };
        if self.process != std::process::id() {
            std::mem::forget(waiter);
            return Err(Errno::INTR);
        }
        while !self.answered.is_ready() {
            // SAFETY: the thread has not been joined, so its id is valid.
            unsafe { libc::pthread_kill(waiter.as_pthread_t() as _, forwarding::NUDGE.host_number()) };
            thread::sleep(NUDGE_INTERVAL);
        }
        waiter.join().unwrap_or(Err(Errno::NOLCK))
    }
}

impl Drop for LockRequest {
    fn drop(&mut self) {
        _ = self.conclude();
    }
}
