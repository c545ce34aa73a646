//! How a run has ended, and what it has found.

use std::time::Instant;

use resparc_runtime::linux::Crash;
use serde::{Deserialize, Serialize};

use crate::Statistics;

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ending {
    /// The program exited with this status.
    Exited(u8),
    /// A signal killed it, in this function if that is known.
    Killed(Crash, Option<String>),
    /// It reached [`Options::max_instructions`](crate::Options::max_instructions).
    Limit,
    /// The [`Monitor`](crate::Monitor) ended it.
    Interrupted,
    /// A [trace](crate::trace) has no more instructions.
    #[doc(hidden)]
    EndOfTrace,
    /// A [snapshot](crate::snapshot) reaches no further.
    #[doc(hidden)]
    EndOfSnapshot,
}

/// The result of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// Why it ended.
    pub ending: Ending,
    /// What was measured.
    pub statistics: Statistics,
    /// If it was asked for, the names of the translated code in the format of `perf`'s `/tmp/perf-PID.map`.
    #[doc(hidden)]
    pub perf_map: Option<String>,
    /// If it was asked for, what the pipeline did with each instruction, as a log for the Konata viewer.
    pub pipeview: Option<String>,
    /// Whether the program started other processes, which were not measured.
    pub has_forked: bool,
    /// Whether this is one of those, in a host process of its own. It should exit as `ending` says, and do nothing else.
    pub is_child: bool,
}

impl Outcome {
    /// With no counts but that of the `instructions` that were measured.
    pub(crate) fn new(ending: Ending, instructions: u64, started: Instant) -> Self {
        let statistics = Statistics::new(instructions, started.elapsed(), ending == Ending::Interrupted);
        Self { ending, statistics, perf_map: None, pipeview: None, has_forked: false, is_child: false }
    }
}
