//! The hierarchy, one access at a time.

use Outcome::{Delay, Hit, Retry};
use proptest::prelude::*;

use super::*;
use crate::machine::{Policy, SecondLevel};
use crate::{Access, Answer, Culprit, Cycle, Machine, Source, Wait};

const L1_WAY: u64 = 8 << 10;
const L2_WAY: u64 = 512 << 10;
/// The delay of a miss in both levels: the second-level lookup, memory, and 64 bytes over an 8-byte bus.
const MEMORY: u32 = 6 + 60 + 8;

fn at(cycle: u32) -> Cycle {
    Cycle::default() + cycle
}

/// An answer, without what it is blamed on.
#[derive(Debug, PartialEq)]
enum Outcome {
    Hit,
    Delay(u32),
    Retry(u32),
}

fn outcome(answer: Answer) -> Outcome {
    match answer {
        Answer::Delay(wait) => Delay(wait.cycles),
        Answer::Retry(wait) => Retry(wait.cycles),
        _ => Hit,
    }
}

fn fetch(caches: &mut Hierarchy, address: u64, now: Cycle) -> Outcome {
    outcome(caches.fetch(address, now))
}

fn load(caches: &mut Hierarchy, address: u64, now: Cycle) -> Outcome {
    outcome(caches.load(Access::new(address, 8, false), now))
}

fn store(caches: &mut Hierarchy, address: u64, now: Cycle) -> Outcome {
    outcome(caches.store(Access::new(address, 8, true), now))
}

fn hierarchy() -> Hierarchy {
    Hierarchy::new(&Machine::default())
}

fn hierarchy_with(change: impl FnOnce(&mut Machine)) -> Hierarchy {
    let mut machine = Machine::default();
    change(&mut machine);
    Hierarchy::new(&machine)
}

/// The machine's first level, then a write-back cache for each of `levels`, then the machine's memory.
fn hierarchy_of(machine: &Machine, levels: &[SecondLevel]) -> Hierarchy {
    let mut below: Box<dyn Level> = Box::new(Memory::new(&machine.memory));
    for settings in levels.iter().rev() {
        below = Box::new(LowerCache::new(settings, Source::L2, below));
    }
    Hierarchy::with_levels(machine, below)
}

/// The default machine with a third level of twice its second's capacity, whose lookup takes 20 cycles.
fn three_levels(ways: u32, line: u32) -> Hierarchy {
    let machine = Machine::default();
    let l3 = SecondLevel { size: 2 << 20, ways, line, latency: 20, ..machine.l2 };
    hierarchy_of(&machine, &[machine.l2.clone(), l3])
}

fn counters(caches: &Hierarchy) -> Vec<CacheCounters> {
    caches.counters([0; 3]).collect()
}

#[test]
fn a_load_waits_for_a_line_that_is_on_its_way() {
    let mut caches = hierarchy();
    assert_eq!(load(&mut caches, 0, at(0)), Delay(MEMORY));
    assert_eq!(load(&mut caches, 8, at(4)), Delay(MEMORY - 4));
    assert_eq!(load(&mut caches, 16, at(MEMORY)), Hit);
    assert_eq!(counters(&caches)[1].misses, 1);
}

#[test]
fn the_least_recently_used_line_is_evicted() {
    let mut caches = hierarchy();
    for (n, address) in [0, L1_WAY, 0, 2 * L1_WAY].into_iter().enumerate() {
        load(&mut caches, address, at(100 * n as u32));
    }
    assert_eq!(load(&mut caches, 0, at(500)), Hit);
    assert_eq!(load(&mut caches, L1_WAY, at(500)), Delay(6));
}

#[test]
fn under_fifo_a_hit_does_not_save_a_line() {
    let mut caches = hierarchy_with(|machine| machine.l1d.policy = Policy::Fifo);
    for (n, address) in [0, L1_WAY, 0, 2 * L1_WAY].into_iter().enumerate() {
        load(&mut caches, address, at(100 * n as u32));
    }
    assert_eq!(load(&mut caches, L1_WAY, at(500)), Hit);
    assert_eq!(load(&mut caches, 0, at(500)), Delay(6));
}

#[test]
fn a_random_victim_is_drawn_only_from_a_full_set() {
    let mut caches = hierarchy_with(|machine| (machine.l1d.policy, machine.l1d.ways) = (Policy::Random, 512));
    for n in 0..2 * 512 {
        load(&mut caches, 32 * u64::from(n % 512), at(100 * n));
    }
    assert_eq!(counters(&caches)[1].misses, 512);
}

#[test]
fn an_access_starts_when_its_page_is_translated() {
    let mut caches = hierarchy_with(|machine| (machine.itlb.entries, machine.dtlb.entries) = (1, 1));
    assert_eq!(load(&mut caches, 0, at(0)), Delay(30 + MEMORY));
    assert_eq!(store(&mut caches, 8192, at(200)), Retry(30));
    assert_eq!(store(&mut caches, 8192, at(230)), Hit);
    // The line is still there, but the store has evicted its page. A second load waits for the same translation.
    assert_eq!(load(&mut caches, 0, at(400)), Delay(30));
    assert_eq!(load(&mut caches, 8, at(410)), Delay(20));
    assert_eq!(fetch(&mut caches, 0, at(500)), Delay(30 + 6));
    assert_eq!(caches.tlb_misses(), [1, 3, 0]);
}

#[test]
fn prefetches_take_the_free_mshrs_and_fill_the_second_level() {
    let mut caches = hierarchy_with(|machine| (machine.prefetcher.streams, machine.l2.mshrs) = (1, 3));
    for n in 0..3 {
        load(&mut caches, 64 * u64::from(n), at(100 * n));
    }
    // The third miss confirms the stride, and leaves two MSHRs.
    assert_eq!(counters(&caches)[2].prefetches, 2);
    assert_eq!(load(&mut caches, 64 * 4, at(400)), Delay(6));
    assert_eq!(load(&mut caches, 64 * 5, at(400)), Delay(MEMORY));
}

#[test]
fn misses_queue_on_the_bus_and_the_ninth_finds_no_mshr() {
    let mut caches = hierarchy();
    for n in 0..8 {
        assert_eq!(load(&mut caches, 64 * u64::from(n), at(0)), Delay(MEMORY + 8 * n));
    }
    assert_eq!(load(&mut caches, 1024, at(10)), Retry(MEMORY - 10));
    assert_eq!(store(&mut caches, 1024, at(10)), Retry(MEMORY - 16));
}

#[test]
fn a_store_allocates_in_the_second_level_only() {
    let mut caches = hierarchy();
    assert_eq!(store(&mut caches, 0, at(0)), Hit);
    assert_eq!(load(&mut caches, 0, at(100)), Delay(6));
}

#[test]
fn a_dirty_victim_occupies_the_bus() {
    let mut caches = hierarchy();
    store(&mut caches, 0, at(0));
    load(&mut caches, L2_WAY, at(100));
    assert_eq!(load(&mut caches, 2 * L2_WAY, at(200)), Delay(MEMORY));
    assert_eq!(load(&mut caches, 64, at(200)), Delay(MEMORY + 8 + 8));
    assert_eq!(counters(&caches)[2].writebacks, 1);
}

#[test]
fn each_of_three_levels_adds_its_latency() {
    let mut caches = three_levels(4, 128);
    // Both lookups, memory, and 128 bytes over the bus.
    assert_eq!(load(&mut caches, 0, at(0)), Delay(6 + 20 + 60 + 16));
    assert_eq!(load(&mut caches, 8, at(200)), Hit);
    assert_eq!(load(&mut caches, 32, at(200)), Delay(6));
    assert_eq!(fetch(&mut caches, 64, at(200)), Delay(6 + 20));
    let counts = counters(&caches).into_iter().map(|cache| (cache.accesses, cache.misses));
    assert_eq!(Vec::from_iter(counts), [(1, 1), (3, 2), (3, 2), (2, 1)]);

    caches.clear();
    assert_eq!(counters(&caches), [CacheCounters::default(); 4]);
    assert_eq!(load(&mut caches, 0, at(0)), Delay(6 + 20 + 60 + 16));
}

#[test]
fn a_dirty_line_reaches_the_bus_only_when_the_third_level_evicts_it() {
    const MISS: u32 = 6 + 20 + 60 + 8;
    let mut caches = three_levels(4, 64);
    let writebacks = |caches: &Hierarchy| [2, 3].map(|cache| counters(caches)[cache].writebacks);
    store(&mut caches, 0, at(0));
    load(&mut caches, L2_WAY, at(200));
    assert_eq!(load(&mut caches, 2 * L2_WAY, at(400)), Delay(MISS));
    assert_eq!(load(&mut caches, 64, at(400)), Delay(MISS + 8));
    assert_eq!(writebacks(&caches), [1, 0]);
    // The write-back has made the line the newest of four in its set, so the fourth miss after it evicts it.
    for n in 3..7 {
        assert_eq!(load(&mut caches, u64::from(n) * L2_WAY, at(200 * n)), Delay(MISS));
    }
    assert_eq!(load(&mut caches, 128, at(1200)), Delay(MISS + 8 + 8));
    assert_eq!(writebacks(&caches), [1, 1]);
}

#[test]
fn a_write_back_that_misses_fetches_only_what_it_lacks() {
    // The third level is direct-mapped, so the load after the store takes the stored line's place there. The next load evicts
    // that line from the second level. The last is to the same line, which costs no more than the lookups if it is whole.
    for (line, transfer, rest) in [(64, 8, 0), (128, 16, 60 + 16)] {
        let mut caches = three_levels(1, line);
        let arrival = 400 + 6 + 20 + 60 + transfer;
        store(&mut caches, 0, at(0));
        load(&mut caches, 4 * L2_WAY, at(200));
        assert_eq!(load(&mut caches, L2_WAY, at(400)), Delay(arrival - 400));
        assert_eq!(load(&mut caches, 0, at(arrival - 6)), Delay(6 + 20 + rest));
    }
}

#[test]
fn with_one_level_misses_and_stores_take_the_bus() {
    let mut caches = hierarchy_of(&Machine::default(), &[]);
    // Memory, and then a line of 32 bytes for data or of 64 for instructions.
    assert_eq!(load(&mut caches, 0, at(0)), Delay(60 + 4));
    assert_eq!(fetch(&mut caches, 0, at(0)), Delay(60 + 4 + 8));
    assert_eq!(store(&mut caches, 0, at(70)), Retry(2));
    assert_eq!(store(&mut caches, 0, at(72)), Hit);
    assert_eq!(store(&mut caches, 0, at(72)), Retry(1));
    assert_eq!(load(&mut caches, 0, at(72)), Hit);
    let counts = counters(&caches).into_iter().map(|cache| (cache.accesses, cache.misses));
    assert_eq!(Vec::from_iter(counts), [(1, 1), (3, 1)]);
}

#[test]
fn each_write_policy_keeps_or_passes_on_a_store() {
    // Two stores to one line, and then a load of it.
    for (write_back, write_allocate, second_level, last) in
        [(false, false, 3, Delay(6)), (false, true, 3, Hit), (true, false, 3, Delay(6)), (true, true, 1, Hit)]
    {
        let mut caches = hierarchy_with(|machine| {
            (machine.l1d.write_back, machine.l1d.write_allocate) = (write_back, write_allocate)
        });
        store(&mut caches, 0, at(0));
        store(&mut caches, 8, at(100));
        assert_eq!(load(&mut caches, 0, at(200)), last);
        assert_eq!(counters(&caches)[2].accesses, second_level);
        // Only a cache that writes back keeps a store that hits.
        store(&mut caches, 0, at(300));
        assert_eq!(counters(&caches)[2].accesses, second_level + u64::from(!write_back));
    }
}

#[test]
fn a_second_level_that_writes_through_sends_each_store_to_memory() {
    let mut caches = hierarchy_with(|machine| (machine.l2.write_back, machine.l2.write_allocate) = (false, false));
    load(&mut caches, 0, at(0));
    for n in 1..=3 {
        assert_eq!(store(&mut caches, 0, at(100 * n)), Hit);
    }
    assert_eq!(caches.memory_counters(), MemoryCounters { reads: 1, writes: 3, row_hits: 0 });
}

#[test]
fn buffered_stores_leave_in_order_and_feed_loads_until_then() {
    let mut caches = hierarchy_with(|machine| {
        (machine.l1d.write_back, machine.l1d.write_allocate) = (true, true);
        (machine.queues.store_buffer, machine.latency.forward) = (2, 2);
    });
    load(&mut caches, 4096, at(0));
    // The first store misses, and is written when a load would have its line. The second hits, but waits behind it.
    assert_eq!([0, 4096, 4096].map(|address| store(&mut caches, address, at(100))), [Hit, Hit, Retry(MEMORY + 2)]);
    assert_eq!([0, 8].map(|address| load(&mut caches, address, at(110))), [Hit, Delay(MEMORY - 10)]);
    assert_eq!(caches.forwards(), 1);
}

#[test]
fn a_prefetch_is_useful_late_or_useless() {
    let mut caches = hierarchy();
    for (n, address) in [0, 64, 128].into_iter().enumerate() {
        caches.prefetch(address, at(100 * n as u32));
    }
    assert_eq!(
        [0, 128, 128].map(|address| load(&mut caches, address, at(204))),
        [Hit, Delay(MEMORY - 4), Delay(MEMORY - 4)]
    );
    load(&mut caches, 64 + L1_WAY, at(300));
    load(&mut caches, 64 + 2 * L1_WAY, at(300));
    let l1d = counters(&caches)[1];
    assert_eq!([l1d.prefetches, l1d.useful_prefetches, l1d.late_prefetches, l1d.useless_prefetches], [3, 1, 1, 1]);
    assert_eq!(l1d.misses, 2);
}

#[test]
fn a_wait_is_blamed_on_where_its_line_comes_from_and_on_its_translation() {
    let mut caches =
        hierarchy_with(|machine| (machine.l3.size, machine.dtlb.entries, machine.dtlb.miss_latency) = (2 << 20, 8, 52));
    let mut blame = |address, cycle| match caches.load(Access::new(address, 8, false), at(cycle)) {
        Answer::Delay(Wait { culprit, .. }) => (culprit.source(), culprit.translation()),
        other => panic!("{other:?}"),
    };
    // The translation takes 52 cycles, and the line 6 + 30 + 60 + 8.
    assert_eq!(blame(0, 0), (Source::Memory, Culprit::WHOLE / 3));
    // One load hits on that line in the first level, and one in the second, while it is on its way.
    assert_eq!([blame(8, 60), blame(32, 60)], [(Source::Memory, 0); 2]);
    blame(L2_WAY, 1000);
    blame(2 * L2_WAY, 2000);
    assert_eq!([blame(0, 3000), blame(L2_WAY * 2 + 32, 3000)], [(Source::L3, 0), (Source::L2, 0)]);
}

#[test]
fn dram_opens_a_row_keeps_it_open_and_closes_it_for_another() {
    let mut caches =
        hierarchy_with(|machine| (machine.dram.channels, machine.dram.banks, machine.dram.precharge) = (2, 4, 20));
    // A row of each channel holds every other line of 16 KiB. The digits of rows 0 and 7 sum to 0 and 4, which name one bank.
    let delays = [(0, 0), (128, 200), (7 << 14, 400), (1 << 14, 600)]
        .map(|(address, cycle)| load(&mut caches, address, at(cycle)));
    assert_eq!(delays, [15, 0, 20 + 15, 15].map(|opening| Delay(MEMORY + opening)));
    // The first two of these share a bus, and the third has the other channel's.
    let delays = [(1 << 14) + 128, (1 << 14) + 256, 64].map(|address| load(&mut caches, address, at(800)));
    assert_eq!(delays, [0, 8, 15].map(|wait| Delay(MEMORY + wait)));
    assert_eq!(caches.memory_counters(), MemoryCounters { reads: 7, writes: 0, row_hits: 3 });
}

#[test]
fn a_store_set_unites_the_sites_of_its_violations_until_its_lifetime_ends() {
    let store_sets =
        &mut hierarchy_with(|machine| (machine.store_sets.entries, machine.store_sets.lifetime) = (16, 1000))
            .store_sets;
    store_sets.join([3, 5], at(0));
    store_sets.join([7, 5], at(0));
    assert_eq!([3, 5, 7, 16 + 3].map(|site| store_sets.set_of(site, at(999))), [Answer::StoreSet(4); 4]);
    assert_eq!([store_sets.set_of(4, at(999)), store_sets.set_of(3, at(1000))], [Answer::Hit; 2]);
}

proptest! {
    #[test]
    fn the_shortcuts_change_nothing(
        accesses in accesses(),
        policy in prop::sample::select(Policy::ALL),
        (entries, ways) in (0..4u32, prop::sample::select(&[2, 4][..])),
        writes in any::<[bool; 4]>(),
        store_buffer in prop::sample::select(&[0, 0, 1, 4][..]),
        lower_caches in 0..3usize,
    ) {
        let mut machine = Machine::default();
        (machine.l1i.policy, machine.l1d.policy, machine.l2.policy) = (policy, policy, policy);
        (machine.l1i.ways, machine.l1d.ways, machine.l1d.software_prefetch) = (ways, ways, true);
        (machine.itlb.entries, machine.dtlb.entries, machine.l1d_prefetcher.streams) = (entries, entries, entries);
        [machine.l1d.write_back, machine.l1d.write_allocate, machine.l2.write_back, machine.l2.write_allocate] = writes;
        (machine.queues.store_buffer, machine.latency.forward, machine.prefetcher.streams) = (store_buffer, 1, entries);
        let caches = [(); 2].map(|()| match lower_caches {
            1 => Hierarchy::new(&machine),
            _ => hierarchy_of(&machine, &vec![machine.l2.clone(); lower_caches]),
        });
        compare_with_the_rules(caches, &accesses)?;
    }

    #[test]
    fn the_shortcuts_for_classic_caches_change_nothing(mut accesses in accesses(), mshrs in 1..4u32, writes in any::<[bool; 2]>()) {
        let mut machine = Machine::default();
        (machine.l1d.mshrs, [machine.l2.write_back, machine.l2.write_allocate]) = (mshrs, writes);
        accesses.retain(|&(kind, ..)| kind != PREFETCH);
        compare_with_the_rules([(); 2].map(|()| Hierarchy::new(&machine)), &accesses)?;
    }
}

const FETCH: u8 = 0;
const LOAD: u8 = 1;
const STORE: u8 = 2;
const PREFETCH: u8 = 3;

/// The kind, the address and the cycles since the one before, of accesses that crowd a few sets of each level.
fn accesses() -> impl Strategy<Value = Vec<(u8, u64, u32)>> {
    let address = (0..4u64, 0..2u64, 0..6u64).prop_map(|(far, near, line)| far * L2_WAY + near * L1_WAY + line * 32);
    prop::collection::vec((FETCH..=PREFETCH, address, 0..30u32), 1..400)
}

/// Makes `accesses` through the shortcuts of the first caches, and by the full rules in the second.
fn compare_with_the_rules(
    [mut fast, mut plain]: [Hierarchy; 2],
    accesses: &[(u8, u64, u32)],
) -> Result<(), TestCaseError> {
    fast.report_misses();
    plain.report_misses();
    let mut now = at(0);
    for &(kind, address, wait) in accesses {
        let access = Access::new(address, 8, kind == STORE);
        now = now + wait;
        match kind {
            FETCH => prop_assert_eq!(fast.fetch(address, now), plain.serve_fetch(address, now)),
            LOAD => prop_assert_eq!(fast.load(access, now), plain.look_up_and_serve(access, now)),
            STORE => prop_assert_eq!(fast.store(access, now), plain.serve_store(access, now)),
            _ => prop_assert_eq!(fast.prefetch(address, now), plain.prefetch(address, now)),
        }
    }
    prop_assert_eq!((counters(&fast), fast.tlb_misses()), (counters(&plain), plain.tlb_misses()));
    Ok(())
}
