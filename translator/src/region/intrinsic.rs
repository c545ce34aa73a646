//! Intrinsics: what a region does that Cranelift has no instruction for.
//!
//! To Cranelift an intrinsic is a call that changes no register. The [rewriter](super::rewrite) puts host code in its place.

use std::fmt;

use resparc_runtime::Address;

use super::exits::SideExitId;
use super::plan::Callers;
use super::scratch::ScratchWord;
use super::stubs::Stub;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Intrinsic {
    /// Adds to the budget.
    Charge(i32),
    /// Adds to the budget, and has the next branch taken if that is spent.
    TestBudget(i32),
    /// Has the next branch taken if the value that it tests has a bit of this mask.
    TestAddress(ScratchWord),
    /// Has the next branch taken just if the access before this faults. It takes no code unless that happens.
    Catch,
    /// Calls the helper for a side exit, and preserves the floating-point registers too if the code `may_have_floats` in them.
    CallOut { side_exit: SideExitId, may_have_floats: bool },
    /// Puts the host's floating-point status in [`ScratchWord::Result`].
    ReadFloatStatus,
    /// Takes the host's floating-point status from [`ScratchWord::Result`].
    WriteFloatStatus,
    /// Calls a stub that preserves every register.
    Call(Stub),
    /// Returns to the engine.
    Exit(SideExitId),
    /// Goes to another region. The arguments are the guest's memory, its window, and any computed target.
    Depart(Departure),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Departure {
    /// What to add to the budget.
    pub charge: i32,
    pub destination: Destination,
    /// The guest's calls that have begun in this region and are still open. Each becomes a call of the host.
    pub callers: Callers,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Destination {
    /// A known block, and the side exit to take if the region cannot go there.
    Known(Address, Entrance, SideExitId),
    Computed,
    /// A computed target, which is probably where the latest call of the host returns to.
    Return,
}

/// A way into a region or a template.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entrance {
    /// The way that first checks that the target of a jump or a return is the region's.
    Checked,
    Direct,
    /// The way from one template to the next, which does not count the block as a head. A region's is its direct one.
    Onward,
}

impl fmt::Display for Intrinsic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Charge(amount) => write!(f, "charge[{amount}]"),
            Self::TestBudget(amount) => write!(f, "test_budget[{amount}]"),
            Self::TestAddress(mask) => write!(f, "test_address[{mask:?}]"),
            Self::Catch => write!(f, "catch"),
            Self::ReadFloatStatus => write!(f, "read_float_status"),
            Self::WriteFloatStatus => write!(f, "write_float_status"),
            Self::CallOut { .. } => write!(f, "call_out"),
            Self::Call(stub) => write!(f, "stub[{stub:?}]"),
            Self::Exit(_) => write!(f, "exit"),
            Self::Depart(Departure { charge, destination: Destination::Known(pc, ..), .. }) => {
                write!(f, "depart[{charge}, {pc}]")
            }
            Self::Depart(Departure { charge, destination, .. }) => write!(f, "depart[{charge}, {destination:?}]"),
        }
    }
}
