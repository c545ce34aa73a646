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
use super::{launch, report, say};

/// What to do, and with which program or trace.
pub enum Job<'a> {
    Run(Simulation),
    Debug(Simulation, TcpListener),
    Demo(&'a Timed),
    Time(Simulation, &'a Timed),
    Cache(Simulation, &'a Study, Lookup),
    Profile(Simulation, &'a Views, Option<&'a Timed>),
    Record(Simulation, &'a Path),
    Save(Simulation, &'a Path),
    TimeTrace(&'a Path, &'a Resurrection, &'a Timed),
}

/// What the options of the timing model ask for.
pub struct Timed {
    pub timing: Timing,
    pub pipeview: Option<PathBuf>,
}

impl Model {
    pub fn timed(&self) -> Result<Timed, MachineError> {
        let mut timing = self.timing();
        timing.machine = machine_file::load(&self.machine, &self.settings)?;
        Ok(Timed { timing, pipeview: self.pipeview.clone() })
    }

    /// All but the machine.
    pub fn timing(&self) -> Timing {
        let mut timing = Timing::default();
        timing.memo_limit = (!self.no_memo).then_some(self.memo_limit);
        timing.interval = self.interval;
        timing.pipeview = self.pipeview.is_some().then(|| {
            let usual = Pipeview::default();
            Pipeview {
                start: self.pipeview_start.unwrap_or(usual.start),
                length: self.pipeview_length.unwrap_or(usual.length),
            }
        });
        timing
    }
}

pub fn simulate(simulator: &Simulator, measurement: &Measurement, job: Job<'_>) -> Result<ExitCode, Failure> {
    let (timed, (title, mut outputs)) = (job.timed(), job.subject());
    let timing = timed.map(|timed| &timed.timing);
    let stats = outputs.prepare(simulator.stats.as_deref())?;
    let html = outputs.prepare(measurement.html.as_deref())?;
    let pipeview = outputs.prepare(timed.and_then(|timed| timed.pipeview.as_deref()))?;
    let mut files = if let Job::Profile(_, views, _) = job { Some(views.prepare(&mut outputs)?) } else { None };
    let mut spool = None;
    let perf_map = simulator
        .perf_map
        .then(|| Output::replacing(format!("/tmp/perf-{}.map", std::process::id()).into()))
        .transpose()?;

    let spooled = if let Job::Save(..) = job { "snapshot" } else { "trace" };
    let mut options = options(simulator, measurement);
    let outcome = match job {
        Job::Run(simulation) => simulation.run(&options, &mut ())?,
        Job::Debug(simulation, listener) => simulation.debug(listener, &options)?,
        Job::Demo(timed) => {
            measure(&options, timing, |progress| launch::demo().time(&options, &timed.timing, progress))?
        }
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
            let Spool { file, .. } = spool.insert(own_spool(&mut outputs, path, spooled)?);
            measure(&options, None, |progress| simulation.record(&options, file, progress))?
        }
        Job::Save(simulation, path) => {
            let Spool { file, .. } = spool.insert(own_spool(&mut outputs, path, spooled)?);
            let file = file.try_clone().map_err(|cause| Failure::Output { path: path.into(), cause })?;
            measure(&options, None, |progress| simulation.save(&options, file, progress))?
        }
        Job::TimeTrace(path, resurrection, timed) => measure(&options, timing, |progress| {
            Trace::open(path)?.time(&options, &timed.timing, resurrection, progress)
        })?,
    };
    if spool.take_if(|_| outcome.ending == Ending::Interrupted).is_some() {
        say(format_args!("the {spooled} was not finished, and replaces no file"));
    }
    if !outcome.is_child {
        let statistics = &outcome.statistics;
        // One file that fails must not cost the others.
        let written = [
            spool.map(Spool::finish),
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

/// The file for a trace or a snapshot, which is `what` the user calls it.
fn own_spool(outputs: &mut Outputs, path: &Path, what: &str) -> Result<Spool, Failure> {
    let output = outputs.add(path)?;
    if output.is_shared() {
        let cause = format!("the program writes to {path:?} too; give the {what} a file or a pipe of its own");
        return Err(Failure::Usage(cause));
    }
    output.spool()
}

impl<'a> Job<'a> {
    fn timed(&self) -> Option<&'a Timed> {
        match *self {
            Self::Demo(timed)
            | Self::Time(_, timed)
            | Self::Profile(_, _, Some(timed))
            | Self::TimeTrace(_, _, timed) => Some(timed),
            _ => None,
        }
    }

    /// What a page calls it, and outputs that will not replace the files that it reads.
    fn subject(&self) -> (String, Outputs) {
        match self {
            Self::TimeTrace(path, resurrection, _) => {
                (report::title(path), Outputs::beside(resurrection.merged.iter().map(PathBuf::as_path).chain([*path])))
            }
            Self::Demo(_) => ("demo".into(), Outputs::default()),
            Self::Run(simulation)
            | Self::Debug(simulation, _)
            | Self::Time(simulation, _)
            | Self::Cache(simulation, ..)
            | Self::Profile(simulation, ..)
            | Self::Record(simulation, _)
            | Self::Save(simulation, _) => subject_of(simulation),
        }
    }
}

/// What a page calls a simulation, and outputs that will not replace its program or snapshot.
pub fn subject_of(simulation: &Simulation) -> (String, Outputs) {
    let name = simulation.launch.arguments.first().map_or(simulation.path(), Path::new);
    (report::title(name), Outputs::beside([simulation.path()]))
}

pub fn options(simulator: &Simulator, measurement: &Measurement) -> Options {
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
