//! Decoded code: one entry for each static instruction, in a radix tree indexed by PC.
//!
//! Engines execute *blocks*: runs of consecutive instructions that end at a control transfer. Where a block ends
//! depends on the code and its page's protection alone, so every engine cuts a run into the same blocks.
//!
//! Code on a page that is writable or shared is *volatile*. Nothing detects stores to it. Instead its blocks also end
//! after each store, and are compared with memory whenever they are entered. The code of a bare processor is
//! never volatile: it follows memory when that processor flushes its caches.

mod block;
mod linkage;
mod resurrected;
pub(crate) mod reuse;
mod snapshot;
mod tree;

use std::borrow::Borrow;
use std::collections::BTreeSet;
use std::ops::Range;

pub use block::{Block, DelaySlot, Ending, MAX_BLOCK_LENGTH};
pub use linkage::Linkage;
pub use resurrected::{NoRoom, Resurrected, Word};
use snapshot::Snapshot;
use tree::Tree;

use crate::Address;
use crate::isa::{Architecture, Instruction, Invalid};
use crate::memory::{Access, Fault, Memory, PAGE_SIZE};

const PAGE_WORDS: usize = PAGE_SIZE as usize / 4;
/// One more than a page holds, for the delay slot of its last instruction.
const PAGE_ENTRIES: usize = PAGE_WORDS + 1;

/// What is known of one static instruction.
#[derive(Clone, Copy, Debug)]
pub struct Decoded {
    /// The instruction, in the form that the engines execute.
    pub instruction: Instruction,
    /// The length of the block that starts here, or 0 if none has been decoded.
    length: u8,
    /// How often an engine has counted an entry to the block that starts here.
    heat: u16,
}

/// Code that can be read by address.
pub trait Listing {
    /// The instruction at `pc`, or an illegal one if none is known there.
    fn instruction(&self, pc: Address) -> Instruction;
}

/// The decoded instructions of one guest page.
struct Page {
    entries: Box<[Decoded; PAGE_ENTRIES]>,
    /// For the block that starts at each entry, how often an engine has lately seen its branch not taken, and taken.
    outcomes: Box<[[u8; 2]; PAGE_ENTRIES]>,
    /// The words that the entries were decoded from, if the page is volatile.
    words: Option<Box<[Option<u32>; PAGE_ENTRIES]>>,
    /// The words that the entries were decoded from, if the processor is a bare one.
    snapshot: Option<Box<Snapshot>>,
}

/// Why a block cannot be entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unavailable {
    /// The block's first instruction cannot be fetched.
    Fault(Fault),
    /// Memory no longer holds what was decoded at this address. [`Code::forget`] it, and try again.
    Stale(Address),
}

/// The decoded code of one address space.
#[derive(Default)]
pub struct Code {
    pages: Tree<Page>,
    /// The bytes of all `pages`.
    size: usize,
    forgotten: Vec<Range<Address>>,
    changes: u64,
    /// Words that are decoded as illegal instructions, so that a tool can catch them. Set it before anything runs.
    pub reserved_words: &'static [u32],
    /// The instruction set of the code. Set it before anything runs.
    pub architecture: Architecture,
    /// The number of each page that has ever had a snapshot.
    snapshots: BTreeSet<u64>,
}

impl Code {
    /// The block that starts at `pc`, decoded now if need be.
    #[inline(always)]
    pub fn block(&mut self, memory: &Memory, pc: Address) -> Result<&[Decoded], Unavailable> {
        let page = self.pages.get_or_try_insert(pc.0 / PAGE_SIZE, || {
            let page = Page::new(memory, pc, self.architecture)?;
            self.size += page.size();
            self.snapshots.extend(page.snapshot.is_some().then_some(pc.0 / PAGE_SIZE));
            Ok(page)
        })?;
        let first = index(pc);
        if page.entries[first].length == 0 || page.words.is_some() {
            page.prepare(memory, pc, self.architecture, self.reserved_words)?;
        }
        Ok(page.block(first))
    }

    /// The block that starts at `pc` as it was decoded, or an empty one if it never was.
    #[inline]
    pub fn decoded(&self, pc: Address) -> &[Decoded] {
        self.pages.get(pc.0 / PAGE_SIZE).map_or(&[], |page| page.block(index(pc)))
    }

    /// The words of the volatile block at `pc`, which memory must still hold for it to be valid.
    pub fn volatile_words(&self, pc: Address) -> Vec<u32> {
        let words = self.pages.get(pc.0 / PAGE_SIZE).and_then(|page| page.words.as_ref());
        words.map_or(Vec::new(), |words| {
            words[index(pc)..][..self.decoded(pc).len()].iter().flatten().copied().collect()
        })
    }

    /// The word that the block at `start` has for the instruction at `pc`. Memory may hold another by now.
    pub fn word(&self, memory: &Memory, start: Address, pc: Address) -> Option<u32> {
        let offset = index(start) + ((pc - start) / 4) as usize;
        let page = self.pages.get(start.0 / PAGE_SIZE).filter(|_| offset < PAGE_ENTRIES);
        page.and_then(|page| page.decoded_word(offset)).or_else(|| memory.fetch(pc).ok())
    }

    /// What a bare processor has decoded of the page that holds `pc`.
    #[inline]
    pub fn known_page(&self, pc: Address) -> KnownPage<'_> {
        KnownPage { number: pc.0 / PAGE_SIZE, page: self.pages.get(pc.0 / PAGE_SIZE) }
    }

    /// Has a bare processor's code follow what `memory` holds now. To an engine, the words that have changed were remapped.
    pub(crate) fn synchronize(&mut self, memory: &mut Memory) {
        let mut stale = Vec::new();
        for &number in &self.snapshots {
            if let Some(snapshot) = self.pages.get_mut(number).and_then(|page| page.snapshot.as_mut()) {
                snapshot.find_stale(memory, Address(number * PAGE_SIZE), &mut stale);
            }
        }
        let runs = stale.chunk_by(|&word, &next| next == word + 4);
        memory.remapped_code.extend(runs.map(|run| run[0]..run[run.len() - 1] + 4));
    }

    /// Counts an entry to the block at `pc`, and returns the count. A page that never ran has none.
    #[inline]
    pub fn warm(&mut self, pc: Address) -> u16 {
        self.pages.get_mut(pc.0 / PAGE_SIZE).map_or(0, |page| {
            let heat = &mut page.entries[index(pc)].heat;
            *heat = heat.saturating_add(1);
            *heat
        })
    }

    /// Takes the count of the block at `pc` back to one: it has run, but is not hot.
    pub fn cool(&mut self, pc: Address) {
        if let Some(page) = self.pages.get_mut(pc.0 / PAGE_SIZE) {
            page.entries[index(pc)].heat = 1;
        }
    }

    /// How often the block at `pc` was counted.
    pub fn heat(&self, pc: Address) -> u16 {
        self.pages.get(pc.0 / PAGE_SIZE).map_or(0, |page| page.entries[index(pc)].heat)
    }

    /// Counts an outcome of the branch that ends the block at `pc`. When a count is full, both are halved.
    #[inline]
    pub fn count_outcome(&mut self, pc: Address, taken: bool) {
        if let Some(page) = self.pages.get_mut(pc.0 / PAGE_SIZE) {
            let outcomes = &mut page.outcomes[index(pc)];
            if outcomes[usize::from(taken)] == u8::MAX {
                *outcomes = outcomes.map(|count| count.div_ceil(2));
            }
            outcomes[usize::from(taken)] += 1;
        }
    }

    /// Counts many outcomes of the branch that ends the block at `pc`: how often it was not taken, and taken.
    pub fn count_outcomes(&mut self, pc: Address, counts: [u32; 2]) {
        if let Some(page) = self.pages.get_mut(pc.0 / PAGE_SIZE) {
            let outcomes = &mut page.outcomes[index(pc)];
            let sums = [0, 1].map(|way| u64::from(outcomes[way]) + u64::from(counts[way]));
            let divisor = sums[0].max(sums[1]).div_ceil(u8::MAX.into()).max(1);
            *outcomes = sums.map(|sum| sum.div_ceil(divisor) as u8);
        }
    }

    /// How often the branch that ends the block at `pc` was lately counted as not taken, and as taken.
    pub fn outcomes(&self, pc: Address) -> [u8; 2] {
        self.pages.get(pc.0 / PAGE_SIZE).map_or([0; 2], |page| page.outcomes[index(pc)])
    }

    /// Whether anything was decoded on the pages that [`Self::forget`] would change.
    pub fn touches(&self, range: &Range<Address>) -> bool {
        !self.pages.keys_in(pages_of(range)).is_empty()
    }

    /// Drops every block that holds an instruction in `range`, or that ends just before it: where a block ends can depend
    /// on the word after it. [`Self::take_forgotten`] then gives a range that each of them overlaps.
    pub fn forget(&mut self, range: Range<Address>) {
        for number in self.pages.keys_in(pages_of(&range)) {
            let start = Address(number * PAGE_SIZE);
            // A page that was remapped may have changed its protection, and so may the one that holds its last slot.
            if range.end - range.start >= PAGE_SIZE {
                self.size -= self.pages.remove(number).map_or(0, |page| page.size());
                self.forgotten.push(start..start + PAGE_SIZE);
            } else if let Some(page) = self.pages.get_mut(number) {
                let word = |address: Address| (address.0.saturating_sub(start.0) as usize / 4).min(PAGE_ENTRIES);
                page.forget(word(range.start)..word(range.end));
            }
        }
        self.forgotten.push(Address(range.start.0.saturating_sub(4))..range.end);
        self.changes += 1;
    }

    /// The bytes of the host's memory that the decoded pages take.
    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }

    /// How often decoded code has been forgotten.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// Hands over the ranges that were forgotten since the last call, to drop what was derived from them.
    pub fn take_forgotten(&mut self) -> Vec<Range<Address>> {
        std::mem::take(&mut self.forgotten)
    }

    /// Whether [`Self::take_forgotten`] has anything to hand over.
    #[inline]
    pub fn has_forgotten(&self) -> bool {
        !self.forgotten.is_empty()
    }
}

impl Listing for Code {
    /// The instruction that was decoded at `pc`, as a part of any block.
    #[inline]
    fn instruction(&self, pc: Address) -> Instruction {
        let entry = |page, index: usize| self.pages.get(page).map(|page: &Page| page.entries[index].instruction);
        let own =
            entry(pc.0 / PAGE_SIZE, index(pc)).filter(|instruction| !matches!(instruction, Instruction::Invalid(_)));
        let as_delay_slot = || entry((pc - 4).0 / PAGE_SIZE, index(pc - 4) + 1);
        own.or_else(as_delay_slot).unwrap_or(Page::UNDECODED)
    }
}

impl Borrow<Instruction> for Decoded {
    #[inline]
    fn borrow(&self) -> &Instruction {
        &self.instruction
    }
}

#[inline]
fn index(pc: Address) -> usize {
    (pc.0 % PAGE_SIZE / 4) as usize
}

/// The pages that can hold an entry for an instruction in `range`.
fn pages_of(range: &Range<Address>) -> Range<u64> {
    range.start.0.saturating_sub(4) / PAGE_SIZE..range.end.0.div_ceil(PAGE_SIZE)
}

/// Where the blocks begin that [`Code::forget`] can drop for `range`, and where any part of them begins.
pub fn starts_affected_by(range: &Range<Address>) -> Range<Address> {
    if range.end - range.start < PAGE_SIZE {
        return Address(range.start.0.saturating_sub(4 * MAX_BLOCK_LENGTH as u64))..range.end;
    }
    // A page holds the delay slot of its last instruction.
    let pages = pages_of(range);
    Address(pages.start * PAGE_SIZE)..Address(pages.end * PAGE_SIZE + 4)
}

/// What a bare processor has decoded of one page.
#[derive(Clone, Copy)]
pub struct KnownPage<'a> {
    number: u64,
    page: Option<&'a Page>,
}

impl<'a> KnownPage<'a> {
    /// The word at `pc` and its instruction, if that lies in the page and has been decoded.
    #[inline]
    pub fn at(self, pc: Address) -> Option<(u32, &'a Instruction)> {
        let page = self.page.filter(|_| pc.0 / PAGE_SIZE == self.number)?;
        let (word, instruction) = (page.snapshot.as_ref()?.word(index(pc))?, &page.entries[index(pc)].instruction);
        (!matches!(instruction, Instruction::Invalid(_))).then_some((word, instruction))
    }
}

impl Page {
    const UNDECODED: Instruction = Instruction::Invalid(Invalid::Illegal);

    #[cold]
    fn new(memory: &Memory, pc: Address, architecture: Architecture) -> Result<Self, Unavailable> {
        fn filled<T: Clone>(value: T) -> Box<[T; PAGE_ENTRIES]> {
            vec![value; PAGE_ENTRIES].try_into().unwrap_or_else(|_| unreachable!())
        }
        memory.check(pc, 4, Access::Execute).map_err(Unavailable::Fault)?;
        let is_bare = architecture == Architecture::Leon3;
        Ok(Self {
            entries: filled(Decoded { instruction: Self::UNDECODED, length: 0, heat: 0 }),
            outcomes: filled([0; 2]),
            words: (!is_bare && memory.is_volatile(pc)).then(|| filled(None)),
            snapshot: is_bare.then(Snapshot::new),
        })
    }

    fn size(&self) -> usize {
        let words = self.words.as_deref().map_or(0, size_of_val) + self.snapshot.as_deref().map_or(0, size_of_val);
        size_of_val(&*self.entries) + size_of_val(&*self.outcomes) + words
    }

    /// The word that the entry at `index` was decoded from, if that can differ from what memory holds.
    fn decoded_word(&self, index: usize) -> Option<u32> {
        self.snapshot.as_ref().and_then(|snapshot| snapshot.word(index)).or_else(|| self.words.as_ref()?[index])
    }

    #[inline]
    fn block(&self, first: usize) -> &[Decoded] {
        &self.entries[first..first + usize::from(self.entries[first].length)]
    }

    /// Decodes the block at `pc` if it is new, and checks it against memory if it is volatile.
    #[inline(never)]
    fn prepare(
        &mut self,
        memory: &Memory,
        pc: Address,
        architecture: Architecture,
        reserved_words: &[u32],
    ) -> Result<(), Unavailable> {
        let first = index(pc);
        if self.is_current(memory, pc) {
            return Ok(());
        }
        let volatile = self.words.is_some();
        let decode = |word| if reserved_words.contains(&word) { Self::UNDECODED } else { architecture.decode(word) };
        let address = |offset: usize| pc + 4 * offset as u64;
        let word = |offset| {
            if let Some(snapshot) = &self.snapshot {
                return snapshot.word(first + offset).or_else(|| memory.fetch(address(offset)).ok());
            }
            let in_reach = first + offset < PAGE_WORDS || memory.is_volatile(address(offset)) == volatile;
            memory.fetch(address(offset)).ok().filter(|_| in_reach)
        };
        let length = match usize::from(self.entries[first].length) {
            0 => block::measure(PAGE_WORDS - first, volatile, |offset| word(offset).map(decode)),
            known => known,
        };
        if let Some(words) = &mut self.words {
            for (offset, known) in words[first..][..length].iter_mut().enumerate() {
                let current = word(offset);
                if known.is_some() && *known != current {
                    return Err(Unavailable::Stale(address(offset)));
                }
                *known = current;
            }
        }
        if self.entries[first].length == 0 {
            for (offset, entry) in self.entries[first..][..length].iter_mut().enumerate() {
                entry.instruction = word(offset).map_or(Self::UNDECODED, decode);
            }
            self.entries[first].length = length as u8;
        }
        if let Some(snapshot) = &mut self.snapshot {
            for offset in 0..length {
                snapshot.set(first + offset, snapshot.word(first + offset).or(memory.fetch(address(offset)).ok()));
            }
            // The translator looks at the delay slot of a branch before that has run. Both engines must see the same word there.
            if matches!(self.entries[first + length - 1].instruction, Instruction::Branch { .. }) {
                let slot = first + length;
                if slot < PAGE_ENTRIES {
                    snapshot.set(slot, snapshot.word(slot).or(memory.fetch(address(length)).ok()));
                }
            }
        }
        Ok(())
    }

    /// Whether the volatile block at `pc` is decoded, lies within the page, and is still what memory holds.
    fn is_current(&self, memory: &Memory, pc: Address) -> bool {
        let range = index(pc)..index(pc) + usize::from(self.entries[index(pc)].length);
        let Some(known) = self.words.as_ref().filter(|_| !range.is_empty() && range.end <= PAGE_WORDS) else {
            return false;
        };
        let Ok(bytes) = memory.bytes(pc, 4 * range.len() as u64) else { return false };
        known[range]
            .iter()
            .zip(bytes.as_chunks().0)
            .all(|(&known, &current)| known == Some(u32::from_be_bytes(current)))
    }

    fn forget(&mut self, words: Range<usize>) {
        for index in words.start.saturating_sub(MAX_BLOCK_LENGTH)..words.end {
            let entry = &mut self.entries[index];
            if index + usize::from(entry.length) >= words.start {
                (entry.length, entry.heat, self.outcomes[index]) = (0, 0, [0; 2]);
            }
        }
        self.entries[words.clone()].iter_mut().for_each(|entry| entry.instruction = Self::UNDECODED);
        if let Some(snapshot) = &mut self.snapshot {
            words.clone().for_each(|index| snapshot.set(index, None));
        }
        if let Some(known) = &mut self.words {
            known[words].fill(None);
        }
    }
}
