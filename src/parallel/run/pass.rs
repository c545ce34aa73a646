//! The functional pass: the one run of the program that has side effects.

use std::hash::{BuildHasher, RandomState};
use std::io;

use resparc_runtime::System;
use resparc_runtime::linux::Process;

use crate::parallel::ParallelError;
use crate::parallel::store::folder::{Folder, failure};
use crate::parallel::store::piece::{Recording, thread_time};
use crate::simulation::engine::AnyEngine;
use crate::snapshot::Log;
use crate::{Clock, Ending, Engine, Error, Monitor, Options, Simulation};

/// The most pieces in a run. Each piece is a file, and the merge holds them all in memory.
const MAX_PIECES: u64 = 1_000_000;

pub(crate) enum Pass {
    Due(Box<Simulation>),
    /// An earlier command has made the pass.
    Done(Recording),
}

struct SnapshotRecorder<'a> {
    folder: &'a Folder,
    log: Log,
    recording: Recording,
    /// How many snapshots have been started.
    started: u64,
}

impl Pass {
    /// Makes the pass if it is due, and shows the recording to `publish` each time that the recording has grown. If the
    /// monitor interrupts, the recording has no ending.
    pub fn make(
        self,
        folder: &Folder,
        engine: Engine,
        monitor: &mut dyn Monitor,
        publish: &dyn Fn(&Recording),
    ) -> Result<Recording, ParallelError> {
        let recording = match self {
            Self::Due(simulation) => {
                record(*simulation, folder, engine, monitor, publish).map_err(|error| match error {
                    ParallelError::Run(Error::Write { cause, .. }) => failure(&folder.path)(cause),
                    error => error,
                })?
            }
            Self::Done(recording) => recording,
        };
        publish(&recording);
        Ok(recording)
    }
}

fn record(
    simulation: Simulation,
    folder: &Folder,
    engine: Engine,
    monitor: &mut dyn Monitor,
    publish: &dyn Fn(&Recording),
) -> Result<Recording, ParallelError> {
    let (plan, start) = (&folder.plan, thread_time());
    let options = Options {
        engine,
        skip: plan.skip - plan.lead_in(),
        max_instructions: plan.max_instructions.map(|limit| limit.saturating_add(plan.lead_in())),
        region: plan.region.clone(),
        ..Options::default()
    };
    let log = Log::new(io::sink(), simulation.header())?;
    let mut engine = AnyEngine::new(engine, ()).map_err(Error::from)?;
    let mut run = simulation.start_process("a parallel run")?;
    // Only by following the program from its start can a worker tell whether it is in the ROI.
    let origin = run.first.saturating_add(if plan.region.is_some() { 0 } else { plan.skip });
    let recording = Recording { id: RandomState::new().hash_one(0), origin, ..Recording::default() };
    let mut recorder = SnapshotRecorder { folder, log, recording, started: 0 };

    run.system.halt_at_fork();
    let ending = run.measure_with(&mut engine, &options, monitor, &mut |process| {
        while recorder.next_snapshot_due() <= process.guest().instructions {
            recorder.start_snapshot(process)?;
            publish(&recorder.recording);
        }
        recorder.log.check().map(|()| recorder.next_snapshot_due()).map_err(ParallelError::from)
    })?;
    if ending == Ending::Interrupted {
        return Ok(recorder.recording);
    }
    if recorder.started == 0 {
        // All was skipped, which leaves one empty chunk.
        recorder.recording.origin = run.instructions();
        recorder.start_snapshot(&mut run.system)?;
    }
    recorder.log.finish(&run.system)?;
    let recording = Recording {
        snapshots: recorder.started,
        instructions: run.measured.saturating_sub(plan.lead_in()),
        remarks: run.remarks(&ending).into_iter().chain(Clock::Instructions.remark_on(&run.system)).collect(),
        postmortem: run.postmortem(&ending).map(|postmortem| postmortem.lines()).unwrap_or_default(),
        ending: Some(ending),
        time: thread_time() - start,
        ..recorder.recording
    };
    folder.commit(&recording)?;
    Ok(recording)
}

impl SnapshotRecorder<'_> {
    fn next_snapshot_due(&self) -> u64 {
        match self.started {
            0 => self.recording.origin - self.folder.plan.lead_in(),
            started => self.recording.origin.saturating_add(self.folder.plan.chunking().snapshot_due(started)),
        }
    }

    /// Ends the log of one snapshot, and starts the next.
    fn start_snapshot(&mut self, process: &mut Process) -> Result<(), ParallelError> {
        if self.started.saturating_mul(self.folder.plan.sweep.len() as u64) > MAX_PIECES {
            return Err(ParallelError::TooManyPieces(MAX_PIECES));
        }
        let [description, log] = self.folder.snapshot(self.started);
        self.log.switch_to(self.folder.create(&description)?, process)?;
        let keeps_symbols = self.folder.plan.region.is_some() || resparc_translator::dump::is_on();
        self.log.start(process, keeps_symbols)?;
        self.log.switch_to(self.folder.create(&log)?, process)?;
        self.recording.snapshots = self.started;
        self.recording.instructions = process.guest().instructions.saturating_sub(self.recording.origin);
        self.started += 1;
        Ok(())
    }
}
