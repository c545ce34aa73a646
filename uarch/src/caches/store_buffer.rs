//! The store buffer: retired stores that wait for their lines.
//!
//! A store asks for its line as it enters, so the misses overlap. Stores leave in order. One that hits and finds the buffer empty
//! never enters.

use std::collections::VecDeque;

use super::guard::Guard;
use super::line::Line;
use crate::Access;
use crate::interface::cycle::Cycle;

#[derive(Debug)]
pub(super) struct StoreBuffer {
    /// The stores, oldest first, each with the cycle at which it leaves. The first of them may have left already.
    stores: VecDeque<(Access, Cycle)>,
    capacity: usize,
    /// A line for a guard to test, which arrives when the buffer has drained.
    drained: Box<Line>,
}

impl StoreBuffer {
    /// An empty buffer, unless its `capacity` is 0.
    pub fn new(capacity: u32) -> Option<Self> {
        let drained = Box::new(Line { tag: 0, arrival: Cycle::default() });
        (capacity > 0).then(|| Self { stores: VecDeque::new(), capacity: capacity as usize, drained })
    }

    /// Empties the buffer. Its guard still holds.
    pub fn clear(&mut self) {
        self.stores.clear();
        self.drained.arrival = Cycle::default();
    }

    /// A guard that tests whether the buffer is empty. It puts all of a guest's addresses in line 0.
    pub fn guard(&self) -> Guard {
        let sets = (&raw const *self.drained).expose_provenance();
        let line_shift = u64::BITS - Access::ADDRESS_SHIFT - 1;
        Guard { sets, stride: 0, line_shift, set_mask: 0, ignored: 0, flags: 0, must_have_arrived: true }
    }

    /// The cycles from `now` until there is room for a store.
    pub fn wait_for_room(&mut self, now: Cycle) -> u32 {
        while self.stores.pop_front_if(|&mut (_, leaves)| leaves <= now).is_some() {}
        if self.stores.len() < self.capacity { 0 } else { self.stores[0].1.since(now) }
    }

    /// Takes a store at cycle `now`, which can be written at `ready` if those before it have been.
    pub fn push(&mut self, store: Access, now: Cycle, ready: Cycle) {
        let leaves = ready.max(self.drained.arrival);
        if leaves > now {
            self.stores.push_back((store, leaves));
            self.drained.arrival = leaves;
        }
    }

    /// Whether the latest store to any byte of `load` is here at cycle `now`, and has all its bytes.
    pub fn covers(&self, load: Access, now: Cycle) -> bool {
        let mut waiting = self.stores.iter().rev().take_while(|&&(_, leaves)| leaves > now);
        waiting.find(|(store, _)| store.feeds(load)).is_some_and(|(store, _)| store.covers(load))
    }
}
