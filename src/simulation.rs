//! Running a program to its end, or to a limit, with or without timing.

use std::io;
use std::net::TcpListener;
use std::ops::ControlFlow;
use std::time::Instant;

use resparc_runtime::Horizon;
use resparc_runtime::linux::{Exit, Process};
use resparc_translator::{Instrument, Placement, Translator};

use crate::engine::{AnyEngine, Engine};
use crate::statistics::Timed;
use crate::timing::Timer;
use crate::{Crash, HostError, Launch, LoadError, Machine, Predictor, Program, SettingError, Statistics, gdb};

/// The instructions between two calls of a [`Monitor`].
const SLICE: u64 = 1 << 20;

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
    /// Whether to fill in [`Outcome::perf_map`].
    pub perf_map: bool,
}

/// What to time a program on.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// The machine.
    pub machine: Machine,
    /// The bytes at which the action cache is flushed. Without a limit there is no action cache.
    pub memo_limit: Option<u64>,
}

impl Default for Timing {
    fn default() -> Self {
        Self { machine: Machine::default(), memo_limit: Some(1 << 30) }
    }
}

/// Follows a run, and can end it.
pub trait Monitor {
    /// Is called every million instructions or so, with the number so far, skipped ones included. A forked child calls
    /// it no more.
    fn progress(&mut self, instructions: u64) -> ControlFlow<()>;
}

/// Lets every run finish.
impl Monitor for () {
    fn progress(&mut self, _: u64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

/// Why a run ended.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    /// Whether the program started other processes, which were not measured.
    pub has_forked: bool,
    /// Whether this is one of those, in a host process of its own. It should exit as `ending` says, and do nothing else.
    pub is_child: bool,
}

/// Why a run could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The program cannot be loaded.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// The machine is impossible.
    #[error(transparent)]
    Machine(#[from] SettingError),
    /// The translator cannot work here.
    #[error("{0}; use the interpreter (--engine interp)")]
    Host(#[from] HostError),
    /// The debugger could not connect, or did not follow gdb's remote protocol.
    #[error("cannot serve the debugger: {0}")]
    Debugger(io::Error),
}

/// A program, and how to start it.
#[non_exhaustive]
pub struct Simulation {
    /// The program.
    pub program: Program,
    /// Its arguments and surroundings.
    pub launch: Launch,
    /// Makes the guest the only holder of the descriptors that it inherits, so that the other end of a pipe sees it
    /// close one. The caller keeps its standard error; its input and output become `/dev/null`.
    pub hands_over_descriptors: bool,
    /// Predicts the conditional branches of a timed run, in place of the machine's `predictor.kind`.
    pub predictor: Option<Box<dyn Predictor>>,
}

impl Simulation {
    /// A simulation that leaves the caller's descriptors alone.
    pub fn new(program: Program, launch: Launch) -> Self {
        Self { program, launch, hands_over_descriptors: false, predictor: None }
    }

    /// Runs the program as fast as possible.
    pub fn run(self, options: &Options, monitor: &mut dyn Monitor) -> Result<Outcome, Error> {
        let mut engine = AnyEngine::new(options.engine, ())?;
        let mut run = self.start()?;
        let (ending, instructions) = run.measure(&mut engine, options, monitor)?;
        Ok(run.outcome(ending, instructions, &engine, options, None))
    }

    /// Runs the program on the timing model, with as many register windows as the machine has. A repeatable [`Launch`]
    /// makes the result the same each time.
    pub fn time(mut self, options: &Options, timing: &Timing, monitor: &mut dyn Monitor) -> Result<Outcome, Error> {
        let has_custom_predictor = self.predictor.is_some();
        let mut timer = Timer::new(timing, self.predictor.take())?;
        if let Engine::Translator(tiering) = options.engine {
            timer.compile_chains(tiering)?;
        }
        let mut engine = AnyEngine::new(options.engine, timer)?;
        self.launch.windows = timing.machine.core.windows as usize;
        let mut run = self.start()?;
        let (ending, instructions) = run.measure(&mut engine, options, monitor)?;
        let (totals, memo) = engine.instrument().finish(run.process.guest());
        debug_assert_eq!(totals.pipeline.instructions, instructions);
        let timed = Timed { machine: timing.machine.clone(), has_custom_predictor, totals, memo };
        Ok(run.outcome(ending, instructions, &engine, options, Some(timed)))
    }

    /// Waits for gdb to connect to `listener`, and interprets the program under its control. If gdb detaches, the chosen
    /// engine runs the rest. Whoever connects can do all that this process can, so listen on the loopback interface only.
    pub fn debug(self, listener: TcpListener, options: &Options) -> Result<Outcome, Error> {
        let mut run = self.start()?;
        let exit = gdb::serve(&mut run.process, listener).map_err(Error::Debugger)?;
        let mut engine = AnyEngine::new(options.engine, ())?;
        let ending = match exit {
            Some(exit) => run.ending(exit),
            None => run.finish(&mut engine),
        };
        Ok(run.outcome(ending, run.instructions(), &engine, options, None))
    }

    fn start(self) -> Result<Run, LoadError> {
        let mut run = Run { started: Instant::now(), process: Process::new(self.program, self.launch)? };
        if self.hands_over_descriptors {
            run.process.hand_over_descriptors();
        }
        Ok(run)
    }
}

/// A simulation that is under way.
struct Run {
    started: Instant,
    process: Process,
}

impl Run {
    /// Skips, and then runs `engine`. Returns how many instructions that retired.
    fn measure<I: Instrument>(
        &mut self,
        engine: &mut AnyEngine<I>,
        options: &Options,
        monitor: &mut dyn Monitor,
    ) -> Result<(Ending, u64), Error> {
        let untimed = || AnyEngine::new(options.engine, ());
        let mut ending =
            if options.skip > 0 { self.drive(&mut untimed()?, options.skip, monitor) } else { Some(Ending::Limit) };
        let first = self.instructions();
        if ending == Some(Ending::Limit) {
            ending = self.drive(engine, first.saturating_add(options.max_instructions.unwrap_or(u64::MAX)), monitor);
        }
        let instructions = self.instructions() - first;
        match ending {
            Some(ending) => Ok((ending, instructions)),
            None => Ok((self.finish(&mut untimed()?), instructions)),
        }
    }

    /// Runs until `stop` instructions have retired in all. Returns `None` in a child that the program has forked.
    fn drive<I: Instrument>(
        &mut self,
        engine: &mut AnyEngine<I>,
        stop: u64,
        monitor: &mut dyn Monitor,
    ) -> Option<Ending> {
        while self.instructions() < stop {
            let pause = self.instructions().saturating_add(SLICE);
            if let Some(exit) = self.process.run(engine, Horizon { pause, stop }) {
                return Some(self.ending(exit));
            }
            if self.process.is_child() {
                return None;
            }
            if monitor.progress(self.instructions()).is_break() {
                return Some(Ending::Interrupted);
            }
        }
        (!self.process.is_child()).then_some(Ending::Limit)
    }

    /// Runs to the end, neither measured nor limited.
    fn finish(&mut self, engine: &mut AnyEngine<()>) -> Ending {
        loop {
            if let Some(exit) = self.process.run(engine, Horizon::NEVER) {
                return self.ending(exit);
            }
        }
    }

    fn instructions(&self) -> u64 {
        self.process.guest().instructions
    }

    fn ending(&self, exit: Exit) -> Ending {
        match exit {
            Exit::Status(status) => Ending::Exited(status),
            Exit::Killed(crash) => Ending::Killed(crash, self.process.function_at(crash.pc)),
        }
    }

    fn outcome<I: Instrument>(
        &self,
        ending: Ending,
        instructions: u64,
        engine: &AnyEngine<I>,
        options: &Options,
        timed: Option<Timed>,
    ) -> Outcome {
        let (is_partial, elapsed) = (ending == Ending::Interrupted, self.started.elapsed());
        let translator = engine.translator().map(Translator::counters).unwrap_or_default();
        let placements = engine.translator().into_iter().flat_map(Translator::placements);
        Outcome {
            ending,
            statistics: Statistics { is_partial, instructions, elapsed, translator, timed },
            perf_map: options.perf_map.then(|| placements.map(|placement| self.perf_line(placement)).collect()),
            has_forked: self.process.has_forked(),
            is_child: self.process.is_child(),
        }
    }

    fn perf_line(&self, Placement { entry, start, size }: Placement) -> String {
        let function = self.process.function_at(entry).unwrap_or_default();
        format!("{start:x} {size:x} {}@{entry}\n", function.escape_debug())
    }
}
