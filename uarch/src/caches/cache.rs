//! One set-associative cache with LRU replacement: tags, and the time at which each line arrives.

use crate::cycle::Cycle;

/// What a cache counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CacheCounters {
    /// Lookups, not counting those that were turned away for want of an MSHR.
    pub accesses: u64,
    /// Lookups of a line that was neither there nor on its way.
    pub misses: u64,
    /// Dirty lines that were evicted.
    pub writebacks: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Line {
    /// The line's number in memory, doubled, plus one if it is dirty.
    tag: u64,
    pub arrival: Cycle,
}

impl Line {
    const INVALID: u64 = !1;

    #[inline]
    pub fn is_dirty(self) -> bool {
        self.tag & 1 != 0
    }

    #[inline]
    pub fn make_dirty(&mut self) {
        self.tag |= 1;
    }
}

#[derive(Debug)]
pub(super) struct Cache {
    /// The sets one after another, each with its most recently used line first.
    lines: Box<[Line]>,
    ways: usize,
    set_mask: u64,
    line_shift: u32,
    pub counters: CacheCounters,
}

impl Cache {
    pub fn new(size: u32, ways: u32, line: u32) -> Self {
        Self {
            lines: vec![Line { tag: Line::INVALID, arrival: Cycle::default() }; (size / line) as usize].into(),
            ways: ways as usize,
            set_mask: u64::from(size / line / ways - 1),
            line_shift: line.ilog2(),
            counters: CacheCounters::default(),
        }
    }

    /// The line that holds `address`, if it is the most recently used of its set: finding it changes no order.
    #[inline(always)]
    pub fn recent(&self, address: u64) -> Option<Line> {
        let (first, tag) = self.locate(address);
        Some(self.lines[first]).filter(|line| line.tag & !1 == tag)
    }

    pub fn contains(&self, address: u64) -> bool {
        let (first, tag) = self.locate(address);
        self.lines[first..][..self.ways].iter().any(|line| line.tag & !1 == tag)
    }

    /// Counts an access. If the line is there, it becomes the most recently used.
    #[inline]
    pub fn access(&mut self, address: u64) -> Option<&mut Line> {
        self.counters.accesses += 1;
        let (first, tag) = self.locate(address);
        let set = &mut self.lines[first..][..self.ways];
        let Some(way) = set.iter().position(|line| line.tag & !1 == tag) else {
            self.counters.misses += 1;
            return None;
        };
        (0..way).rev().for_each(|younger| set.swap(younger, younger + 1));
        Some(&mut set[0])
    }

    /// Puts a line in place of the least recently used of its set, and tells whether that one was dirty.
    #[inline]
    pub fn fill(&mut self, address: u64, arrival: Cycle, dirty: bool) -> bool {
        let (first, tag) = self.locate(address);
        let new = Line { tag: tag | u64::from(dirty), arrival };
        let victim = self.lines[first..][..self.ways].iter_mut().fold(new, |line, way| std::mem::replace(way, line));
        self.counters.writebacks += u64::from(victim.is_dirty());
        victim.is_dirty()
    }

    #[inline(always)]
    fn locate(&self, address: u64) -> (usize, u64) {
        let number = address >> self.line_shift;
        ((number & self.set_mask) as usize * self.ways, number << 1)
    }
}
