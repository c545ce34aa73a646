//! How a board ends, what it warns of, and what it refuses.

use crate::bare::{ENGINES, Elf};
use crate::support::{Isa, Source, assert_refused, resparc, run};

/// Assembly for a function `name`, with its size.
fn function(name: &str, body: &str) -> String {
    format!("{name}: .type {name}, @function; {body}; .size {name}, . - {name}")
}

#[test]
fn a_halt_names_its_trap_its_place_and_its_function() {
    let cases = [
        (
            "wr %g0, 0x80, %psr; udiv %g1, 0, %g1",
            "halted on division_by_zero (trap type 0x2a), with traps disabled, at pc 0x40000008",
        ),
        (
            "wr %g0, 0x80, %psr; ta 1",
            "halted on trap_instruction 0x1 (trap type 0x81), with traps disabled, at pc 0x40000008",
        ),
        (
            "nop; ld [%g0 + 1], %g1",
            "halted with no handler for mem_address_not_aligned (trap type 0x07), at pc 0x40000008",
        ),
        ("nop; wr %g0, %asr19; nop", "powered down with no interrupt to wake it, at pc 0x40000008"),
    ];
    for (body, cause) in cases {
        let elf = Elf::assembly(&format!("nop; {}", function("culprit", body)));
        for engine in ENGINES {
            assert_refused(&elf.boot("run", engine), 1, &format!("{cause} in culprit"));
        }
        let timed = elf.boot("time", &[]);
        assert!(timed.status.code() == Some(1) && timed.stderr.contains(cause), "{timed:?}");
    }
}

#[test]
fn what_the_board_lacks_is_named_once_with_its_place() {
    let cases = [
        ("mov 1, %g1; sta %g1, [%g0] 0x19", "turns on an MMU"),
        ("mov 2, %g1; st %g1, [%g2 + 0x210]", "the board has only one"),
        ("nop; ld [%g2 + 0x900], %g1", "a load from 0x80000900 finds no device"),
        ("nop; lda [%g0] 0xc, %g1", "a cache's tags or data"),
    ];
    for (body, cause) in cases {
        let culprit = function("culprit", &format!("{body}; deccc %g3; bne culprit; nop"));
        let elf =
            Elf::assembly(&format!("mov 100, %g3; sethi %hi(0x80000000), %g2; {culprit}; wr %g0, 0x80, %psr; ta 0"));
        let finished = elf.boot("run", &[]);
        assert_refused(&finished, 0, cause);
        assert!(finished.stderr.contains("at pc 0x4000000c in culprit"), "{finished:?}");
    }
}

#[test]
fn an_access_where_there_is_nothing_is_named_and_traps() {
    let elf = Elf::assembly(&format!(
        "wr %g0, 0x80, %psr; {}",
        function("culprit", "sethi %hi(0x50000000), %g1; ld [%g1], %g1")
    ));
    let finished = elf.boot("run", &[]);
    assert_eq!(finished.status.code(), Some(1));
    assert!(
        finished.stderr.contains("at pc 0x40000008 in culprit: a load from 0x50000000, where there is nothing"),
        "{finished:?}"
    );
    assert!(finished.stderr.contains("halted on data_access_exception"), "{finished:?}");
}

#[test]
fn a_bare_metal_program_without_a_board_gets_a_hint() {
    let elf = Elf::kernel("unsigned kernel(void) { return 0; }");
    for command in ["run", "time", "profile", "cache"] {
        assert_refused(&run(resparc([command]).arg(&elf.path)), 126, "--board leon3");
    }
}

#[test]
fn a_crash_that_a_linux_program_could_have_keeps_its_signal_beside_the_hint() {
    let finished = run(resparc(["run"]).arg(&Elf::assembly("ld [%g0], %g1").path));
    assert!(finished.stderr.contains("SIGSEGV") && finished.stderr.contains("--board leon3"), "{finished:?}");
    assert_eq!(finished.status.code(), None);
}

#[test]
fn a_program_that_is_not_for_the_board_is_refused() {
    let large = Elf::assembly("nop; .bss; .skip 65 << 20");
    assert_refused(&large.boot("run", &[]), 126, "does not fit the board");
    for isa in Isa::BOTH {
        let linux = Source::new("empty.c", "int main(void) {}").build(isa);
        assert_refused(&run(resparc(["run", "--board", "leon3"]).arg(linux)), 126, "is no bare-metal program");
    }
}

#[test]
fn what_cannot_go_with_a_board_is_refused() {
    let elf = Elf::assembly("wr %g0, 0x80, %psr; ta 0");
    let snapshot = elf.scratch.path().join("snapshot");
    let cases: [(&str, &[&str], &str); 6] = [
        ("time", &["--machine", "wide"], "needs an in-order core"),
        ("time", &["--jobs", "2"], "a run in chunks"),
        ("sweep", &["--vary", "l1d.ways=1,2"], "a sweep"),
        ("snapshot", &["-o", snapshot.to_str().unwrap()], "a snapshot"),
        ("run", &["--strace"], "--strace"),
        ("time", &["--set", "l1d.policy=plru"], "l1d.policy must be lru, fifo or random"),
    ];
    for (command, options, cause) in cases {
        assert_refused(&elf.boot(command, options), 125, cause);
    }
    assert_refused(&run(elf.command("run", &[]).arg("argument")), 125, "arguments");
    assert!(!snapshot.exists());
}
