//! The pages of a first-level TLB, under LRU with any number of ways.
//!
//! A hit moves nothing. It stamps its page with the next number of a counter, and only a miss looks for the oldest stamp. The stamps of
//! most pages lie in a direct-mapped table of *shortcuts*, so that compiled code can test for a hit in any way, and stamp it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::offset_of;

use rustc_hash::FxHashMap;

use super::guard::ShortcutGuard;
use crate::interface::cycle::Cycle;

const SHORTCUTS: usize = 2048;

/// The number of a page, and a stamp that it has had.
type Stamped = [u64; 2];
/// The pages of a set, each as a stamp that may be out of date and its number. The least stamp is on top.
type Set = BinaryHeap<Reverse<(u64, u64)>>;
/// An empty shortcut. No address has its number.
const NO_PAGE: Stamped = [u64::MAX, 0];

#[derive(Debug)]
pub(super) struct Pages {
    recent: Box<Recent>,
    resident: FxHashMap<u64, Entry>,
    sets: Box<[Set]>,
    ways: usize,
    page_shift: u32,
}

/// What compiled code reads and writes.
#[derive(Debug)]
#[repr(C)]
struct Recent {
    latest_stamp: u64,
    /// Resident pages that have arrived, with their latest stamps.
    shortcuts: [Stamped; SHORTCUTS],
}

#[derive(Debug)]
struct Entry {
    arrival: Cycle,
    /// The page's latest stamp, unless it has a shortcut.
    stamp: u64,
}

impl Pages {
    /// An empty TLB with a power of two of `sets`, for pages of so many bytes.
    pub fn new(sets: u32, ways: u32, page: u32) -> Self {
        Self {
            recent: Box::new(Recent { latest_stamp: 0, shortcuts: [NO_PAGE; _] }),
            resident: FxHashMap::default(),
            sets: vec![BinaryHeap::new(); sets as usize].into(),
            ways: ways as usize,
            page_shift: page.ilog2(),
        }
    }

    /// Empties the TLB. Its guard still holds.
    pub fn clear(&mut self) {
        self.recent.shortcuts.fill(NO_PAGE);
        self.resident.clear();
        self.sets.iter_mut().for_each(BinaryHeap::clear);
    }

    /// The bytes in a page.
    pub fn page_size(&self) -> u32 {
        1 << self.page_shift
    }

    /// What compiled code needs in order to do as [`Self::take_shortcut`] does.
    pub fn guard(&mut self) -> ShortcutGuard {
        const _: () = assert!(offset_of!(Recent, shortcuts) == ShortcutGuard::SHORTCUTS);
        let counter = (&raw mut *self.recent).expose_provenance();
        ShortcutGuard { counter, shift: self.page_shift, mask: SHORTCUTS as u64 - 1 }
    }

    /// Renews the page of `address` if it has a shortcut, and tells whether it has.
    #[inline(always)]
    pub fn take_shortcut(&mut self, address: u64) -> bool {
        let Recent { latest_stamp, shortcuts } = &mut *self.recent;
        let number = address >> self.page_shift;
        let [page, stamp] = &mut shortcuts[number as usize % SHORTCUTS];
        if *page == number {
            *latest_stamp += 1;
            *stamp = *latest_stamp;
        }
        *page == number
    }

    /// Renews the page of `address`, which has no shortcut, at cycle `now`. Returns its arrival if it is resident.
    pub fn renew(&mut self, address: u64, now: Cycle) -> Option<Cycle> {
        let number = address >> self.page_shift;
        let entry = self.resident.get_mut(&number)?;
        self.recent.latest_stamp += 1;
        entry.stamp = self.recent.latest_stamp;
        let arrival = entry.arrival;
        if arrival <= now {
            let shortcut = &mut self.recent.shortcuts[number as usize % SHORTCUTS];
            let [displaced, stamp] = std::mem::replace(shortcut, [number, entry.stamp]);
            self.resident.entry(displaced).and_modify(|entry| entry.stamp = stamp);
        }
        Some(arrival)
    }

    /// Makes the page of `address` resident, in place of the least recently used of its set.
    pub fn fill(&mut self, address: u64, arrival: Cycle) {
        let number = address >> self.page_shift;
        let set = &mut self.sets[number as usize & (self.sets.len() - 1)];
        while set.len() == self.ways
            && let Some(Reverse((stamp, page))) = set.pop()
        {
            let shortcut = Some(&mut self.recent.shortcuts[page as usize % SHORTCUTS]).filter(|it| it[0] == page);
            let latest = shortcut.as_ref().map_or_else(|| self.resident[&page].stamp, |shortcut| shortcut[1]);
            if latest > stamp {
                set.push(Reverse((latest, page)));
            } else {
                self.resident.remove(&page);
                shortcut.into_iter().for_each(|shortcut| *shortcut = NO_PAGE);
            }
        }
        self.recent.latest_stamp += 1;
        set.push(Reverse((self.recent.latest_stamp, number)));
        self.resident.insert(number, Entry { arrival, stamp: self.recent.latest_stamp });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::cache::Cache;
    use super::super::level::RequestKind;
    use super::*;
    use crate::machine::Policy;

    proptest! {
        /// Some of the pages share a shortcut, and some are used again before they have arrived.
        #[test]
        fn stamps_evict_as_a_list_in_order_of_use_does(
            sets in prop::sample::select(&[1, 2, 4][..]),
            ways in 1..9u32,
            uses in prop::collection::vec((0..6u64, 0..3u64, 0..9u32), 0..400),
        ) {
            let mut pages = Pages::new(sets, ways, 4096);
            let mut list = Cache::new(sets, ways, 4096, Policy::Lru, None);
            let mut now = Cycle::default();
            for (low, high, latency) in uses {
                now = now + 1;
                let address = (high * SHORTCUTS as u64 + low) * 4096;
                let lookup = list.look_up(address);
                let expected = list.access(lookup, RequestKind::Walk, now).map(|hit| hit.line.arrival.max(now));
                let found = if pages.take_shortcut(address) { Some(now) } else { pages.renew(address, now) };
                prop_assert_eq!(found.map(|arrival| arrival.max(now)), expected);
                if found.is_none() {
                    list.fill(lookup, now + latency, 0);
                    pages.fill(address, now + latency);
                }
            }
        }
    }
}
