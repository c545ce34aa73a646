//! Running a program to its end, or to a limit, with or without timing.

use std::io;
use std::net::TcpListener;
use std::num::NonZeroU64;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use resparc_runtime::linux::Process;
use serde::{Deserialize, Serialize};

use crate::active::{ActiveError, Lookup};
use crate::cache::CacheError;
use crate::engine::{AnyEngine, Engine};
use crate::parallel::SpreadError;
use crate::run::Run;
use crate::snapshot::{Snapshot, SnapshotError};
use crate::timing::Timer;
use crate::trace::{Problem, TraceError};
use crate::{
    Crash, Halt, HostError, Launch, LoadError, Machine, Pipeview, Predictor, Program, Region, SettingError, Statistics,
    gdb,
};

/// What to run, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The engine.
    pub engine: Engine,
    /// How many instructions to run unmeasured first.
    pub skip: u64,
    /// Stop after exactly this many measured instructions.
    pub max_instructions: Option<u64>,
    /// Measure only what runs inside this region, once [`Self::skip`] instructions have passed.
    pub region: Option<Region>,
    /// Whether to fill in [`Outcome::perf_map`].
    pub perf_map: bool,
    /// Where translated code looks up blocks, in a run on [Active Memory](crate::active).
    pub lookup: Lookup,
}

/// What to time a program on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// The machine.
    pub machine: Machine,
    /// The bytes at which the action cache is flushed. Without a limit there is no action cache.
    pub memo_limit: Option<u64>,
    /// Also count each stretch of this many measured instructions by itself, for [`Statistics::intervals`].
    pub interval: Option<NonZeroU64>,
    /// Fill in [`Outcome::pipeview`] for these instructions.
    pub pipeview: Option<Pipeview>,
}

impl Default for Timing {
    fn default() -> Self {
        Self { machine: Machine::default(), memo_limit: Some(1 << 30), interval: None, pipeview: None }
    }
}

/// Follows a run, and can end it.
pub trait Monitor {
    /// Is called every million instructions or so, with the number so far, skipped ones included. A forked child calls
    /// it no more.
    fn progress(&mut self, instructions: u64) -> ControlFlow<()>;

    /// Is told what a user should know before the run ends, such as the numbers of its jobs on a cluster.
    fn notice(&mut self, _message: &str) {}
}

/// Lets every run finish.
impl Monitor for () {
    fn progress(&mut self, _: u64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Ending {
    /// The program exited with this status.
    Exited(u8),
    /// A signal killed it, in this function if that is known.
    Killed(Crash, Option<String>),
    /// It reached [`Options::max_instructions`].
    Limit,
    /// The [`Monitor`] ended it.
    Interrupted,
    /// A [trace](crate::trace) has no more instructions.
    EndOfTrace,
    /// A [snapshot](crate::snapshot) reaches no further.
    EndOfSnapshot,
}

/// The result of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// Why it ended.
    pub ending: Ending,
    /// What was measured.
    pub statistics: Statistics,
    /// If it was asked for, the names of the translated code in the format of `perf`'s `/tmp/perf-PID.map`.
    pub perf_map: Option<String>,
    /// If it was asked for, what the pipeline did with each instruction, as a log for the Konata viewer.
    pub pipeview: Option<String>,
    /// Whether the program started other processes, which were not measured.
    pub has_forked: bool,
    /// Whether this is one of those, in a host process of its own. It should exit as `ending` says, and do nothing else.
    pub is_child: bool,
}

impl Outcome {
    /// With no counts but that of the `instructions` that were measured.
    pub(crate) fn new(ending: Ending, instructions: u64, started: Instant) -> Self {
        let statistics = Statistics::new(instructions, started.elapsed(), ending == Ending::Interrupted);
        Self { ending, statistics, perf_map: None, pipeview: None, has_forked: false, is_child: false }
    }
}

/// Why a run has no outcome.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The program cannot be loaded.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// The machine is impossible.
    #[error(transparent)]
    Machine(#[from] SettingError),
    /// The caches of a study do not fit together.
    #[error(transparent)]
    Caches(#[from] CacheError),
    /// A simulator cannot start on Active Memory.
    #[error(transparent)]
    Active(#[from] ActiveError),
    /// The translator cannot work here.
    #[error("{0}; use the interpreter (--engine interp)")]
    Host(#[from] HostError),
    /// The function of a [`Region`] does not exist. Of a dynamically linked program that is known only at its end.
    #[error("the program has no function {name:?}; {}", advice(nearest.as_deref()))]
    NoFunction {
        /// The name that was asked for.
        name: String,
        /// The most similar one, if the program has any.
        nearest: Option<String>,
    },
    /// The basic-block vectors of a profile could not be written.
    #[error("cannot write the basic-block vectors: {0}")]
    Vectors(io::Error),
    /// A trace could not be written.
    #[error("cannot write the trace: {0}")]
    Recording(Problem),
    /// A trace cannot be read.
    #[error(transparent)]
    Trace(#[from] TraceError),
    /// An exported trace could not be written.
    #[error("cannot write the exported trace: {0}")]
    Export(io::Error),
    /// A snapshot cannot be read.
    #[error(transparent)]
    Snapshot(#[from] SnapshotError),
    /// A snapshot could not be written.
    #[error("cannot write a snapshot: {0}")]
    Saving(io::Error),
    /// The run ended after so many instructions, before its snapshot was due.
    #[error("the run ended after {0} instructions, before the snapshot was due")]
    TooShort(u64),
    /// The program does something that cannot be replayed.
    #[error("cannot replay this run: {0}")]
    Replay(#[from] Halt),
    /// A run cannot be spread over workers.
    #[error(transparent)]
    Spread(#[from] SpreadError),
    /// These two do not go together.
    #[error("{0} cannot go with {1}")]
    Conflict(&'static str, &'static str),
    /// The debugger could not connect, or did not follow gdb's remote protocol.
    #[error("cannot serve the debugger: {0}")]
    Debugger(io::Error),
}

fn advice(nearest: Option<&str>) -> String {
    let nearest = nearest.map(|name| format!("the nearest is {name:?}, and "));
    format!("{}one that was inlined or stripped has no symbol", nearest.unwrap_or_default())
}

/// A program, and how to start it.
pub struct Simulation {
    pub(crate) origin: Origin,
    /// Its arguments and surroundings. A snapshot takes only the number of windows from here.
    pub launch: Launch,
    /// Makes the guest the only holder of the descriptors that it inherits, so that the other end of a pipe sees it
    /// close one. The caller keeps its standard error; its input and output become `/dev/null`.
    pub hands_over_descriptors: bool,
    /// Predicts the conditional branches of a timed run, in place of the machine's `predictor.kind`.
    pub predictor: Option<Box<dyn Predictor>>,
}

/// Where a simulation starts.
pub(crate) enum Origin {
    Program(Program),
    Snapshot(Snapshot),
}

impl Origin {
    /// The CRC-32 of the program's file.
    pub fn checksum(&self) -> u32 {
        match self {
            Self::Program(program) => crc32fast::hash(program.bytes()),
            Self::Snapshot(snapshot) => snapshot.header.program,
        }
    }
}

impl Simulation {
    /// A simulation that leaves the caller's descriptors alone.
    pub fn new(program: Program, launch: Launch) -> Self {
        Self { origin: Origin::Program(program), launch, hands_over_descriptors: false, predictor: None }
    }

    /// A simulation that goes on from a snapshot, with no input or output. [`Options::skip`] counts from there.
    pub fn resume(snapshot: Snapshot) -> Self {
        let launch = Launch { windows: snapshot.header.windows.into(), repeatable: true, ..Launch::default() };
        Self { origin: Origin::Snapshot(snapshot), launch, hands_over_descriptors: false, predictor: None }
    }

    /// The path of the program or the snapshot.
    pub fn path(&self) -> &Path {
        match &self.origin {
            Origin::Program(program) => program.path(),
            Origin::Snapshot(snapshot) => &snapshot.path,
        }
    }

    /// Runs the program as fast as possible.
    pub fn run(self, options: &Options, monitor: &mut dyn Monitor) -> Result<Outcome, Error> {
        let mut engine = AnyEngine::new(options.engine, ())?;
        let mut run = self.start()?;
        let ending = run.measure(&mut engine, options, monitor)?;
        Ok(run.outcome(ending, &engine, options))
    }

    /// Runs the program on the timing model, with as many register windows as the machine has. A repeatable [`Launch`]
    /// makes the result the same each time.
    pub fn time(mut self, options: &Options, timing: &Timing, monitor: &mut dyn Monitor) -> Result<Outcome, Error> {
        let mut engine = AnyEngine::new(options.engine, self.timer(options, timing)?)?;
        let mut run = self.start()?;
        let ending = run.measure(&mut engine, options, monitor)?;
        let mut outcome = run.outcome(ending, &engine, options);
        engine.instrument().conclude(&run, &mut outcome);
        Ok(outcome)
    }

    /// Waits for gdb to connect to `listener`, and interprets the program under its control. If gdb detaches, the chosen
    /// engine runs the rest. Whoever connects can do all that this process can, so listen on the loopback interface only.
    pub fn debug(self, listener: TcpListener, options: &Options) -> Result<Outcome, Error> {
        if let Origin::Snapshot(_) = self.origin {
            return Err(Error::Conflict("a debugger", "a snapshot"));
        }
        let mut run = self.start()?;
        let exit = gdb::serve(&mut run.process, listener).map_err(Error::Debugger)?;
        let mut engine = AnyEngine::new(options.engine, ())?;
        let ending = match exit {
            Some(exit) => run.ending(exit),
            None => run.finish(&mut engine),
        };
        run.measured = run.instructions();
        Ok(run.outcome(ending, &engine, options))
    }

    /// Also gives the guest the machine's register windows.
    pub(crate) fn timer(&mut self, options: &Options, timing: &Timing) -> Result<Timer, Error> {
        self.launch.windows = timing.machine.core.windows as usize;
        Timer::new(timing, self.predictor.take(), options.engine)
    }

    pub(crate) fn start(self) -> Result<Run, Error> {
        let started = Instant::now();
        let process = match self.origin {
            Origin::Program(program) => {
                let mut process = Process::new(program, self.launch)?;
                if self.hands_over_descriptors {
                    process.hand_over_descriptors();
                }
                process
            }
            Origin::Snapshot(snapshot) => snapshot.replay(self.launch.windows)?,
        };
        Ok(Run::new(process, started))
    }
}
