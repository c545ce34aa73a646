//! One simulation, from checking its output paths to writing them.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use resparc::active::Lookup;
use resparc::cache::Study;
use resparc::machine_file::{self, MachineError};
use resparc::trace::{Resurrection, Trace};
use resparc::{Ending, Engine, Options, Pipeview, Region, Simulation, Tiering, Timing};

use super::arguments::{self, Measurement, Model, Simulator};
use super::ending::end_as;
use super::failure::Failure;
use super::measuring::measure;
use super::output::{Output, Outputs, Spool};
use super::profile::Views;
use super::{report, say};

/// What to do, and with which program or trace.
pub enum Job<'a> {
    Run(Simulation),
    Debug(Simulation, TcpListener),
    Time(Simulation, &'a Timed),
    Cache(Simulation, &'a Study, Lookup),
    Profile(Simulation, &'a Views, Option<&'a Timed>),
    Record(Simulation, &'a Path),
    TimeTrace(&'a Path, &'a Resurrection, &'a Timed),
}

/// What the options of the timing model ask for.
pub struct Timed {
    pub timing: Timing,
    pub pipeview: Option<PathBuf>,
}

impl Model {
    pub fn timed(self) -> Result<Timed, MachineError> {
        let mut timing = Timing::default();
        timing.machine = machine_file::load(&self.machine, &self.settings)?;
        timing.memo_limit = (!self.no_memo).then_some(self.memo_limit);
        timing.interval = self.interval;
        timing.pipeview = self.pipeview.is_some().then(|| {
            let usual = Pipeview::default();
            Pipeview {
                start: self.pipeview_start.unwrap_or(usual.start),
                length: self.pipeview_length.unwrap_or(usual.length),
            }
        });
        Ok(Timed { timing, pipeview: self.pipeview })
    }
}

pub fn simulate(simulator: &Simulator, measurement: &Measurement, job: Job<'_>) -> Result<ExitCode, Failure> {
    let (timed, (title, mut outputs)) = (job.timed(), job.subject());
    let timing = timed.map(|timed| &timed.timing);
    let stats = outputs.prepare(simulator.stats.as_deref())?;
    let html = outputs.prepare(measurement.html.as_deref())?;
    let pipeview = outputs.prepare(timed.and_then(|timed| timed.pipeview.as_deref()))?;
    let mut files = if let Job::Profile(_, views, _) = job { Some(views.prepare(&mut outputs)?) } else { None };
    let mut trace = None;
    let perf_map = simulator
        .perf_map
        .then(|| Output::replacing(format!("/tmp/perf-{}.map", std::process::id()).into()))
        .transpose()?;

    let mut options = options(simulator, measurement);
    let outcome = match job {
        Job::Run(simulation) => simulation.run(&options, &mut ())?,
        Job::Debug(simulation, listener) => simulation.debug(listener, &options)?,
        Job::Time(simulation, timed) => {
            measure(&options, timing, |progress| simulation.time(&options, &timed.timing, progress))?
        }
        Job::Cache(simulation, study, lookup) => {
            options.lookup = lookup;
            measure(&options, None, |progress| simulation.cache(&options, study, progress))?
        }
        Job::Profile(simulation, ..) => {
            let mut profiling = files.as_mut().map(|files| files.profiling()).unwrap_or_default();
            profiling.timing = timing;
            measure(&options, timing, |progress| simulation.profile(&options, profiling, progress))?
        }
        Job::Record(simulation, path) => {
            let output = outputs.add(path)?;
            if output.is_shared() {
                return Err(Failure::Usage(format!(
                    "the program writes to {path:?} too; give the trace a file or a pipe of its own"
                )));
            }
            let Spool { file, .. } = trace.insert(output.spool()?);
            measure(&options, None, |progress| simulation.record(&options, file, progress))?
        }
        Job::TimeTrace(path, resurrection, timed) => measure(&options, timing, |progress| {
            Trace::open(path)?.time(&options, &timed.timing, resurrection, progress)
        })?,
    };
    if trace.take_if(|_| outcome.ending == Ending::Interrupted).is_some() {
        say("the trace was not finished, and replaces no file");
    }
    if !outcome.is_child {
        let statistics = &outcome.statistics;
        // One file that fails must not cost the others.
        let written = [
            trace.map(Spool::finish),
            stats.map(|file| file.write_with(|file| statistics.write_json(file))),
            html.map(|file| report::write_run(&title, statistics, file)),
            pipeview.zip(outcome.pipeview).map(|(file, text)| file.write(&text)),
            perf_map.zip(outcome.perf_map).map(|(file, text)| file.write(&text)),
            files.zip(statistics.profile()).map(|(files, profile)| files.show(profile)),
        ];
        written.into_iter().flatten().collect::<Result<(), _>>()?;
    }
    Ok(end_as(&outcome.ending))
}

impl<'a> Job<'a> {
    fn timed(&self) -> Option<&'a Timed> {
        match *self {
            Self::Time(_, timed) | Self::Profile(_, _, Some(timed)) | Self::TimeTrace(_, _, timed) => Some(timed),
            _ => None,
        }
    }

    /// What a page calls it, and outputs that will not replace the files that it reads.
    fn subject(&self) -> (String, Outputs) {
        match self {
            Self::TimeTrace(path, resurrection, _) => {
                (report::title(path), Outputs::beside(resurrection.merged.iter().map(PathBuf::as_path).chain([*path])))
            }
            Self::Run(simulation)
            | Self::Debug(simulation, _)
            | Self::Time(simulation, _)
            | Self::Cache(simulation, ..)
            | Self::Profile(simulation, ..)
            | Self::Record(simulation, _) => match simulation.launch.arguments.first() {
                Some(name) => (report::title(name.as_ref()), Outputs::beside([simulation.program.path()])),
                None => ("demo".into(), Outputs::default()),
            },
        }
    }
}

fn options(simulator: &Simulator, measurement: &Measurement) -> Options {
    let engine = match (simulator.engine, simulator.translate_after) {
        (arguments::Engine::Interp, _) => Engine::Interpreter,
        (arguments::Engine::Jit, Some(threshold)) => {
            Engine::Translator(Tiering { threshold, in_background: false, ..Tiering::default() })
        }
        (arguments::Engine::Jit, None) => Engine::default(),
    };
    let mut options = Options::default();
    (options.engine, options.perf_map) = (engine, simulator.perf_map);
    (options.skip, options.max_instructions) = (measurement.stretch.skip, measurement.stretch.max_instructions);
    options.region =
        measurement.function.clone().map(Region::Function).or(measurement.markers.then_some(Region::Markers));
    options
}
