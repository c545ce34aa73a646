//! The causes of a cycle in which nothing retires, and their places in the CPI stack.

use serde::{Deserialize, Serialize};

use crate::{Cause, Stall};

/// Why no instruction retires in a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Loss {
    /// An instruction has waited in decode, or has several beats.
    Interlock,
    /// Fetch has waited for a target, or has fetched an annulled slot.
    Jump,
    Mispredict,
    InstructionCache,
    Load,
    /// A store has found the buffer full.
    Store,
    Trap,
}

impl Loss {
    pub fn categories(self) -> (Cause, Stall) {
        match self {
            Self::Interlock => (Cause::Execution, Stall::Execution),
            Self::Jump => (Cause::Fetch, Stall::Jumps),
            Self::Mispredict => (Cause::Mispredict, Stall::WrongDirection),
            Self::InstructionCache => (Cause::InstructionCache, Stall::InstructionCache),
            Self::Load => (Cause::DataCache, Stall::Memory),
            Self::Store => (Cause::DataCache, Stall::StoreBuffer),
            Self::Trap => (Cause::Trap, Stall::Traps),
        }
    }
}
