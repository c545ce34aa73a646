//! The rules of the default machine, and the settings that vary them.

use crate::{Loop, repeating, ring, times};

#[test]
fn fetch_takes_four_a_cycle_and_a_taken_branch_costs_one_more() {
    assert_eq!(repeating("").cycles(), 1.0 + 1.0);
    assert_eq!(repeating(&times(13, "nop")).cycles(), 4.0 + 1.0);
    assert_eq!(repeating(&times(14, "nop")).cycles(), 5.0 + 1.0);
    assert_eq!(Loop { settings: &["core.decode_width=2"], ..repeating(&times(13, "nop")) }.cycles(), 8.0 + 1.0);
}

#[test]
fn the_narrowest_stage_sets_the_pace() {
    // Sixteen instructions, in one line.
    let nops = |settings| Loop { settings, ..repeating(".rept 13; nop; .endr") }.cycles();
    assert_eq!(nops(&["core.fetch_width=2"]), 8.0 + 1.0);
    assert_eq!(nops(&["queues.fetch=2"]), 8.0 + 1.0);
    assert_eq!(nops(&["core.retire_width=1"]), 16.0);
    // Fetch fills a deep buffer in two cycles, which hides its bubble from decode.
    assert_eq!(nops(&["core.fetch_width=8", "queues.fetch=16"]), 4.0);
    // With `subcc` and `bne`, 16 operations issue, of which the ALUs have 10.
    let mixed = |settings| {
        Loop { settings, ..repeating(".rept 8; sub %o1, 1, %o2; .endr; .rept 6; ld [%g2], %o3; .endr") }.cycles()
    };
    assert_eq!(mixed(&["core.issue_width=1"]), 16.0);
    assert_eq!(mixed(&["core.issue_width=2"]), 8.0);
    // Four branches, with the loop's own.
    let branches = |settings| Loop { settings, ..repeating(".rept 3; brnz %g0, loop; nop; .endr") }.cycles();
    assert_eq!(branches(&["units.integer=8", "core.speculative_branches=16"]), 4.0 + 1.0);
    assert_eq!(branches(&["units.integer=8", "core.speculative_branches=16", "core.branch_width=2"]), 3.0 + 1.0);
}

#[test]
fn a_full_queue_holds_up_decode() {
    // An entry is free in the cycle in which its operation issues or retires, and the next then takes it. That one issues
    // a cycle later.
    let each = |settings, operation| Loop { settings, ..repeating(&times(12, operation)) }.cycles();
    assert_eq!(each(&["queues.integer=1"], "add %o1, 1, %o2"), 12.0 + 2.0);
    // The last product is decoded together with the rest of the fetch buffer, so the taken branch's bubble shows.
    assert_eq!(each(&["queues.float=1"], "faddd %f0, %f2, %f4; fmuld %f0, %f2, %f6"), 24.0 + 1.0);
    assert_eq!(each(&["queues.address=1"], "ld [%g2], %o2"), 12.0 * (1.0 + 2.0));
    assert_eq!(each(&["queues.address=1", "latency.store=5"], "st %o2, [%g2]"), 12.0 * (1.0 + 5.0));
    // Two spare registers serve two results at a time.
    assert_eq!(each(&["registers.float=34", "latency.float_add=9"], "faddd %f0, %f2, %f4"), 12.0 * (1.0 + 9.0) / 2.0);
    // `subcc` and `bne` take two cycles each, and `nop` one.
    assert_eq!(each(&["core.active_list=1"], "ld [%g2], %o2"), 12.0 * (1.0 + 2.0) + 2.0 + 2.0 + 1.0);
}

#[test]
fn a_dependent_chain_takes_the_sum_of_its_latencies() {
    let chains = [
        ("add %o0, 1, %o0", 1),
        ("sllx %o0, 1, %o0; inc %o0", 1 + 1),
        ("smul %o0, 1, %o0", 6),
        ("umul %o0, 1, %o0", 7),
        ("mulx %o0, 1, %o0; sllx %o0, 0, %o0; sllx %o0, 0, %o0", 9 + 2),
        ("udivx %o0, 1, %o0; sllx %o0, 0, %o0; sllx %o0, 0, %o0", 66 + 2),
        ("faddd %f0, %f2, %f0", 2),
        ("fmuld %f0, %f2, %f0", 2),
        ("fitos %f0, %f0", 4),
        ("fdivs %f0, %f2, %f0; fadds %f0, %f2, %f0; fadds %f0, %f2, %f0", 12 + 4),
        ("fdivd %f0, %f2, %f0; faddd %f0, %f2, %f0; faddd %f0, %f2, %f0", 19 + 4),
        ("fsqrtd %f0, %f0; faddd %f0, %f2, %f0; faddd %f0, %f2, %f0", 33 + 4),
    ];
    for (link, latency) in chains {
        assert_eq!(repeating(&times(8, link)).cycles(), f64::from(8 * latency), "{link}");
    }
}

#[test]
fn a_chain_is_followed_through_a_change_of_window() {
    // The multiplication feeds the next through `%i0`, and that one feeds the next iteration through `restore`.
    assert_eq!(
        repeating("smul %o0, 1, %o0; save %sp, -176, %sp; smul %i0, 1, %l0; restore %l0, 0, %o0").cycles(),
        6.0 + 6.0 + 1.0
    );
}

#[test]
fn independent_work_is_limited_by_its_units() {
    // With `subcc` and `bne`, 24 operations share two ALUs.
    assert_eq!(repeating(&times(22, "add %o1, 1, %o2")).cycles(), 12.0);
    // Only the first ALU shifts, and it also resolves the branch.
    assert_eq!(repeating(&times(12, "sll %o1, 1, %o2")).cycles(), 13.0);
    assert_eq!(repeating(&times(12, "ldx [%g2], %o2")).cycles(), 12.0);
    assert_eq!(repeating(&times(12, "stx %o1, [%g2]")).cycles(), 12.0);
    assert_eq!(Loop { settings: &["units.address=2"], ..repeating(&times(12, "ldx [%g2], %o2")) }.cycles(), 6.0);
    // The adder and the multiplier work side by side.
    assert_eq!(repeating(&times(12, "faddd %f0, %f2, %f4")).cycles(), 12.0);
    assert_eq!(repeating(&times(12, "faddd %f0, %f2, %f4; fmuld %f0, %f2, %f6")).cycles(), 12.0);
}

#[test]
fn units_that_are_not_pipelined_take_their_repeat_times() {
    for (operation, repeat) in [
        ("mulx %o1, 1, %o2", 10.0),
        ("udiv %o1, 1, %o2", 35.0),
        ("fdivd %f0, %f2, %f4", 21.0),
        ("fsqrts %f0, %f4", 20.0),
    ] {
        assert_eq!(repeating(operation).cycles(), repeat, "{operation}");
    }
    // The divider and the root unit overlap.
    assert_eq!(repeating("fdivd %f0, %f2, %f4; fsqrtd %f0, %f6").cycles(), 35.0);
}

#[test]
fn chasing_pointers_shows_each_level_of_the_hierarchy() {
    let chase = |nodes| Loop { setup: &ring(nodes, 64), ..repeating(&times(4, "ldx [%o0], %o0")) }.cycles() / 4.0;
    // 4 KiB fit in the first level, 64 KiB in the second, and 4 MiB in neither: 64 bytes take 8 cycles on the bus.
    assert_eq!(chase(64), 2.0);
    assert_eq!(chase(1024), 2.0 + 6.0);
    assert_eq!(chase(65536), 2.0 + 6.0 + 60.0 + 8.0);
}

#[test]
fn independent_misses_overlap_as_far_as_mshrs_and_the_bus_allow() {
    // Eight misses take 74 cycles together. With more MSHRs and a window to match, only the bus is left.
    let stream =
        repeating("ldx [%g2], %o2; ldx [%g2 + 64], %o2; ldx [%g2 + 128], %o2; ldx [%g2 + 192], %o2; add %g2, 256, %g2");
    assert_eq!(stream.cycles(), 4.0 * 74.0 / 8.0);
    assert_eq!(Loop { settings: &["l1d.mshrs=1"], ..stream }.cycles(), 4.0 * 74.0);
    assert_eq!(Loop { settings: &["l1d.mshrs=16", "l2.mshrs=16"], ..stream }.cycles(), 4.0 * 8.0);
}

#[test]
fn the_policy_decides_which_line_of_a_set_stays() {
    // Lines 8 KiB apart share a set of two ways. The trap keeps each load apart from the next.
    let misses = |policy, ways: &[u32]| {
        let load = |way| format!("set {way} * 8192, %o1; ldx [%g2 + %o1], %o2; ta 0x21;");
        let body: String = ways.iter().map(load).collect();
        Loop { settings: &[policy], ..repeating(&body) }.each("/target/l1d/misses")
    };
    // LRU keeps the line that is used every other time. Under FIFO it is evicted once in each round.
    assert_eq!(misses("l1d.policy=lru", &[0, 1, 0, 2]), 2.0);
    assert_eq!(misses("l1d.policy=fifo", &[0, 1, 0, 2]), 3.0);
    // Of three lines in turn, LRU always evicts the next. A random victim is the next or the one after it, so a miss
    // comes every 1.5 loads. The margin is four standard deviations of the mean.
    assert_eq!(misses("l1d.policy=lru", &[0, 1, 2]), 3.0);
    assert!((misses("l1d.policy=random", &[0, 1, 2]) - 3.0 / 1.5).abs() < 0.06);
}

#[test]
fn a_miss_in_the_data_tlb_delays_the_load() {
    // A ring of four nodes on four pages, in different sets of the data cache.
    let chase = Loop { setup: &ring(4, 8192 + 64), ..repeating(".rept 4; ldx [%o0], %o0; .endr") };
    assert_eq!(Loop { settings: &["dtlb.entries=4"], ..chase }.cycles(), 4.0 * 2.0);
    assert_eq!(Loop { settings: &["dtlb.entries=1", "dtlb.page=4MiB"], ..chase }.cycles(), 4.0 * 2.0);
    let cramped = Loop { settings: &["dtlb.entries=3"], ..chase };
    assert_eq!(cramped.cycles(), 4.0 * (2.0 + 30.0));
    assert_eq!(cramped.each("/target/dtlb/misses"), 4.0);
}

#[test]
fn a_miss_in_the_instruction_tlb_delays_fetch() {
    // The loop has two halves on two pages, and each costs a cycle of fetch and a bubble.
    let halves = repeating("ba 1f; nop; .skip 8192 + 56; 1:");
    assert_eq!(Loop { settings: &["itlb.entries=2"], ..halves }.cycles(), 2.0 * 2.0);
    let cramped = Loop { settings: &["itlb.entries=1", "itlb.miss_latency=20"], ..halves };
    assert_eq!(cramped.cycles(), 2.0 * (2.0 + 20.0));
    assert_eq!(cramped.each("/target/itlb/misses"), 2.0);
}

#[test]
fn the_prefetcher_hides_as_much_of_memory_as_it_runs_ahead() {
    let chase = Loop { setup: &ring(65536, 64), ..repeating("ldx [%o0], %o0") };
    // A line that is requested as one load issues arrives 74 cycles later, and its own load ends 2 after that. By then
    // `depth` + 1 loads have ended, unless that leaves each less than the 8 cycles of a hit in the second level.
    let shallow = Loop { settings: &["prefetcher.streams=1", "prefetcher.depth=3"], ..chase };
    assert_eq!(shallow.cycles(), (74.0 + 2.0) / 4.0);
    assert_eq!((shallow.each("/target/l2/prefetches"), shallow.each("/target/l2/misses")), (1.0, 0.0));
    // The lines that make room are dirty from linking the ring, so the bus must carry two for each load.
    let deep =
        |bus| Loop { settings: &["prefetcher.streams=1", "prefetcher.depth=16", "l2.mshrs=32", bus], ..chase }.cycles();
    assert_eq!(deep("memory.bus_width=8"), 8.0 + 8.0);
    assert_eq!(deep("memory.bus_width=32"), 2.0 + 6.0);
}

#[test]
fn code_that_overflows_the_instruction_cache_waits_for_each_line() {
    // Each of 1024 lines comes from the second level in 6 cycles, and takes 4 to fetch.
    let long = Loop { iterations: 4, ..repeating(".rept 16381; nop; .endr") };
    assert_eq!(long.cycles(), 1024.0 * (6.0 + 4.0) + 1.0);
    assert_eq!(long.each("/target/l1i/misses"), 1024.0);
}

#[test]
fn a_load_waits_for_an_older_store_to_the_same_bytes() {
    let through = |store: &str| repeating(&format!("ld [%g2], %o0; smul %o0, 1, %o0; {store}")).cycles();
    // The store retires as the multiplication completes, and the next load issues in that cycle.
    assert_eq!(through("st %o0, [%g2]"), 2.0 + 6.0);
    assert_eq!(through("stb %o0, [%g2 + 3]"), 2.0 + 6.0);
    // Otherwise the iterations overlap, at the multiplier's repeat rate.
    assert_eq!(through("stb %o0, [%g2 + 4]"), 6.0);
}

#[test]
fn a_mispredict_costs_the_way_from_fetch_to_resolution() {
    // A branch that alternates is always mispredicted. After a recovery in cycle 0 the end of the loop is fetched in 1,
    // and its start in 3. That is decoded in 4, `btst` issues in 5 and the branch in 6, which resolves in 7.
    let alternating = repeating("btst 1, %g1; be 1f; nop; 1:");
    assert_eq!(alternating.each("/target/branches/mispredicted"), 1.0);
    assert_eq!(alternating.cycles(), 7.0);
    assert_eq!(Loop { settings: &["predictor.redirect=5"], ..alternating }.cycles(), 11.0);
    // A branch that is never taken costs nothing: two cycles of fetch, and the loop's bubble.
    assert_eq!(repeating("btst 0, %g1; bne 1f; nop; 1:").cycles(), 3.0);
}

#[test]
fn a_return_stops_fetch_until_it_has_executed() {
    // The call is fetched in cycle 0, and `retl` in 2. It is decoded in 3, issues in 4 and resolves in 5. The end of the
    // loop is fetched in 6, and its start in 8.
    assert_eq!(repeating("call leaf; nop").cycles(), 8.0);
}

#[test]
fn a_predictor_that_sees_the_pattern_leaves_only_the_cost_of_fetch() {
    // The loop is two cycles of fetch and a bubble. When the branch is taken, it ends a cycle early and adds a bubble.
    for kind in ["predictor.kind=gshare", "predictor.kind=tage", "predictor.kind=perfect"] {
        let alternating = Loop { settings: &[kind], ..repeating("btst 1, %g1; be 1f; nop; 1:") };
        assert_eq!(alternating.each("/target/branches/mispredicted"), 0.0, "{kind}");
        assert_eq!(alternating.cycles(), (3.0 + 4.0) / 2.0, "{kind}");
    }
}

#[test]
fn a_known_target_is_fetched_in_the_next_cycle() {
    assert_eq!(Loop { settings: &["predictor.target_buffer=64"], ..repeating("") }.cycles(), 1.0);
    // The call, the return and the end of the loop are a cycle of fetch each. A transfer with no prediction adds a
    // bubble.
    let call = |settings| Loop { settings, ..repeating("call leaf; nop") }.cycles();
    assert_eq!(call(&["predictor.return_stack=1"]), 3.0 + 2.0);
    assert_eq!(call(&["predictor.target_buffer=64"]), 3.0);
    // In a BTB of one entry, each of the three transfers evicts the one before.
    assert_eq!(call(&["predictor.target_buffer=1"]), 8.0);
}

#[test]
fn only_the_return_stack_knows_a_return_to_alternating_callers() {
    let calls = |settings| Loop { settings, ..repeating("call leaf; nop; call leaf; nop") }.cycles();
    assert_eq!(calls(&["predictor.target_buffer=64", "predictor.return_stack=1"]), 5.0);
    // A return that is fetched in cycle 0 resolves in 3, so what follows is fetched in 4 and not in 1.
    assert_eq!(calls(&["predictor.target_buffer=64"]), 5.0 + 2.0 * 3.0);
}

#[test]
fn a_spill_and_a_fill_are_traps_with_sixteen_accesses() {
    // With three windows, the second `save` spills and the second `restore` fills. If the spill's trap completes in
    // cycle 0, its stores issue in 3 to 18, and the last retires in 19. The fill's trap then runs until 29, its loads
    // issue in 32 to 47, and the last retires in 49. Six more operations take until 50, when the next trap starts.
    let calls = repeating("save %sp, -176, %sp; save %sp, -176, %sp; restore; restore");
    let cramped = Loop { settings: &["core.windows=3"], ..calls };
    assert_eq!(cramped.cycles(), 50.0 + 10.0);
    assert_eq!(cramped.each("/target/l1d/accesses"), 32.0);
    assert_eq!(cramped.each("/target/instructions"), 7.0);
    assert_eq!(calls.each("/target/l1d/accesses"), 0.0);
}

#[test]
fn a_wrong_path_is_really_executed() {
    // The branch waits for a division, and is taken every other time: then the way that it did not go computes a new
    // address and loads from it. So each iteration misses once, although only half of the loads retire.
    let skipping =
        repeating("udivx %g1, 1, %o1; btst 1, %o1; be 1f; nop; sllx %g1, 6, %o2; ldx [%g2 + %o2], %o3; 1: ta 0x21");
    assert_eq!(skipping.each("/target/l1d/misses"), 1.0);
    // A wrong path ends at the trap: there are two instructions before it on one way, and none on the other.
    assert_eq!(skipping.each("/target/wrong_path_instructions"), (3.0 + 1.0) / 2.0);
}

#[test]
fn speculation_stops_at_the_limit_on_unresolved_branches() {
    // The first branch waits for a division. On its wrong path, so does one in every three instructions, and fetch
    // stops at the first branch for which there is no room. On the other way, the path ends at the trap at once.
    let body = "udivx %g1, 1, %o1; btst 1, %o1; be 2f; nop; .rept 8; nop; brz %o1, 2f; nop; .endr; 2: ta 0x21";
    let squashed = |settings| Loop { settings, ..repeating(body) }.each("/target/wrong_path_instructions");
    assert_eq!(squashed(&[]), (3.0 * 3.0 + 1.0 + 1.0) / 2.0);
    assert_eq!(squashed(&["core.speculative_branches=1"]), (1.0 + 1.0) / 2.0);
}

#[test]
fn code_that_changes_is_timed_as_what_it_has_become() {
    // The leaf's delay slot is a `nop` for a thousand calls, and then a division, whose repeat time sets the pace.
    let setup = "
        set leaf, %l0; srlx %l0, 13, %o0; sllx %o0, 13, %o0; set 8192, %o1; mov 7, %o2; mov 74, %g1; ta 0x6d
        mov 1000, %l1; 1: call leaf; nop; deccc %l1; bne 1b; nop
        set 2f, %l1; ld [%l1], %l1; st %l1, [%l0 + 4]
        2: udiv %o1, 1, %o2";
    assert_eq!(Loop { setup, ..repeating("call leaf; nop") }.cycles(), 35.0);
}
