//! Global history, and the hashes of it that index and tag a table. A hash is kept up to date bit by bit, at a cost that does not
//! depend on the length of its history.

/// The latest bits of history.
#[derive(Debug)]
pub(super) struct History {
    /// A ring whose length is a power of two.
    bits: Box<[bool]>,
    /// How many bits have been pushed.
    pushed: usize,
}

/// The index and the tag that a table derives from so many bits of history and an address.
#[derive(Debug)]
pub(super) struct HistoryHash {
    length: u32,
    for_index: Folded,
    /// Two folds of different widths, so that histories which share an index seldom share a tag.
    for_tag: [Folded; 2],
    tag_bits: u32,
}

/// A table's history cut into pieces of `width` bits, and their exclusive or.
#[derive(Clone, Copy, Debug)]
struct Folded {
    bits: u32,
    width: u32,
    /// Where an outcome lies when it has just become too old.
    exit: u32,
}

impl History {
    /// A history of zeros, for hashes of at most `length` bits.
    pub fn new(length: u32) -> Self {
        Self { bits: vec![false; length.next_power_of_two() as usize].into(), pushed: 0 }
    }

    /// Appends a bit, and brings all the `hashes` of this history up to date.
    #[inline]
    pub fn push<'a>(&mut self, bit: bool, hashes: impl Iterator<Item = &'a mut HistoryHash>) {
        let mask = self.bits.len() - 1;
        for HistoryHash { length, for_index, for_tag: [wide, narrow], .. } in hashes {
            let oldest = self.bits[self.pushed.wrapping_sub(*length as usize) & mask];
            [for_index, wide, narrow].into_iter().for_each(|folded| folded.shift(bit, oldest));
        }
        self.bits[self.pushed & mask] = bit;
        self.pushed += 1;
    }
}

impl HistoryHash {
    /// The bit that every tag has, so that none is 0.
    const VALID: u16 = 1 << 15;

    /// The longest history whose folds are as wide as its tag. Folds cannot tell apart two bits whose distance is a multiple of all
    /// their widths, such as 90 for 10 and 9 bits. So a longer history gets [wide folds](Self::WIDE), which are then mixed.
    const SHORT: u32 = 128;
    const WIDE: [u32; 2] = [31, 29];

    /// The hash of `length` zeros, for a table with a power of two of `entries`.
    pub fn new(length: u32, entries: u32, tag_bits: u32) -> Self {
        let widths = if length <= Self::SHORT { [tag_bits, tag_bits - 1] } else { Self::WIDE };
        let for_tag = widths.map(|width| Folded::new(length, width));
        Self { length, for_index: Folded::new(length, entries.ilog2()), for_tag, tag_bits }
    }

    #[inline]
    pub fn index(&self, address: u64) -> usize {
        let word = (address / 4) as u32;
        self.for_index.cut(word ^ word >> self.for_index.width ^ self.for_index.bits) as usize
    }

    #[inline]
    pub fn tag(&self, address: u64) -> u16 {
        let [wide, narrow] = self.for_tag;
        let first = (address / 4) as u32 ^ wide.bits;
        let tag = if self.length <= Self::SHORT {
            wide.cut(first ^ narrow.bits << 1)
        } else {
            (first.wrapping_mul(0x9e37_79b9) ^ narrow.bits.wrapping_mul(0x85eb_ca6b)) >> (u32::BITS - self.tag_bits)
        };
        tag as u16 | Self::VALID
    }
}

impl Folded {
    fn new(length: u32, width: u32) -> Self {
        Self { bits: 0, width, exit: length % width }
    }

    fn shift(&mut self, newest: bool, oldest: bool) {
        let bits = (self.bits << 1 | u32::from(newest)) ^ u32::from(oldest) << self.exit;
        self.bits = self.cut(bits ^ bits >> self.width);
    }

    fn cut(self, bits: u32) -> u32 {
        bits & ((1 << self.width) - 1)
    }
}

/// The lengths of history for so many `tables`: a geometric series. A single table has the longest.
pub(super) fn lengths(tables: u32, shortest: u32, longest: u32) -> impl Iterator<Item = u32> {
    let (ratio, steps) = (f64::from(shortest) / f64::from(longest), f64::from(tables.max(2) - 1));
    (0..tables).rev().map(move |step| (f64::from(longest) * ratio.powf(f64::from(step) / steps)).round() as u32)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_default_histories_double_from_table_to_table() {
        assert_eq!(Vec::from_iter(lengths(6, 4, 128)), [4, 8, 16, 32, 64, 128]);
    }

    proptest! {
        #[test]
        fn folding_bit_by_bit_equals_folding_the_whole_history(bits in prop::collection::vec(any::<bool>(), 0..900), longest in 4..600u32) {
            let mut history = History::new(longest);
            let mut hashes = Vec::from_iter(lengths(4, 4, longest).map(|length| HistoryHash::new(length, 1024, 12)));
            bits.iter().for_each(|&bit| history.push(bit, hashes.iter_mut()));
            for hash in &hashes {
                for folded in [hash.for_index, hash.for_tag[0], hash.for_tag[1]] {
                    let latest = bits.iter().rev().zip(0..hash.length);
                    let expected = latest.fold(0, |bits, (&bit, age)| bits ^ u32::from(bit) << (age % folded.width));
                    prop_assert_eq!(folded.bits, expected);
                }
            }
        }
    }
}
