//! The memory hierarchy: two first-level caches with their TLBs, a second level with its prefetcher, and a bus to memory.
//!
//! It is not memoized. A miss is worked out in full when it starts: the line takes its place at once, marked with the
//! cycle of its arrival, and the MSHRs and the bus are booked until then.
//!
//! To repeat an access to the line most recently used in its set, whose data has arrived, on the page most recently used
//! in the TLB, changes nothing but the count of accesses.

mod cache;
mod prefetcher;
#[cfg(test)]
mod tests;
mod tlb;

use cache::Cache;
pub use cache::{CacheCounters, Guard};
use prefetcher::Prefetcher;
use tlb::Tlb;

use crate::Machine;
use crate::cycle::Cycle;
use crate::port::Answer;

#[derive(Debug)]
pub(crate) struct Hierarchy {
    l1i: Cache,
    l1d: Cache,
    l2: Cache,
    itlb: Tlb,
    dtlb: Tlb,
    prefetcher: Prefetcher,
    l1d_mshrs: Mshrs,
    l2_mshrs: Mshrs,
    /// When the last transfer that is booked on the bus ends.
    bus_free: Cycle,
    l2_latency: u32,
    memory_latency: u32,
    /// The cycles for which a second-level line occupies the bus.
    transfer: u32,
}

/// The guards for each kind of question. One that passes them all is a hit, and changes nothing but counts.
#[derive(Clone, Debug)]
pub struct Guards {
    /// For a fetch.
    pub fetch: Vec<Guard>,
    /// For a load that no store feeds.
    pub load: Vec<Guard>,
    /// For a store.
    pub store: Vec<Guard>,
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
        let Machine { l1i, l1d, l2, itlb, dtlb, memory, .. } = machine;
        Self {
            l1i: Cache::new(l1i.size, l1i.ways, l1i.line, l1i.policy),
            l1d: Cache::new(l1d.size, l1d.ways, l1d.line, l1d.policy),
            l2: Cache::new(l2.size, l2.ways, l2.line, l2.policy),
            itlb: Tlb::new(itlb.entries, itlb.page, itlb.miss_latency),
            dtlb: Tlb::new(dtlb.entries, dtlb.page, dtlb.miss_latency),
            prefetcher: Prefetcher::new(machine),
            l1d_mshrs: Mshrs::new(l1d.mshrs),
            l2_mshrs: Mshrs::new(l2.mshrs),
            bus_free: Cycle::default(),
            l2_latency: l2.latency,
            memory_latency: memory.latency,
            transfer: l2.line.div_ceil(memory.bus_width),
        }
    }

    /// The counts of the instruction cache, the data cache and the second level, with further fetches, loads and stores
    /// that passed their guards.
    pub fn counters(&self, [fetches, loads, stores]: [u64; 3]) -> [CacheCounters; 3] {
        [(&self.l1i, fetches), (&self.l1d, loads + stores), (&self.l2, stores)]
            .map(|(cache, hits)| CacheCounters { accesses: cache.counters.accesses + hits, ..cache.counters })
    }

    /// The first tests of [`Self::fetch`], [`Self::load`] and [`Self::store`], for compiled code to make in place.
    pub fn guards(&self) -> Guards {
        let arrived = |cache: &Cache| Guard { must_have_arrived: true, ..cache.guard() };
        let [itlb, dtlb] = [&self.itlb, &self.dtlb].map(|tlb| tlb.pages().map(arrived));
        Guards {
            fetch: [arrived(&self.l1i)].into_iter().chain(itlb).collect(),
            load: [arrived(&self.l1d)].into_iter().chain(dtlb).collect(),
            store: [self.l1d.guard(), Guard { is_dirty: true, ..self.l2.guard() }].into_iter().chain(dtlb).collect(),
        }
    }

    /// The misses of the instruction TLB and the data TLB.
    pub fn tlb_misses(&self) -> [u64; 2] {
        [self.itlb.misses(), self.dtlb.misses()]
    }

    #[inline(always)]
    pub fn fetch(&mut self, address: u64, now: Cycle) -> Answer {
        if self.l1i.recent(address).is_some_and(|line| line.arrival <= now) && self.itlb.is_recent(address, now) {
            self.l1i.counters.accesses += 1;
            return Answer::Hit;
        }
        self.fetch_in_full(address, now)
    }

    #[inline(always)]
    pub fn load(&mut self, address: u64, now: Cycle) -> Answer {
        if self.l1d.recent(address).is_some_and(|line| line.arrival <= now) && self.dtlb.is_recent(address, now) {
            self.l1d.counters.accesses += 1;
            return Answer::Hit;
        }
        self.load_in_full(address, now)
    }

    #[inline(always)]
    pub fn store(&mut self, address: u64, now: Cycle) -> Answer {
        if self.l1d.recent(address).is_some()
            && self.l2.recent(address).is_some_and(|line| line.is_dirty())
            && self.dtlb.is_recent(address, now)
        {
            self.l1d.counters.accesses += 1;
            self.l2.counters.accesses += 1;
            return Answer::Hit;
        }
        self.store_in_full(address, now)
    }

    #[inline(never)]
    pub fn fetch_in_full(&mut self, address: u64, now: Cycle) -> Answer {
        let translated = self.itlb.translate(address, now);
        if let Some(line) = self.l1i.access(address) {
            return Answer::delay(line.arrival.max(translated).since(now));
        }
        let arrival = self.access_l2(address, translated, false);
        self.l1i.fill(address, arrival, false);
        Answer::delay(arrival.since(now))
    }

    /// A load that misses in the TLB is delayed, not turned away: two such loads could evict each other's page for ever.
    #[inline(never)]
    pub fn load_in_full(&mut self, address: u64, now: Cycle) -> Answer {
        if !self.l1d.contains(address)
            && let wait @ 1.. = self.l1d_mshrs.first_free().since(now)
        {
            return Answer::Retry(wait);
        }
        let translated = self.dtlb.translate(address, now);
        if let Some(line) = self.l1d.access(address) {
            return Answer::delay(line.arrival.max(translated).since(now));
        }
        let arrival = self.access_l2(address, translated, false);
        *self.l1d_mshrs.first_free() = arrival;
        self.l1d.fill(address, arrival, false);
        self.prefetcher.observe(address).for_each(|ahead| self.prefetch(ahead, translated));
        Answer::delay(arrival.since(now))
    }

    /// The first level writes through and does not allocate. The second writes back and does.
    #[inline(never)]
    pub fn store_in_full(&mut self, address: u64, now: Cycle) -> Answer {
        if let wait @ 1.. = self.dtlb.translate(address, now).since(now) {
            return Answer::Retry(wait);
        }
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
        self.fill_l2(address, looked_up, is_store)
    }

    /// A prefetch never waits: without a free MSHR it is dropped.
    fn prefetch(&mut self, address: u64, now: Cycle) {
        let looked_up = now + self.l2_latency;
        if !self.l2.contains(address) && *self.l2_mshrs.first_free() <= looked_up {
            self.l2.counters.prefetches += 1;
            self.fill_l2(address, looked_up, false);
        }
    }

    /// Asks memory for a line, and returns the cycle of its arrival.
    fn fill_l2(&mut self, address: u64, looked_up: Cycle, dirty: bool) -> Cycle {
        // The bus is free for other transactions between the request and the reply.
        let mshr = self.l2_mshrs.first_free();
        let arrival = self.bus_free.max(looked_up.max(*mshr) + self.memory_latency) + self.transfer;
        *mshr = arrival;
        let writes_back = self.l2.fill(address, arrival, dirty);
        self.bus_free = arrival + if writes_back { self.transfer } else { 0 };
        arrival
    }
}
