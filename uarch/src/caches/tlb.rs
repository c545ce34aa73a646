//! The TLBs, and the walk of the page table. They only delay accesses: the caches still see virtual addresses.

use super::cache::{Cache, Hit};
use super::guard::Guard;
use super::level::{Level, Request, RequestKind};
use super::line::Line;
use super::mshrs::Mshrs;
use crate::Machine;
use crate::interface::cycle::Cycle;
use crate::machine::Policy;

/// The bytes in an entry of the page table. A table is a page of them.
const ENTRY_BYTES: u32 = 8;
/// Where the last level of the page table lies. Each level above it lies [`TABLE_SPACING`] higher. No guest has these addresses.
const PAGE_TABLE: u64 = 0xf0 << 48;
const TABLE_SPACING: u64 = 1 << 48;

/// The first-level TLB for instructions or for data, which is LRU.
#[derive(Debug)]
pub(super) struct Tlb {
    /// The pages, or `None` for a machine that has no TLB and translates at no cost. A page is marked once it has been seen to have
    /// arrived.
    pages: Option<Cache>,
    miss_latency: u32,
}

/// What serves the misses of both first-level TLBs: the second-level TLB, and the walk of the page table.
#[derive(Debug)]
pub(super) struct Walker {
    /// The second-level TLB. It knows a page by its number and its size.
    pages: Option<Cache>,
    latency: u32,
    levels: u32,
    /// The walks that are under way, if they are limited.
    walks: Option<Mshrs>,
}

/// An empty LRU cache of so many `entries`, unless that is 0. With 0 `ways` it is fully associative.
fn pages(entries: u32, ways: u32, page: u32) -> Option<Cache> {
    let ways = if ways == 0 { entries } else { ways };
    (entries > 0).then(|| Cache::new(entries / ways, ways, page, Policy::Lru, None))
}

fn misses(pages: Option<&Cache>) -> u64 {
    pages.map_or(0, |pages| pages.counters.misses)
}

impl Tlb {
    pub fn new(entries: u32, ways: u32, page: u32, miss_latency: u32) -> Self {
        Self { pages: pages(entries, ways, page), miss_latency }
    }

    /// A guard that tests [`Self::is_recent`], if there is anything to test.
    pub fn guard(&self) -> Option<Guard> {
        self.pages.as_ref().map(|pages| pages.guard().only_marked())
    }

    #[inline(always)]
    pub fn exists(&self) -> bool {
        self.pages.is_some()
    }

    pub fn clear(&mut self) {
        self.pages.iter_mut().for_each(Cache::clear);
    }

    pub fn misses(&self) -> u64 {
        misses(self.pages.as_ref())
    }

    /// Whether translating `address` would take no time and change nothing.
    #[inline(always)]
    pub fn is_recent(&self, address: u64) -> bool {
        self.pages.as_ref().is_none_or(|pages| pages.recent(address).is_some_and(|page| page.has(Line::MARKED)))
    }

    /// Returns the cycle at which `address` is translated. A walk reads from the level `below`.
    #[inline(always)]
    pub fn translate(&mut self, address: u64, now: Cycle, walker: &mut Walker, below: &mut impl Level) -> Cycle {
        if self.is_recent(address) { now } else { self.look_up(address, now, walker, below) }
    }

    #[inline(never)]
    fn look_up(&mut self, address: u64, now: Cycle, walker: &mut Walker, below: &mut impl Level) -> Cycle {
        let Some(pages) = &mut self.pages else { return now };
        let lookup = pages.look_up(address);
        if let Some(Hit { line, .. }) = pages.access(lookup, RequestKind::Walk, now) {
            line.mark_if(line.arrival <= now);
            return line.arrival.max(now);
        }
        let arrival = walker.translate(address, pages.line_size(), now, self.miss_latency, below);
        pages.fill(lookup, arrival, 0);
        arrival
    }
}

impl Walker {
    pub fn new(Machine { l2tlb, page_walk, .. }: &Machine) -> Self {
        Self {
            pages: pages(l2tlb.entries, l2tlb.ways, 1),
            latency: l2tlb.latency,
            levels: page_walk.levels,
            walks: (page_walk.walkers > 0).then(|| Mshrs::new(page_walk.walkers)),
        }
    }

    pub fn clear(&mut self) {
        self.pages.iter_mut().for_each(Cache::clear);
        self.walks.iter_mut().for_each(Mshrs::clear);
    }

    /// The misses of the second-level TLB.
    pub fn misses(&self) -> u64 {
        misses(self.pages.as_ref())
    }

    /// Returns the cycle at which a `page` of so many bytes is translated, which has missed in the first level at cycle `now`.
    fn translate(&mut self, address: u64, page: u32, now: Cycle, miss_latency: u32, below: &mut impl Level) -> Cycle {
        let Self { pages, latency, levels, walks } = self;
        let number = address >> page.ilog2();
        let mut walk = |start: Cycle| {
            let mut now = walks.as_ref().map_or(start, |walks| walks.first_free().max(start)) + miss_latency;
            for level in (0..*levels).rev() {
                let entry = number.unbounded_shr(level * (page / ENTRY_BYTES).ilog2());
                let address = PAGE_TABLE + u64::from(level) * TABLE_SPACING + entry * u64::from(ENTRY_BYTES);
                now = below.read(Request { address, bytes: ENTRY_BYTES, now, kind: RequestKind::Walk }).ready;
            }
            walks.iter_mut().for_each(|walks| walks.book(now));
            now
        };
        let Some(pages) = pages else { return walk(now) };
        let (lookup, looked_up) = (pages.look_up(number | u64::from(page.ilog2()) << 48), now + *latency);
        if let Some(Hit { line, .. }) = pages.access(lookup, RequestKind::Walk, looked_up) {
            return line.arrival.max(looked_up);
        }
        let arrival = walk(looked_up);
        pages.fill(lookup, arrival, 0);
        arrival
    }
}
