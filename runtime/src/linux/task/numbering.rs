//! Fixed numbers for things that the host numbers anew in each run.

use std::io;
use std::sync::atomic::Ordering::SeqCst;

use crate::memory::SharedWords;

/// The most things that are numbered.
const CAPACITY: usize = 1 << 16;

/// Numbers from 1, in the order in which a process and its descendants first see each thing.
pub struct Numbering {
    /// The host's number for each of the guest's, and then zeros.
    hosts: SharedWords,
}

impl Numbering {
    pub fn new() -> io::Result<Self> {
        Ok(Self { hosts: SharedWords::new(CAPACITY)? })
    }

    /// The guest's number for that of the `host`, which is not 0. It is the next free one if there is none yet, unless all are taken.
    pub fn number(&self, host: u32) -> Option<u32> {
        for (entry, number) in self.hosts.iter().zip(1..) {
            if entry.load(SeqCst) == 0 {
                // Another process may take the entry first.
                _ = entry.compare_exchange(0, host, SeqCst, SeqCst);
            }
            if entry.load(SeqCst) == host {
                return Some(number);
            }
        }
        None
    }

    /// The host's number for one that [`Self::number`] has given.
    pub fn host(&self, number: u32) -> Option<u32> {
        Some(self.hosts.get(number.checked_sub(1)? as usize)?.load(SeqCst)).filter(|&host| host != 0)
    }
}
