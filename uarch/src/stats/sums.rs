//! The sums of what steps have counted and logged.

use super::counters::Counters;
use super::pc_costs::PcCosts;
use super::step_log::StepLog;
use super::wrong_paths::WrongPathStats;

/// The statistics of many steps. A model has one for the steps that ran in detail, and one for those that were replayed.
#[derive(Debug, Default)]
pub(crate) struct Sums {
    pub counters: Counters,
    pub pc_costs: PcCosts,
    pub wrong_paths: WrongPathStats,
}

impl Sums {
    /// Adds one step.
    #[inline]
    pub fn add(&mut self, counters: &Counters, log: &StepLog) {
        self.counters.add(counters);
        if log.wants_costs {
            self.pc_costs.add(&log.costs, 1);
        }
        for &squash in &log.squashes {
            self.wrong_paths.add(squash, 1);
        }
    }
}
