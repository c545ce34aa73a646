//! How a board stops for good, other than by `ta 0`.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Address;
use crate::cpu::TrapType;

/// Why and where the processor of a board has stopped for good. It displays as the cause and the address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stoppage {
    pub(super) cause: Cause,
    pub(super) pc: Address,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Cause {
    /// A trap came while traps were disabled.
    ErrorMode(TrapType),
    /// The first instruction of this trap's handler has trapped in its turn.
    NoHandler(TrapType),
    /// The processor sleeps, and no interrupt can come.
    Asleep,
}

impl Stoppage {
    /// The type of the trap that has halted the processor, or whose handler was missing. There is none if the processor went to sleep
    /// with nothing to wake it.
    pub fn trap_type(&self) -> Option<u8> {
        match self.cause {
            Cause::ErrorMode(trap) | Cause::NoHandler(trap) => Some(trap.0),
            Cause::Asleep => None,
        }
    }

    /// The instruction that has trapped, or that has put the processor to sleep.
    pub fn pc(&self) -> u64 {
        self.pc.0
    }
}

impl fmt::Display for Stoppage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cause {
            Cause::ErrorMode(trap) => write!(f, "the processor halted on {trap}, with traps disabled,")?,
            Cause::NoHandler(trap) => write!(f, "the processor halted with no handler for {trap},")?,
            Cause::Asleep => write!(f, "the processor powered down with no interrupt to wake it,")?,
        }
        write!(f, " at pc {}", self.pc)
    }
}
