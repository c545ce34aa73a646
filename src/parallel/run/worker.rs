//! The worker, which times pieces. It starts each piece with cold caches, but keeps what it has translated and memoized
//! for its machine.

use std::time::Instant;

use resparc_runtime::linux::{Halt, Process};
use resparc_runtime::{RetainedCode, System};

use crate::parallel::ParallelError;
use crate::parallel::plan::Method;
use crate::parallel::plan::bounds::ChunkBounds;
use crate::parallel::store::folder::Folder;
use crate::parallel::store::piece::{HostCost, Piece, Recording, Task, thread_time};
use crate::parallel::store::record_stream::RecordStream;
use crate::simulation::driver::Driver;
use crate::simulation::engine::AnyEngine;
use crate::statistics::Timed;
use crate::timing::{Custom, Timer};
use crate::{Ending, Error, Launch, Monitor, Options, Statistics, Timing, machine};

pub(crate) struct Worker<'a> {
    folder: &'a Folder,
    method: Method,
    warm: Option<WarmEngine>,
}

/// What a worker keeps from one piece to the next.
struct WarmEngine {
    machine: usize,
    engine: AnyEngine<Timer>,
    retained: Option<RetainedCode>,
    /// What the engine has counted so far.
    host_cost: HostCost,
}

impl<'a> Worker<'a> {
    pub fn new(folder: &'a Folder, method: Method) -> Self {
        Self { folder, method, warm: None }
    }

    /// The machine for which the worker has a warm engine, if any.
    pub fn machine(&self) -> Option<usize> {
        self.warm.as_ref().map(|warm| warm.machine)
    }

    /// Adds the piece of `task` to the folder, unless the monitor interrupts.
    pub fn work(&mut self, task: Task, recording: &Recording, monitor: &mut dyn Monitor) -> Result<(), ParallelError> {
        let (folder, varied) = (self.folder, self.folder.plan.sweep.varied(task.machine));
        let piece = self.time(task, recording, monitor).map_err(|error| match error {
            Error::Replay(Halt::Io(cause)) if !folder.is_temporary() && cause.raw_os_error().is_none() => {
                ParallelError::DamagedRecording { folder: folder.path.clone(), cause }
            }
            _ if varied.is_empty() => error.into(),
            _ => ParallelError::Machine { combination: machine::label(&varied), cause: Box::new(error) },
        })?;
        piece.iter().try_for_each(|piece| folder.add(piece))
    }

    fn time(&mut self, task: Task, recording: &Recording, monitor: &mut dyn Monitor) -> Result<Option<Piece>, Error> {
        let (plan, started) = (&self.folder.plan, thread_time());
        let WarmEngine { mut engine, retained, host_cost: earlier, .. } = self.take_warm_engine(task.machine)?;
        let end = recording.origin.saturating_add(plan.chunking().reach(task.chunk));
        let records = RecordStream::new(self.folder, task, recording, end);
        let mut launch = Launch::default();
        launch.windows = plan.sweep.machine(task.machine).core.windows as usize;
        let mut process = Process::replay(Box::new(records), &launch)?;
        retained.into_iter().for_each(|retained| process.guest_mut().inherit(retained));
        let mut run = Driver::new(process, Instant::now());
        let bounds = ChunkBounds::new(plan, task.chunk, run.first, recording.origin, recording.instructions);
        engine.instrument().restart(bounds.wanted());

        let mut options = Options { engine: self.method.engine, region: plan.region.clone(), ..Options::default() };
        (options.skip, options.max_instructions) = match plan.region {
            Some(_) => (plan.skip, plan.max_instructions),
            None => (0, Some(end.saturating_sub(run.first))),
        };
        if plan.region.is_some() {
            Timer::warm_up(&mut engine, &mut run, &options, plan.warmup, monitor)?;
        }
        let ending = run.measure(&mut engine, &options, monitor)?;
        if ending == Ending::Interrupted {
            return Ok(None);
        }
        let mut outcome = run.outcome(ending, &engine, &options);
        engine.instrument().conclude(&run, &mut outcome);
        let Statistics { timed, translator, region_entries, warmed, .. } = outcome.statistics;
        let warmed = warmed.unwrap_or(recording.origin.min(run.instructions()).saturating_sub(run.first));
        let Timed { intervals, memo, scouts, durations, .. } = timed.expect("the run was timed");

        let host_cost = HostCost { time: thread_time() - started, translator, memo, scouts };
        let retained = Some(run.system.into_guest().into_retained_code());
        self.warm = Some(WarmEngine { machine: task.machine, engine, retained, host_cost });
        let counts = bounds.read(&intervals.unwrap_or_default());
        Ok(Some(Piece {
            recording: recording.id,
            plan: self.folder.plan_id,
            task,
            counts,
            region_entries,
            passes: durations.passes,
            warmed,
            host_cost: host_cost.since(earlier),
        }))
    }

    fn take_warm_engine(&mut self, machine: usize) -> Result<WarmEngine, Error> {
        if let Some(warm) = self.warm.take().filter(|warm| warm.machine == machine) {
            return Ok(warm);
        }
        let Method { engine, memo_limit } = self.method;
        let timing =
            Timing { machine: self.folder.plan.sweep.machine(machine).clone(), memo_limit, ..Timing::default() };
        let engine = AnyEngine::new(engine, Timer::new(&timing, Custom::default(), engine)?)?;
        Ok(WarmEngine { machine, engine, retained: None, host_cost: HostCost::default() })
    }
}
