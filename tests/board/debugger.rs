//! The gdb stub on a board, driven by a real gdb.

use std::process::Command;

use crate::bare::Elf;
use crate::support::{Finished, run, start};

/// Has gdb give `commands`, which are separated by semicolons, and print all of `expected` in order. Returns what the board did.
#[track_caller]
fn debug(elf: &Elf, commands: &str, expected: &[&str]) -> Finished {
    let mut board = start(&mut elf.command("run", &["-g", "0"]));
    let address = board.await_error_line().rsplit(' ').next().unwrap().to_owned();
    assert_gdb_prints(&format!("file {}; target remote {address}; {commands}", elf.path.display()), expected);
    board.finish(b"")
}

#[track_caller]
fn assert_gdb_prints(script: &str, expected: &[&str]) {
    let mut gdb = Command::new("gdb-multiarch");
    gdb.args(["-batch", "-nx"]).env_remove("DEBUGINFOD_URLS");
    gdb.args(script.split("; ").flat_map(|command| ["-ex", command]));
    let gdb = run(&mut gdb).expect_success();
    let mut rest = gdb.stdout.as_str();
    for text in expected {
        rest = rest.split_once(text).unwrap_or_else(|| panic!("no {text:?} in\n{}{}", gdb.stdout, gdb.stderr)).1;
    }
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

#[test]
fn watchpoints_see_memory_and_devices() {
    let elf = Elf::kernel(
        "volatile unsigned total;
        unsigned kernel(void) { total = 3; unsigned seen = total; total = 4; return seen + (AT(0x80000308) & 7); }",
    );
    let commands =
        "watch total; continue; delete; rwatch total; continue; awatch *(int *) 0x80000308; continue; continue";
    let expected = [
        "Hardware watchpoint 1",
        "New value = 3",
        "Value = 3",
        "watchpoint 3",
        "watchpoint 3",
        "kernel ()",
        "exited normally",
    ];
    let board = debug(&elf, commands, &expected).expect_success();
    assert_eq!(board.stdout, elf.boot("run", &[]).stdout, "the program must not notice");
}

#[test]
fn a_gdb_with_no_file_gets_the_program_and_a_core_file_with_the_resident_windows() {
    let elf = Elf::kernel(
        "volatile unsigned total;
        __attribute__((noipa)) unsigned down(unsigned depth) { return (depth ? down(depth - 1) : ++total) ^ depth << 8; }
        unsigned kernel(void) { return down(2) + 1; }",
    );
    let core = elf.scratch.path().join("core");
    let mut board = start(&mut elf.command("run", &["-g", "0"]));
    let address = board.await_error_line().rsplit(' ').next().unwrap().to_owned();
    let script =
        format!("target remote {address}; watch total; continue; remote get /proc/self/core {}", core.display());
    assert_gdb_prints(&script, &["New value = 1", "down ("]);
    board.finish(b"").expect_success();

    assert!(core.metadata().unwrap().len() < 1 << 20);
    let script = format!("file {}; core {}; backtrace; print total", elf.path.display(), core.display());
    assert_gdb_prints(&script, &["#2 ", "in down", "#3 ", "in kernel", "= 1\n"]);
}
