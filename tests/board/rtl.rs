//! The cycles that programs have counted on GRLIB 2025.2's RTL. They hold for the code that Debian 12's GCC 12.2 makes.
//!
//! Run with `--nocapture` to see each figure that differs.

use std::fs;

use crate::bare::{Elf, printed, programs};

/// Each system of the table, and its built-in machine.
const SYSTEMS: [(&str, &str); 4] =
    [("base", "leon3"), ("ws2", "leon3-ws2"), ("small", "leon3-small"), ("slow", "leon3-slow")];
const C_PROGRAMS: [&str; 8] = ["bigcode", "crc", "filter", "matmul", "recurse", "sleep", "sort", "ticks"];

/// The cycles and the checksum of each run of a `program` on a `system` of the RTL: the cold one, and then any warm one.
fn measured(program: &str, system: &str) -> Vec<(u32, u32)> {
    let rows = include_str!("rtl-cycles.tsv").lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let own = rows.filter(|row| row[..2] == [program, system]);
    own.map(|row| (row[3].parse().unwrap(), u32::from_str_radix(row[4], 16).unwrap())).collect()
}

/// For each system that has run the program, the error of each run, as a share of the RTL's cycles.
fn errors(name: &str, elf: &Elf) -> Vec<Vec<f64>> {
    let systems = SYSTEMS.into_iter().filter(|(system, _)| !measured(name, system).is_empty());
    let errors = systems.map(|(system, machine)| {
        let (ours, theirs) =
            (printed(&elf.boot("time", &["--machine", machine]).expect_success()), measured(name, system));
        assert_eq!(ours.len(), theirs.len(), "{name} on {system}");
        let error = |(&(ours, checksum), (theirs, expected)): (&(u32, u32), (u32, u32))| {
            assert_eq!(checksum, expected, "{name} on {system}");
            if ours != theirs {
                println!("{name} on {system}: {ours} cycles, and {theirs} on the RTL");
            }
            f64::from(ours.abs_diff(theirs)) / f64::from(theirs)
        };
        ours.iter().zip(theirs).map(error).collect()
    });
    errors.collect()
}

#[test]
fn warm_micro_kernels_take_the_cycles_of_the_rtl_and_cold_ones_nearly() {
    let mut compared = 0;
    for line in fs::read_to_string(programs().join("micro.txt")).unwrap().lines() {
        let (name, body) = line.split_once(' ').unwrap_or((line, ""));
        let elf = Elf::around(&programs().join("micro.S"), 2, &[&format!("-DBODY={}", body.trim())]);
        for runs in errors(&format!("u_{name}"), &elf) {
            // A comparison that fails frees the bus a cycle too soon if a refill waits for it.
            let cold_limit = if name == "casa" { 0.0005 } else { 0.0 };
            assert!(runs[0] <= cold_limit && runs[1] == 0.0, "{name}: {runs:?}");
            compared += runs.len();
        }
    }
    assert_eq!(compared, include_str!("rtl-cycles.tsv").lines().filter(|line| line.starts_with("u_")).count());
}

#[test]
fn c_programs_take_the_cycles_of_the_rtl_or_at_most_a_five_thousandth_more_or_less() {
    let all = C_PROGRAMS.map(|name| errors(name, &Elf::around(&programs().join(format!("{name}.c")), 1, &[])));
    let errors: Vec<f64> = all.into_iter().flatten().flatten().collect();
    assert!(errors.len() == 32 && errors.iter().all(|&error| error <= 0.0002), "{errors:?}");
    assert!(errors.iter().filter(|&&error| error > 0.0).count() <= 1, "{errors:?}");
}

#[test]
fn the_registers_that_describe_the_board_read_as_on_the_rtl() {
    let elf = Elf::around(&programs().join("probe.c"), 1, &[]);
    let board = elf.scratch.write("board.toml", "fpu = false");
    let output = elf.boot("time", &["--board", board.to_str().unwrap()]).expect_success().stdout;
    let expected = [
        "psr f30000e5",
        "asr17 06000107",
        "ccr 0001000f",
        "icfg 132308e0",
        "dcfg 132308f0",
        "0xfffffff0 000010ca",
        "0x80000108 80090003",
        "0x80000210 04000000",
        "0x80000308 00000132",
        "force 00000000",
        "svt tbr 40002a20",
    ];
    for line in expected {
        assert!(output.lines().any(|printed| printed == line), "no {line:?} in\n{output}");
    }
}
