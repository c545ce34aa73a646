//! Random privileged programs: on QEMU, on each engine, and under each tool.
//!
//! `RESPARC_SEEDS` chooses the programs: a count such as `2000`, or a range such as `17..18`.

use std::process::Command;

use serde_json::Value;

use crate::bare::{ENGINES, Elf};
use crate::generator::Generator;
use crate::seeds::seeds;
use crate::support::{count, measure, run};

const MACHINES: [&str; 4] = ["leon3", "leon3-ws2", "leon3-small", "leon3-slow"];

/// The output and the statistics of a `command`, which must be the same in each of the `ways`.
#[track_caller]
fn agreed(seed: u64, elf: &Elf, command: &str, options: &[&str], ways: &[&[&str]]) -> (String, Value) {
    let mut results = ways.iter().map(|way| {
        let (finished, statistics) = elf.measure(command, &[options, way].concat());
        (way, (finished.stdout, statistics))
    });
    let (_, first) = results.next().unwrap();
    results
        .for_each(|(way, result)| assert!(result == first, "seed {seed}: {command} {options:?} differs with {way:?}"));
    first
}

#[test]
fn every_engine_agrees_with_qemu() {
    for seed in seeds(30) {
        let elf = Elf::assembly(&Generator::program(seed, true));
        let mut qemu = Command::new("qemu-system-sparc");
        qemu.args("-M leon3_generic -m 64M -no-reboot -display none -monitor none -serial stdio -kernel".split(' '));
        let expected = run(qemu.arg(&elf.path)).expect_success().stdout;
        assert_eq!(expected.lines().count(), 10);
        assert_eq!(agreed(seed, &elf, "run", &[], &ENGINES).0, expected, "seed {seed}");
    }
}

#[test]
fn an_interrupt_comes_at_the_same_instruction_on_every_engine() {
    for seed in seeds(20) {
        let (output, _) = agreed(seed, &Elf::assembly(&Generator::program(seed, false)), "run", &[], &ENGINES);
        assert_ne!(output.lines().nth(1), Some("aaaaaaaa"), "no interrupt has come");
    }
}

#[test]
fn cycles_and_interrupts_depend_on_neither_the_engine_nor_the_action_cache() {
    let ways: [&[&str]; 4] = [
        &["--engine", "interp", "--no-memo"],
        &["--engine", "interp"],
        &["--translate-after", "0"],
        &["--translate-after", "3", "--memo-limit", "64KiB"],
    ];
    for seed in seeds(12) {
        let elf = Elf::assembly(&Generator::program(seed, false));
        let machine = ["--machine", MACHINES[seed as usize % 4]];
        let (output, whole) = agreed(seed, &elf, "time", &machine, &ways);

        // What is measured does not change the time that the program sees, and the parts of a run add up to the whole.
        let half = (count(&whole, "/instructions") / 2).to_string();
        let part = |option| elf.measure("time", &[&machine[..], &[option, &half]].concat());
        let (first, (rest, second)) = (part("--max-instructions").1, part("--skip"));
        assert_eq!(rest.stdout, output, "seed {seed}");
        assert_eq!(count(&first, "/instructions") + count(&second, "/instructions"), count(&whole, "/instructions"));
        assert_eq!(
            agreed(seed, &elf, "time", &[&machine[..], &["--function", "deep"]].concat(), &ways[1..3]).0,
            output
        );
    }
}

#[test]
fn profiles_and_cache_studies_do_not_depend_on_the_engine() {
    for seed in seeds(6) {
        let elf = Elf::assembly(&Generator::program(seed, false));
        agreed(seed, &elf, "profile", &[], &ENGINES);
        agreed(seed, &elf, "cache", &["--machine", "leon3-small"], &ENGINES[..2]);
        let (_, profiled) = agreed(seed, &elf, "profile", &["--timing"], &ENGINES[..2]);
        assert_eq!(profiled["cycles"], elf.measure("time", &[]).1["cycles"], "seed {seed}");
    }
}

#[test]
fn a_trace_is_timed_as_its_run_would_be() {
    for seed in seeds(6) {
        let elf = Elf::assembly(&Generator::program(seed, false));
        let machine = ["--machine", MACHINES[seed as usize % 4]];
        let (_, direct) = elf.measure("time", &[&machine[..], &["--clock", "instructions"]].concat());
        for engine in &ENGINES[..2] {
            let trace = elf.scratch.path().join("trace");
            elf.measure("trace record", &[&["-o", trace.to_str().unwrap()], *engine].concat());
            assert_eq!(measure("trace time", &machine, &trace).1["target"], direct, "seed {seed} with {engine:?}");
        }
    }
}
