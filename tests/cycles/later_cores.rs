//! The mechanisms of later cores, each added to the default machine by itself.
//!
//! A body that ends with a trap runs apart from the next. Counting from the cycle in which fetch resumes after the trap, the body
//! is fetched in cycle 2 and starts to issue in 4. Fetch resumes 11 cycles after all else has retired.

use crate::{Loop, repeating, ring, times};

/// A miss in both levels of the default machine, beyond the latency of a hit.
const MEMORY: f64 = 6.0 + 60.0 + 8.0;
const AFTER_TRAP: f64 = 11.0;
const WRITE_BACK: [&str; 2] = ["l1d.write_back=true", "l1d.write_allocate=true"];

#[test]
fn loads_and_stores_fill_their_own_queues() {
    let each = |settings, operation| Loop { settings, ..repeating(&times(12, operation)) }.cycles();
    // An entry is taken from decode, a cycle before issue, to retirement. Otherwise the address adder sets the pace.
    assert_eq!(each(&["queues.load=1"], "ld [%g2], %o2"), 12.0 * (1.0 + 2.0));
    assert_eq!(each(&["queues.store=1", "latency.store=5"], "st %o2, [%g2]"), 12.0 * (1.0 + 5.0));
    assert_eq!(each(&["queues.store=1"], "ld [%g2], %o2"), 12.0);
    assert_eq!(each(&["queues.address=1", "queues.load=8"], "ld [%g2], %o2"), 12.0);
}

#[test]
fn a_load_takes_its_data_from_a_store_that_covers_it() {
    // The root keeps the store from retiring until cycle 37. The store issues in 4 and the load in 5, and a division follows.
    let reload = |store| format!("fsqrtd %f0, %f4; {store} %o0, [%g2]; ld [%g2], %o2; udivx %o2, 1, %o3; ta 0x21");
    let (whole, part) = (reload("st"), reload("stb"));
    assert_eq!(repeating(&whole).cycles(), 37.0 + 2.0 + 66.0 + AFTER_TRAP);
    let forwarding = Loop { settings: &["latency.forward=3", "latency.failed_forward=7"], ..repeating(&whole) };
    assert_eq!(forwarding.cycles(), 5.0 + 3.0 + 66.0 + AFTER_TRAP);
    assert_eq!(forwarding.each("/target/forwards"), 1.0);
    let failing = Loop { body: &part, ..forwarding };
    assert_eq!(failing.cycles(), 37.0 + 7.0 + 2.0 + 66.0 + AFTER_TRAP);
    assert_eq!(failing.each("/target/forwards"), 0.0);
}

#[test]
fn a_forwarded_load_waits_for_the_data_of_its_store() {
    // The product is complete in cycle 10, long before the root lets its store retire.
    let body = "fsqrtd %f0, %f4; smul %o0, 1, %o0; st %o0, [%g2]; ld [%g2], %o2; udivx %o2, 1, %o3; ta 0x21";
    assert_eq!(Loop { settings: &["latency.forward=3"], ..repeating(body) }.cycles(), 10.0 + 3.0 + 66.0 + AFTER_TRAP);
}

#[test]
fn a_load_passes_a_store_whose_address_is_unknown() {
    // A load that waits takes the adder in the cycle after the store. Otherwise the multiplier sets the pace.
    let slow_address =
        Loop { setup: "add %g2, 64, %o3", ..repeating("ld [%g2], %o0; smul %o0, 1, %o0; st %g0, [%o3 + %o0]") };
    assert_eq!(slow_address.cycles(), 2.0 + 6.0 + 1.0);
    assert_eq!(Loop { settings: &["store_sets.entries=64"], ..slow_address }.cycles(), 6.0);
    // A store that is not split keeps its address to itself until it has its data.
    let slow_data = repeating("ld [%g2], %o0; smul %o0, 1, %o0; st %o0, [%g2 + 64]");
    assert_eq!(slow_data.cycles(), 6.0);
    assert_eq!(Loop { settings: &["core.split_stores=false"], ..slow_data }.cycles(), 2.0 + 6.0 + 1.0);
}

#[test]
fn a_load_that_has_passed_its_store_is_fetched_again_and_then_learns_to_wait() {
    // The store has its address in cycle 10, and is complete in 11. A load that has waited issues then.
    let body = "smul %g0, 1, %o2; st %o0, [%g2 + %o2]; ld [%g2], %o3; ta 0x21";
    let learnt = Loop {
        settings: &["store_sets.entries=64", "latency.trap=1000", "store_sets.lifetime=1e9"],
        ..repeating(body)
    };
    assert_eq!((learnt.cycles(), learnt.each("/target/violations")), (11.0 + 2.0 + 1001.0, 0.0));
    // Here the table is cleared during each trap. The load is fetched again in 12, and issues in 14.
    let forgetful =
        Loop { settings: &["store_sets.entries=64", "latency.trap=1000", "store_sets.lifetime=1000"], ..learnt };
    assert_eq!((forgetful.cycles(), forgetful.each("/target/violations")), (14.0 + 2.0 + 1001.0, 1.0));
}

#[test]
fn a_data_cache_that_allocates_keeps_what_is_rewritten() {
    let rewriting = repeating("and %g1, 63, %o2; sllx %o2, 6, %o2; stx %g0, [%g2 + %o2]");
    let counts = |settings| {
        ["/target/l1d/store_misses", "/target/l2/accesses"].map(|key| Loop { settings, ..rewriting }.each(key))
    };
    assert_eq!(counts(&[]), [1.0, 1.0]);
    assert_eq!(counts(&WRITE_BACK[1..]), [0.0, 1.0]);
    assert_eq!(counts(&WRITE_BACK), [0.0, 0.0]);
}

#[test]
fn a_store_that_misses_holds_its_entry_of_the_store_buffer() {
    let filling = |more| {
        Loop { settings: &[WRITE_BACK[0], WRITE_BACK[1], more], ..repeating("stx %g0, [%g2]; add %g2, 64, %g2") }
            .cycles()
    };
    // With no buffer, only the eight MSHRs limit the misses.
    assert_eq!(filling("queues.store_buffer=0"), MEMORY / 8.0);
    assert_eq!(filling("queues.store_buffer=2"), (MEMORY + 2.0) / 2.0);
}

#[test]
fn a_third_level_adds_its_latency_to_the_second() {
    let chase = |nodes| {
        Loop { setup: &ring(nodes, 64), settings: &["l3.size=2MiB", "l2.size=256KiB"], ..repeating("ldx [%o0], %o0") }
            .cycles()
    };
    assert_eq!(chase(16384), 2.0 + 6.0 + 30.0);
    assert_eq!(chase(65536), 2.0 + 30.0 + MEMORY);
}

#[test]
fn dram_takes_longer_for_a_row_that_is_not_open() {
    // Each load needs the zero that the one before has read. A row has 128 lines.
    let settings = &["dram.channels=1", "dram.banks=1", "dram.activate=20", "dram.precharge=12"];
    let walk = |stride| format!("ldx [%g2 + %o2], %o2; set {stride}, %o3; add %g2, %o3, %g2");
    let cycles = |stride| Loop { settings, iterations: 128, ..repeating(&walk(stride)) }.cycles();
    assert_eq!(cycles(64), 2.0 + MEMORY + (12.0 + 20.0) / 128.0);
    assert_eq!(cycles(8192), 2.0 + MEMORY + 12.0 + 20.0);
}

#[test]
fn each_channel_of_dram_carries_its_share_of_the_lines() {
    let stream = "ldx [%g2], %g0; ldx [%g2 + 64], %g0; ldx [%g2 + 128], %g0; ldx [%g2 + 192], %g0; add %g2, 256, %g2";
    let roomy = [
        "core.active_list=128",
        "queues.address=64",
        "l1d.mshrs=64",
        "l2.mshrs=64",
        "dram.activate=0",
        "dram.precharge=0",
    ];
    let cycles = |channels| Loop { settings: &[&roomy[..], &[channels]].concat(), ..repeating(stream) }.cycles();
    assert_eq!(["dram.channels=1", "dram.channels=2"].map(cycles), [4.0 * 8.0, 4.0 * 8.0 / 2.0]);
}

#[test]
fn history_predicts_targets_in_rotation_and_a_wrong_target_is_executed() {
    let rotation = Loop {
        setup: "set loop + 16, %o3",
        ..repeating("and %g1, 3, %o2; sllx %o2, 3, %o2; jmp %o3 + %o2; nop; .rept 4; ba 2f; ld [%g2], %o4; .endr; 2:")
    };
    let counts = |settings| {
        let keys = ["cycles", "branches/indirect_mispredicted", "wrong_path_instructions", "l1d/accesses"];
        keys.map(|key| Loop { settings, ..rotation }.each(&format!("/target/{key}")))
    };
    // The jump, its target and the end of the loop are a cycle of fetch each.
    assert_eq!(counts(&["predictor.target_buffer=64", "indirect.tables=4"]), [3.0, 0.0, 0.0, 1.0]);
    // A jump that is fetched in cycle 0 issues after its address in 4. Its target is fetched in 6, and the next jump in 8.
    assert_eq!(counts(&["predictor.target_buffer=64"]), [8.0, 1.0, 0.0, 1.0]);
    // The wrong path has the previous target with its load, and goes on to the next jump.
    assert_eq!(
        counts(&["predictor.target_buffer=64", "predictor.wrong_targets=true"]),
        [8.0, 1.0, 2.0 + 3.0 + 4.0, 2.0]
    );
}

#[test]
fn returns_are_counted_apart_from_other_jumps() {
    let counts = |settings| {
        let keys = ["returns", "returns_mispredicted", "indirect", "mispredicted"];
        keys.map(|key| {
            Loop { settings, ..repeating("call leaf; nop; call leaf; nop") }.each(&format!("/target/branches/{key}"))
        })
    };
    assert_eq!(counts(&[]), [2.0, 2.0, 0.0, 0.0]);
    assert_eq!(counts(&["predictor.target_buffer=64", "predictor.wrong_targets=true"]), [2.0, 2.0, 0.0, 0.0]);
    assert_eq!(counts(&["predictor.return_stack=1", "predictor.wrong_targets=true"]), [2.0, 0.0, 0.0, 0.0]);
}

#[test]
fn a_longer_history_sees_the_end_of_a_longer_loop() {
    let mispredicts = |history| {
        let nested = repeating("mov 200, %o2; 1: deccc %o2; bne 1b; nop");
        Loop { settings: &["predictor.kind=tage", history], iterations: 64, ..nested }
            .each("/target/branches/mispredicted")
    };
    assert_eq!(["tage.max_history=128", "tage.max_history=640"].map(mispredicts), [1.0, 0.0]);
}

#[test]
fn a_deep_front_end_lengthens_a_mispredict_and_nothing_else() {
    let deep = |body| Loop { settings: &["core.front_end_depth=5"], ..repeating(body) }.cycles();
    assert_eq!(deep("btst 1, %g1; be 1f; nop; 1:"), 7.0 + 5.0);
    assert_eq!(deep(".rept 13; nop; .endr"), 4.0 + 1.0);
}

#[test]
fn a_page_comes_from_its_set_the_second_tlb_or_a_walk() {
    // Four nodes on every other page, which all fall into one of two sets.
    let chase = |settings| {
        Loop { setup: &ring(4, 2 * 8192 + 64), settings, ..repeating(&times(4, "ldx [%o0], %o0")) }.cycles() / 4.0
    };
    assert_eq!(chase(&["dtlb.entries=4"]), 2.0);
    assert_eq!(chase(&["dtlb.entries=4", "dtlb.ways=2"]), 2.0 + 30.0);
    assert_eq!(chase(&["dtlb.entries=3", "l2tlb.entries=8"]), 2.0 + 7.0);
    // Each entry of the page table hits in the second level.
    assert_eq!(chase(&["dtlb.entries=3", "page_walk.levels=3"]), 2.0 + 30.0 + 3.0 * 6.0);
    assert_eq!(
        chase(&["dtlb.entries=3", "l2tlb.entries=2", "l2tlb.ways=2", "page_walk.levels=1"]),
        2.0 + 7.0 + 30.0 + 6.0
    );
}

#[test]
fn walks_wait_for_a_walker() {
    // Each load is to a new page, and to a new line that no other load waits for.
    let scattered = Loop { iterations: 128, ..repeating("ldx [%g2], %g0; set 8192 + 64, %o3; add %g2, %o3, %g2") };
    let cycles =
        |walkers| Loop { settings: &["dtlb.entries=8", "dtlb.miss_latency=200", walkers], ..scattered }.cycles();
    assert_eq!(["page_walk.walkers=1", "page_walk.walkers=2"].map(cycles), [200.0, 100.0]);
}

#[test]
fn a_prefetch_instruction_hides_the_miss_of_a_later_load() {
    let chain = repeating("ldx [%g2 + %o2], %o2; prefetch [%g2 + 1024], 0; add %g2, 64, %g2");
    assert_eq!(chain.cycles(), 2.0 + MEMORY);
    // Now the loads hit, and two MSHRs each serve a prefetch at a time.
    let acting = Loop { settings: &["l1d.software_prefetch=true", "l1d.mshrs=2"], ..chain };
    assert_eq!(acting.cycles(), MEMORY / 2.0);
    assert_eq!(acting.each("/target/l1d/useful_prefetches"), 1.0);
}

#[test]
fn a_prefetcher_brings_a_stream_as_near_as_its_own_level() {
    let chase = |nodes, settings| {
        Loop { setup: &ring(nodes, 64), settings, ..repeating(&times(4, "ldx [%o0], %o0")) }.cycles() / 4.0
    };
    assert_eq!(chase(12288, &[]), 2.0 + 6.0);
    assert_eq!(chase(12288, &["l1d_prefetcher.streams=1", "l1d_prefetcher.depth=4"]), 2.0);
    assert_eq!(chase(65536, &["l3.size=2MiB", "l2.size=256KiB", "l3_prefetcher.streams=1"]), 2.0 + 6.0 + 30.0);
    // Three misses find the stride of the code. From then on each line takes only its four cycles of fetch.
    let long = Loop { settings: &["l1i_prefetcher.streams=1"], iterations: 4, ..repeating(".rept 16381; nop; .endr") };
    assert_eq!(long.cycles(), 3.0 * 6.0 + 1024.0 * 4.0 + 1.0);
}

#[test]
fn tree_plru_and_srrip_keep_lines_that_lru_gives_up() {
    // Lines 8 KiB apart share a set of four ways.
    let misses = |policy, lines: &[u32]| {
        let load = |line| format!("set {line} * 8192, %o1; ldx [%g2 + %o1], %o2; ta 0x21;");
        let body: String = lines.iter().map(load).collect();
        Loop { settings: &["l1d.ways=4", policy], ..repeating(&body) }.each("/target/l1d/misses")
    };
    // The line that is used every other time shelters its neighbour in the tree. The other three lines share two ways.
    let sheltering = [0, 1, 0, 2, 0, 3, 0, 4];
    assert_eq!([misses("l1d.policy=lru", &sheltering), misses("l1d.policy=plru", &sheltering)], [4.0, 3.0]);
    // The line that is used twice outlasts a scan of four others.
    let scanning = [0, 0, 1, 2, 3, 4];
    assert_eq!([misses("l1d.policy=lru", &scanning), misses("l1d.policy=srrip", &scanning)], [5.0, 4.0]);
}
