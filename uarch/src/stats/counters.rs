//! What the pipeline counts.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::stalls::Stall;

/// What a cycle was spent on. Each cycle has exactly one cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cause {
    /// Something retired.
    Retiring,
    /// The oldest operation was waiting for a unit, or executing.
    Execution,
    /// The oldest operation was a load or store that a cache or TLB miss held up.
    DataCache,
    /// The oldest operation was a trap, or nothing was in flight because of one.
    Trap,
    /// Nothing was in flight because of a mispredict, or of a load that passed a store to its bytes.
    Mispredict,
    /// Nothing was in flight because of a miss in the instruction cache or TLB.
    InstructionCache,
    /// Nothing was in flight because of a jump or a taken branch.
    #[default]
    Fetch,
    /// The processor was powered down.
    Sleep,
}

impl Cause {
    /// Every cause, in the order of [`Counters::cycles_by_cause`].
    pub const ALL: [Self; 8] = [
        Self::Retiring,
        Self::Execution,
        Self::DataCache,
        Self::Trap,
        Self::Mispredict,
        Self::InstructionCache,
        Self::Fetch,
        Self::Sleep,
    ];
}

/// The pipeline's counts, over one step or a whole run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Pod, Zeroable)]
#[repr(C)]
pub struct Counters {
    /// Instructions retired.
    pub instructions: u64,
    /// Instructions fetched on a wrong path.
    pub wrong_path_instructions: u64,
    /// Conditional branches retired.
    pub branches: u64,
    /// Conditional branches that were mispredicted, on the correct path.
    pub mispredicts: u64,
    /// Jumps through a register that retired, other than returns.
    pub jumps: u64,
    /// Those jumps whose targets were predicted wrongly, or not at all.
    pub mispredicted_jumps: u64,
    /// Returns retired.
    pub returns: u64,
    /// Returns whose targets were predicted wrongly, or not at all.
    pub mispredicted_returns: u64,
    /// Loads that took their data from a store, on any path.
    pub forwards: u64,
    /// Loads that were squashed for having passed a store to their bytes, on any path.
    pub violations: u64,
    /// Prefetch instructions retired that the machine acts on.
    pub prefetches: u64,
    /// Cycles, indexed by [`Cause`].
    pub cycles_by_cause: [u64; Cause::ALL.len()],
    /// The [parts](Stall::PARTS) of cycles in which nothing retired, indexed by [`Stall`].
    pub parts_by_stall: [u64; Stall::COUNT],
    /// Floating-point operations that an in-order core has retired.
    pub float_operations: u64,
    /// The cycles of the instructions that an in-order core times without counting them.
    pub uncounted_cycles: u64,
    /// What an in-order core counts for its caches.
    pub blocking: BlockingCounters,
}

/// The counts of an in-order core's caches. Each pair is for loads and for stores.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Pod, Zeroable)]
#[repr(C)]
pub struct BlockingCounters {
    /// Words that were fetched.
    pub fetches: u64,
    /// Fetches that started a read of memory.
    pub refills: u64,
    /// Accesses to memory, as opposed to devices.
    pub accesses: [u64; 2],
    /// The loads that read memory, and the stores whose line was not there.
    pub misses: [u64; 2],
}

impl Counters {
    /// All cycles that are counted.
    pub fn cycles(&self) -> u64 {
        self.cycles_by_cause.iter().sum()
    }

    /// Every count, in no particular order.
    #[inline]
    pub(crate) fn words(&self) -> &[u64] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }

    /// Every count, in the order of [`Self::words`].
    #[inline]
    pub(crate) fn words_mut(&mut self) -> &mut [u64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    #[inline]
    pub(crate) fn add(&mut self, other: &Self) {
        for (total, count) in self.words_mut().iter_mut().zip(other.words()) {
            *total += count;
        }
    }
}
