//! The commands. The guest owns standard input, standard output and the exit status; all else goes to standard error.

mod arguments;
mod caches;
mod ending;
mod failure;
mod job;
mod launch;
mod measuring;
mod output;
mod profile;
mod progress;
mod report;

use std::fmt::Display;
use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::process::ExitCode;

use arguments::{Arguments, Command, Measurement, Model};
use clap::error::ErrorKind;
use failure::Failure;
use job::{Job, Timed, simulate};
use resparc::machine_file::{self, MachineError};
use resparc::{Launch, Pipeview, Timing};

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
        Command::Demo { simulator, measurement, model } => {
            let launch = Launch { repeatable: true, ..Launch::default() };
            simulate((resparc::demo(), launch), &simulator, &measurement, Job::Time(&timed(model)?))
        }
        Command::Run { gdb, simulator, guest } => {
            let guest = launch::prepare(guest, false)?;
            simulate(
                guest,
                &simulator,
                &Measurement::default(),
                gdb.map(listen).transpose()?.map_or(Job::Run, Job::Debug),
            )
        }
        Command::Time { simulator, measurement, model, guest } => {
            let timed = timed(model)?;
            simulate(launch::prepare(guest, true)?, &simulator, &measurement, Job::Time(&timed))
        }
        Command::Cache { simulator, measurement, caches, guest } => {
            let machine = caches.machine()?;
            let (study, (program, launch)) = (caches.study(&machine)?, launch::prepare(guest, true)?);
            let launch = Launch { windows: machine.core.windows as usize, ..launch };
            simulate((program, launch), &simulator, &measurement, Job::Cache(&study, caches.lookup()))
        }
        Command::Profile { simulator, measurement, views, model, guest } => {
            let timed = views.timing.then(|| timed(model)).transpose()?;
            simulate(launch::prepare(guest, true)?, &simulator, &measurement, Job::Profile(&views, timed.as_ref()))
        }
        Command::Report { statistics, output } => report::write_files(&statistics, output).map(|()| ExitCode::SUCCESS),
        Command::Machine { machine, settings } => {
            print(machine_file::to_toml(&machine_file::load(&machine, &settings)?))
        }
    }
}

fn timed(model: Model) -> Result<Timed, MachineError> {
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
    Ok(Timed { timing, pipeview: model.pipeview })
}

fn listen(port: u16) -> Result<TcpListener, Failure> {
    let failure = |cause| Failure::Listen { port, cause };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(failure)?;
    if port == 0 {
        say(format_args!("waiting for gdb on {}", listener.local_addr().map_err(failure)?));
    }
    Ok(listener)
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
