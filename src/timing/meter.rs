//! The timer between two stretches of a run: it watches the model just where an interval or the view needs that.

use resparc_runtime::code::MAX_BLOCK_LENGTH;
use resparc_runtime::linux::Process;
use resparc_translator::Scouts;

use super::Timer;
use super::intervals::Intervals;
use super::pipeview::Log;
use crate::run::{Meter, Run};
use crate::statistics::Timed;
use crate::{Outcome, Timing};

/// How far the guest can run past a pause.
const OVERSHOOT: u64 = MAX_BLOCK_LENGTH as u64;
/// The instructions between two readings of the notes.
const STRIDE: u64 = 32;

/// All that is made from a watched model's notes.
pub(super) struct Details {
    intervals: Option<Intervals>,
    log: Option<Log>,
}

impl Details {
    pub fn new(timing: &Timing) -> Self {
        Self { intervals: timing.interval.map(Intervals::new), log: timing.pipeview.map(Log::new) }
    }

    /// The model must be watched before this many instructions have been fetched.
    fn next_wanted(&self) -> u64 {
        let wishes = [self.intervals.as_ref().and_then(Intervals::wanted), self.log.as_ref().and_then(Log::wanted)];
        wishes.into_iter().flatten().min().unwrap_or(u64::MAX)
    }
}

impl Timer {
    /// Lets the pipeline drain, and adds the counts and the view of the pipeline to the outcome of the run.
    pub fn conclude(&mut self, run: &Run, outcome: &mut Outcome) {
        self.suspend(&run.process);
        let totals = self.model.totals();
        debug_assert_eq!(totals.pipeline.instructions, run.measured);
        outcome.pipeview = self.details.log.take().map(Log::finish);
        outcome.statistics.timed = Some(Timed {
            machine: self.machine.clone(),
            has_custom_predictor: self.predictors.is_custom(),
            totals,
            intervals: self.details.intervals.take().map(|intervals| intervals.finish(totals)),
            memo: self.model.memo_counters(),
            scouts: self.scouts.as_ref().map_or(0, Scouts::count),
        });
    }

    fn read_notes(&mut self, process: &Process) {
        let Details { intervals, log } = &mut self.details;
        for note in self.model.notes() {
            intervals.iter_mut().for_each(|intervals| intervals.read(&note));
            log.iter_mut().for_each(|log| log.read(&note, process));
        }
    }
}

impl Meter for Timer {
    fn attend(&mut self, process: &Process, measured: u64) -> u64 {
        if self.model.is_watched() {
            self.catch_up(process.guest());
            self.read_notes(process);
        }
        let free = self.details.next_wanted().saturating_sub(measured + OVERSHOOT);
        if free > 0 {
            self.model.stop_watching();
            return free;
        }
        if !self.model.is_watched() {
            self.catch_up(process.guest());
            let in_flight = self.model.start_watching();
            self.details.log.iter_mut().for_each(|log| log.join(in_flight, measured));
        }
        STRIDE
    }

    /// Lets the pipeline drain. The caches and the predictors keep what they hold.
    fn suspend(&mut self, process: &Process) {
        self.recorder.queues.push_end();
        self.catch_up(process.guest());
        self.read_notes(process);
    }
}
