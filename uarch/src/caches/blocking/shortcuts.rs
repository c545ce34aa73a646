//! The table through which compiled chains hit in a blocking cache, whichever way has the line.
//!
//! The table is direct-mapped, and several times as large as the cache. A line has a shortcut only while it is in the cache, and a
//! chain that takes the shortcut leaves the stamp of that use there.

use crate::caches::guard::ShortcutGuard;

/// The shortcuts for each line of a large cache, and the fewest of any.
const SPREAD: usize = 4;
const FEWEST: usize = 1 << 13;
/// The key of a shortcut that leads to no line.
const NONE: u64 = 1 << 63;

#[derive(Debug)]
pub(super) struct Shortcuts {
    /// The counter of stamps, and then a key and a stamp for each shortcut. The key is the address from which the rest of the line is
    /// valid.
    words: Box<[u64]>,
    line_shift: u32,
    mask: u64,
}

impl Shortcuts {
    /// An empty table for a cache of so many `lines`.
    pub fn new(lines: usize, line_shift: u32) -> Self {
        let count = FEWEST.max(SPREAD * lines.next_power_of_two());
        let mut shortcuts = Self { words: vec![0; 1 + 2 * count].into(), line_shift, mask: count as u64 - 1 };
        shortcuts.clear();
        shortcuts
    }

    pub fn guard(&mut self) -> ShortcutGuard {
        ShortcutGuard { counter: self.words.as_mut_ptr().expose_provenance(), shift: self.line_shift, mask: self.mask }
    }

    pub fn clear(&mut self) {
        self.words[1..].fill(NONE);
    }

    /// A stamp that is later than all before it.
    #[inline(always)]
    pub fn next_stamp(&mut self) -> u64 {
        self.words[0] += 1;
        self.words[0]
    }

    /// Whether a shortcut leads to the word at `address`.
    #[inline(always)]
    pub fn reaches(&self, address: u64) -> bool {
        let key = self.words[self.index(address >> self.line_shift)];
        key <= address && key >> self.line_shift == address >> self.line_shift
    }

    /// Does what a chain does for the word at `address`, and tells whether that has found a shortcut.
    #[cfg(test)]
    pub fn take(&mut self, address: u64) -> bool {
        let index = self.index(address >> self.line_shift);
        self.reaches(address).then(|| self.words[index + 1] = self.next_stamp()).is_some()
    }

    /// The stamp in the shortcut to the line with this `number`, or 0 if the line has none.
    #[inline(always)]
    pub fn stamp_of(&self, number: u64) -> u64 {
        let (owner, stamp) = self.at(number);
        std::hint::select_unpredictable(owner == number, stamp, 0)
    }

    /// Makes a shortcut to the line that is valid `from` an address on. Returns the number and the stamp of the line that has had the
    /// shortcut, if that is another.
    #[inline(always)]
    pub fn insert(&mut self, from: u64, stamp: u64) -> Option<(u64, u64)> {
        let number = from >> self.line_shift;
        let (index, (owner, old_stamp)) = (self.index(number), self.at(number));
        let key = std::mem::replace(&mut self.words[index], from);
        self.words[index + 1] = stamp;
        (owner != number && key != NONE).then_some((owner, old_stamp))
    }

    /// Removes any shortcut to the line with this `number`.
    #[inline(always)]
    pub fn remove(&mut self, number: u64) {
        let key = &mut self.words[self.index(number)];
        *key = std::hint::select_unpredictable(*key >> self.line_shift == number, NONE, *key);
    }

    /// The line's number and the stamp in the place of the line with this `number`.
    #[inline(always)]
    fn at(&self, number: u64) -> (u64, u64) {
        let index = self.index(number);
        (self.words[index] >> self.line_shift, self.words[index + 1])
    }

    #[inline(always)]
    fn index(&self, number: u64) -> usize {
        1 + 2 * (number & self.mask) as usize
    }
}
