//! What each recorded step counts. Replay only counts visits; they are multiplied out when totals are wanted.

use super::action::{Action, Arena, Link};
use crate::Counters;

#[derive(Debug, Default)]
pub(super) struct Tallies {
    /// The end of each step and its counts, in the order of the arena.
    steps: Vec<(Link, Counters<u32>)>,
    /// The counts of the visits that the arena no longer holds.
    settled: Counters,
}

impl Tallies {
    pub fn push(&mut self, end: Link, counters: Counters<u32>) {
        self.steps.push((end, counters));
    }

    /// Accounts for a visit counter that has wrapped.
    #[cold]
    pub fn carry(&mut self, end: Link) {
        let (_, counters) = &self.steps[self.steps.partition_point(|&(link, _)| link < end)];
        self.settled.add(counters, 1 << u32::BITS);
    }

    /// The counts of all steps that were ever replayed.
    pub fn total(&self, arena: &Arena) -> Counters {
        let mut total = self.settled;
        for (end, counters) in &self.steps {
            if let Action::End { visits, .. } = arena[*end] {
                total.add(counters, visits.into());
            }
        }
        total
    }

    /// Keeps the total, and forgets the steps of an arena that is about to be cleared.
    pub fn settle(&mut self, arena: &Arena) {
        self.settled = self.total(arena);
        self.steps.clear();
    }

    /// The memory in use.
    pub fn size(&self) -> usize {
        size_of_val(self.steps.as_slice())
    }
}
