//! Resurrected code: as much of a program as traces of it have shown, in a radix tree indexed by PC. The rest is holes.

use super::tree::Tree;
use super::{Listing, PAGE_WORDS, Page, block, index};
use crate::isa::{Architecture, Instruction};
use crate::memory::PAGE_SIZE;
use crate::{Address, Width};

/// The instruction words that are known.
#[derive(Default)]
pub struct Resurrected {
    pages: Tree<Box<[Option<Word>]>>,
    count: usize,
    /// The instruction set of the words.
    pub architecture: Architecture,
}

/// An instruction of resurrected code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Word {
    /// The instruction's encoding.
    pub bits: u32,
    /// Whether the instruction is known only from further on in the trace, or from another trace.
    pub is_foreseen: bool,
}

/// Resurrected code has no room for a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoRoom;

impl Resurrected {
    /// The most bytes of pages that resurrected code can have words in.
    pub const CAPACITY: u64 = 256 << 20;

    /// The word at `pc`, unless that is a hole.
    #[inline]
    pub fn word(&self, pc: Address) -> Option<Word> {
        self.pages.get(pc.0 / PAGE_SIZE).filter(|_| pc.is_aligned(4))?[index(pc)]
    }

    /// Replaces the word at `pc`. Fails if [`Self::CAPACITY`] is used up, or if no program can have code there.
    pub fn insert(&mut self, pc: Address, word: Word) -> Result<(), NoRoom> {
        let page = self.pages.get_or_try_insert(pc.0 / PAGE_SIZE, || {
            if pc.0 >= Width::Bits64.memory_size() || self.count as u64 * PAGE_SIZE == Self::CAPACITY {
                return Err(NoRoom);
            }
            self.count += 1;
            Ok(vec![None; PAGE_WORDS].into())
        })?;
        page[index(pc)] = Some(word);
        Ok(())
    }

    /// The block that starts at `pc`, up to any hole.
    pub fn block(&self, pc: Address) -> Vec<Instruction> {
        let at = |offset: usize| self.word(pc + 4 * offset as u64).map(|word| self.architecture.decode(word.bits));
        (0..block::measure(PAGE_WORDS - index(pc), false, at)).map_while(at).collect()
    }
}

impl Listing for Resurrected {
    fn instruction(&self, pc: Address) -> Instruction {
        self.word(pc).map_or(Page::UNDECODED, |word| self.architecture.decode(word.bits))
    }
}
