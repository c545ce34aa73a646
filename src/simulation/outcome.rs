//! What a run has found.

use std::time::Instant;

use crate::postmortem::Postmortem;
use crate::statistics::Provenance;
use crate::{Ending, Statistics};

/// The result of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// Why the run ended.
    pub ending: Ending,
    /// The backtrace of a program that a signal has killed.
    #[doc(hidden)]
    pub postmortem: Option<Postmortem>,
    /// What the run measured.
    pub statistics: Statistics,
    /// With `Options::perf_map`, the names of the translated code in the format of `perf`'s `/tmp/perf-PID.map`.
    #[doc(hidden)]
    pub perf_map: Option<String>,
    /// With [`Timing::pipeview`](crate::Timing::pipeview), what the pipeline did with each instruction, as a log for the Konata viewer.
    pub pipeview: Option<String>,
    /// Whether the program started other processes, which were not measured.
    pub has_forked: bool,
    /// Whether this is the outcome of a process that the program has forked. The caller is then a forked host process too,
    /// and should exit as `ending` says, and do nothing else.
    pub is_child: bool,
}

impl Outcome {
    /// The outcome of `command`, with no counts but that of the `instructions` that were measured.
    pub(crate) fn new(command: Vec<String>, ending: Ending, instructions: u64, started: Instant) -> Self {
        let run = Provenance { command, ending: ending.clone(), has_forked: false };
        let statistics = Statistics::new(run, instructions, started.elapsed());
        Self {
            ending,
            postmortem: None,
            statistics,
            perf_map: None,
            pipeview: None,
            has_forked: false,
            is_child: false,
        }
    }
}
