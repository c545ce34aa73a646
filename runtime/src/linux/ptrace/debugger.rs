//! What the kernel keeps about an attached debugger.

use std::collections::HashMap;
use std::os::fd::{AsRawFd, OwnedFd};

use crate::cpu::Location;
use crate::linux::signals::{Info, Signal, SignalSet};
use crate::{CallFilter, CallStop};

/// The kernel's side of an attached debugger.
pub struct Debugger {
    pub connection: OwnedFd,
    pub intercepted: Option<Interception>,
    /// The signals that the debugger has let through, until they are delivered.
    pub approved: SignalSet,
    /// The threads that the debugger keeps from running.
    pub held: Vec<i32>,
    pub caught_calls: CallFilter,
    pub call_stop: Option<CallStop>,
    /// The number and the place of the call that each thread has stopped at the entry of, and has not yet begun.
    pub reported_entries: HashMap<i32, (u32, Location)>,
}

/// A signal that waits for the debugger to pass it on or drop it.
pub struct Interception {
    pub thread: i32,
    pub info: Info,
    pub is_forced: bool,
}

impl Debugger {
    pub fn new(connection: OwnedFd) -> Self {
        Self {
            connection,
            intercepted: None,
            approved: SignalSet::default(),
            held: Vec::new(),
            caught_calls: CallFilter::NONE,
            call_stop: None,
            reported_entries: HashMap::new(),
        }
    }

    /// Whether the process has stopped for a signal or a system call.
    pub fn has_stop(&self) -> bool {
        self.intercepted.is_some() || self.call_stop.is_some()
    }

    /// The debugger's connection, whose input must wake a sleeping process.
    pub fn input(&self) -> libc::pollfd {
        libc::pollfd { fd: self.connection.as_raw_fd(), events: libc::POLLIN, revents: 0 }
    }

    /// Makes the next `signal` need approval again.
    pub fn note_delivery(&mut self, signal: Signal) {
        self.approved = self.approved & !SignalSet::of(&[signal]);
    }
}
