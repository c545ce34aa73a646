//! The system calls that a debugger catches, and its stops at them.

use std::collections::BTreeSet;

/// A choice of system calls.
#[derive(Clone, Debug)]
pub enum CallFilter {
    /// Every call.
    All,
    /// The calls with these numbers.
    Only(BTreeSet<u32>),
}

impl CallFilter {
    /// The choice of no call.
    pub const NONE: Self = Self::Only(BTreeSet::new());

    pub(crate) fn includes(&self, number: u32) -> bool {
        match self {
            Self::All => true,
            Self::Only(numbers) => numbers.contains(&number),
        }
    }
}

/// A stop at a system call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CallStop {
    /// The thread that makes the call.
    pub thread: i32,
    /// The number of the call.
    pub number: u32,
    /// Whether the call is over. Otherwise it has yet to begin.
    pub has_returned: bool,
}
