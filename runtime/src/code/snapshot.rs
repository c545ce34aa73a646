//! The words of one page as a bare processor sees them, which follow memory only when the processor flushes its caches.
//!
//! All of a board's RAM is writable, and much of its code lies beside data. Checking each block against memory would be slow, so a
//! store to code that has been decoded takes effect at the next flush, as on a processor whose cache holds that code.

use super::{PAGE_ENTRIES, PAGE_WORDS};
use crate::Address;
use crate::memory::{Memory, PAGE_SIZE};

/// The words that are compared at once.
const CHUNK: usize = 64;

/// The words of a page, and the first of the next, in the guest's byte order.
pub(super) struct Snapshot {
    words: [[u8; 4]; PAGE_ENTRIES],
    /// Which of the words have been decoded. The others are kept only so that an unchanged page is quick to compare.
    is_decoded: [bool; PAGE_ENTRIES],
}

impl Snapshot {
    pub fn new() -> Box<Self> {
        Box::new(Self { words: [[0; 4]; PAGE_ENTRIES], is_decoded: [false; PAGE_ENTRIES] })
    }

    /// The word at `index`, if it has been decoded.
    #[inline]
    pub fn word(&self, index: usize) -> Option<u32> {
        self.is_decoded[index].then(|| u32::from_be_bytes(self.words[index]))
    }

    /// Notes that the word at `index` has been decoded, or else forgotten.
    pub fn set(&mut self, index: usize, word: Option<u32>) {
        self.is_decoded[index] = word.is_some();
        self.words[index] = word.map_or(self.words[index], u32::to_be_bytes);
    }

    /// Appends the address of each decoded word that memory no longer holds, for the page at `start`.
    pub fn find_stale(&mut self, memory: &Memory, start: Address, stale: &mut Vec<Address>) {
        let Ok(bytes) = memory.bytes(start, PAGE_SIZE) else { return };
        let current = bytes.as_chunks::<4>().0;
        let next = memory.fetch(start + PAGE_SIZE).unwrap_or_default().to_be_bytes();
        if self.words[..PAGE_WORDS] == *current && self.words[PAGE_WORDS] == next {
            return;
        }
        for (first, chunk) in (0..).step_by(CHUNK).zip(current.chunks(CHUNK).chain([&[next][..]])) {
            if self.words[first..][..chunk.len()] == *chunk {
                continue;
            }
            for (index, &word) in (first..).zip(chunk) {
                match self.is_decoded[index] {
                    true if self.words[index] != word => stale.push(start + 4 * index as u64),
                    _ => self.words[index] = word,
                }
            }
        }
    }
}
