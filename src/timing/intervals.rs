//! The counts at the retirement of every Nth instruction.

use std::num::NonZeroU64;

use resparc_uarch::{Note, Totals};

/// This many take less than 100 MiB.
pub(crate) const MAX_INTERVALS: usize = 500_000;

pub(super) struct Intervals {
    length: u64,
    ends: Vec<Totals>,
}

impl Intervals {
    pub fn new(length: NonZeroU64) -> Self {
        Self { length: length.get(), ends: Vec::new() }
    }

    /// The count of instructions at which the current interval ends, unless it takes all the rest.
    pub fn wanted(&self) -> Option<u64> {
        let number = self.ends.len() + 1;
        self.length.checked_mul(number as u64).filter(|_| number < MAX_INTERVALS)
    }

    pub fn read(&mut self, note: &Note) {
        let totals = note.totals.as_deref().filter(|totals| Some(totals.pipeline.instructions) == self.wanted());
        self.ends.extend(totals);
    }

    /// Ends the last interval with the run. Work that follows the last instruction starts no interval of its own.
    pub fn finish(mut self, totals: Totals) -> Vec<Totals> {
        self.ends.pop_if(|end| end.pipeline.instructions == totals.pipeline.instructions);
        self.ends.extend((totals != Totals::default()).then_some(totals));
        self.ends
    }
}
