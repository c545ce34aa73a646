//! How a process ends.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Address;
use crate::board::Stoppage;
use crate::isa::describe_refused;
use crate::linux::signals::Signal;

/// The end of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    /// The process exited with this status.
    Status(u8),
    /// A signal killed the process.
    Killed(Crash),
    /// The processor of a board has stopped for good.
    Stopped(Stoppage),
}

/// A fatal signal, and where it struck.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Crash {
    #[doc(hidden)]
    pub signal: Signal,
    #[doc(hidden)]
    pub pc: Address,
    /// The word of the instruction that raised a `SIGILL`, or the address that raised another signal. Snapshots store one field for both.
    #[serde(rename = "address")]
    pub(in crate::linux) culprit: Option<u64>,
}

impl Crash {
    #[doc(hidden)]
    pub fn without_address(signal: Signal, pc: Address) -> Self {
        Self { signal, pc, culprit: None }
    }

    /// The number that the host has for the signal.
    pub fn signal(&self) -> i32 {
        self.signal.host_number()
    }

    /// The instruction that faulted, or that would have run next.
    pub fn pc(&self) -> u64 {
        self.pc.0
    }

    /// The address that could not be accessed, if that was the cause.
    pub fn address(&self) -> Option<u64> {
        self.culprit.filter(|_| self.signal != Signal::ILL)
    }
}

impl fmt::Display for Crash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.signal)?;
        match self.culprit {
            Some(word) if self.signal == Signal::ILL => write!(f, " ({})", describe_refused(word as u32, self.pc))?,
            Some(address) => write!(f, " (address {})", Address(address))?,
            None => {}
        }
        write!(f, " at pc {}", self.pc)
    }
}
