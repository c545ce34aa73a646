//! Random SPARC programs, each timed by the command in many ways. This covers the translator, the predictors and the wrong paths too.

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use resparc::Machine;
use resparc::machine;
use resparc_generator::{Isa, Recipe};

use crate::machines::{in_order_machines, machines};
use crate::support::{Scratch, count, measure};

const DETAILED: &[&str] = &["--engine", "interp", "--no-memo"];
const REPLAY: &[&str] = &["--engine", "interp"];
const COMPILED: &[&str] = &["--translate-after", "2"];
/// Options under which the action cache flushes, and the run switches between compiled replay, replay and the detailed
/// model.
const CRAMPED: &[&str] = &["--translate-after", "0", "--memo-limit", "96KiB"];
const FORGETFUL: &[&str] = &["--translate-after", "20", "--memo-limit", "0"];
const TRANSLATED: &[&str] = &["--translate-after", "0", "--no-memo"];

/// Counts that only a machine with some mechanism has, and only if the program has made use of that.
const MECHANISMS: [&str; 10] = [
    "/target/forwards",
    "/target/violations",
    "/target/software_prefetches",
    "/target/stalls/speculation/targets",
    "/target/stalls/memory/store_buffer",
    "/target/l1d/writebacks",
    "/target/l1d/prefetches",
    "/target/l3/accesses",
    "/target/memory/row_hits",
    "/target/l2tlb/misses",
];

#[test]
fn whole_runs_agree_in_every_engine_and_memo_setting() {
    let cases = crate::cases(40);
    let config = |seed| ProptestConfig {
        cases: u32::div_ceil(cases, 2),
        max_shrink_time: 30_000,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let [replaying, compiling, compiling_wrong_paths, flushing] = [0; 4].map(AtomicU32::new);
    let mechanisms = MECHANISMS.map(|_| AtomicU32::new(0));
    let tally = |cases: &AtomicU32, happened: bool| cases.fetch_add(happened.into(), Ordering::Relaxed);

    let inputs = || (prop::sample::select(&Isa::ALL[..]), any::<u64>(), machines(), 1..5000u32);
    let check = |(isa, seed, machine, interval): (Isa, u64, Machine, u32)| {
        let scratch = Scratch::new();
        let program = scratch.write("random", Recipe { rounds: 100, ..Recipe::new(isa) }.from_seed(seed).elf());
        let machine = scratch.write("machine.toml", machine::to_toml(&machine));
        let time = |way: &[&str]| measure("time", &[way, &["--machine", machine.to_str().unwrap()]].concat(), &program);

        let [(plain, detailed), fast @ ..] = [DETAILED, REPLAY, COMPILED, CRAMPED, FORGETFUL, TRANSLATED].map(time);
        for (finished, statistics) in &fast {
            prop_assert_eq!(&statistics["target"], &detailed["target"], "{}", finished.command);
            prop_assert!(finished.stdout == plain.stdout, "{}", finished.command);
        }
        // These programs print all their state, so a trace of a wrong path would show.
        let [untimed, timed] = ["run", "time"].map(|command| measure(command, COMPILED, &program).0.stdout);
        prop_assert!(!untimed.is_empty() && untimed == timed);

        let interval = (10 * interval).to_string();
        let [(_, plain), (_, mut observed)] =
            [DETAILED, COMPILED].map(|way| time(&[way, &["--interval", &interval]].concat()));
        prop_assert_eq!(&observed["target"], &plain["target"]);
        observed["target"].as_object_mut().unwrap().shift_remove("intervals");
        prop_assert_eq!(&observed["target"], &detailed["target"]);

        let [(_, replay), (_, compiled), (_, cramped), ..] = &fast;
        let instructions = count(&detailed, "/target/instructions");
        prop_assert_eq!(count(&detailed, "/host/memo/detailed_instructions"), instructions);
        prop_assert_eq!(count(replay, "/host/memo/chains"), 0);
        tally(&replaying, count(replay, "/host/memo/replayed_instructions") > instructions / 2);
        tally(&compiling, count(compiled, "/host/memo/chains") > 0);
        tally(&compiling_wrong_paths, count(compiled, "/host/translator/scouts") > 0);
        tally(&flushing, count(cramped, "/host/memo/flushes") > 0);
        for (pointer, cases) in MECHANISMS.iter().zip(&mechanisms) {
            tally(cases, count(&detailed, pointer) > 0);
        }
        Ok(())
    };
    thread::scope(|scope| {
        for seed in [1, 2] {
            scope.spawn(move || TestRunner::new(config(seed)).run(&inputs(), check).unwrap());
        }
    });

    // Each way must really have been another way, in many of the cases.
    let tallies @ [replaying, compiling, compiling_wrong_paths, flushing] =
        [replaying, compiling, compiling_wrong_paths, flushing].map(AtomicU32::into_inner);
    assert!(replaying.min(compiling) > cases / 2 && compiling_wrong_paths.min(flushing) > cases / 10, "{tallies:?}");
    for (pointer, seen) in MECHANISMS.into_iter().zip(mechanisms) {
        assert!(seen.into_inner() > 0, "no case has counted {pointer}");
    }
}

#[test]
fn in_order_cores_agree_in_every_engine_and_memo_setting() {
    let config = ProptestConfig {
        cases: crate::cases(20),
        max_shrink_time: 30_000,
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    proptest!(config, |(isa in prop::sample::select(&Isa::ALL[..]), seed: u64, machine in in_order_machines())| {
        let scratch = Scratch::new();
        // The detailed core steps through each cycle of a wait, which can last thousands.
        let program = scratch.write("random", Recipe { rounds: 8, ..Recipe::new(isa) }.from_seed(seed).elf());
        let machine = scratch.write("machine.toml", machine::to_toml(&machine));
        let time = |way: &[&str]| measure("time", &[way, &["--machine", machine.to_str().unwrap()]].concat(), &program);
        let [(_, detailed), fast @ ..] = [DETAILED, REPLAY, COMPILED, CRAMPED, TRANSLATED].map(time);
        for (finished, statistics) in &fast {
            prop_assert_eq!(&statistics["target"], &detailed["target"], "{}", finished.command);
        }
    });
}
