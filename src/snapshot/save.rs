//! Saving a snapshot of a program.

use std::io::Write;

use resparc_runtime::System;

use super::Log;
use crate::simulation::engine::AnyEngine;
use crate::{Ending, Error, Monitor, Options, Outcome, Simulation};

impl Simulation {
    /// Runs the program, and writes a [snapshot](crate::snapshot) of it after [`Options::skip`] instructions to `out`. The
    /// snapshot reaches as far as the run does.
    ///
    /// Unless the run succeeds and is not interrupted, what was written reads as truncated.
    #[doc(hidden)]
    pub fn save(
        self,
        options: &Options,
        out: impl Write + 'static,
        monitor: &mut dyn Monitor,
    ) -> Result<Outcome, Error> {
        if options.region.is_some() {
            return Err(Error::conflict("saving a snapshot", "a region; choose that when you resume it"));
        }
        self.refuse_board("a snapshot")?;
        let log = Log::new(out, self.header())?;
        let (mut run, mut engine) = (self.start_process("a snapshot")?, AnyEngine::new(options.engine, ())?);
        // A child could still share memory with the process when the process is saved.
        run.system.halt_at_fork();
        let mut due = Some(run.first.saturating_add(options.skip));
        let ending = run.measure_with(&mut engine, options, monitor, &mut |process| {
            if due.take_if(|due| *due == process.guest().instructions).is_some() {
                log.start(process, true)?;
            }
            log.check().map(|()| u64::MAX)
        })?;
        let mut outcome = run.outcome(ending, &engine, options);
        if outcome.ending != Ending::Interrupted {
            if due.is_some() {
                return Err(Error::TooShort(run.instructions() - run.first));
            }
            outcome.statistics.snapshot_bytes = Some(log.finish(&run.system)?);
        }
        Ok(outcome)
    }
}
