//! Cost attribution: what each instruction has cost, for a profile.

use rustc_hash::FxHashMap;

use super::stalls::StallGroup;

/// What can be attributed to an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CostKind {
    /// A cycle that began with the instruction as the oldest in flight. With nothing in flight, the cycle goes to the next
    /// to be fetched if the step knows it, and else to the last that retired. On an in-order core, a cycle goes to the latest
    /// instruction that has reached the last stage.
    Cycle,
    /// A mispredicted conditional branch, for the last instruction before the wrong path.
    Mispredict,
    /// A miss of the instruction's fetch in the first level, on any path.
    InstructionMiss,
    /// A miss of the instruction's load or store in the first level, on any path.
    DataMiss,
    /// A miss of the instruction's fetch, load or store in the second level.
    SecondLevelMiss,
    /// The [parts](crate::Stall::PARTS) of the instruction's cycles that were lost to speculation.
    Speculation,
    /// The parts that were lost to the front end.
    FrontEnd,
    /// The parts that were lost to memory.
    Memory,
    /// The parts that were lost to the core.
    Core,
}

impl From<StallGroup> for CostKind {
    fn from(group: StallGroup) -> Self {
        match group {
            StallGroup::Speculation => Self::Speculation,
            StallGroup::FrontEnd => Self::FrontEnd,
            StallGroup::Memory => Self::Memory,
            StallGroup::Core => Self::Core,
        }
    }
}

/// The costs of one instruction, indexed by [`CostKind`].
pub type Costs = [u64; CostKind::Core as usize + 1];

/// The costs of the instruction at each address.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct PcCosts(FxHashMap<u64, Costs>);

/// Costs of one kind that one step attributes to the instruction at `address`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cost {
    pub address: u64,
    pub kind: CostKind,
    pub count: u32,
}

impl PcCosts {
    /// Each address with its costs, in no order.
    pub fn by_address(self) -> impl Iterator<Item = (u64, Costs)> {
        self.0.into_iter()
    }

    /// Adds the costs of a step that was taken `times` times.
    pub(crate) fn add(&mut self, costs: &[Cost], times: u64) {
        for &Cost { address, kind, count } in costs {
            self.0.entry(address).or_default()[kind as usize] += u64::from(count) * times;
        }
    }

    /// Adds costs of any size to the instruction at `address`.
    pub(crate) fn add_to(&mut self, address: u64, costs: [(CostKind, u64); 2]) {
        for (kind, count) in costs {
            let total = &mut self.0.entry(address).or_default()[kind as usize];
            *total = total.saturating_add(count);
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (address, costs) in other.by_address() {
            for (total, count) in self.0.entry(address).or_default().iter_mut().zip(costs) {
                *total += count;
            }
        }
    }
}
