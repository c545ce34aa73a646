//! How often something took how many cycles.

use serde::{Deserialize, Serialize};

/// The least, the mean and the greatest of some durations.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Spread {
    pub count: u64,
    pub least: u64,
    pub greatest: u64,
    total: u128,
}

impl Spread {
    /// The spread of one duration.
    pub fn of(cycles: u64) -> Self {
        Self { count: 1, least: cycles, greatest: cycles, total: cycles.into() }
    }

    /// The spread of these durations and of the `other` ones, if there are any.
    #[must_use]
    pub fn with(self, other: Option<Self>) -> Self {
        other.map_or(self, |other| Self {
            count: self.count + other.count,
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
            total: self.total + other.total,
        })
    }

    pub fn mean(self) -> f64 {
        self.total as f64 / self.count as f64
    }
}

/// What a run has timed one by one.
#[derive(Clone, Debug, Default)]
pub(crate) struct Durations {
    /// The passes through the ROI, each from its entry to its end.
    pub passes: Option<Spread>,
    /// The latencies of the interrupts on each line.
    pub interrupts: [Option<Spread>; 16],
}

impl Durations {
    /// The remark on passes that interrupts have made longer.
    pub fn remark(&self) -> Option<String> {
        let interrupts: u64 = self.lines().map(|(_, latencies)| latencies.count).sum();
        (self.passes.is_some() && interrupts > 0)
            .then(|| format!("the cycles of the region include the handlers of its interrupts, {interrupts} in all"))
    }

    /// Each line that has had an interrupt, with its latencies.
    pub fn lines(&self) -> impl Iterator<Item = (usize, Spread)> {
        self.interrupts.iter().enumerate().filter_map(|(line, spread)| Some((line, (*spread)?)))
    }

    /// The latencies of all interrupts.
    pub fn latencies(&self) -> Option<Spread> {
        self.lines().fold(None, |all, (_, spread)| Some(spread.with(all)))
    }
}
