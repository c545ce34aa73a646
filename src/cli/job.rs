//! One simulation, from checking its output paths to writing them.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::ExitCode;

use resparc::active::Lookup;
use resparc::cache::Study;
use resparc::{Engine, Launch, Options, Program, Region, Simulation, Tiering, Timing};

use super::arguments::{self, Measurement, Simulator};
use super::ending::end_as;
use super::failure::Failure;
use super::measuring::measure;
use super::output::{Output, Outputs};
use super::profile::Views;
use super::report;

/// What to do with a program.
pub enum Job<'a> {
    Run,
    Debug(TcpListener),
    Time(&'a Timed),
    Cache(&'a Study, Lookup),
    Profile(&'a Views, Option<&'a Timed>),
}

/// What the options of the timing model ask for.
pub struct Timed {
    pub timing: Timing,
    pub pipeview: Option<PathBuf>,
}

pub fn simulate(
    (program, launch): (Program, Launch),
    simulator: &Simulator,
    measurement: &Measurement,
    job: Job<'_>,
) -> Result<ExitCode, Failure> {
    let timed = if let Job::Time(timed) | Job::Profile(_, Some(timed)) = job { Some(timed) } else { None };
    let timing = timed.map(|timed| &timed.timing);
    let mut outputs = Outputs::default();
    let stats = outputs.prepare(simulator.stats.as_deref())?;
    let html = outputs.prepare(measurement.html.as_deref())?;
    let pipeview = outputs.prepare(timed.and_then(|timed| timed.pipeview.as_deref()))?;
    let mut files = if let Job::Profile(views, _) = job { Some(views.prepare(&mut outputs)?) } else { None };
    let perf_map = simulator
        .perf_map
        .then(|| Output::replacing(format!("/tmp/perf-{}.map", std::process::id()).into()))
        .transpose()?;

    let title = report::title(launch.arguments.first().map_or("demo".as_ref(), |name| name.as_ref()));
    let mut options = options(simulator, measurement);
    let mut simulation = Simulation::new(program, launch);
    simulation.hands_over_descriptors = true;
    let outcome = match job {
        Job::Run => simulation.run(&options, &mut ())?,
        Job::Debug(listener) => simulation.debug(listener, &options)?,
        Job::Time(timed) => measure(&options, timing, |progress| simulation.time(&options, &timed.timing, progress))?,
        Job::Cache(study, lookup) => {
            options.lookup = lookup;
            measure(&options, None, |progress| simulation.cache(&options, study, progress))?
        }
        Job::Profile(..) => {
            let mut profiling = files.as_mut().map(|files| files.profiling()).unwrap_or_default();
            profiling.timing = timing;
            measure(&options, timing, |progress| simulation.profile(&options, profiling, progress))?
        }
    };
    if !outcome.is_child {
        let statistics = &outcome.statistics;
        // One file that fails must not cost the others.
        let written = [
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
    (options.skip, options.max_instructions) = (measurement.skip, measurement.max_instructions);
    options.region =
        measurement.function.clone().map(Region::Function).or(measurement.markers.then_some(Region::Markers));
    options
}
