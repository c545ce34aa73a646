//! The counts at the retirement of chosen instructions.

use std::num::NonZeroU64;

use resparc_uarch::StageEvent;

use crate::Statistics;
use crate::statistics::Series;

/// Collects the model's counts at the edges of intervals.
pub(crate) struct Intervals {
    wanted: Option<u64>,
    later: Box<dyn Iterator<Item = u64>>,
    /// The counts at each edge so far.
    pub ends: Series,
}

impl Intervals {
    /// Intervals that end at these counts of instructions, which ascend from 1.
    pub fn new(mut edges: impl Iterator<Item = u64> + 'static) -> Self {
        Self { wanted: edges.next(), later: Box::new(edges), ends: Series::default() }
    }

    /// The edges of intervals of one length, on each of so many `machines`. The last interval takes all the rest.
    pub fn edges(length: NonZeroU64, machines: usize) -> impl Iterator<Item = u64> {
        (1..(Statistics::MAX_INTERVALS / machines) as u64).map_while(move |number| length.get().checked_mul(number))
    }

    /// The count of instructions at which the current interval ends, unless it takes all the rest.
    pub fn wanted(&self) -> Option<u64> {
        self.wanted
    }

    pub fn read(&mut self, event: &StageEvent) {
        if let Some(totals) = event.totals.as_deref().filter(|totals| Some(totals.pipeline.instructions) == self.wanted)
        {
            self.ends.push(*totals);
            self.wanted = self.later.next();
        }
    }
}
