//! The top-down stalls: their sums, the cause of loops that have just one, and what memory is blamed for against an experiment.

use serde_json::Value;

use crate::support::{Isa, Scratch, Source, count, measure, resparc, run};
use crate::{assemble, time};

/// The sum of the leaves under `node`.
pub fn total(node: &Value) -> u64 {
    node.as_object().map_or_else(|| node.as_u64().unwrap(), |children| children.values().map(total).sum())
}

/// The largest leaf of the stalls of a loop, as `group.leaf`. It must have more than half of the cycles.
#[track_caller]
fn main_stall(options: &[&str], body: &str) -> String {
    let main = format!("set data, %l1; set 3000, %l0; ba 1f; nop; .align 64; 1: {body}; deccc %l0; bne 1b; nop");
    let program = assemble(Isa::V9, &main, "leaf: retl; nop; .section .bss; .align 8192; data: .skip 32 << 20");
    let target = time(options, &program)["target"].take();
    assert_eq!(total(&target["stalls"]), count(&target, "/cycles"));
    let leaves = target["stalls"].as_object().unwrap().iter().flat_map(|(group, node)| match node.as_object() {
        Some(leaves) => leaves.iter().map(|(leaf, cycles)| (total(cycles), format!("{group}.{leaf}"))).collect(),
        None => vec![(total(node), group.clone())],
    });
    let (cycles, name) = leaves.max().unwrap();
    assert!(2 * cycles > count(&target, "/cycles"), "{body}: {}", target["stalls"]);
    name
}

#[test]
fn a_loop_with_one_bottleneck_is_blamed_on_it() {
    const MODERN: &str = "--machine=modern";
    let chase = |stride| format!("ldx [%l1 + %o2], %o2; set {stride}, %o3; add %l1, %o3, %l1");
    let around = |bytes| {
        format!("sllx %l0, 8, %o3; set {bytes} - 1, %o4; and %o3, %o4, %o3; add %o3, %o2, %o3; ldx [%l1 + %o3], %o2")
    };
    let divisions = ".rept 4; udivx %o1, 1, %o1; .endr";
    let cases: &[(&[&str], &str, &str)] = &[
        (&[], ".rept 61; nop; .endr", "retiring"),
        (&[], "btst 1, %l0; be 2f; nop; 2:", "speculation.branches"),
        (
            &[MODERN, "--set=indirect.tables=0"],
            "rd %pc, %o3; and %l0, 1, %o2; sllx %o2, 2, %o2; add %o3, %o2, %o3; jmp %o3 + 24; nop; nop",
            "speculation.targets",
        ),
        (&[], "call leaf; nop", "front_end.jumps"),
        (&["--set=core.fetch_width=1"], ".rept 13; nop; .endr", "front_end.width"),
        (&["--set=l1i.size=128", "--set=l2.latency=30"], ".rept 61; nop; .endr", "front_end.instruction_cache"),
        (&["--set=itlb.entries=1"], "ba 2f; nop; .skip 8192; 2:", "front_end.instruction_tlb"),
        (&["--set=l2.latency=30"], &around(32768), "memory.l2"),
        (&["--set=l2.size=16KiB", "--set=l3.size=1MiB"], &around(32768), "memory.l3"),
        (&[], &chase(64), "memory.dram"),
        (&["--set=dtlb.entries=8", "--set=dtlb.miss_latency=300"], &chase(8192), "memory.tlb"),
        (&["--set=latency.failed_forward=20"], "stb %o2, [%l1]; ldx [%l1], %o2", "memory.store_conflict"),
        (&["--set=queues.store_buffer=2"], "stx %g0, [%l1]; add %l1, 64, %l1", "memory.store_buffer"),
        (&[], divisions, "core.integer_queue"),
        (&["--set=queues.integer=64", "--set=core.speculative_branches=64"], divisions, "core.active_list"),
        (&["--set=registers.integer=36"], divisions, "core.registers"),
        (&["--set=core.speculative_branches=1"], "udivx %l0, 1, %l0", "core.unresolved_branches"),
        (&["--set=queues.float=4"], ".rept 8; fsqrtd %f0, %f0; .endr", "core.float_queue"),
        (&[], ".rept 40; ld [%l1], %g0; .endr", "core.address_queue"),
        (&["--set=queues.load=8"], ".rept 40; ld [%l1], %g0; .endr", "core.load_queue"),
        (&["--set=queues.store=8"], ".rept 40; st %g0, [%l1]; .endr", "core.store_queue"),
        (&[], "ta 0x21", "core.traps"),
    ];
    for (options, body, expected) in cases {
        assert_eq!(main_stall(options, body), *expected, "{options:?} {body}");
    }
}

/// The cycles of a loop of `working_sets.c` on so many `bytes`, and those that are blamed on memory.
fn cycles_and_blame(machine: &str, name: &str, bytes: u64) -> [f64; 2] {
    let (program, scratch) = (Source::file("working_sets.c").build(Isa::V9), Scratch::new());
    let (stats, function) = (scratch.path().join("stats.json"), format!("loop_{name}"));
    let mut command = resparc(["time", "--machine", machine, "--function", &function, "--stats"]);
    run(command.arg(&stats).arg(program).args([name, &bytes.to_string()])).expect_success();
    let statistics: Value = serde_json::from_slice(&std::fs::read(stats).unwrap()).unwrap();
    [&statistics["target"]["cycles"], &statistics["target"]["stalls"]["memory"]].map(|node| total(node) as f64)
}

/// Checks that what is blamed on memory is within 25% of what vanishes when the data fits. Where little vanishes, the blame must be
/// as little.
fn experiment(machine: &str) {
    for name in ["chase", "gather", "digest", "sum", "polynomial", "fill", "count", "probe", "divide"] {
        let ([fitting, _], [cycles, blamed]) =
            (cycles_and_blame(machine, name, 8 << 10), cycles_and_blame(machine, name, 64 << 20));
        let vanished = cycles - fitting;
        println!(
            "{machine:8} {name:10} {:5.2} times as slow; blamed {:5.1}%, vanished {:5.1}%",
            cycles / fitting,
            100.0 * blamed / cycles,
            100.0 * vanished / cycles
        );
        assert!((blamed - vanished).abs() <= 0.25 * vanished.max(0.2 * cycles), "{name} on {machine}");
    }
}

#[test]
fn memory_is_blamed_for_what_vanishes_on_the_default_machine() {
    experiment("fastsim");
}

#[test]
fn memory_is_blamed_for_what_vanishes_on_the_wide_machine() {
    experiment("wide");
}

#[test]
fn memory_is_blamed_for_what_vanishes_on_the_modern_machine() {
    experiment("modern");
}

#[test]
fn a_timed_profile_divides_the_stalls_among_the_functions_and_leads_with_them() {
    let program = Source::file("workload.cc").build(Isa::V9);
    let (finished, statistics) = measure("profile", &["--timing", "--machine=modern"], &program);
    let target = &statistics["target"];
    assert_eq!(target["stalls"], measure("time", &["--machine=modern"], &program).1["target"]["stalls"]);
    // Each instruction's stalls are rounded down to whole cycles.
    for group in ["speculation", "front_end", "memory", "core"] {
        let attributed: u64 = target["functions"]
            .as_array()
            .unwrap()
            .iter()
            .map(|function| count(function, &format!("/{group}_stalls")))
            .sum();
        let whole = total(&target["stalls"][group]);
        assert!(whole.abs_diff(attributed) <= count(target, "/cycles") / 100, "{group}: {attributed} of {whole}");
    }
    let position = |title| finished.stderr.find(title).unwrap();
    assert!(position("stalls by function") < position("hottest functions"));
}
