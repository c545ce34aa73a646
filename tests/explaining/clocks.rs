//! `--clock cycles`, and the remark on a program that times itself without it.

use std::path::PathBuf;

use crate::WAYS;
use crate::support::{Finished, Isa, Scratch, Source, assert_refused, resparc, run};

const CYCLES: &str = "--clock=cycles";
const REMARK: &str = "the program has timed itself";

fn stopwatch() -> PathBuf {
    Source::file("stopwatch.c").build(Isa::V9)
}

fn time(command: &str, options: &[&str], arguments: &[&str]) -> Finished {
    run(resparc(command.split(' ')).args(options).arg(stopwatch()).args(arguments))
}

/// The numbers that the stopwatch prints under a clock that counts cycles. They, and the cycles of the run, must be the same in
/// every way, with intervals, and in a profile.
#[track_caller]
fn readings(options: &[&str], arguments: &[&str]) -> Vec<u64> {
    let scratch = Scratch::new();
    let stats = format!("--stats={}", scratch.path().join("stats.json").display());
    let with_intervals = ["--interval=777", &stats];
    let ways =
        WAYS.map(|way| ("time", way)).into_iter().chain([("time", &with_intervals[..]), ("profile --timing", &[])]);
    let outcomes = ways.map(|(command, way)| {
        let finished = time(command, &[&[CYCLES], way, options].concat(), arguments).expect_success();
        assert!(!finished.stderr.contains(REMARK));
        (finished.stdout, finished.stderr.lines().find(|line| line.starts_with("cycles")).unwrap().to_owned())
    });
    let outcomes: Vec<_> = outcomes.collect();
    assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]), "{outcomes:?}");
    outcomes[0].0.split_whitespace().map(|number| number.parse().unwrap()).collect()
}

#[test]
fn a_pointer_chase_that_times_itself_prints_the_latencies_of_the_machine() {
    for (bytes, latency) in [("4096", 2), ("65536", 2 + 6), ("4194304", 2 + 6 + 60 + 8)] {
        assert_eq!(readings(&["--set=core.frequency=50MHz"], &["chase", bytes]), [latency, 20 * latency]);
    }
    let unaided =
        ["--machine=modern", "--set=l1d_prefetcher.streams=0", "--set=prefetcher.streams=0", "--set=dtlb.entries=0"];
    for (bytes, latency) in [("4096", 4), ("262144", 4 + 10), ("4194304", 4 + 10 + 32)] {
        assert_eq!(readings(&unaided, &["chase", bytes])[0], latency);
    }
}

#[test]
fn a_timer_counts_cycles() {
    // The divider takes a new operation every 67 cycles. Each signal takes a few hundred cycles more, most of them misses at first.
    let [microseconds, divisions] = readings(&["--set=core.frequency=2GHz"], &["alarm"])[..] else { panic!() };
    assert!((500..=502).contains(&microseconds), "{microseconds}");
    assert!((1_000_000 - 5000..=1_000_000 + 2000).contains(&(67 * divisions)), "{divisions}");
}

#[test]
fn a_sleep_moves_the_time_and_the_ticks_but_takes_no_processor_time() {
    assert_eq!(readings(&["--set=core.frequency=3GHz"], &["sleep"]), [2000, 6000, 0]);
}

#[test]
fn an_instruction_that_is_not_timed_takes_one_cycle() {
    // The loop of the chase has four instructions.
    assert_eq!(readings(&["--function=exit"], &["chase", "4194304"]), [4, 4]);
}

#[test]
fn a_program_that_times_itself_on_the_usual_clock_gets_one_remark() {
    for options in [&[][..], &["--jobs=2"]] {
        let finished = time("time", options, &["chase", "4096"]).expect_success();
        assert_eq!((finished.stdout.as_str(), finished.stderr.matches(REMARK).count()), ("4 4\n", 1));
    }
    assert!(!time("profile", &[], &["chase", "4096"]).expect_success().stderr.contains(REMARK));
    // The dynamic loader reads `%tick` around its own work.
    for source in [Source::file("stopwatch.c"), Source::file("stopwatch.c").dynamic()] {
        assert!(!run(resparc(["time"]).arg(source.build(Isa::V9))).expect_success().stderr.contains(REMARK));
    }
}

#[test]
fn a_recording_cannot_count_cycles() {
    let scratch = Scratch::new();
    let [trace, snapshot] = ["trace", "snapshot"].map(|name| scratch.path().join(name).display().to_string());
    time("trace record", &["-o", &trace], &[]).expect_success();
    time("snapshot", &["--at=100", "-o", &snapshot], &[]).expect_success();
    let refusals = [
        (time("time", &[CYCLES, "--jobs=2"], &[]), "a run in chunks"),
        (time("sweep", &[CYCLES, "--vary=l2.latency=6,7"], &[]), "a sweep"),
        (run(&mut resparc(["time", CYCLES, "--from", &snapshot])), "a snapshot"),
        (run(&mut resparc(["trace", "time", CYCLES, &trace])), "a trace"),
    ];
    for (finished, recording) in refusals {
        assert_refused(&finished, 125, recording);
        assert!(finished.stderr.contains("has already been told the time"));
    }
}
