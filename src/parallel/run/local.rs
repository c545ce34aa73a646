//! Workers that are threads of this process. They start while the pass goes on, and share their cores with it.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::{fs, thread};

use resparc_translator::with_signals_blocked;

use super::pass::Pass;
use super::task_queue::TaskQueue;
use super::worker::Worker;
use crate::Monitor;
use crate::parallel::ParallelError;
use crate::parallel::plan::Method;
use crate::parallel::store::folder::Folder;
use crate::parallel::store::piece::Recording;

/// The most local workers. Each with a 64-bit guest reserves 1 TiB of the 128 TiB of addresses that a process has.
const MAX_WORKERS: usize = 96;

/// How many workers to start: by default one for each core, as far as that many are `fitting`.
pub(crate) fn jobs(wanted: Option<NonZeroUsize>, fitting: usize) -> usize {
    let usual = || thread::available_parallelism().map_or(1, usize::from).min(fitting).max(1);
    wanted.map_or_else(usual, usize::from).min(MAX_WORKERS)
}

/// Makes the pass, and times its pieces on `jobs` threads. Returns the recording, and whether the monitor has
/// interrupted.
pub(crate) fn run(
    folder: &Folder,
    pass: Pass,
    method: Method,
    jobs: usize,
    monitor: &mut dyn Monitor,
) -> Result<(Recording, bool), ParallelError> {
    let inherited = match &pass {
        Pass::Done(recording) => folder.pieces(recording)?.into_keys().collect(),
        Pass::Due(_) => Default::default(),
    };
    let queue = &TaskQueue::new(&folder.plan, inherited, jobs);
    let mut pass_monitor = PassMonitor { queue, folder, monitor, removed: 0 };
    let outcome = thread::scope(|scope| {
        let supervise = || {
            let start =
                |_| thread::Builder::new().name("worker".into()).spawn_scoped(scope, || work(queue, folder, method));
            let workers: Result<Vec<_>, _> = with_signals_blocked(|| (0..jobs).map(start).collect());
            let workers = workers.map_err(ParallelError::Thread)?;
            let recording =
                pass.make(folder, method.engine, &mut pass_monitor, &|recording| queue.publish(recording))?;
            let mut is_interrupted = recording.ending.is_none();
            while !is_interrupted
                && !queue.wait_until(|state| state.is_idle())
                && !workers.iter().all(|it| it.is_finished())
            {
                is_interrupted = pass_monitor.report(u64::MAX).is_break();
            }
            Ok((recording, is_interrupted))
        };
        let outcome = supervise();
        queue.cancel();
        outcome
    });
    queue.state().failure.take().map_or(outcome, Err)
}

fn work(queue: &TaskQueue<'_>, folder: &Folder, method: Method) {
    let mut worker = Worker::new(folder, method);
    while let Some((task, recording)) = queue.take(worker.machine()) {
        let chunking = folder.plan.chunking();
        let warmup = chunking.stretch(task.chunk).start - chunking.snapshot_due(chunking.snapshot(task.chunk));
        queue.finish(task, worker.work(task, &recording, &mut WorkerMonitor { queue, reported: warmup }));
    }
}

/// The monitor of a worker, which adds its progress to the task queue's.
struct WorkerMonitor<'a> {
    queue: &'a TaskQueue<'a>,
    reported: u64,
}

impl Monitor for WorkerMonitor<'_> {
    fn progress(&mut self, instructions: u64) -> ControlFlow<()> {
        let mut state = self.queue.state();
        state.timed += instructions.saturating_sub(self.reported);
        self.reported = self.reported.max(instructions);
        if state.is_cancelled { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// The monitor of the pass, which shows the caller how far the workers are and removes spent snapshots.
struct PassMonitor<'a> {
    queue: &'a TaskQueue<'a>,
    folder: &'a Folder,
    monitor: &'a mut dyn Monitor,
    /// How many snapshots have been removed.
    removed: u64,
}

impl PassMonitor<'_> {
    /// Shows progress, and removes the snapshots that no task needs any more. The pass has run so many `instructions`.
    fn report(&mut self, instructions: u64) -> ControlFlow<()> {
        let (plan, state) = (&self.folder.plan, self.queue.state());
        let (timed, needed, is_cancelled) = (state.timed, plan.chunking().snapshot(state.oldest()), state.is_cancelled);
        drop(state);
        while self.folder.is_temporary() && self.removed < needed {
            // What cannot be removed now goes with the folder.
            self.folder.snapshot(self.removed).into_iter().for_each(|path| _ = fs::remove_file(path));
            self.removed += 1;
        }
        self.monitor.progress(instructions.min(plan.skip) + timed / plan.sweep.len() as u64)?;
        if is_cancelled { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Monitor for PassMonitor<'_> {
    /// Keeps the pass just ahead of the workers, so that a run of any length needs disk space for a few snapshots only.
    /// The pass is not held back in a sweep, which needs each snapshot again for its next machine, nor in a folder that
    /// is kept, which should soon have a recording to resume from.
    fn progress(&mut self, instructions: u64) -> ControlFlow<()> {
        let is_held = self.folder.is_temporary() && self.folder.plan.sweep.len() == 1;
        loop {
            self.report(instructions)?;
            if !is_held || self.queue.pace_pass() {
                return ControlFlow::Continue(());
            }
        }
    }

    fn notice(&mut self, message: &str) {
        self.monitor.notice(message);
    }
}
