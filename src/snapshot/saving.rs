//! Writing snapshots while the program runs.

use std::cell::RefCell;
use std::io::Write;
use std::rc::Rc;

use resparc_runtime::linux::Process;

use super::file::{Header, Writer};
use crate::engine::AnyEngine;
use crate::{Ending, Error, Monitor, Options, Outcome, Simulation};

impl Simulation {
    /// Runs the program, and writes a [snapshot](crate::snapshot) of it after [`Options::skip`] instructions to `out`. The
    /// snapshot reaches as far as the run does.
    ///
    /// Unless the run succeeds and is not interrupted, what was written reads as truncated.
    pub fn save(
        self,
        options: &Options,
        out: impl Write + 'static,
        monitor: &mut dyn Monitor,
    ) -> Result<Outcome, Error> {
        if options.region.is_some() {
            return Err(Error::Conflict("saving a snapshot", "a region; choose that when you resume it"));
        }
        let log = Log::new(out, self.header())?;
        let (mut engine, mut run) = (AnyEngine::new(options.engine, ())?, self.start()?);
        // A child could still share memory with the process when that is saved.
        run.process.forbid_forks();
        let mut place = Some(run.first.saturating_add(options.skip));
        let ending = run.measure_with(&mut engine, options, monitor, &mut |process| {
            if place.take_if(|place| *place == process.guest().instructions).is_some() {
                log.start(process, true)?;
            }
            log.check().map(|()| u64::MAX)
        })?;
        let mut outcome = run.outcome(ending, &engine, options);
        if outcome.ending != Ending::Interrupted {
            if place.is_some() {
                return Err(Error::TooShort(run.instructions() - run.first));
            }
            outcome.statistics.snapshot_bytes = Some(log.finish(&run.process)?);
        }
        Ok(outcome)
    }

    pub(crate) fn header(&self) -> Header {
        Header { program: self.origin.checksum(), windows: self.launch.windows as u8 }
    }
}

/// The file that a process's records go to.
pub(crate) struct Log {
    /// The process has it too.
    writer: Rc<RefCell<Writer>>,
    header: Header,
}

impl Log {
    pub fn new(out: impl Write + 'static, header: Header) -> Result<Self, Error> {
        let writer = Writer::new(Box::new(out), header).map_err(Error::Saving)?;
        Ok(Self { writer: Rc::new(RefCell::new(writer)), header })
    }

    /// As [`Process::record`].
    pub fn start(&self, process: &mut Process, keeps_symbols: bool) -> Result<(), Error> {
        let writer = Rc::clone(&self.writer);
        Ok(process.record(Box::new(move |record| writer.borrow_mut().push(&record)), keeps_symbols)?)
    }

    /// Fails if a record could not be written.
    pub fn check(&self) -> Result<(), Error> {
        self.writer.borrow_mut().check().map_err(Error::Saving)
    }

    /// Ends the file where the process stands, and returns its size.
    pub fn finish(&self, process: &Process) -> Result<u64, Error> {
        self.writer.borrow_mut().finish(process.guest().instructions).map_err(Error::Saving)
    }

    /// Ends the file, and goes on in another.
    pub fn switch_to(&self, out: impl Write + 'static, process: &Process) -> Result<(), Error> {
        self.finish(process)?;
        self.writer.replace(Writer::new(Box::new(out), self.header).map_err(Error::Saving)?);
        Ok(())
    }
}
