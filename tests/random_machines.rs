//! Replay, compiled replay and the detailed model agree on random programs and random machines.
//!
//! Machines are drawn from the declarations of the settings, so a new setting is covered as soon as it exists.
//! `RESPARC_SEEDS=N` runs N cases.

mod support;

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;

use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use resparc::Machine;
use resparc::machine::{self, PredictorKind};
use resparc_generator::{Isa, Recipe};
use resparc_uarch::machine::{Setting, Value, Values};
use support::{Scratch, count, measure};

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

/// The largest table that is drawn. A larger one would only take longer to clear: the programs are small.
const LARGEST: u32 = 1 << 16;

/// Draws a setting, which mostly keeps its value, or is small enough to matter. Now and then it is at a limit.
fn value(setting: &Setting) -> BoxedStrategy<Option<Value>> {
    let number = |least: u32, most: u32| prop_oneof![12 => least..=most.min(least + 8), 6 => least..=most.min(least + 64), 2 => Just(least), 1 => Just(most)];
    let power_of_two = |least: u32, most: u32| {
        let exponents = least.max(1).ilog2()..=most.min(LARGEST).ilog2();
        prop_oneof![5 => exponents.prop_map(|exponent| 1 << exponent), 1 => Just(least)]
    };
    let as_value = |number: u32| Value::Number(number.into());
    let (changes, value) = match setting.values {
        Values::Count(0, most) => (0.5, number(0, most).prop_map(as_value).boxed()),
        Values::Count(least, most) => (0.25, number(least, most).prop_map(as_value).boxed()),
        Values::PowerOfTwo(least, most) | Values::Bytes(least, most) => {
            (0.5, power_of_two(least, most).prop_map(as_value).boxed())
        }
        Values::Choice(names) => (0.8, prop::sample::select(names).prop_map(Value::Name).boxed()),
        Values::Flag => (0.6, any::<bool>().prop_map(Value::Flag).boxed()),
        Values::Hertz => (0.25, Values::FREQUENCIES.prop_map(Value::Number).boxed()),
    };
    prop::option::weighted(changes, value).boxed()
}

fn machines() -> impl Strategy<Value = Machine> {
    let base = prop::sample::select(&["fastsim", "fastsim", "ultra", "wide", "modern", "modern"][..]);
    (base, Setting::all().map(value).collect::<Vec<_>>(), prop::bool::weighted(0.3)).prop_map(
        |(base, values, has_only_counters)| {
            let mut machine = machine::load(base, &[]).unwrap();
            for (setting, value) in Setting::all().zip(values) {
                match value {
                    Some(Value::Number(number)) => machine.set(setting.key, number).unwrap(),
                    Some(Value::Flag(flag)) => machine.set(setting.key, flag.into()).unwrap(),
                    Some(Value::Name(name)) => machine.choose(setting.key, name).unwrap(),
                    None => {}
                }
            }
            // Compiled code has a predictor inline only on a machine that chance alone would seldom draw.
            if has_only_counters {
                let predictor = &mut machine.predictor;
                (predictor.kind, predictor.target_buffer, predictor.return_stack) = (PredictorKind::TwoBit, 0, 0);
                machine.indirect.tables = 0;
            }
            fit_together(&mut machine);
            machine
        },
    )
}

fn fit_together(Machine { l1i, l1d, l2, l3, itlb, dtlb, l2tlb, tage, indirect, .. }: &mut Machine) {
    l2.line = l2.line.max(l1i.line).max(l1d.line);
    l3.line = l3.line.max(l2.line);
    indirect.max_history = indirect.max_history.max(indirect.min_history);
    tage.max_history = tage.max_history.max(tage.min_history);
    let caches = [
        (&mut l1i.size, l1i.ways * l1i.line),
        (&mut l1d.size, l1d.ways * l1d.line),
        (&mut l2.size, l2.ways * l2.line),
        (&mut l3.size, l3.ways * l3.line),
    ];
    let tlbs = [(&mut itlb.entries, itlb.ways), (&mut dtlb.entries, dtlb.ways), (&mut l2tlb.entries, l2tlb.ways)];
    for (size, set) in caches.into_iter().chain(tlbs).filter(|(size, set)| **size > 0 && *set > 0) {
        *size = set << (*size / set).max(1).ilog2();
    }
}

#[test]
fn replay_compiled_replay_and_the_detailed_model_agree() {
    let cases = std::env::var("RESPARC_SEEDS").map_or(40, |cases| cases.parse().unwrap());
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
