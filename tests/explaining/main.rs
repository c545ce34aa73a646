//! What `resparc time` tells beyond its totals: stalls, regions, intervals and views of the pipeline; and what it tells the program.

mod clocks;
mod intervals;
mod konata;
mod pipeview;
mod regions;
mod stalls;
#[path = "../support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};

use serde_json::Value;
use support::{Isa, Source, measure};

/// The options of each way to time a program. The plain way comes first.
const WAYS: [&[&str]; 4] = [
    &["--engine", "interp", "--no-memo"],
    &[],
    &["--translate-after", "0"],
    &["--translate-after", "3", "--memo-limit", "256KiB"],
];

/// The statistics of `program`, whose `target` part and whose output must be the same in every way.
#[track_caller]
fn time(options: &[&str], program: &Path) -> Value {
    let [(plain, expected), others @ ..] = WAYS.map(|way| measure("time", &[way, options].concat(), program));
    for (fast, statistics) in others {
        assert_eq!((&statistics["target"], &fast.stdout), (&expected["target"], &plain.stdout), "{}", fast.command);
    }
    expected
}

/// A program that runs `main` from the start of a line of the instruction cache, and then exits in three instructions.
fn assemble(isa: Isa, main: &str, functions: &str) -> PathBuf {
    let trap = if isa == Isa::V9 { "0x6d" } else { "0x10" };
    let text = format!(
        "#include <resparc.h>
        .align 64
        .global _start
        _start: {main}
                mov 1, %g1; clr %o0; ta {trap}
        {functions}"
    );
    Source::new("assembled.S", &text).build(isa)
}
