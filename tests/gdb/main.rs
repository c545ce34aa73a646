//! The gdb stub, driven by a real gdb in both widths.

mod calls;
mod files;
#[path = "../support/mod.rs"]
mod support;
mod watchpoints;

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use support::{Finished, Isa, Running, Source, resparc, run, start};

/// What the guest prints for `compute`, and the status that it always exits with.
const COMPUTED: &str = "hello 79 8 8 1.5\n";
const STATUS: i32 = 10;
const EXITED: &str = "exited with code 012";

fn source() -> Source {
    Source::file("debugged.c").flags(&["-O0", "-g"])
}

fn programs() -> [PathBuf; 2] {
    Isa::BOTH.map(|isa| source().build(isa))
}

/// The guest for watchpoints and core files, in both widths.
fn watched() -> [PathBuf; 2] {
    Isa::BOTH.map(|isa| Source::file("watched.c").flags(&["-O0", "-g"]).build(isa))
}

/// A gdb that gives the commands of `script`, which are separated by semicolons.
fn gdb(script: &str) -> Command {
    let mut gdb = Command::new("gdb-multiarch");
    gdb.args(["-batch", "-nx"]).env_remove("DEBUGINFOD_URLS");
    gdb.args(script.split("; ").flat_map(|command| ["-ex", command]));
    gdb
}

/// Starts the guest, and returns it with the address at which it waits.
fn serve(program: &Path, job: &str) -> (Running, String) {
    let mut guest = start(resparc(["run", "-g", "0"]).arg(program).arg(job));
    let line = guest.await_error_line();
    let port = line.strip_prefix("resparc: waiting for gdb on 127.0.0.1:").unwrap_or_else(|| panic!("{line}"));
    (guest, format!("127.0.0.1:{port}"))
}

/// Starts the guest, and a gdb that gives `commands`, which are separated by semicolons.
fn attach(program: &Path, job: &str, commands: &str) -> (Running, Running) {
    let (guest, address) = serve(program, job);
    let script = format!(
        "set sysroot /usr/sparc64-linux-gnu; set solib-search-path /usr/sparc64-linux-gnu/lib32; \
         target remote {address}; {commands}"
    );
    (guest, start(gdb(&script).arg(program)))
}

/// Debugs the guest to its end. gdb must print all of `expected`.
#[track_caller]
fn debug(program: &Path, job: &str, commands: &str, expected: &[&str]) -> Finished {
    let (guest, gdb) = attach(program, job, commands);
    assert_prints(gdb, expected);
    guest.finish(b"")
}

#[track_caller]
fn assert_prints(gdb: Running, in_order: &[&str]) {
    let gdb = gdb.finish(b"").expect_success();
    let mut rest = gdb.stdout.as_str();
    for text in in_order {
        rest = rest.split_once(text).unwrap_or_else(|| panic!("no {text:?} in\n{}{}", gdb.stdout, gdb.stderr)).1;
    }
}

#[track_caller]
fn assert_exits(guest: &Finished, output: &str) {
    assert_eq!((guest.status.code(), guest.stdout.as_str(), guest.stderr.as_str()), (Some(STATUS), output, ""));
}

#[test]
fn the_guest_waits_at_its_first_instruction_and_gdb_learns_its_status() {
    for program in programs() {
        assert_exits(&debug(&program, "compute", "print $pc; continue", &["<_start>", EXITED]), COMPUTED);
    }
}

#[test]
fn a_backtrace_crosses_resident_and_spilled_windows() {
    let commands = "break leaf; continue; backtrace; frame 2; set var depth = 101; frame 0; finish; continue";
    let frames = ["#0  leaf (n=0)", "descend (depth=0)", "descend (depth=3)", "descend (depth=12)", "#14 ", "main ("];
    for program in programs() {
        let expected = [&frames[..], &["Value returned is $1 = 1", EXITED]].concat();
        assert_exits(&debug(&program, "compute", commands, &expected), "hello 179 8 8 1.5\n");
    }
}

#[test]
fn steps_follow_lines_and_delay_slots() {
    let commands = "tbreak descend; continue; step; tbreak *slots; continue; display/i $pc; \
                    stepi; print $npc - $pc; print $o0; stepi; print $o0; stepi; stepi; continue";
    let expected =
        ["descend (depth=11)", "<slots+4>:", "= 8\n", "= 5\n", "<slots+12>:", "= 7\n", "<slots+20>:", "<slots+24>:"];
    for program in programs() {
        assert_exits(&debug(&program, "compute", commands, &expected), COMPUTED);
    }
}

#[test]
fn a_breakpoint_stops_in_a_delay_slot_unless_that_is_annulled() {
    let commands = "break *slots+4; break *slots+16; continue; continue; continue";
    for program in programs() {
        let expected = ["\nBreakpoint 1, ", "\nBreakpoint 1, ", EXITED];
        assert_exits(&debug(&program, "compute", commands, &expected), COMPUTED);
    }
}

#[test]
fn registers_can_be_changed_and_functions_called() {
    let commands = "tbreak *slots; continue; set $o0 = 20; set $y = 77; print half(9); print descend(9); print $y; \
                    tbreak half; continue; finish; print $f0; set $f0 = 2; continue";
    for program in programs() {
        let expected = ["= 4.5\n", "= 46\n", "= 77\n", "= 1.5\n", "= 1.9375\n", EXITED];
        assert_exits(&debug(&program, "compute", commands, &expected), "hello 79 23 8 2\n");
    }
}

#[test]
fn constants_and_code_that_has_run_can_be_changed() {
    // The second store turns `add %o0, 2, %o0` into `add %o0, 9, %o0`.
    let commands = "break *slots; continue; continue; set {char} greeting = 'j'; set {char} ((long) slots + 7) = 9; \
                    print greeting; delete; continue";
    for program in programs() {
        assert_exits(&debug(&program, "compute", commands, &["\"jello\"", EXITED]), "jello 79 8 15 1.5\n");
    }
}

#[test]
fn a_watchpoint_works_by_stepping() {
    let commands =
        "set can-use-hw-watchpoints 0; tbreak descend; continue; up; watch -l sum; continue; delete; continue";
    for program in programs() {
        assert_exits(&debug(&program, "compute", commands, &["New value = 79", EXITED]), COMPUTED);
    }
}

#[test]
fn unmapped_memory_is_refused() {
    for program in programs() {
        let (guest, gdb) = attach(&program, "compute", "print *(int *) 8; set *(int *) 16 = 1; set *(char *) -1 = 1");
        assert_eq!(gdb.finish(b"").stderr.matches("Cannot access memory").count(), 3);
        assert_exits(&guest.finish(b""), COMPUTED);
    }
}

#[test]
fn signals_can_be_passed_dropped_and_replaced() {
    let commands = "handle SIGALRM stop; continue; continue; signal 0; signal SIGUSR1; continue";
    let expected = ["signal SIGUSR1", "signal SIGUSR1", "signal SIG40", "signal SIGALRM", EXITED];
    for program in programs() {
        let output = "signal 30, code -6\nsignal 30, code 0\nsignal 14, code 128\n";
        assert_exits(&debug(&program, "signals", commands, &expected), output);
    }
}

#[test]
fn a_fault_stops_the_guest_and_kills_it_unless_it_is_repaired() {
    for program in programs() {
        let expected = ["received signal SIGSEGV", "in main (argc=2", "terminated with signal SIGSEGV"];
        assert_eq!(debug(&program, "crash", "continue; continue", &expected).status.signal(), Some(libc::SIGSEGV));
        assert_exits(&debug(&program, "crash", "continue; set $pc = $npc; set $npc += 4; signal 0", &[EXITED]), "");
    }
}

#[test]
fn ctrl_c_stops_a_busy_guest() {
    for program in programs() {
        let (mut guest, gdb) = attach(&program, "spin", "continue; set var spinning = 0; continue");
        guest.await_output("ready\n");
        gdb.signal(Signal::INT);
        assert_prints(gdb, &["received signal SIGINT", EXITED]);
        assert_exits(&guest.finish(b""), "");
    }
}

#[test]
fn ctrl_c_stops_a_waiting_guest_whose_call_goes_on_afterwards() {
    for program in programs() {
        let (mut guest, gdb) = attach(&program, "wait", "continue; backtrace; print leaf(4); detach");
        guest.await_output("ready\n");
        gdb.signal(Signal::INT);
        assert_prints(gdb, &["received signal SIGINT", "read (", "main (", "= 5\n"]);
        assert_exits(&guest.finish(b"x"), "read 1\n");
    }
}

#[test]
fn the_guest_runs_on_after_gdb_leaves_and_not_after_a_kill() {
    for program in programs() {
        assert_exits(&debug(&program, "compute", "break leaf; continue; detach", &["detached"]), COMPUTED);
        assert_exits(&debug(&program, "compute", "break leaf; continue; disconnect", &["leaf (n=0)"]), COMPUTED);
        let killed = debug(&program, "compute", "break leaf; continue; kill", &["killed"]);
        assert_eq!((killed.status.signal(), killed.stdout.as_str()), (Some(libc::SIGKILL), ""));
    }
}

#[test]
fn a_position_independent_program_and_its_libraries_are_found() {
    let commands = "break main; continue; break printf; continue; backtrace; continue";
    for isa in Isa::BOTH {
        let program = source().dynamic().flags(&["-fpie", "-pie"]).build(isa);
        let expected = ["Breakpoint 1, main (argc=2", "in printf ()", "libc.so.6", "main (argc=2", EXITED];
        assert_exits(&debug(&program, "compute", commands, &expected), COMPUTED);
    }
}

#[test]
fn threads_have_their_own_stacks_and_miss_no_breakpoint() {
    let commands = "break leaf; continue; thread apply all backtrace; ignore 1 100; continue; info breakpoints";
    for program in programs() {
        let expected = ["hit Breakpoint 1", "Thread 3", "Thread 2", "work (", "Thread 1", "main (", "hit 40 times"];
        assert_exits(&debug(&program, "threads", commands, &expected), "");
    }
}

#[test]
fn a_forked_child_has_no_breakpoints() {
    for program in programs() {
        let expected = ["leaf (n=2)", EXITED];
        assert_exits(&debug(&program, "fork", "break leaf; continue; continue", &expected), "child 2\n");
    }
}

#[test]
fn a_new_program_has_no_breakpoints() {
    for program in programs() {
        assert_exits(&debug(&program, "exec", "break leaf; continue", &[EXITED]), COMPUTED);
    }
}

#[test]
fn a_forked_child_does_not_keep_the_connection() {
    let (guest, address) = serve(&source().build(Isa::V9), "fork");
    let (mut stream, mut replies) = (TcpStream::connect(address).unwrap(), String::new());
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream.write_all(b"$vCont;c#a8").unwrap();
    // The child lives until its input ends.
    stream.read_to_string(&mut replies).unwrap();
    assert!(replies.starts_with("+$W0a"), "{replies}");
    assert_exits(&guest.finish(b""), "child 2\n");
}

#[test]
fn a_port_in_use_and_a_damaged_packet_are_errors() {
    let (program, taken) = (source().build(Isa::V9), TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    let refused = run(resparc(["-g", &taken.local_addr().unwrap().port().to_string()]).arg(&program));

    let (guest, address) = serve(&program, "compute");
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(b"$g#00").unwrap();

    for (failed, cause) in [(refused, "in use"), (guest.finish(b""), "cannot serve the debugger")] {
        assert_eq!((failed.status.code(), failed.stderr.lines().count()), (Some(125), 1), "{failed:?}");
        assert!(failed.stderr.contains(cause) && failed.stdout.is_empty(), "{failed:?}");
    }
}
