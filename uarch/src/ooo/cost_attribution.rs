//! Attributing a step's cycles, stalls, mispredicts and misses to instructions, for a profile. It changes nothing in the pipeline.

use super::OooCore;
use crate::{Answer, CostKind, Wait};

impl OooCore {
    /// Attributes cycles to the oldest operation in flight, which will also take their stalls.
    #[inline]
    pub(super) fn attribute_cycles(&mut self, count: u32) {
        if self.log.wants_costs() {
            self.step.blamed = self.in_flight.oldest().map_or(self.blamed_when_empty, |oldest| oldest.index);
            self.attribute(self.step.blamed, CostKind::Cycle, count.into());
        }
    }

    /// Attributes the misses that `answer` reports. `first` is what a miss in the first level counts as.
    #[inline]
    pub(super) fn attribute_misses(&mut self, operation: u32, answer: Answer, first: CostKind) {
        if let Answer::Delay(Wait { misses: misses @ 1.., .. }) = answer {
            self.attribute(operation, first, (misses & 1).into());
            self.attribute(operation, CostKind::SecondLevelMiss, (misses >> 1).into());
        }
    }

    /// Attributes costs to the operation with this number in the table.
    #[inline]
    pub(super) fn attribute(&mut self, operation: u32, kind: CostKind, count: u64) {
        if self.log.wants_costs() {
            self.log.add_cost(self.table.address(operation), kind, count);
        }
    }
}
