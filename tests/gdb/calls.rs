//! `catch syscall`.

use crate::{COMPUTED, EXITED, assert_exits, debug, programs, watched};

#[test]
fn a_call_is_caught_by_name_or_number_and_made_once_with_the_registers_that_gdb_leaves() {
    for (program, call) in programs().iter().zip(["write", "4"]) {
        let commands =
            format!("catch syscall {call}; continue; print $o2; set $o2 = 5; continue; print $o0; delete; continue");
        let expected = ["call to syscall write", "= 17\n", "returned from syscall write", "= 5\n", EXITED];
        // The C library writes the rest.
        assert_exits(&debug(program, "compute", &commands, &expected), COMPUTED);
    }
}

#[test]
fn with_no_name_every_call_is_caught() {
    let commands = format!("tbreak half; continue; catch syscall{}", "; continue".repeat(4));
    let expected = ["call to syscall write", "returned from syscall write", "call to syscall exit_group", EXITED];
    for program in programs() {
        assert_exits(&debug(&program, "compute", &commands, &expected), COMPUTED);
    }
}

#[test]
fn other_threads_run_between_the_entry_and_the_return_of_a_call_that_blocks() {
    let commands = "catch syscall read write; continue; continue; continue; continue; print $o0; delete; continue";
    let expected = [
        "Thread 1 hit Catchpoint 1 (call to syscall read)",
        "Thread 2 hit Catchpoint 1 (call to syscall write)",
        "Thread 2 hit Catchpoint 1 (returned from syscall write)",
        "Thread 1 hit Catchpoint 1 (returned from syscall read)",
        "= 3\n",
        EXITED,
    ];
    for program in watched() {
        assert_exits(&debug(&program, "pipe", commands, &expected), "3\n");
    }
}

#[test]
fn a_call_that_already_waits_is_caught_as_it_returns() {
    let commands = "break write_late; continue; next; catch syscall read; continue; continue";
    for program in watched() {
        assert_exits(&debug(&program, "pipe", commands, &["returned from syscall read", EXITED]), "3\n");
    }
}

#[test]
fn an_interrupted_call_returns_and_its_handler_runs() {
    let commands = "handle SIGUSR1 SIG40 nostop; catch syscall rt_sigsuspend; continue; continue; print $o0; continue";
    let expected = ["call to syscall rt_sigsuspend", "returned from syscall rt_sigsuspend", "= 4\n", EXITED];
    for program in programs() {
        let output = "signal 30, code -6\nsignal 30, code -6\nsignal 40, code -6\nsignal 14, code 128\n";
        assert_exits(&debug(&program, "signals", commands, &expected), output);
    }
}

#[test]
fn only_the_parent_returns_from_a_caught_fork_and_gdb_can_leave_at_an_entry() {
    for program in programs() {
        let expected = ["call to syscall clone", "returned from syscall clone", EXITED];
        assert_exits(
            &debug(&program, "fork", "catch syscall clone; continue; continue; continue", &expected),
            "child 2\n",
        );
        assert_exits(&debug(&program, "compute", "catch syscall write; continue; detach", &["detached"]), COMPUTED);
    }
}
