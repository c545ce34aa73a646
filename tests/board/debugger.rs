//! The gdb stub on a board, driven by a real gdb.

use std::process::Command;

use crate::bare::Elf;
use crate::support::{Finished, run, start};

/// Has gdb give `commands`, which are separated by semicolons, and print all of `expected` in order. Returns what the board did.
#[track_caller]
fn debug(elf: &Elf, commands: &str, expected: &[&str]) -> Finished {
    let mut board = start(&mut elf.command("run", &["-g", "0"]));
    let address = board.await_error_line().rsplit(' ').next().unwrap().to_owned();
    let mut gdb = Command::new("gdb-multiarch");
    gdb.args(["-batch", "-nx"]).arg(&elf.path).env_remove("DEBUGINFOD_URLS");
    gdb.args(format!("target remote {address}; {commands}").split("; ").flat_map(|command| ["-ex", command]));
    let gdb = run(&mut gdb).expect_success();
    let mut rest = gdb.stdout.as_str();
    for text in expected {
        rest = rest.split_once(text).unwrap_or_else(|| panic!("no {text:?} in\n{}{}", gdb.stdout, gdb.stderr)).1;
    }
    board.finish(b"")
}

#[test]
fn gdb_sees_the_privileged_registers_and_the_callers_in_resident_and_spilled_windows() {
    let elf = Elf::kernel(
        "__attribute__((noipa)) unsigned leaf(void) { return AT(0x80000308) & 7; }
        __attribute__((noipa)) unsigned down(unsigned depth) { return (depth ? down(depth - 1) : leaf()) ^ depth << 8; }
        unsigned kernel(void) { return down(10) + 1; }",
    );
    let commands =
        "print/x $psr; print $wim; break leaf; continue; print/x $tbr; backtrace; stepi; stepi; stepi; continue";
    let expected = [
        "0xf30010e0",
        "= 2",
        "Breakpoint 1, leaf",
        "0x40000050",
        "depth=0",
        "#11 ",
        "in down",
        "#12 ",
        "in kernel",
        "exited normally",
    ];
    let board = debug(&elf, commands, &expected).expect_success();
    assert_eq!(board.stdout, elf.boot("run", &[]).stdout, "the program must not notice");
}

#[test]
fn gdb_gets_a_look_before_the_processor_halts() {
    let elf = Elf::assembly("wr %g0, 0x80, %psr; mov 7, %g1; udiv %g1, 0, %g1");
    let board = debug(
        &elf,
        "continue; print $g1; print/x $pc; continue",
        &["SIGABRT", "= 7", "0x40000008", "exited with code 01"],
    );
    assert!(board.status.code() == Some(1) && board.stderr.contains("division_by_zero"), "{board:?}");
}
