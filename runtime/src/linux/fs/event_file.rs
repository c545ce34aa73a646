//! The files of `timerfd` and `signalfd`.
//!
//! Timers and signals are the kernel's own, so that they repeat. What the guest holds is an `eventfd` that the kernel makes readable, and
//! so every way of waiting for a file works on it.

use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::event::{EventfdFlags, eventfd};
use rustix::fs;
use rustix::io::{self, Errno};

use super::descriptors::duplicate;
use super::open_file::{OpenFile, Role};
use crate::linux::kernel::Kernel;
use crate::linux::signals::{SignalSet, Timer};

/// What makes an event file readable.
pub enum Source {
    /// A timer, with the expiries that have not been read.
    Timer(Timer, u64),
    /// Any of these signals, while it is pending.
    Signals(SignalSet),
}

pub struct EventFile {
    pub source: Source,
    /// A copy of the guest's descriptor.
    flag: OwnedFd,
    is_raised: bool,
}

impl EventFile {
    /// Makes the guest's descriptor readable, or not.
    pub fn set_readable(&mut self, is_readable: bool) {
        _ = match (std::mem::replace(&mut self.is_raised, is_readable), is_readable) {
            (false, true) => io::write(&self.flag, &1u64.to_ne_bytes()),
            (true, false) => io::read(&self.flag, &mut [0; 8]),
            _ => return,
        };
    }
}

/// The event files of a process. Each goes with the last descriptor for it.
#[derive(Default)]
pub struct EventFiles(Vec<Weak<Mutex<Role>>>);

impl EventFiles {
    pub fn open(&mut self, source: Source, flags: EventfdFlags) -> Result<OpenFile, Errno> {
        let file = OpenFile::from(eventfd(0, flags | EventfdFlags::CLOEXEC)?);
        *file.role.lock() = Role::Event(EventFile { source, flag: duplicate(&file)?, is_raised: false });
        self.0.retain(|role| role.strong_count() > 0);
        self.0.push(Arc::downgrade(&file.role));
        Ok(file)
    }

    fn visit(&self, mut visit: impl FnMut(&mut EventFile)) {
        for role in self.0.iter().filter_map(Weak::upgrade) {
            if let Role::Event(file) = &mut *role.lock() {
                visit(file);
            }
        }
    }
}

impl Kernel {
    /// Makes each event file readable whose timer has expired or whose signal is pending, and the others not.
    pub fn update_event_files(&self) {
        self.event_files.visit(|file| {
            let is_readable = match &mut file.source {
                Source::Timer(timer, expiries) => {
                    let count = timer.expiry.map_or(0, |_| timer.advance(self.now(timer.clock)));
                    *expiries = expiries.saturating_add(count.try_into().unwrap_or(u64::MAX));
                    *expiries > 0
                }
                Source::Signals(signals) => {
                    let queues = self.threads.iter().map(|thread| &thread.pending).chain([&self.signals.pending]);
                    queues.into_iter().any(|queue| !(queue.set() & *signals).is_empty())
                }
            };
            file.set_readable(is_readable);
        });
    }

    /// How soon a timer makes its file readable.
    pub fn time_to_next_event(&self) -> Option<Duration> {
        let mut soonest = None;
        self.event_files.visit(|file| {
            if let Source::Timer(timer, 0) = &file.source {
                let time = timer.expiry.map(|expiry| expiry.saturating_sub(self.now(timer.clock)));
                soonest = soonest.into_iter().chain(time).min();
            }
        });
        soonest
    }

    /// In a forked child, gives each event file a flag that the parent does not raise. If the host has no descriptor left, it keeps the
    /// shared one.
    pub fn separate_event_files(&mut self) {
        for role in self.event_files.0.iter().filter_map(Weak::upgrade) {
            let Role::Event(file) = &mut *role.lock() else { continue };
            let Ok(flag) = eventfd(0, EventfdFlags::CLOEXEC) else { continue };
            _ = fs::fcntl_getfl(&file.flag).and_then(|flags| fs::fcntl_setfl(&flag, flags));
            for copy in self.descriptors.files().filter(|copy| Arc::ptr_eq(&copy.role, &role)) {
                // SAFETY: the number stays open, and with its owner.
                unsafe { libc::dup3(flag.as_raw_fd(), copy.as_raw_fd(), libc::O_CLOEXEC) };
            }
            (file.flag, file.is_raised) = (flag, false);
        }
    }
}
