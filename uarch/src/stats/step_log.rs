//! What one step reports beyond its counters, and only on demand: who caused its costs, and what it squashed.

use super::pc_costs::{Cost, CostKind};
use super::wrong_paths::Squash;

/// The costs and the squashes of one step. A list that nobody wants stays empty, so that it takes no space in the action cache.
#[derive(Debug, Default)]
pub struct StepLog {
    pub(crate) wants_costs: bool,
    pub(crate) wants_squashes: bool,
    pub(crate) costs: Vec<Cost>,
    pub(crate) squashes: Vec<Squash>,
}

impl StepLog {
    /// Whether costs are kept. If not, a core need not work them out.
    #[inline]
    pub fn wants_costs(&self) -> bool {
        self.wants_costs
    }

    /// Whether squashes are kept. If not, a core need not work them out.
    #[inline]
    pub fn wants_squashes(&self) -> bool {
        self.wants_squashes
    }

    /// Attributes `count` costs of one kind to the instruction at `address`.
    pub fn add_cost(&mut self, address: u64, kind: CostKind, mut count: u64) {
        while self.wants_costs && count > 0 {
            let part = u32::try_from(count).unwrap_or(u32::MAX);
            count -= u64::from(part);
            let mut latest = self.costs.iter_mut().rev().take_while(|cost| cost.address == address);
            match latest.find(|cost| cost.kind == kind && cost.count <= u32::MAX - part) {
                Some(cost) => cost.count += part,
                None => self.costs.push(Cost { address, kind, count: part }),
            }
        }
    }

    /// Describes the instructions that one mispredict has squashed.
    pub fn add_squash(&mut self, squash: Squash) {
        if self.wants_squashes {
            self.squashes.push(squash);
        }
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.costs.clear();
        self.squashes.clear();
    }
}
