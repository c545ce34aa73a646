//! Watchpoints, which see every load and store of the interpreter. What a system call writes is found by comparison.
//!
//! A stop names one address, so an instruction that hits several watchpoints stops once for each.

use std::ops::Range;

use gdbstub::target::ext::breakpoints::WatchKind;
use resparc_runtime::memory::{Access, Memory};
use resparc_runtime::{Address, Observer, Route};

use super::memory;

/// How many bytes at the start of a watchpoint are compared each time that the guest goes on.
const MOST_COMPARED: u64 = 64 << 10;

/// The accesses that the debugger wants to stop after.
#[derive(Clone, PartialEq, Eq)]
pub struct Watchpoint {
    pub addresses: Range<Address>,
    pub kind: WatchKind,
}

/// An access to a watchpoint.
pub struct Hit {
    pub watchpoint: Watchpoint,
    /// The first watched byte of the access.
    pub address: Address,
    thread: i32,
}

/// All watchpoints, and the hits that have yet to be reported.
#[derive(Default)]
pub struct Watchpoints {
    /// Each watchpoint, with the bytes that it had when the guest last ran.
    all: Vec<(Watchpoint, Vec<u8>)>,
    hits: Vec<Hit>,
    /// The thread that runs.
    thread: i32,
    /// Whether that thread may have a hit to report.
    is_hit: bool,
}

impl Watchpoint {
    fn sees(&self, access: Access) -> bool {
        self.kind == WatchKind::ReadWrite || (self.kind == WatchKind::Write) == (access == Access::Write)
    }

    /// The bytes to compare.
    fn contents<'a>(&self, memory: &'a Memory) -> &'a [u8] {
        let length = if self.sees(Access::Write) { self.addresses.end - self.addresses.start } else { 0 };
        memory::read(memory, self.addresses.start, length.min(MOST_COMPARED))
    }
}

impl Watchpoints {
    pub fn insert(&mut self, watchpoint: Watchpoint, memory: &Memory) {
        self.remove(&watchpoint);
        let contents = watchpoint.contents(memory).to_vec();
        self.all.push((watchpoint, contents));
    }

    /// Removes a watchpoint but not its hits, since gdb removes all at each stop and then inserts them again.
    pub fn remove(&mut self, watchpoint: &Watchpoint) {
        self.all.retain(|(other, _)| other != watchpoint);
    }

    /// Attributes the accesses and changes that follow to `thread`.
    pub fn switch_to(&mut self, thread: i32) {
        self.thread = thread;
        self.is_hit = !self.hits.is_empty();
    }

    /// Notes what the watchpoints hold, so that no change up to now counts as a hit.
    pub fn remember_contents(&mut self, memory: &Memory) {
        for (watchpoint, contents) in &mut self.all {
            watchpoint.contents(memory).clone_into(contents);
        }
    }

    /// Counts each change since [`Self::remember_contents`] as a store.
    pub fn notice_changes(&mut self, memory: &Memory) {
        let changed = |(watchpoint, old): &(Watchpoint, Vec<u8>)| {
            let new = Some(watchpoint.contents(memory)).filter(|new| new != old)?;
            let offset = old.iter().zip(new).position(|(old, new)| old != new)?;
            Some(watchpoint.addresses.start + offset as u64)
        };
        for address in self.all.iter().filter_map(changed).collect::<Vec<_>>() {
            self.access(Access::Write, address, 1);
        }
    }

    /// The next hit of the running thread on a watchpoint that still exists.
    #[inline]
    pub fn take_hit(&mut self) -> Option<Hit> {
        if !std::mem::take(&mut self.is_hit) {
            return None;
        }
        self.hits.retain(|hit| self.all.iter().any(|(watchpoint, _)| *watchpoint == hit.watchpoint));
        let hit = self.hits.remove(self.hits.iter().position(|hit| hit.thread == self.thread)?);
        // The debugger looks at every watchpoint that holds the address.
        self.hits.retain(|other| other.thread != hit.thread || !other.watchpoint.addresses.contains(&hit.address));
        Some(hit)
    }
}

impl Observer for Watchpoints {
    #[inline]
    fn access(&mut self, access: Access, address: Address, size: u64) {
        for (watchpoint, _) in &self.all {
            let Range { start, end } = watchpoint.addresses;
            if address < end && start < address + size && watchpoint.sees(access) {
                self.hits.push(Hit {
                    watchpoint: watchpoint.clone(),
                    address: address.max(start),
                    thread: self.thread,
                });
                self.is_hit = true;
            }
        }
    }

    fn routed_access(&mut self, route: Route, access: Access, address: Address, size: u64) {
        if matches!(route, Route::Refill | Route::Device) {
            self.access(access, address, size);
        }
    }

    #[inline]
    fn ends_block(&self) -> bool {
        self.is_hit
    }
}
