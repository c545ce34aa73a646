//! Making a [profile](crate::profile) of a run.
//!
//! ```
//! use resparc::profile::Profiling;
//! use resparc::{Launch, Options, Simulation};
//!
//! let simulation = Simulation::new(resparc::demo(), Launch::default());
//! let outcome = simulation.profile(&Options::default(), Profiling::default(), &mut ())?;
//! let profile = outcome.statistics.profile().expect("the run was profiled");
//! assert!(profile.summary(10).contains("hottest loops"));
//! profile.write_callgrind(std::io::sink())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::io::Write;
use std::num::NonZeroU64;
use std::path::PathBuf;

use super::record::Profiler;
use crate::simulation::driver::Driver;
use crate::simulation::engine::AnyEngine;
use crate::simulation::tool::Tool;
use crate::timing::Timer;
use crate::{Error, Monitor, Options, Outcome, Simulation, Timing};

/// What a profile records beyond execution counts.
#[derive(Default)]
#[non_exhaustive]
pub struct Profiling<'a> {
    /// Time the program too, and attribute cycles, mispredicts and misses to each instruction.
    pub timing: Option<&'a Timing>,
    /// Write a basic-block vector for each interval of this many instructions, in SimPoint's format, as the program
    /// runs. Each vector is one write, and a forked child makes none.
    pub vectors: Option<(NonZeroU64, &'a mut dyn Write)>,
}

impl Simulation {
    /// Runs the program, for [`Statistics::profile`](crate::Statistics::profile).
    #[doc(hidden)]
    pub fn profile(
        mut self,
        options: &Options,
        profiling: Profiling<'_>,
        monitor: &mut dyn Monitor,
    ) -> Result<Outcome, Error> {
        let directory = std::env::current_dir().unwrap_or_default();
        let Some(timing) = profiling.timing else {
            return profile(self.start()?, (), options, profiling, directory, monitor, |_, _, _| {});
        };
        let mut timer = self.timer(options, timing)?;
        timer.start_attributing_costs();
        let mut run = self.start()?;
        if timing.warmup > 0 {
            let mut engine = AnyEngine::new(options.engine, timer)?;
            Timer::warm_up(&mut engine, &mut run, options, timing.warmup, monitor)?;
            timer = engine.into_instrument();
        }
        profile(run, timer, options, profiling, directory, monitor, |timer, run, outcome| timer.conclude(run, outcome))
    }
}

/// Profiles the rest of `run`, which has started in `directory`. `conclude` adds what the cost source has measured to the outcome.
fn profile<B: Tool>(
    mut run: Driver,
    cost_source: B,
    options: &Options,
    profiling: Profiling<'_>,
    directory: PathBuf,
    monitor: &mut dyn Monitor,
    conclude: impl FnOnce(&mut B, &Driver, &mut Outcome),
) -> Result<Outcome, Error> {
    let profiler = Profiler::new(cost_source, &run.system, options.engine, profiling.vectors);
    let mut engine = AnyEngine::new(options.engine, profiler)?;
    let ending = run.measure(&mut engine, options, monitor)?;
    let mut outcome = run.outcome(ending, &engine, options);
    if !outcome.is_child {
        conclude(&mut engine.instrument().cost_source, &run, &mut outcome);
        let recording = engine.into_instrument().finish(&run.system)?;
        let profile = super::analysis::analyze(recording, profiling.timing.is_some(), directory);
        outcome.statistics.remarks.extend(profile.source_problems());
        outcome.statistics.profile = Some(profile);
    }
    Ok(outcome)
}
