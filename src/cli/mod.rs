//! The commands. The guest owns standard input, standard output and the exit status; all else goes to standard error.

mod arguments;
mod caches;
mod failure;
mod launch;
mod output;
mod progress;

use std::fmt::Display;
use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::ExitCode;

use arguments::{Arguments, Command, Model, Simulator, Span};
use clap::error::ErrorKind;
use failure::Failure;
use output::Output;
use progress::Progress;
use resparc::active::Lookup;
use resparc::cache::Study;
use resparc::machine_file::{self, MachineError};
use resparc::{
    Ending, Engine, Error, Launch, Options, Outcome, Pipeview, Program, Region, Simulation, Statistics, Tiering, Timing,
};

/// What to do with a program.
enum Job<'a> {
    Run,
    Debug(TcpListener),
    /// With the file for the view of the pipeline.
    Time(&'a Timing, Option<PathBuf>),
    Cache(&'a Study, Lookup),
}

pub fn main() -> ExitCode {
    let outcome = match Arguments::read(std::env::args_os().collect()) {
        Ok(arguments) => execute(arguments.command),
        Err(error) if !error.use_stderr() => print(error),
        Err(error) if error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            _ = error.print();
            return ExitCode::from(Failure::from(error).status());
        }
        Err(error) => Err(error.into()),
    };
    outcome.unwrap_or_else(|failure| {
        say(&failure);
        ExitCode::from(failure.status())
    })
}

fn execute(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::Demo { simulator, span, model } => {
            let launch = Launch { repeatable: true, ..Launch::default() };
            simulate((resparc::demo(), launch), &simulator, &span, Job::Time(&timing(&model)?, model.pipeview))
        }
        Command::Run { gdb, simulator, guest } => {
            let guest = launch::prepare(guest, false)?;
            simulate(guest, &simulator, &Span::default(), gdb.map(listen).transpose()?.map_or(Job::Run, Job::Debug))
        }
        Command::Time { simulator, span, model, guest } => {
            let timing = timing(&model)?;
            simulate(launch::prepare(guest, true)?, &simulator, &span, Job::Time(&timing, model.pipeview))
        }
        Command::Cache { simulator, span, caches, guest } => {
            let machine = caches.machine()?;
            let (study, (program, launch)) = (caches.study(&machine)?, launch::prepare(guest, true)?);
            let launch = Launch { windows: machine.core.windows as usize, ..launch };
            simulate((program, launch), &simulator, &span, Job::Cache(&study, caches.lookup()))
        }
        Command::Machine { machine, settings } => {
            print(machine_file::to_toml(&machine_file::load(&machine, &settings)?))
        }
    }
}

fn timing(model: &Model) -> Result<Timing, MachineError> {
    let mut timing = Timing::default();
    timing.machine = machine_file::load(&model.machine, &model.settings)?;
    timing.memo_limit = (!model.no_memo).then_some(model.memo_limit);
    timing.interval = model.interval;
    timing.pipeview = model.pipeview.is_some().then(|| {
        let usual = Pipeview::default();
        Pipeview {
            start: model.pipeview_start.unwrap_or(usual.start),
            length: model.pipeview_length.unwrap_or(usual.length),
        }
    });
    Ok(timing)
}

fn listen(port: u16) -> Result<TcpListener, Failure> {
    let failure = |cause| Failure::Listen { port, cause };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(failure)?;
    if port == 0 {
        say(format_args!("waiting for gdb on {}", listener.local_addr().map_err(failure)?));
    }
    Ok(listener)
}

fn simulate(
    (program, launch): (Program, Launch),
    simulator: &Simulator,
    span: &Span,
    job: Job<'_>,
) -> Result<ExitCode, Failure> {
    let stats = simulator.stats.clone().map(Output::prepare).transpose()?;
    let pipeview = if let Job::Time(_, Some(path)) = &job { Some(Output::prepare(path.clone())?) } else { None };
    pipeview.iter().zip(&stats).try_for_each(|(pipeview, stats)| pipeview.check_apart_from(stats))?;
    let perf_map = simulator
        .perf_map
        .then(|| Output::replacing(format!("/tmp/perf-{}.map", std::process::id()).into()))
        .transpose()?;
    let engine = match (simulator.engine, simulator.translate_after) {
        (arguments::Engine::Interp, _) => Engine::Interpreter,
        (arguments::Engine::Jit, Some(threshold)) => {
            Engine::Translator(Tiering { threshold, in_background: false, ..Tiering::default() })
        }
        (arguments::Engine::Jit, None) => Engine::default(),
    };
    let mut options = Options::default();
    (options.engine, options.perf_map) = (engine, simulator.perf_map);
    (options.skip, options.max_instructions) = (span.skip, span.max_instructions);
    options.region = span.function.clone().map(Region::Function).or(span.markers.then_some(Region::Markers));
    let mut simulation = Simulation::new(program, launch);
    simulation.hands_over_descriptors = true;

    let outcome = match job {
        Job::Run => simulation.run(&options, &mut ())?,
        Job::Debug(listener) => simulation.debug(listener, &options)?,
        Job::Time(timing, _) => time(simulation, &options, timing)?,
        Job::Cache(study, lookup) => {
            options.lookup = lookup;
            measure(&options, |progress| simulation.cache(&options, study, progress))?
        }
    };
    if !outcome.is_child {
        stats.map(|file| file.write_with(|file| outcome.statistics.write_json(file))).transpose()?;
        pipeview.zip(outcome.pipeview).map(|(file, text)| file.write(&text)).transpose()?;
        perf_map.zip(outcome.perf_map).map(|(file, text)| file.write(&text)).transpose()?;
    }
    Ok(end_as(&outcome.ending))
}

/// Runs a measuring command with its progress bar, and prints its summary.
fn measure(options: &Options, run: impl FnOnce(&mut Progress) -> Result<Outcome, Error>) -> Result<Outcome, Failure> {
    let limit = options.max_instructions.filter(|_| options.region.is_none());
    let total = limit.map(|measured| measured.saturating_add(options.skip));
    let mut progress = Progress::new(total).map_err(Failure::Interrupt)?;
    let outcome = run(&mut progress)?;
    if outcome.is_child {
        std::mem::forget(progress);
        return Ok(outcome);
    }
    progress.clear();
    _ = write!(io::stderr(), "\n{}", outcome.statistics);
    if outcome.ending == Ending::Interrupted {
        say("interrupted: these statistics are partial");
    } else if outcome.ending != Ending::Limit && outcome.statistics.count("target.instructions") == Some(0) {
        why_nothing_was_measured(options).into_iter().for_each(say);
    }
    if outcome.has_forked {
        say("the program forked: these statistics are those of its first process");
    }
    Ok(outcome)
}

fn time(simulation: Simulation, options: &Options, timing: &Timing) -> Result<Outcome, Failure> {
    let outcome = measure(options, |progress| simulation.time(options, timing, progress))?;
    if outcome.is_child {
        return Ok(outcome);
    }
    let measured = outcome.statistics.count("target.instructions").unwrap_or(0);
    if timing.interval.is_some_and(|length| measured.div_ceil(length.get()) > Statistics::MAX_INTERVALS as u64) {
        say(format_args!("the last of {} intervals holds all the rest; raise --interval", Statistics::MAX_INTERVALS));
    }
    if timing.pipeview.is_some_and(|view| view.start >= measured) {
        say(format_args!("the view of the pipeline is empty: only {measured} instructions were measured"));
    }
    Ok(outcome)
}

fn why_nothing_was_measured(options: &Options) -> Option<String> {
    let when = if options.skip > 0 { " after the instructions that --skip passes over" } else { "" };
    match &options.region {
        Some(Region::Function(name)) => {
            Some(format!("{name:?} did not run{when}; the compiler may have inlined its calls"))
        }
        Some(_) => Some(format!("nothing ran between RESPARC_START() and RESPARC_STOP(){when}")),
        None => (options.skip > 0).then(|| "the program ended within the instructions that --skip passes over".into()),
    }
}

/// Ends this process the way that the guest ended.
fn end_as(ending: &Ending) -> ExitCode {
    match ending {
        Ending::Exited(status) => ExitCode::from(*status),
        Ending::Killed(crash, function) => {
            let signal = crash.signal.host_number();
            // These are requests to stop, not crashes.
            if ![libc::SIGHUP, libc::SIGINT, libc::SIGKILL, libc::SIGPIPE, libc::SIGTERM].contains(&signal) {
                let place = function.as_ref().map(|name| format!(" in {}", name.escape_debug())).unwrap_or_default();
                say(format_args!("the program was killed by {crash}{place}"));
            }
            die_by(signal)
        }
        Ending::Interrupted => die_by(libc::SIGINT),
        _ => ExitCode::SUCCESS,
    }
}

fn die_by(signal: i32) -> ExitCode {
    // SAFETY: each call gets valid arguments, and nothing runs afterwards that depends on a handler or a mask.
    unsafe {
        // A core file would be the simulator's, and tell nothing about the guest.
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, signal);
        libc::signal(signal, libc::SIG_DFL);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, std::ptr::null_mut());
        libc::raise(signal);
    }
    ExitCode::from(128 + signal as u8)
}

fn print(text: impl Display) -> Result<ExitCode, Failure> {
    match write!(io::stdout(), "{text}") {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Output { path: "standard output".into(), cause })
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// Tells the user something. If standard error is gone, there is nobody to tell.
fn say(message: impl Display) {
    _ = writeln!(io::stderr(), "resparc: {message}");
}
