//! The lines of a cache, and the bits of a block's state that stand for them.

use super::Cache;
use super::request::BlockStates;

/// The flags in a line's word, beside its address. A word of 0 is an empty way.
pub(super) const VALID: u64 = 1;
pub(super) const DIRTY: u64 = 2;

pub(super) struct Sets {
    words: Box<[u64]>,
    ways: usize,
    set_mask: u64,
    line_shift: u32,
    /// The bits that a block loses when a reference to its line would no longer leave this cache as it is.
    bits: u8,
    /// Whether a line is one block.
    is_block: bool,
}

impl Sets {
    pub fn new(cache: &Cache, bits: u8, block_size: u64) -> Self {
        Self {
            words: vec![0; cache.lines() as usize].into(),
            ways: cache.ways as usize,
            set_mask: cache.sets - 1,
            line_shift: cache.line.ilog2(),
            bits,
            is_block: cache.line == block_size,
        }
    }

    #[inline(always)]
    pub fn line(&self) -> u64 {
        1 << self.line_shift
    }

    pub fn ways(&self) -> usize {
        self.ways
    }

    /// The number of the set of `address`, and the word of its line when that is clean.
    #[inline(always)]
    pub fn locate(&self, address: u64) -> (usize, u64) {
        let number = address >> self.line_shift;
        ((number & self.set_mask) as usize, number << self.line_shift | VALID)
    }

    /// The ways of the set of `address`, and the word of its line when that is clean.
    #[inline(always)]
    pub fn find(&mut self, address: u64) -> (&mut [u64], u64) {
        let (set, word) = self.locate(address);
        (&mut self.words[set * self.ways..][..self.ways], word)
    }

    /// Resets the state of the line in `word`, so that the next reference to the line calls the handler.
    #[inline(always)]
    pub fn reset_state(&self, word: u64, states: &mut impl BlockStates) {
        let (address, kept) = (word & !(VALID | DIRTY), !self.bits);
        match (self.bits, self.is_block) {
            (0, _) => {}
            (_, true) => states.update(address, |state| state & kept),
            (_, false) => states.update_range(address, self.line(), |state| state & kept),
        }
    }
}

/// What an access has done to its set. Each line is given by its word, and 0 is no line.
#[derive(Default)]
pub(super) struct Change {
    pub was_there: bool,
    /// The line that was accessed, as it is now.
    pub line: u64,
    pub victim: u64,
    /// The line whose state must be reset, since references to it need the handler again.
    pub stale: u64,
}
