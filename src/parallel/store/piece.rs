//! What the pass and the workers leave in the work folder: the recording's description, and the pieces.

use std::time::Duration;

use resparc_translator::TranslatorCounters;
use resparc_uarch::MemoCounters;
use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use crate::Ending;
use crate::parallel::plan::bounds::ChunkCounts;
use crate::parallel::plan::{Plan, is_default};
use crate::statistics::Spread;

/// How far the pass has come.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Recording {
    /// A random id, since the same command can record another run from other input.
    pub id: u64,
    /// The guest's count of instructions at the first measured one, or with an ROI, at the first snapshot.
    pub origin: u64,
    /// The snapshots whose logs are whole.
    pub snapshots: u64,
    /// The measured instructions that the whole logs reach to.
    pub instructions: u64,
    /// How the program ended, or `None` while the pass goes on.
    pub ending: Option<Ending>,
    /// What could mislead about the ROI.
    #[serde(default, skip_serializing_if = "is_default")]
    pub remarks: Vec<String>,
    /// The lines of the backtrace, if the program has crashed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub postmortem: Vec<String>,
    pub time: Duration,
}

impl Recording {
    /// The chunks that can be timed so far.
    pub fn chunks(&self, plan: &Plan) -> u64 {
        let (chunking, is_finished) = (plan.chunking(), self.ending.is_some());
        let all = chunking.count(self.instructions);
        if is_finished {
            all
        } else {
            (1..=all).rfind(|count| chunking.reach(count - 1) <= self.instructions).unwrap_or(0)
        }
    }

    /// The tasks of the chunks that can be timed so far, machine by machine.
    pub fn tasks(&self, plan: &Plan) -> impl Iterator<Item = Task> + use<> {
        let chunks = self.chunks(plan);
        (0..plan.sweep.len()).flat_map(move |machine| (0..chunks).map(move |chunk| Task { machine, chunk }))
    }
}

/// One chunk on one machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Task {
    pub machine: usize,
    pub chunk: u64,
}

/// The result of a task.
#[derive(Serialize, Deserialize)]
pub(crate) struct Piece {
    /// The ids of the piece's recording and plan.
    pub recording: u64,
    pub plan: u32,
    pub task: Task,
    pub counts: ChunkCounts,
    pub region_entries: Option<u64>,
    /// The cycles of the passes through the ROI.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passes: Option<Spread>,
    /// The instructions that were timed before the first measured one of the run.
    #[serde(default, skip_serializing_if = "is_default")]
    pub warmed: u64,
    #[serde(rename = "effort")]
    pub host_cost: HostCost,
}

/// What the host has done for some pieces, warm-ups included.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct HostCost {
    pub time: Duration,
    pub translator: TranslatorCounters,
    pub memo: MemoCounters,
    /// The wrong paths that were compiled.
    pub scouts: u64,
}

impl HostCost {
    pub fn plus(self, other: Self) -> Self {
        let sum = self.combine(other, u64::saturating_add);
        let memo = MemoCounters {
            detailed_instructions: self.memo.detailed_instructions + other.memo.detailed_instructions,
            replayed_instructions: self.memo.replayed_instructions + other.memo.replayed_instructions,
            bytes: self.memo.bytes.max(other.memo.bytes),
            ..sum.memo
        };
        Self { time: self.time + other.time, memo, ..sum }
    }

    /// This cost without what the same engine had counted at the end of its `earlier` piece.
    pub fn since(self, earlier: Self) -> Self {
        self.combine(earlier, u64::saturating_sub)
    }

    /// Combines the counts that an engine keeps from piece to piece.
    fn combine(self, other: Self, with: fn(u64, u64) -> u64) -> Self {
        let translator = self.translator.combine(other.translator, with);
        let (c, d) = (self.memo, other.memo);
        let memo = MemoCounters {
            configurations: with(c.configurations, d.configurations),
            actions: with(c.actions, d.actions),
            flushes: with(c.flushes, d.flushes),
            chains: with(c.chains, d.chains),
            ..c
        };
        Self { translator, memo, scouts: with(self.scouts, other.scouts), ..self }
    }
}

/// The processor time of this thread so far.
pub(crate) fn thread_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}
