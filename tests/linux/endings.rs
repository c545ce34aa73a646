//! What the world outside sees of a process: its streams, its end, the signals it is sent, and what the simulator says.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;

use rustix::process::Signal;

use crate::support::{Isa, MODES, Scratch, Source, resparc, run, start};

/// A C program whose `main` is `body`, in both widths.
fn programs(body: &str) -> [PathBuf; 2] {
    let headers = "#include \"check.h\"\n#include <fcntl.h>\n#include <signal.h>\n#include <sys/syscall.h>";
    let source = Source::new("guest.c", &format!("{headers}\nint main(int count, char **arguments) {{ {body} }}"));
    Isa::BOTH.map(|isa| source.build(isa))
}

#[test]
fn arguments_environment_input_and_status_pass_through() {
    for program in
        programs(r#"printf("%s|%s|%s|%c", arguments[1], arguments[2], getenv("NAME"), getchar()); return 259;"#)
    {
        for mode in MODES {
            let finished = start(resparc(mode).args(["-E", "NAME=value"]).arg(&program).args(["a b", ""])).finish(b"x");
            assert_eq!((finished.stdout.as_str(), finished.status.code()), ("a b||value|x", Some(3)));
        }
    }
}

#[test]
fn a_v8_program_needs_no_library() {
    let text = ".global _start\n_start: ld [%sp + 64], %o0\n mov 1, %g1\n ta 0x10";
    let program = Source::new("argc.S", text).build(Isa::V8);
    for mode in MODES {
        assert_eq!(run(resparc(mode).arg(&program).args(["b", "c"])).status.code(), Some(3));
    }
}

#[test]
fn a_crash_names_its_signal_address_and_function() {
    let text = "namespace zoo { [[gnu::noipa]] int feed(int *p) { return *p; } }\n\
                int main() { return zoo::feed((int *)0x123); }";
    for isa in Isa::BOTH {
        let program = Source::new("crash.cc", text).dynamic().build(isa);
        for mode in MODES {
            let finished = run(resparc(mode).arg(&program));
            assert_eq!(finished.status.signal(), Some(libc::SIGBUS), "{finished:?}");
            assert!(finished.stderr.contains("SIGBUS (address 0x123) at pc 0x"), "{finished:?}");
            assert!(finished.stderr.contains("in zoo::feed(int*)"), "{finished:?}");
        }
    }
}

#[test]
fn a_crash_in_a_shared_library_names_its_function() {
    let source = Source::new("crash.c", "#include <stdio.h>\nint main() { return fileno((FILE *)16); }").dynamic();
    for isa in Isa::BOTH {
        let finished = run(resparc(["run"]).arg(source.build(isa)));
        assert_eq!(finished.status.signal(), Some(libc::SIGSEGV));
        assert!(finished.stderr.contains("in fileno"), "{finished:?}");
    }
}

#[test]
fn abort_ends_in_sigabrt() {
    for program in programs("abort();") {
        for mode in MODES {
            assert_eq!(run(resparc(mode).arg(&program)).status.signal(), Some(libc::SIGABRT));
        }
    }
}

#[test]
fn an_unknown_call_fails_and_is_reported_once() {
    for program in programs("for (int n = 0; n < 3; n++) FAILS(syscall(999), ENOSYS); FAILS(syscall(998), ENOSYS);") {
        let finished = run(resparc(["run"]).arg(program)).expect_success();
        let expected = "resparc: warning: system call 999 is not supported\n\
                        resparc: warning: system call 998 is not supported\n";
        assert_eq!(finished.stderr, expected);
    }
}

#[test]
fn the_trace_shows_calls_results_and_signals() {
    for program in programs(r#"rmdir("/no/such"); write(1, "abc", 3); signal(SIGUSR1, _exit); raise(SIGUSR1);"#) {
        let trace = run(resparc(["run", "--strace"]).arg(program)).stderr;
        for expected in
            [" rmdir(\"/no/such\") = -1 ENOENT\n", " write(1, 0x", ", 3) = 3\n", "--- SIGUSR1", " exit_group(30) = ?\n"]
        {
            assert!(trace.contains(expected), "{expected:?} is not in\n{trace}");
        }
    }
}

#[test]
fn the_report_survives_a_guest_that_closes_everything_and_leaves() {
    let body = r#"for (int n = 0; n < 1024; n++) close(n);
                  for (int n = 0; n < 3; n++) CHECK(open("guest.txt", O_WRONLY | O_CREAT, 0600) == n);
                  return chdir("/");"#;
    for program in programs(body) {
        let scratch = Scratch::new();
        let finished = run(resparc(["time", "--stats", "stats.json"]).arg(program).current_dir(scratch.path()));
        assert!(finished.expect_success().stderr.contains("cycles"));
        assert!(fs::read_to_string(scratch.path().join("stats.json")).unwrap().contains("cycles"));
        assert_eq!(fs::read(scratch.path().join("guest.txt")).unwrap(), b"");
    }
}

#[test]
fn only_the_first_process_is_reported() {
    // The child outlives its parent, so that anything it wrote would come last.
    let body = "int ends[2]; char byte; pipe(ends);
                if (fork()) return 0;
                close(ends[1]); read(ends[0], &byte, 1);
                for (volatile int n = 0; n < 1000000; n++);";
    for program in programs(body) {
        let scratch = Scratch::new();
        let stats = scratch.path().join("stats.json");
        let report = run(resparc(["time", "--stats"]).arg(&stats).arg(program)).expect_success().stderr;
        assert_eq!(report.matches("the program forked").count(), 1, "{report}");
        let stats: serde_json::Value = serde_json::from_slice(&fs::read(stats).unwrap()).unwrap();
        assert!(stats["target"]["instructions"].as_u64().unwrap() < 1_000_000);
    }
}

#[test]
fn execve_changes_width_and_can_end_in_a_host_program() {
    let [narrow, wide] = programs(r#"dprintf(1, "%d ", (int)sizeof(long)); execv(arguments[1], arguments + 1);"#);
    for mode in MODES {
        let finished = run(resparc(mode).args([&narrow, &wide, &narrow]).args(["/bin/sh", "-c", "echo host; exit 9"]));
        assert_eq!((finished.stdout.as_str(), finished.status.code()), ("4 8 4 host\n", Some(9)), "{finished:?}");
        assert_eq!(finished.stderr.contains("cycles"), mode[0] == "time");
    }
}

#[test]
fn a_signal_from_outside_reaches_a_hot_loop_and_a_waiting_call() {
    for activity in ["for (;;);", "pause();"] {
        for program in programs(&format!(r#"signal(SIGUSR1, _exit); write(1, "ready", 5); {activity}"#)) {
            for mode in MODES {
                let mut running = start(resparc(mode).arg(&program));
                running.await_output("ready");
                running.signal(Signal::USR1);
                // The handler gets SPARC's number.
                assert_eq!(running.finish(b"").status.code(), Some(30));
            }
        }
    }
}

#[test]
fn an_interrupt_ends_a_measured_run_that_is_waiting() {
    for program in programs(r#"signal(SIGINT, SIG_IGN); write(1, "ready", 5); for (;;) usleep(1000), pause();"#) {
        let mut running = start(resparc(["time"]).arg(program));
        running.await_output("ready");
        running.signal(Signal::INT);
        let finished = running.finish(b"");
        assert_eq!(finished.status.signal(), Some(libc::SIGINT));
        assert!(finished.stderr.contains("partial"), "{finished:?}");
    }
}

#[test]
fn the_child_of_a_measured_run_can_be_interrupted() {
    let body = "pid_t child = fork(); if (!child) pause();
                int status; kill(child, SIGINT); wait(&status); CHECK(WTERMSIG(status) == SIGINT);";
    for program in programs(body) {
        run(resparc(["time"]).arg(program)).expect_success();
    }
}
