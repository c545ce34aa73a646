//! The unmapped parts of an address space, indexed so that the highest one of some length is found without a look at the others.

use std::ops::Range;

use rangemap::RangeSet;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::PAGE_SIZE;

const BITS: u32 = 4;
const FANOUT: usize = 1 << BITS;
/// Seven levels cover the pages of a 1 TiB address space.
const LEVELS: usize = 7;

pub(super) struct Gaps {
    free: RangeSet<u64>,
    /// A radix tree over the first pages of the gaps, leaves first. Each entry is the length of the longest gap below it.
    longest: [FxHashMap<u64, [u64; FANOUT]>; LEVELS],
}

impl Gaps {
    /// The one gap of an empty address space of this `size`.
    pub fn new(size: u64) -> Self {
        let mut gaps = Self { free: RangeSet::new(), longest: Default::default() };
        gaps.set_free(0..size, true);
        gaps
    }

    /// Notes that whole pages are free, or that they are mapped.
    pub fn set_free(&mut self, pages: Range<u64>, is_free: bool) {
        let around = pages.start.saturating_sub(1)..pages.end + 1;
        let former: SmallVec<[_; 2]> = self.free.overlapping(&around).cloned().collect();
        let present: SmallVec<[_; 2]> = if is_free {
            let merged = former.iter().fold(pages.clone(), |all, gap| all.start.min(gap.start)..all.end.max(gap.end));
            self.free.insert(pages);
            smallvec![merged]
        } else {
            let parts =
                former.iter().flat_map(|gap| [gap.start..gap.end.min(pages.start), gap.start.max(pages.end)..gap.end]);
            let parts = parts.filter(|part| !part.is_empty()).collect();
            self.free.remove(pages);
            parts
        };
        for start in former.iter().map(|gap| gap.start).filter(|&start| present.iter().all(|gap| gap.start != start)) {
            self.index(start, 0);
        }
        present.into_iter().for_each(|gap| self.index(gap.start, gap.end - gap.start));
    }

    /// The highest gap that starts below `bound` and has at least `size` bytes, where `size` is not 0.
    pub fn highest(&self, bound: u64, size: u64) -> Option<Range<u64>> {
        let page = self.search(LEVELS - 1, 0, bound.div_ceil(PAGE_SIZE), size)?;
        self.free.get(&(page * PAGE_SIZE)).cloned()
    }

    fn search(&self, level: usize, node: u64, bound: u64, size: u64) -> Option<u64> {
        let children = self.longest[level].get(&node)?.iter().enumerate().rev();
        let mut fitting = children
            .map(|(index, &longest)| (node << BITS | index as u64, longest))
            .filter(|&(child, longest)| longest >= size && child << (BITS * level as u32) < bound);
        fitting.find_map(|(child, _)| if level == 0 { Some(child) } else { self.search(level - 1, child, bound, size) })
    }

    /// Enters the `length` of the gap at `start`, which is 0 if there is none.
    fn index(&mut self, start: u64, mut length: u64) {
        let mut key = start / PAGE_SIZE;
        for level in &mut self.longest {
            let node = level.entry(key >> BITS).or_default();
            if std::mem::replace(&mut node[key as usize % FANOUT], length) == length {
                return;
            }
            (key, length) = (key >> BITS, node.iter().copied().max().unwrap_or(0));
            if length == 0 {
                level.remove(&key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// The plain twin looks at every gap.
        #[test]
        fn the_index_finds_what_a_search_does(steps in prop::collection::vec((0..600u64, 1..40u64, any::<bool>()), 0..200)) {
            let mut gaps = Gaps::new(1 << 40);
            for (first, count, is_free) in steps {
                let (start, size) = (first * PAGE_SIZE, count * PAGE_SIZE);
                for bound in [start, 1 << 40] {
                    let expected = gaps.free.iter().rfind(|gap| gap.start < bound && gap.end - gap.start >= size);
                    prop_assert_eq!(gaps.highest(bound, size), expected.cloned());
                }
                gaps.set_free(start..start + size, is_free);
            }
        }
    }
}
