//! The operations on the lanes of a register. Lane 0 is the least significant.

use super::Lane::{self, Byte, Half, Word};
use super::{Product, Relation, Shift, Sign};

impl Lane {
    fn unsigned(self, value: u64, index: u32) -> i64 {
        (value >> (index * self.bits()) & self.mask()) as i64
    }

    fn signed(self, value: u64, index: u32) -> i64 {
        self.unsigned(value, index) << (64 - self.bits()) >> (64 - self.bits())
    }

    fn read(self, sign: Sign, value: u64, index: u32) -> i64 {
        if sign == Sign::Signed { self.signed(value, index) } else { self.unsigned(value, index) }
    }

    /// Applies `operation` to each pair of lanes of `a` and `b`, and keeps the low bits of its results.
    pub(super) fn combine(self, sign: Sign, a: u64, b: u64, operation: impl Fn(i64, i64) -> i64) -> u64 {
        self.gather(self.per_doubleword(), |i| operation(self.read(sign, a, i), self.read(sign, b, i)))
    }

    /// The number nearest to `value` that a lane can hold.
    fn saturate(self, sign: Sign, value: i64) -> i64 {
        let least = if sign == Sign::Signed { -1 << (self.bits() - 1) } else { 0 };
        value.clamp(least, least + self.mask() as i64)
    }

    /// Packs the low bits of `count` values.
    fn gather(self, count: u32, lane: impl Fn(u32) -> i64) -> u64 {
        (0..count).fold(0, |all, index| all | (lane(index) as u64 & self.mask()) << (index * self.bits()))
    }

    fn mask(self) -> u64 {
        (1 << self.bits()) - 1
    }

    fn per_doubleword(self) -> u32 {
        64 / self.bits()
    }
}

pub(super) fn add(lane: Lane, a: u64, b: u64) -> u64 {
    lane.gather(lane.per_doubleword(), |i| lane.unsigned(a, i) + lane.unsigned(b, i))
}

pub(super) fn subtract(lane: Lane, a: u64, b: u64) -> u64 {
    lane.gather(lane.per_doubleword(), |i| lane.unsigned(a, i) - lane.unsigned(b, i))
}

pub(super) fn add_saturating(lane: Lane, sign: Sign, a: u64, b: u64) -> u64 {
    lane.combine(sign, a, b, |a, b| lane.saturate(sign, a + b))
}

pub(super) fn subtract_saturating(lane: Lane, sign: Sign, a: u64, b: u64) -> u64 {
    lane.combine(sign, a, b, |a, b| lane.saturate(sign, a - b))
}

/// Compares the lanes of two registers, and returns one bit for each lane.
pub(super) fn compare(relation: Relation, lane: Lane, sign: Sign, a: u64, b: u64) -> u64 {
    let holds = |a, b| match relation {
        Relation::LessOrEqual => a <= b,
        Relation::NotEqual => a != b,
        Relation::Greater => a > b,
        Relation::Equal => a == b,
    };
    (0..lane.per_doubleword()).map(|i| u64::from(holds(lane.read(sign, a, i), lane.read(sign, b, i))) << i).sum()
}

pub(super) fn multiply(product: Product, a: u64, b: u64) -> u64 {
    // Drops the low bits, rounding to nearest and upward on a tie.
    let round = |value: i64, bits: u32| (value + (1 << (bits - 1))) >> bits;
    let pixel = |i, factor| round(Byte.unsigned(a, i) * Half.signed(b, factor), 8);
    // The two parts of a 16-by-16-bit product.
    let upper = |i| (Byte.signed(a, 2 * i + 1) * Half.signed(b, i)) << 8;
    let lower = |i| Byte.unsigned(a, 2 * i) * Half.signed(b, i);
    match product {
        Product::Pixels => Half.gather(4, |i| pixel(i, i)),
        Product::PixelsByUpper => Half.gather(4, |i| pixel(i, 1)),
        Product::PixelsByLower => Half.gather(4, |i| pixel(i, 0)),
        Product::UpperBytes => Half.gather(4, |i| round(upper(i), 16)),
        Product::LowerBytes => Half.gather(4, |i| round(lower(i), 16)),
        Product::UpperBytesWide => Word.gather(2, upper),
        Product::LowerBytesWide => Word.gather(2, lower),
    }
}

/// Scales four halves and clips them to pixels. Unlike the other packing operations, this ignores the top bit of the
/// scale.
pub(super) fn pack16(value: u64, scale: u32) -> u64 {
    Byte.gather(4, |i| (Half.signed(value, i) << (scale & 15) >> 7).clamp(0, 255))
}

/// Scales two words, clips them to pixels, and shifts those into the words of `earlier`.
pub(super) fn pack32(earlier: u64, value: u64, scale: u32) -> u64 {
    Word.gather(2, |i| Word.unsigned(earlier, i) << 8 | (Word.signed(value, i) << scale >> 23).clamp(0, 255))
}

/// Scales two words and clips them to signed halves.
pub(super) fn pack_fixed(value: u64, scale: u32) -> u64 {
    Half.gather(2, |i| (Word.signed(value, i) << scale >> 16).clamp(i16::MIN.into(), i16::MAX.into()))
}

/// Turns four pixels into halves with four fraction bits.
pub(super) fn expand(pixels: u64) -> u64 {
    Half.gather(4, |i| Byte.unsigned(pixels, i) << 4)
}

/// Interleaves four bytes of each operand.
pub(super) fn merge(a: u64, b: u64) -> u64 {
    Half.gather(4, |i| Byte.unsigned(a, i) << 8 | Byte.unsigned(b, i))
}

/// The sum of the absolute differences of eight pixels.
pub(super) fn distance(a: u64, b: u64) -> u64 {
    (0..8).map(|i| Byte.unsigned(a, i).abs_diff(Byte.unsigned(b, i))).sum()
}

/// Each nibble of `mask` picks a byte of `source`, counting from the most significant.
pub(super) fn shuffle(source: u128, mask: u32) -> u64 {
    let bytes = source.to_be_bytes();
    Byte.gather(8, |i| bytes[(mask >> (4 * i) & 15) as usize].into())
}

/// The mask with which `bshuffle` takes a lane from its first source if that lane's bit of `choices` is set, and else from its second.
pub(super) fn conditional_mask(lane: Lane, choices: u64) -> u64 {
    let source = |byte: u64| if choices >> (byte >> lane as u32) & 1 == 1 { 7 - byte } else { 15 - byte };
    (0..8).map(|byte| source(byte) << (4 * byte)).sum()
}

/// Shifts each lane of `values` by the low bits of the same lane of `counts`.
pub(super) fn shift(shift: Shift, lane: Lane, values: u64, counts: u64) -> u64 {
    let sign = if shift == Shift::Right { Sign::Unsigned } else { Sign::Signed };
    lane.combine(sign, values, counts, |value, count| {
        let count = count & i64::from(lane.bits() - 1);
        match shift {
            Shift::Left => value << count,
            Shift::LeftSaturating => lane.saturate(sign, value << count),
            Shift::Right | Shift::RightArithmetic => value >> count,
        }
    })
}

/// Adds halves in one's complement, where the carry out comes back in.
pub(super) fn checksum(a: u64, b: u64) -> u64 {
    Half.combine(Sign::Unsigned, a, b, |a, b| a + b + ((a + b) >> 16))
}

/// Averages signed halves, and rounds upward on a tie.
pub(super) fn mean(a: u64, b: u64) -> u64 {
    Half.combine(Sign::Signed, a, b, |a, b| (a + b + 1) >> 1)
}
