//! How a run can end.

use resparc_runtime::board::Stoppage;
use resparc_runtime::linux::Crash;
use serde::{Deserialize, Serialize};

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ending {
    /// The program exited with this status.
    Exited(u8),
    /// A signal killed the program, in this function if that is known.
    Killed(Crash, Option<String>),
    /// The run reached [`Options::max_instructions`](crate::Options::max_instructions).
    Limit,
    /// The [`Monitor`](crate::Monitor) ended the run.
    Interrupted,
    /// A [trace](crate::trace) has no more instructions.
    #[doc(hidden)]
    EndOfTrace,
    /// A [snapshot](crate::snapshot) reaches no further.
    #[doc(hidden)]
    EndOfSnapshot,
    /// The processor of a board has stopped for good, in this function if that is known. A halt on `ta 0` is an exit with status 0 instead.
    Halted(Stoppage, Option<String>),
}
