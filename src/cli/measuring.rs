//! What every measuring command shows: its progress, its summary, and warnings about what it measured.

use std::io::{self, Write};

use resparc::{Ending, Error, Options, Outcome, Region, Statistics, Timing};

use super::failure::Failure;
use super::progress::Progress;
use super::say;

/// Runs with a progress bar, and prints the summary. `timing` is that of the run, if it is timed.
pub fn measure(
    options: &Options,
    timing: Option<&Timing>,
    run: impl FnOnce(&mut Progress) -> Result<Outcome, Error>,
) -> Result<Outcome, Failure> {
    let mut progress = Progress::new(options).map_err(Failure::Interrupt)?;
    let outcome = run(&mut progress)?;
    if outcome.is_child {
        std::mem::forget(progress);
        return Ok(outcome);
    }
    progress.clear();
    _ = write!(io::stderr(), "\n{}", outcome.statistics);
    remark_on(&outcome.statistics, &outcome.ending, options, timing);
    if outcome.has_forked {
        say("the program forked: these statistics are those of its first process");
    }
    Ok(outcome)
}

/// Says what the statistics do not cover.
pub fn remark_on(statistics: &Statistics, ending: &Ending, options: &Options, timing: Option<&Timing>) {
    let measured = statistics.count("target.instructions").unwrap_or(0);
    match ending {
        Ending::Interrupted => say("interrupted: these statistics are partial"),
        Ending::Limit => {}
        _ if measured == 0 => why_nothing_was_measured(options).into_iter().for_each(say),
        Ending::EndOfSnapshot => say("the snapshot ends here, before the program does"),
        _ => {}
    }
    timing.into_iter().for_each(|timing| check_coverage(timing, measured));
}

fn check_coverage(timing: &Timing, measured: u64) {
    if timing.interval.is_some_and(|length| measured.div_ceil(length.get()) > Statistics::MAX_INTERVALS as u64) {
        say(format_args!("the last of {} intervals holds all the rest; raise --interval", Statistics::MAX_INTERVALS));
    }
    if timing.pipeview.is_some_and(|view| view.start >= measured) {
        say(format_args!("the view of the pipeline is empty: only {measured} instructions were measured"));
    }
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
