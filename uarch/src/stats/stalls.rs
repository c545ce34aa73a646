//! Top-down accounting: what the slots of retirement were lost to.
//!
//! A core counts stalls in parts of a cycle. All that it does not count was spent retiring, and so is what rounding to whole
//! cycles leaves over.

use std::ops::RangeInclusive;

/// Why a slot of retirement stayed empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the declarations of the statistics define the stalls")]
pub enum Stall {
    WrongDirection,
    WrongTarget,
    Violation,
    InstructionCache,
    InstructionTlb,
    Jumps,
    FetchWidth,
    L2,
    L3,
    Memory,
    Tlb,
    StoreConflict,
    StoreBuffer,
    ActiveList,
    IntegerQueue,
    FloatQueue,
    AddressQueue,
    LoadQueue,
    StoreQueue,
    Registers,
    UnresolvedBranches,
    Traps,
    Sleep,
    Execution,
}

/// A top-down category of stalls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StallGroup {
    /// Work that was squashed, and the recovery from it.
    Speculation,
    /// The front end delivered too little.
    FrontEnd,
    /// The oldest operation was late because of the memory system.
    Memory,
    /// A resource of the core was full, or the oldest operation was executing.
    Core,
}

impl Stall {
    /// The number of stalls.
    pub const COUNT: usize = Self::Execution as usize + 1;
    /// The parts of a cycle. The usual widths of a pipeline divide it.
    pub const PARTS: u64 = 240;

    /// The stall's category.
    pub fn group(self) -> StallGroup {
        let groups = [StallGroup::Speculation, StallGroup::FrontEnd, StallGroup::Memory];
        groups.into_iter().find(|group| group.stalls().contains(&(self as usize))).unwrap_or(StallGroup::Core)
    }
}

impl StallGroup {
    /// The numbers of the stalls in this category.
    pub fn stalls(self) -> RangeInclusive<usize> {
        let (first, last) = match self {
            Self::Speculation => (Stall::WrongDirection, Stall::Violation),
            Self::FrontEnd => (Stall::InstructionCache, Stall::FetchWidth),
            Self::Memory => (Stall::L2, Stall::StoreBuffer),
            Self::Core => (Stall::ActiveList, Stall::Execution),
        };
        first as usize..=last as usize
    }
}

/// Whole cycles, by what they were spent on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StallCycles {
    /// The cycles that retirement would have taken at its full width.
    pub retiring: u64,
    /// The other cycles, indexed by [`Stall`].
    pub lost: [u64; Stall::COUNT],
}

impl StallCycles {
    /// Divides so many `cycles`, of which these `parts` were lost.
    pub fn new(cycles: u64, parts: &[u64; Stall::COUNT]) -> Self {
        let mut retiring = cycles;
        let lost = parts.map(|parts| take(&mut retiring, parts / Stall::PARTS));
        Self { retiring, lost }
    }

    /// Takes the `cycles` of the next interval out of what is left of a run. Each stall gives what brings it nearest to the
    /// cycles that it has `later`, in the rest of the run. So an interval's stalls sum to its cycles, and the intervals to the run.
    pub fn split_off(&mut self, mut cycles: u64, later: &Self) -> Self {
        let mut interval = Self::default();
        for kept in [later, &Self::default()] {
            for ((left, given), &kept) in self.counts_mut().zip(interval.counts_mut()).zip(kept.counts()) {
                let taken = take(&mut cycles, left.saturating_sub(kept));
                *left -= taken;
                *given += taken;
            }
        }
        interval
    }

    fn counts(&self) -> impl Iterator<Item = &u64> {
        [&self.retiring].into_iter().chain(&self.lost)
    }

    fn counts_mut(&mut self) -> impl Iterator<Item = &mut u64> {
        [&mut self.retiring].into_iter().chain(&mut self.lost)
    }
}

/// Takes what is `wanted` out of `stock`, or else all of that.
fn take(stock: &mut u64, wanted: u64) -> u64 {
    let taken = wanted.min(*stock);
    *stock -= taken;
    taken
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(first: u64, second: u64) -> [u64; Stall::COUNT] {
        std::array::from_fn(|stall| [first, second].get(stall).copied().unwrap_or(0))
    }

    #[test]
    fn what_rounding_leaves_over_counts_as_retiring() {
        let cycles = StallCycles::new(10, &parts(3 * Stall::PARTS + 1, 2 * Stall::PARTS - 1));
        assert_eq!(cycles, StallCycles { retiring: 6, lost: parts(3, 1) });
    }

    #[test]
    fn intervals_of_one_cycle_each_get_one_and_use_up_the_run() {
        // Each cycle is lost half to one stall and half to another.
        let rest = |cycles| StallCycles::new(cycles, &parts(cycles * Stall::PARTS / 2, cycles * Stall::PARTS / 2));
        let mut left = rest(6);
        for cycles in (0..6).rev() {
            let interval = left.split_off(1, &rest(cycles));
            assert_eq!((interval.retiring, interval.lost.iter().sum::<u64>()), (0, 1));
        }
        assert_eq!(left, StallCycles::default());
    }
}
