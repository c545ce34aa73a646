//! `watch`, `rwatch` and `awatch`.

use crate::{EXITED, assert_exits, debug, watched};

/// Millions of instructions come before the first hit, which gdb could not step through in time.
#[test]
fn each_kind_stops_after_its_own_accesses() {
    let commands =
        "watch counter; continue; delete; rwatch counter; continue; delete; awatch counter; continue; continue";
    let expected =
        ["Hardware watchpoint 1", "New value = 5", "read watchpoint 2", "Value = 5", "New value = 6", EXITED];
    for program in watched() {
        assert_exits(&debug(&program, "plain", commands, &expected), "");
        let hits = ["Value = 5", EXITED, "hit 1 time"];
        assert_exits(&debug(&program, "plain", "rwatch counter; continue; continue; info watchpoints", &hits), "");
    }
}

#[test]
fn a_store_in_a_delay_slot_stops_at_the_target_unless_it_is_annulled() {
    let commands = "watch counter; continue; print $pc; continue; backtrace; continue";
    let expected = ["New value = 1", "<store_in_slots+16>", "Old value = 1\nNew value = 3", "#0  ", "main (", EXITED];
    for program in watched() {
        assert_exits(&debug(&program, "slots", commands, &expected), "");
    }
}

#[test]
fn a_hit_is_seen_while_gdb_steps_over_a_breakpoint() {
    let commands = "break *store_in_slots+8; watch counter; continue; continue; continue; continue";
    let expected = ["\nBreakpoint 1, ", "New value = 1", "New value = 3", EXITED];
    for program in watched() {
        assert_exits(&debug(&program, "slots", commands, &expected), "");
    }
}

#[test]
fn atomic_floating_point_and_block_transfers_hit_every_watchpoint_that_they_touch() {
    let watches = "break main; continue; watch shared.word; awatch shared.lock; watch shared.real; rwatch source[5]; \
                   watch block[2]; watch block[7]";
    let values = ["New value = 7", "New value = 8", "New value = 255", "New value = 2.5", "Value = 6"];
    let expected =
        [&values[..], &["New value = 3", "New value = 8", EXITED, "shared.lock\n\tbreakpoint already hit 1 time"]]
            .concat();
    for program in watched() {
        let commands = format!("{watches}{}; info watchpoints", "; continue".repeat(8));
        assert_exits(&debug(&program, "transfers", &commands, &expected), "");
    }
}

#[test]
fn no_store_of_any_thread_is_missed() {
    let commands = "watch counter; continue; ignore 1 100; continue; info watchpoints";
    for program in watched() {
        let expected = ["Thread 2 hit Hardware watchpoint 1", "New value = 1", "count (", EXITED, "hit 40 times"];
        assert_exits(&debug(&program, "threads", commands, &expected), "");
    }
}

#[test]
fn what_a_system_call_writes_is_a_hit() {
    for program in watched() {
        let expected = ["New value = \"abc\"", "read (", EXITED];
        assert_exits(&debug(&program, "pipe", "watch letters; continue; continue", &expected), "3\n");
        let commands = "watch letters; catch syscall read; continue; continue; continue; continue";
        let expected = ["returned from syscall read", "New value = \"abc\"", EXITED];
        assert_exits(&debug(&program, "pipe", commands, &expected), "3\n");
    }
}

#[test]
fn a_watchpoint_on_a_local_ends_with_its_frame() {
    let commands = "break descend if depth == 1; continue; delete; awatch depth; continue; ignore 2 9; continue";
    for program in crate::programs() {
        assert_exits(&debug(&program, "compute", commands, &["Value = 1", "left the block", EXITED]), crate::COMPUTED);
    }
}
