//! The instrumentation of a profile: counters of paths, and a log of the transfers between functions.
//!
//! A count cannot be made twice, so it would end a restart point. Regions therefore count nothing until they charge their
//! budget, where paths join or leave, and then count the whole *path* of blocks since the last charge. Each side exit knows
//! the path that is under way.

pub(crate) mod assign;
mod emit;

use std::num::NonZeroUsize;
use std::ops::Range;

use resparc_runtime::Address;
use resparc_uarch::{AppendBuffer, Record};

/// The counter of a run of blocks, as the host address of a `u64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathCounter(NonZeroUsize);

impl PathCounter {
    /// The path counter at the host address `counter`.
    ///
    /// # Safety
    ///
    /// `counter` must be valid for reads and writes whenever a translator runs that was given the result.
    pub unsafe fn new(counter: *mut u64) -> Self {
        Self(counter.expose_provenance().try_into().expect("a counter is not at address 0"))
    }

    pub(crate) fn address(self) -> usize {
        self.0.get()
    }

    /// Counts a visit, as translated code does.
    pub(crate) fn visit(self) {
        // SAFETY: the caller of `new` has vouched for the counter, and only a running translator calls this.
        unsafe { *std::ptr::with_exposed_provenance_mut::<u64>(self.address()) += 1 }
    }
}

/// What translated code counts and logs at one way out of a block.
#[derive(Clone, Debug)]
pub struct ExitCounter {
    /// The counter of the path that ends here.
    pub path: PathCounter,
    /// The token of the call record to log here, if the transfer can leave its function.
    pub token: Option<u32>,
    /// Indirect-jump targets inside the current function, which are not logged.
    pub function_range: Range<Address>,
}

/// A call, a return or a jump between functions.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct CallRecord {
    /// The [`ExitCounter::token`] of the transfer.
    pub token: u32,
    /// The budget of instructions that was left after the transfer's block.
    pub budget: i32,
    /// The target of the transfer.
    pub target: Address,
    /// `%sp` after the transfer, with any bits that the process does not use.
    pub stack: u64,
}

// SAFETY: all fields are integers.
unsafe impl Record for CallRecord {}

/// The buffer of call records. Its capacity bounds the budget of one entry, which thus fits [`CallRecord::budget`].
pub type CallBuffer = AppendBuffer<CallRecord, { 1 << 17 }>;

/// What one entry to translated code has added to the call log.
#[derive(Clone, Copy, Debug)]
pub struct LoggedCalls {
    /// The index of the first new record. The others follow it, up to the end of the log.
    pub first: usize,
    /// The budget of instructions at the entry.
    pub start_budget: i32,
    /// The budget that was left at the return.
    pub end_budget: i32,
}
