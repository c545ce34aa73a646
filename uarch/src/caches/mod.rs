//! The memory hierarchy: two first-level caches, a second level, and a bus to memory.
//!
//! It is not memoized. A miss is worked out in full when it starts: the line takes its place at once, marked with the
//! cycle of its arrival, and the MSHRs and the bus are booked until then.

mod cache;

use cache::Cache;
pub use cache::CacheCounters;

use crate::Machine;
use crate::cycle::Cycle;
use crate::port::Answer;

#[derive(Debug)]
pub(crate) struct Hierarchy {
    l1i: Cache,
    l1d: Cache,
    l2: Cache,
    l1d_mshrs: Mshrs,
    l2_mshrs: Mshrs,
    /// When the last transfer that is booked on the bus ends.
    bus_free: Cycle,
    l2_latency: u32,
    memory_latency: u32,
    /// The cycles for which a second-level line occupies the bus.
    transfer: u32,
}

/// Miss status holding registers, as the cycle at which each becomes free.
#[derive(Debug)]
struct Mshrs(Box<[Cycle]>);

impl Mshrs {
    fn new(count: u32) -> Self {
        Self(vec![Cycle::default(); count as usize].into())
    }

    fn first_free(&mut self) -> &mut Cycle {
        self.0.iter_mut().min().expect("a machine has at least one MSHR")
    }
}

impl Hierarchy {
    pub fn new(machine: &Machine) -> Self {
        let Machine { l1i, l1d, l2, memory, .. } = machine;
        Self {
            l1i: Cache::new(l1i.size, l1i.ways, l1i.line),
            l1d: Cache::new(l1d.size, l1d.ways, l1d.line),
            l2: Cache::new(l2.size, l2.ways, l2.line),
            l1d_mshrs: Mshrs::new(l1d.mshrs),
            l2_mshrs: Mshrs::new(l2.mshrs),
            bus_free: Cycle::default(),
            l2_latency: l2.latency,
            memory_latency: memory.latency,
            transfer: l2.line.div_ceil(memory.bus_width),
        }
    }

    /// The counts of the instruction cache, the data cache and the second level.
    pub fn counters(&self) -> [CacheCounters; 3] {
        [self.l1i.counters, self.l1d.counters, self.l2.counters]
    }

    #[inline(always)]
    pub fn fetch(&mut self, address: u64, now: Cycle) -> Answer {
        if self.l1i.recent(address).is_some_and(|line| line.arrival <= now) {
            self.l1i.counters.accesses += 1;
            return Answer::Hit;
        }
        self.fetch_in_full(address, now)
    }

    #[inline(always)]
    pub fn load(&mut self, address: u64, now: Cycle) -> Answer {
        if self.l1d.recent(address).is_some_and(|line| line.arrival <= now) {
            self.l1d.counters.accesses += 1;
            return Answer::Hit;
        }
        self.load_in_full(address, now)
    }

    #[inline(always)]
    pub fn store(&mut self, address: u64, now: Cycle) -> Answer {
        if self.l1d.recent(address).is_some() && self.l2.recent(address).is_some_and(|line| line.is_dirty()) {
            self.l1d.counters.accesses += 1;
            self.l2.counters.accesses += 1;
            return Answer::Hit;
        }
        self.store_in_full(address, now)
    }

    #[inline(never)]
    fn fetch_in_full(&mut self, address: u64, now: Cycle) -> Answer {
        if let Some(line) = self.l1i.access(address) {
            return Answer::delay(line.arrival.since(now));
        }
        let arrival = self.access_l2(address, now, false);
        self.l1i.fill(address, arrival, false);
        Answer::delay(arrival.since(now))
    }

    #[inline(never)]
    fn load_in_full(&mut self, address: u64, now: Cycle) -> Answer {
        if !self.l1d.contains(address)
            && let wait @ 1.. = self.l1d_mshrs.first_free().since(now)
        {
            return Answer::Retry(wait);
        }
        if let Some(line) = self.l1d.access(address) {
            return Answer::delay(line.arrival.since(now));
        }
        let arrival = self.access_l2(address, now, false);
        *self.l1d_mshrs.first_free() = arrival;
        self.l1d.fill(address, arrival, false);
        Answer::delay(arrival.since(now))
    }

    /// The first level writes through and does not allocate. The second writes back and does.
    #[inline(never)]
    fn store_in_full(&mut self, address: u64, now: Cycle) -> Answer {
        if !self.l2.contains(address)
            && let wait @ 1.. = self.l2_mshrs.first_free().since(now + self.l2_latency)
        {
            return Answer::Retry(wait);
        }
        self.l1d.access(address);
        self.access_l2(address, now, true);
        Answer::Hit
    }

    /// Returns the cycle at which the second level can deliver the line.
    fn access_l2(&mut self, address: u64, now: Cycle, is_store: bool) -> Cycle {
        let looked_up = now + self.l2_latency;
        if let Some(line) = self.l2.access(address) {
            if is_store {
                line.make_dirty();
            }
            return line.arrival.max(looked_up);
        }
        // The bus is free for other transactions between the request and the reply.
        let mshr = self.l2_mshrs.first_free();
        let arrival = self.bus_free.max(looked_up.max(*mshr) + self.memory_latency) + self.transfer;
        *mshr = arrival;
        let writes_back = self.l2.fill(address, arrival, is_store);
        self.bus_free = arrival + if writes_back { self.transfer } else { 0 };
        arrival
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const L1_WAY: u64 = 8 << 10;
    const L2_WAY: u64 = 512 << 10;
    /// Second-level lookup, memory, and 64 bytes over an 8-byte bus.
    const MEMORY: u32 = 6 + 60 + 8;

    fn at(cycle: u32) -> Cycle {
        Cycle::default() + cycle
    }

    fn hierarchy() -> Hierarchy {
        Hierarchy::new(&Machine::default())
    }

    #[test]
    fn a_load_waits_for_a_line_that_is_on_its_way() {
        let mut caches = hierarchy();
        assert_eq!(caches.load(0, at(0)), Answer::Delay(MEMORY));
        assert_eq!(caches.load(8, at(4)), Answer::Delay(MEMORY - 4));
        assert_eq!(caches.load(16, at(MEMORY)), Answer::Hit);
        assert_eq!(caches.counters()[1].misses, 1);
    }

    #[test]
    fn the_least_recently_used_line_is_evicted() {
        let mut caches = hierarchy();
        for (n, address) in [0, L1_WAY, 0, 2 * L1_WAY].into_iter().enumerate() {
            caches.load(address, at(100 * n as u32));
        }
        assert_eq!(caches.load(0, at(500)), Answer::Hit);
        assert_eq!(caches.load(L1_WAY, at(500)), Answer::Delay(6));
    }

    #[test]
    fn misses_queue_on_the_bus_and_the_ninth_finds_no_mshr() {
        let mut caches = hierarchy();
        for n in 0..8 {
            assert_eq!(caches.load(64 * u64::from(n), at(0)), Answer::Delay(MEMORY + 8 * n));
        }
        assert_eq!(caches.load(1024, at(10)), Answer::Retry(MEMORY - 10));
        assert_eq!(caches.store(1024, at(10)), Answer::Retry(MEMORY - 16));
    }

    #[test]
    fn a_store_allocates_in_the_second_level_only() {
        let mut caches = hierarchy();
        assert_eq!(caches.store(0, at(0)), Answer::Hit);
        assert_eq!(caches.load(0, at(100)), Answer::Delay(6));
    }

    #[test]
    fn a_dirty_victim_occupies_the_bus() {
        let mut caches = hierarchy();
        caches.store(0, at(0));
        caches.load(L2_WAY, at(100));
        assert_eq!(caches.load(2 * L2_WAY, at(200)), Answer::Delay(MEMORY));
        assert_eq!(caches.load(64, at(200)), Answer::Delay(MEMORY + 8 + 8));
        assert_eq!(caches.counters()[2].writebacks, 1);
    }

    proptest! {
        #[test]
        fn the_shortcut_for_recent_lines_changes_nothing(
            accesses in prop::collection::vec((0..3, 0..4u64, 0..6u64, 0..30u32), 1..400)
        ) {
            let (mut fast, mut plain, mut now) = (hierarchy(), hierarchy(), at(0));
            for (kind, way, line, wait) in accesses {
                let address = way * L2_WAY + line * 32;
                now = now + wait;
                match kind {
                    0 => prop_assert_eq!(fast.fetch(address, now), plain.fetch_in_full(address, now)),
                    1 => prop_assert_eq!(fast.load(address, now), plain.load_in_full(address, now)),
                    _ => prop_assert_eq!(fast.store(address, now), plain.store_in_full(address, now)),
                }
            }
            prop_assert_eq!(fast.counters(), plain.counters());
        }
    }
}
