//! How a process ends.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::signals::Signal;
use crate::Address;

/// The end of a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    /// It exited with this status.
    Status(u8),
    /// A signal killed it.
    Killed(Crash),
}

/// A fatal signal, and where it struck.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crash {
    /// The signal.
    pub signal: Signal,
    /// The instruction that faulted, or that would have run next.
    pub pc: Address,
    /// The address that could not be accessed, if that was the cause.
    pub address: Option<Address>,
}

impl fmt::Display for Crash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.signal)?;
        if let Some(address) = self.address {
            write!(f, " (address {address})")?;
        }
        write!(f, " at pc {}", self.pc)
    }
}
