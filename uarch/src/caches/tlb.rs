//! A translation lookaside buffer. It only delays accesses: the caches still see virtual addresses.

use super::cache::Cache;
use crate::cycle::Cycle;
use crate::machine::Policy;

/// A fully associative LRU cache of pages. Any number of its misses can be under way at once.
#[derive(Debug)]
pub(super) struct Tlb {
    /// A machine that has no TLB translates at no cost.
    pages: Option<Cache>,
    miss_latency: u32,
}

impl Tlb {
    pub fn new(entries: u32, page: u32, miss_latency: u32) -> Self {
        Self { pages: (entries > 0).then(|| Cache::with_sets(1, entries, page, Policy::Lru)), miss_latency }
    }

    pub fn pages(&self) -> Option<&Cache> {
        self.pages.as_ref()
    }

    pub fn misses(&self) -> u64 {
        self.pages.as_ref().map_or(0, |pages| pages.counters.misses)
    }

    /// Whether translating `address` would take no time and change nothing.
    #[inline(always)]
    pub fn is_recent(&self, address: u64, now: Cycle) -> bool {
        self.pages.as_ref().is_none_or(|pages| pages.recent(address).is_some_and(|page| page.arrival <= now))
    }

    /// Returns the cycle at which `address` is translated.
    #[inline]
    pub fn translate(&mut self, address: u64, now: Cycle) -> Cycle {
        let Some(pages) = &mut self.pages else { return now };
        if let Some(page) = pages.access(address) {
            return page.arrival.max(now);
        }
        let arrival = now + self.miss_latency;
        pages.fill(address, arrival, false);
        arrival
    }
}
