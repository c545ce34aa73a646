//! Global history, and the hashes of it that index and tag each table of a predictor.
//!
//! A hash is kept up to date bit by bit, at a cost that does not depend on the length of its history. The tables go in groups of four,
//! one in each lane of a vector.

use std::array;

use wide::u32x4;

const LANES: usize = 4;
/// The most tables of a predictor.
const MAX_TABLES: usize = 16;
/// The bit that every tag has, so that none is 0.
const VALID: u32 = 1 << 15;
/// The longest history whose folds are as wide as its tag. Folds cannot tell apart two bits whose distance is a multiple of all
/// their widths, such as 90 for 10 and 9 bits. So a longer history gets [wide folds](WIDE), which are then mixed.
const SHORT: u32 = 128;
const WIDE: [u32; 2] = [31, 29];

/// The latest bits of history, and their hashes for tables that lie one after another, the shortest history first.
#[derive(Debug)]
pub(super) struct History {
    /// A ring whose length is a power of two. A bit is 0 or all ones.
    bits: Box<[u32]>,
    /// How many bits have been pushed.
    pushed: usize,
    groups: Box<[Group]>,
    tables: usize,
    index_bits: u32,
    tag_bits: u32,
}

/// The hashes of four tables.
#[derive(Debug)]
struct Group {
    lengths: [u32; LANES],
    /// The index of each table's first entry.
    starts: u32x4,
    /// All ones for each table whose history is [`SHORT`].
    is_short: u32x4,
    for_index: Folded,
    /// Two folds of different widths, so that histories which share an index seldom share a tag.
    for_tag: [Folded; 2],
}

/// Each table's history cut into pieces of some width, and their exclusive or.
#[derive(Clone, Copy, Debug)]
struct Folded {
    bits: u32x4,
    /// The bits of a piece.
    mask: u32x4,
    /// The bit in which an outcome lies when it has just become too old.
    exit: u32x4,
}

/// Where each table has its entry for one address under the present history, and the tag that it must have.
pub(super) struct Keys {
    indices: [[u32; LANES]; MAX_TABLES / LANES],
    tags: [[u32; LANES]; MAX_TABLES / LANES],
    /// The number of tables.
    pub tables: usize,
}

impl History {
    /// A history of zeros, for tables with these `lengths` of history, and a power of two of `entries` each.
    pub fn new(lengths: &[u32], entries: u32, tag_bits: u32) -> Self {
        let group = |(lengths, first): (&[u32], u32)| {
            // A lane with no table repeats the one before it.
            let lengths = array::from_fn(|lane| lengths[lane.min(lengths.len() - 1)]);
            let widths = lengths.map(|length| if length <= SHORT { [tag_bits, tag_bits - 1] } else { WIDE });
            Group {
                lengths,
                starts: u32x4::from_array(array::from_fn(|lane| (first + lane as u32) * entries)),
                is_short: u32x4::from_array(lengths.map(|length| if length <= SHORT { u32::MAX } else { 0 })),
                for_index: Folded::new(lengths, [entries.ilog2(); LANES]),
                for_tag: [0, 1].map(|fold| Folded::new(lengths, widths.map(|widths| widths[fold]))),
            }
        };
        Self {
            bits: vec![0; lengths.iter().max().map_or(1, |longest| longest.next_power_of_two() as usize)].into(),
            pushed: 0,
            groups: lengths.chunks(LANES).zip((0..).step_by(LANES)).map(group).collect(),
            tables: lengths.len(),
            index_bits: entries.ilog2(),
            tag_bits,
        }
    }

    /// Appends a bit, and brings the hashes up to date.
    #[inline]
    pub fn push(&mut self, bit: bool) {
        let Some(mask) = self.bits.len().checked_sub(1) else { return };
        let newest = u32x4::splat(bit.into());
        for Group { lengths, for_index, for_tag: [wide, narrow], .. } in &mut self.groups {
            let oldest =
                u32x4::from_array(lengths.map(|length| self.bits[self.pushed.wrapping_sub(length as usize) & mask]));
            for folded in [for_index, wide, narrow] {
                folded.shift(newest, oldest);
            }
        }
        self.bits[self.pushed & mask] = u32::from(bit).wrapping_neg();
        self.pushed += 1;
    }

    /// The keys of the branch or the jump at `address`.
    #[inline(always)]
    pub fn keys(&self, address: u64) -> Keys {
        let word = (address / 4) as u32;
        let spread = u32x4::splat(word ^ word >> self.index_bits);
        let mut keys = Keys { indices: Default::default(), tags: Default::default(), tables: self.tables };
        for ((group, indices), tags) in self.groups.iter().zip(&mut keys.indices).zip(&mut keys.tags) {
            let Group { for_index, for_tag: [wide, narrow], is_short, .. } = *group;
            let first = u32x4::splat(word) ^ wide.bits;
            let mut tag = (first ^ narrow.bits << 1u32) & wide.mask;
            if group.lengths[LANES - 1] > SHORT {
                let mixed = (first * u32x4::splat(0x9e37_79b9)) ^ (narrow.bits * u32x4::splat(0x85eb_ca6b));
                tag = tag & is_short | mixed >> (u32::BITS - self.tag_bits) & !is_short;
            }
            *indices = (group.starts | (spread ^ for_index.bits) & for_index.mask).to_array();
            *tags = (tag | u32x4::splat(VALID)).to_array();
        }
        keys
    }
}

impl Keys {
    /// The position of the entry in `table`, among the entries of all tables.
    #[inline(always)]
    pub fn index(&self, table: usize) -> usize {
        self.indices.as_flattened()[table] as usize
    }

    #[inline(always)]
    pub fn tag(&self, table: usize) -> u16 {
        self.tags.as_flattened()[table] as u16
    }

    /// A bit for each table whose entry has the right tag, which `tag_at` reads. This has no branch that depends on the tags.
    #[inline(always)]
    pub fn matches(&self, tag_at: impl Fn(usize) -> u16) -> u32 {
        (0..self.tables)
            .rev()
            .fold(0, |found, table| found << 1 | u32::from(tag_at(self.index(table)) == self.tag(table)))
    }
}

impl Folded {
    fn new(lengths: [u32; LANES], widths: [u32; LANES]) -> Self {
        Self {
            bits: u32x4::splat(0),
            mask: u32x4::from_array(widths.map(|width| (1 << width) - 1)),
            exit: u32x4::from_array(array::from_fn(|lane| 1 << (lengths[lane] % widths[lane]))),
        }
    }

    /// Rotates the `newest` bit in, which is 0 or 1, and takes out the `oldest`, which is 0 or all ones.
    #[inline(always)]
    fn shift(&mut self, newest: u32x4, oldest: u32x4) {
        let shifted = (self.bits << 1u32 | newest) ^ oldest & self.exit;
        let kept = shifted & self.mask;
        self.bits = kept ^ !kept.simd_eq(shifted) >> 31u32;
    }
}

/// The lengths of history for so many `tables`: a geometric series. A single table has the longest.
pub(super) fn lengths(tables: u32, shortest: u32, longest: u32) -> Vec<u32> {
    let (ratio, steps) = (f64::from(shortest) / f64::from(longest), f64::from(tables.max(2) - 1));
    (0..tables)
        .rev()
        .map(move |step| (f64::from(longest) * ratio.powf(f64::from(step) / steps)).round() as u32)
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_default_histories_double_from_table_to_table() {
        assert_eq!(lengths(6, 4, 128), [4, 8, 16, 32, 64, 128]);
    }

    /// The index within a table and the tag, from the whole of its history, which has the latest bit first.
    fn plain_key(history: &[bool], word: u32, index_bits: u32, tag_bits: u32) -> (u32, u32) {
        let fold =
            |width: u32| history.iter().zip(0..).fold(0, |bits, (&bit, age)| bits ^ u32::from(bit) << (age % width));
        let index = (word ^ word >> index_bits ^ fold(index_bits)) % (1 << index_bits);
        if history.len() <= 128 {
            return (index, (word ^ fold(tag_bits) ^ fold(tag_bits - 1) << 1) % (1 << tag_bits));
        }
        (index, ((word ^ fold(31)).wrapping_mul(0x9e37_79b9) ^ fold(29).wrapping_mul(0x85eb_ca6b)) >> (32 - tag_bits))
    }

    proptest! {
        #[test]
        fn folding_bit_by_bit_equals_folding_the_whole_history(
            bits in prop::collection::vec(any::<bool>(), 0..900),
            (tables, longest, index_bits, tag_bits) in (1..=16u32, 4..600u32, 1..=20u32, 2..=15u32),
            word: u32,
        ) {
            let lengths = lengths(tables, 4, longest);
            let mut history = History::new(&lengths, 1 << index_bits, tag_bits);
            bits.iter().for_each(|&bit| history.push(bit));
            let keys = history.keys(4 * u64::from(word));
            for (table, length) in lengths.into_iter().enumerate() {
                let latest = Vec::from_iter(bits.iter().rev().copied().chain([false; 600]).take(length as usize));
                let (index, tag) = plain_key(&latest, word, index_bits, tag_bits);
                prop_assert_eq!((keys.index(table), keys.tag(table)), (table << index_bits | index as usize, (tag | VALID) as u16));
            }
        }
    }
}
