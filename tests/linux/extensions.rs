//! Linux's calls beyond POSIX, and those that share something with other processes: each works, repeats and replays.

use serde_json::Value;

use crate::behaviour::check;
use crate::support::{Isa, Scratch, Source, assert_refused, resparc, run};

/// Checks the guest in every mode. Then, with the argument that keeps it to itself, it must be timed alike twice, and again from a snapshot.
fn check_and_replay(name: &str) {
    let source = Source::file(name);
    check(source.clone());
    for isa in Isa::BOTH {
        let scratch = Scratch::new();
        let program = source.build(isa);
        let guest = [program.to_str().unwrap(), "alone"];
        let measure = |command: &[&str], guest: &[&str]| {
            run(resparc(command).args(["--stats", "stats"]).args(guest).current_dir(scratch.path())).expect_success();
            let stats = scratch.path().join("stats");
            let statistics: Value = serde_json::from_slice(&std::fs::read(&stats).unwrap()).unwrap();
            std::fs::remove_file(stats).unwrap();
            statistics["target"].clone()
        };
        let first = measure(&["time"], &guest);
        assert_eq!(measure(&["time", "--engine", "interp"], &guest), first, "{name} {isa:?}");
        let elsewhere = Scratch::new();
        let snapshot = elsewhere.path().join("snapshot");
        measure(&["snapshot", "-o", snapshot.to_str().unwrap()], &guest);
        assert_eq!(measure(&["time", "--from", snapshot.to_str().unwrap()], &[]), first, "{name} {isa:?}");
    }
}

#[test]
fn files_of_timers_signals_directories_and_processes() {
    check_and_replay("event_files.c");
}

#[test]
fn system_v_and_posix_ipc() {
    check_and_replay("ipc.c");
}

#[test]
fn owned_mutexes_and_record_locks() {
    check_and_replay("locks.c");
}

#[test]
fn socket_options_control_messages_and_interfaces() {
    check_and_replay("socket_options.c");
}

#[test]
fn splicing_attributes_and_confined_opening() {
    check_and_replay("file_extensions.c");
}

#[test]
fn controls_of_the_process_and_its_threads() {
    check_and_replay("process_controls.c");
}

#[test]
fn mappings_of_files_and_their_moves() {
    check_and_replay("file_mappings.c");
}

#[test]
fn transfers_in_translated_code_are_like_any_others() {
    check(Source::file("hot_transfers.c"));
}

#[test]
fn terminals_with_any_speed() {
    check(Source::file("terminal_speeds.c"));
}

#[test]
fn a_snapshot_refuses_memory_that_is_mapped_twice() {
    for name in ["ipc.c", "file_mappings.c"] {
        let scratch = Scratch::new();
        let program = Source::file(name).build(Isa::V9);
        let finished = run(resparc(["snapshot", "-o", "snapshot"]).arg(program).current_dir(scratch.path()));
        assert_refused(&finished, 125, "twice");
    }
}

#[test]
fn a_missing_call_is_named_unless_libraries_do_without_it() {
    let text = r#"
        #include "check.h"
        #include <sys/syscall.h>

        int main(void) {
            FAILS(syscall(SYS_rseq, 0, 0, 0, 0), ENOSYS);
            FAILS(syscall(SYS_io_uring_setup, 0, 0), ENOSYS);
            FAILS(syscall(SYS_ptrace, 0, 0, 0, 0), ENOSYS);
            FAILS(syscall(999), ENOSYS);
            return passed();
        }"#;
    let finished = run(resparc(["run"]).arg(Source::new("missing.c", text).build(Isa::V9))).expect_success();
    let warnings = ["ptrace", "999"].map(|call| format!("resparc: warning: system call {call} is not supported\n"));
    assert_eq!(finished.stderr, warnings.concat());
}
