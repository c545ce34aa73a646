//! The tags of an in-order core's two caches. They know nothing of time: the core itself waits for the bus.
//!
//! Each word of a line is valid by itself. A set is kept in the order of use, so a hit in its first line changes nothing.

use std::hint::select_unpredictable;

use super::guard::Guard;
use crate::machine::Policy;
use crate::{Access, Answer, Fill, Lcg, Machine, Route, Side};

/// The instruction cache and the data cache of an in-order core.
#[derive(Debug)]
pub(crate) struct BlockingCaches([Tags; 2]);

#[derive(Clone, Copy, Debug)]
#[repr(C)]
struct Line {
    tag: u64,
    /// The offset from which all words are valid, up to the end of the line.
    valid_from: u8,
    /// How many of the set's lines have come since this one.
    age: u8,
    /// The way that holds the line.
    way: u8,
    /// Bit n tells that word n is valid.
    valid: u32,
}

#[derive(Debug)]
struct Tags {
    lines: Box<[Line]>,
    ways: usize,
    line_shift: u32,
    set_mask: u64,
    policy: Policy,
    random: Lcg,
    /// During a trial, the generator at its start, and the lines that it has overwritten.
    before_trial: Option<Lcg>,
    overwritten: Vec<(usize, Line)>,
}

impl BlockingCaches {
    pub fn new(Machine { l1i, l1d, .. }: &Machine) -> Self {
        Self([Tags::new(l1i.size, l1i.ways, l1i.line, l1i.policy), Tags::new(l1d.size, l1d.ways, l1d.line, l1d.policy)])
    }

    /// The test for a hit in the first line of a set.
    pub fn guard(&self, side: Side) -> Guard {
        let Tags { ref lines, ways, line_shift, set_mask, .. } = self.0[side as usize];
        let sets = lines.as_ptr().expose_provenance();
        let stride = ways * size_of::<Line>();
        Guard { sets, stride, line_shift, set_mask, ignored: 0, flags: 0, must_have_arrived: false }
    }

    #[inline]
    pub fn instruction(&mut self, address: u32, fill: Fill) -> Answer {
        if self.0[Side::Instructions as usize].look_up(address.into(), fill) { Answer::Hit } else { Answer::Miss }
    }

    #[inline]
    pub fn data(&mut self, access: Access, fill: Fill) -> Answer {
        let tags = &mut self.0[Side::Data as usize];
        let subject = access.address() as u32;
        match access.route() {
            None if tags.look_up(access.address(), fill) => Answer::Hit,
            None => Answer::Miss,
            Some(Route::Refill) => Answer::Routed(Route::Refill, tags.look_up(subject.into(), fill).into()),
            Some(Route::Control) => Answer::Routed(Route::Control, subject & Route::CONTROL_BITS),
            Some(route) => Answer::Routed(route, 0),
        }
    }

    /// Empties one cache. Its ways keep their order of use.
    pub fn invalidate(&mut self, side: Side) -> Answer {
        let tags = &mut self.0[side as usize];
        tags.save(0..tags.lines.len());
        tags.lines.iter_mut().for_each(|line| *line = Line::empty(line.way));
        Answer::Hit
    }

    /// Makes both caches as new. Their guards still hold.
    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(Tags::clear);
    }

    /// Starts a trial, whose changes [`Self::end_trial`] takes back.
    pub fn begin_trial(&mut self) {
        self.0.iter_mut().for_each(|tags| tags.before_trial = Some(tags.random));
    }

    pub fn end_trial(&mut self) {
        for tags in &mut self.0 {
            tags.random = tags.before_trial.take().unwrap_or(tags.random);
            while let Some((index, line)) = tags.overwritten.pop() {
                tags.lines[index] = line;
            }
        }
    }
}

impl Line {
    fn empty(way: u8) -> Self {
        Self { tag: u64::MAX, valid_from: u8::MAX, age: u8::MAX, valid: 0, way }
    }
}

impl Tags {
    fn new(size: u32, ways: u32, line: u32, policy: Policy) -> Self {
        let mut tags = Self {
            lines: vec![Line::empty(0); (size / line) as usize].into(),
            ways: ways as usize,
            line_shift: line.ilog2(),
            set_mask: (size / line / ways - 1).into(),
            policy,
            random: Lcg::default(),
            before_trial: None,
            overwritten: Vec::new(),
        };
        tags.clear();
        tags
    }

    fn clear(&mut self) {
        self.random = Lcg::default();
        for set in self.lines.chunks_mut(self.ways) {
            (0..).zip(set.iter_mut().rev()).for_each(|(way, line)| *line = Line::empty(way));
        }
    }

    /// Tells whether the word at `address` is there, and then does what `fill` says.
    #[inline(always)]
    fn look_up(&mut self, address: u64, fill: Fill) -> bool {
        let number = address >> self.line_shift;
        let start = (number & self.set_mask) as usize * self.ways;
        let set = &self.lines[start..][..self.ways];
        let word = 1 << (address % (1 << self.line_shift) / 4);
        // Which way has the line is as good as random, so the search does not branch on it.
        let nearest = |found, (position, line): (usize, &Line)| {
            select_unpredictable(line.tag == number << Guard::NUMBER_SHIFT, position, found)
        };
        let found = Some(set.iter().enumerate().fold(usize::MAX, nearest)).filter(|&position| position < self.ways);
        let hit = found.filter(|&position| set[position].valid & word != 0);
        let used = match (hit, fill) {
            (_, Fill::Off) | (None, Fill::Nothing) => None,
            (Some(position), _) => Some(position),
            (None, Fill::Probe) => found.or_else(|| set.iter().position(|line| line.way == 0)),
            (None, Fill::Word) => Some(self.fill(start, found, number, word)),
            (None, Fill::Rest) => Some(self.fill(start, found, number, word.wrapping_neg())),
            (None, Fill::Line) => Some(self.fill(start, found, number, u32::MAX)),
        };
        if let Some(position @ 1..) = used {
            self.save(start..start + self.ways);
            let set = &mut self.lines[start..][..self.ways];
            let renewed = set[position];
            for index in (1..set.len()).rev() {
                set[index] = set[index - usize::from(index <= position)];
            }
            set[0] = renewed;
        }
        hit.is_some()
    }

    /// Makes these `words` of the line with this `number` valid, and returns its position in the set at `start`.
    fn fill(&mut self, start: usize, found: Option<usize>, number: u64, words: u32) -> usize {
        self.save(start..start + self.ways);
        let position = found.unwrap_or_else(|| self.victim(start));
        let set = &mut self.lines[start..][..self.ways];
        if found.is_none() {
            set.iter_mut().for_each(|line| line.age = line.age.saturating_add(1));
            set[position] = Line { tag: number << Guard::NUMBER_SHIFT, age: 0, ..Line::empty(set[position].way) };
        }
        let line = &mut set[position];
        let length = 1 << (self.line_shift - 2);
        line.valid |= words;
        let suffix = (line.valid << (u32::BITS - length)).leading_ones();
        line.valid_from = 4 * (length - suffix) as u8;
        position
    }

    fn victim(&mut self, start: usize) -> usize {
        let set = &self.lines[start..][..self.ways];
        let position = match self.policy {
            Policy::Fifo => (0..self.ways).max_by_key(|&position| set[position].age),
            Policy::Random => {
                let way = self.random.below(self.ways) as u8;
                set.iter().position(|line| line.way == way)
            }
            _ => None,
        };
        position.unwrap_or(self.ways - 1)
    }

    /// During a trial, remembers lines that are about to change.
    #[inline(always)]
    fn save(&mut self, indexes: std::ops::Range<usize>) {
        if self.before_trial.is_some() {
            self.overwritten.extend(indexes.map(|index| (index, self.lines[index])));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each of `addresses` hits in one set of two ways, with lines of 16 bytes.
    fn hits(tags: &mut Tags, fill: Fill, addresses: &[u64]) -> Vec<bool> {
        addresses.iter().map(|&address| tags.look_up(address, fill)).collect()
    }

    #[test]
    fn a_burst_fills_only_the_rest_of_its_line() {
        let tags = &mut Tags::new(32, 2, 16, Policy::Lru);
        assert_eq!(hits(tags, Fill::Rest, &[8, 12, 4, 8, 0]), [false, true, false, true, false]);
    }

    #[test]
    fn a_hit_saves_a_line_from_lru_but_not_from_fifo() {
        for (policy, is_kept) in [(Policy::Lru, true), (Policy::Fifo, false)] {
            let tags = &mut Tags::new(32, 2, 16, policy);
            assert_eq!(hits(tags, Fill::Line, &[0, 16, 0, 32, 0]), [false, false, true, false, is_kept]);
        }
    }

    #[test]
    fn a_probe_that_misses_renews_the_first_way() {
        let tags = &mut Tags::new(32, 2, 16, Policy::Lru);
        hits(tags, Fill::Rest, &[0, 16]);
        hits(tags, Fill::Probe, &[32]);
        assert_eq!(hits(tags, Fill::Rest, &[32, 0, 16]), [false, true, false]);
    }

    #[test]
    fn a_trial_leaves_no_trace() {
        let mut caches = BlockingCaches::new(&Machine::default());
        caches.instruction(0, Fill::Rest);
        caches.begin_trial();
        caches.invalidate(Side::Instructions);
        caches.instruction(64, Fill::Rest);
        caches.end_trial();
        assert_eq!([0, 64].map(|address| caches.instruction(address, Fill::Nothing)), [Answer::Hit, Answer::Miss]);
    }
}
