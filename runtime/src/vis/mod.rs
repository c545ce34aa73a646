//! The register-to-register operations of VIS 1 to VIS 4 (op3 0x36), but for their integer arithmetic; and `fpmaddx`.
//!
//! An operation takes values and returns one; the caller moves them from and to the banks that its [`Signature`] names.

mod addressing;
mod execute;
mod pixels;
#[cfg(test)]
mod tests;

use crate::cpu::FloatRegister;

/// A VIS operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// `edge8`, `edge16`, `edge32` and their `l` forms.
    Edge(Lane, Order),
    /// The `n` forms of the edge operations, which leave the condition codes alone.
    EdgeNoCodes(Lane, Order),
    /// `array8`, `array16` and `array32`.
    Array(Lane),
    /// `alignaddr` and `alignaddrl`.
    AlignAddress(Order),
    /// `faligndata`.
    AlignData,
    /// VIS 4's `faligndata`, which has its offset in rs1 and its first half in rd.
    AlignDataByRegister,
    /// `cmask8`, `cmask16` and `cmask32`.
    ConditionalMask(Lane),
    /// `bmask`.
    ByteMask,
    /// `bshuffle`.
    ByteShuffle,
    /// `siam`.
    SetIntervalMode,
    /// `fcmple16` and its kin.
    Compare(Relation, Lane, Sign),
    /// `fmul8x16` and its kin.
    Multiply(Product),
    /// `fpack16`.
    Pack16,
    /// `fpack32`.
    Pack32,
    /// `fpackfix`.
    PackFixed,
    /// `fexpand`.
    Expand,
    /// `fpmerge`.
    Merge,
    /// `pdist`.
    Distance,
    /// `pdistn`.
    DistanceToInteger,
    /// `fpadd8`, `fpadd16`, `fpadd32` and their `s` forms.
    Add(Lane, Bank),
    /// `fpsub8`, `fpsub16`, `fpsub32` and their `s` forms.
    Subtract(Lane, Bank),
    /// `fpadd64`.
    Add64,
    /// `fpsub64`.
    Subtract64,
    /// `fpadds16`, `fpaddus8` and their kin.
    AddSaturating(Lane, Sign),
    /// `fpadds16s` and `fpadds32s`.
    AddSaturatingSingle(Lane),
    /// `fpsubs16`, `fpsubus8` and their kin.
    SubtractSaturating(Lane, Sign),
    /// `fpsubs16s` and `fpsubs32s`.
    SubtractSaturatingSingle(Lane),
    /// `fpmin8`, `fpminu8` and their kin.
    Minimum(Lane, Sign),
    /// `fpmax8`, `fpmaxu8` and their kin.
    Maximum(Lane, Sign),
    /// `fsll16` and its kin, which shift each lane by its own count.
    Shift(Shift, Lane),
    /// `fchksm16`.
    Checksum,
    /// `fmean16`.
    Mean,
    /// `movdtox`, `movstouw` and `movstosw`, from this bank.
    MoveToInteger(Bank, Sign),
    /// `movxtod` and `movwtos`, to this bank.
    MoveToFloat(Bank),
    /// `flcmps` and `flcmpd`, which raise no exception.
    CompareLexicographically(Bank),
    /// `fpmaddx` and `fpmaddxhi`, on unsigned integers.
    MultiplyAdd {
        /// Whether the result is the upper half of the sum.
        high: bool,
        /// The addend.
        rs3: FloatRegister,
    },
    /// A logical operation, by its truth table: bit `a + 2 * b` is the result for `a` in rs1 and `b` in rs2.
    Logical(u8, Bank),
}

/// The size of the elements that an operation works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// 8 bits.
    Byte,
    /// 16 bits.
    Half,
    /// 32 bits.
    Word,
}

impl Lane {
    pub(crate) const fn bits(self) -> u32 {
        8 << self as u32
    }
}

/// The byte order of the data that an address operation prepares for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Big-endian.
    Big,
    /// Little-endian.
    Little,
}

/// How the bits of a lane are read as a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    /// In two's complement.
    Signed,
    /// With no sign.
    Unsigned,
}

/// A way to shift a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    /// `fsll`
    Left,
    /// `fslas`
    LeftSaturating,
    /// `fsrl`
    Right,
    /// `fsra`
    RightArithmetic,
}

/// What a comparison asks of each pair of lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    /// `a <= b`
    LessOrEqual,
    /// `a != b`
    NotEqual,
    /// `a > b`
    Greater,
    /// `a == b`
    Equal,
}

/// A partitioned multiplication of 8-bit values in rs1 by 16-bit values in rs2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Product {
    /// `fmul8x16`: four pixels, each by its own factor.
    Pixels,
    /// `fmul8x16au`: four pixels by the upper half of rs2.
    PixelsByUpper,
    /// `fmul8x16al`: four pixels by the lower half of rs2.
    PixelsByLower,
    /// `fmul8sux16`: the signed upper bytes of four halves.
    UpperBytes,
    /// `fmul8ulx16`: the unsigned lower bytes of four halves.
    LowerBytes,
    /// `fmuld8sux16`: the signed upper bytes of two halves, giving words.
    UpperBytesWide,
    /// `fmuld8ulx16`: the unsigned lower bytes of two halves, giving words.
    LowerBytesWide,
}

/// The kind of register that a field of the instruction names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bank {
    /// The field names no register.
    None,
    /// An integer register.
    Integer,
    /// A 32-bit floating-point register.
    Single,
    /// A 64-bit floating-point register.
    Double,
    /// One of the four `%fcc`.
    Fcc,
}

/// The registers of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature {
    /// The first source.
    pub rs1: Bank,
    /// The second source.
    pub rs2: Bank,
    /// The destination.
    pub rd: Bank,
}

impl Op {
    /// The operation that an instruction's `opf` field selects.
    pub fn decode(opf: u16) -> Option<Self> {
        use Lane::{Byte, Half, Word};
        use Order::{Big, Little};
        use Sign::{Signed, Unsigned};

        // Where an operation has a 32-bit form, that is the odd opcode.
        let bank = if opf & 1 == 1 { Bank::Single } else { Bank::Double };
        let edge = if opf & 1 == 1 { Self::EdgeNoCodes } else { Self::Edge };
        Some(match opf {
            0x00 | 0x01 => edge(Byte, Big),
            0x02 | 0x03 => edge(Byte, Little),
            0x04 | 0x05 => edge(Half, Big),
            0x06 | 0x07 => edge(Half, Little),
            0x08 | 0x09 => edge(Word, Big),
            0x0a | 0x0b => edge(Word, Little),
            0x10 => Self::Array(Byte),
            0x12 => Self::Array(Half),
            0x14 => Self::Array(Word),
            0x18 => Self::AlignAddress(Big),
            0x19 => Self::ByteMask,
            0x1a => Self::AlignAddress(Little),
            0x1b => Self::ConditionalMask(Byte),
            0x1d => Self::ConditionalMask(Half),
            0x1f => Self::ConditionalMask(Word),
            0x20 => Self::Compare(Relation::LessOrEqual, Half, Signed),
            0x21 => Self::Shift(Shift::Left, Half),
            0x22 => Self::Compare(Relation::NotEqual, Half, Signed),
            0x23 => Self::Shift(Shift::Right, Half),
            0x24 => Self::Compare(Relation::LessOrEqual, Word, Signed),
            0x25 => Self::Shift(Shift::Left, Word),
            0x26 => Self::Compare(Relation::NotEqual, Word, Signed),
            0x27 => Self::Shift(Shift::Right, Word),
            0x28 => Self::Compare(Relation::Greater, Half, Signed),
            0x29 => Self::Shift(Shift::LeftSaturating, Half),
            0x2a => Self::Compare(Relation::Equal, Half, Signed),
            0x2b => Self::Shift(Shift::RightArithmetic, Half),
            0x2c => Self::Compare(Relation::Greater, Word, Signed),
            0x2d => Self::Shift(Shift::LeftSaturating, Word),
            0x2e => Self::Compare(Relation::Equal, Word, Signed),
            0x2f => Self::Shift(Shift::RightArithmetic, Word),
            0x31 => Self::Multiply(Product::Pixels),
            0x33 => Self::Multiply(Product::PixelsByUpper),
            0x34 => Self::Compare(Relation::LessOrEqual, Byte, Signed),
            0x35 => Self::Multiply(Product::PixelsByLower),
            0x36 => Self::Multiply(Product::UpperBytes),
            0x37 => Self::Multiply(Product::LowerBytes),
            0x38 => Self::Multiply(Product::UpperBytesWide),
            0x39 => Self::Multiply(Product::LowerBytesWide),
            0x3a => Self::Pack32,
            0x3b => Self::Pack16,
            0x3c => Self::Compare(Relation::Greater, Byte, Signed),
            0x3d => Self::PackFixed,
            0x3e => Self::Distance,
            0x3f => Self::DistanceToInteger,
            0x40 => Self::Mean,
            0x42 => Self::Add64,
            0x44 => Self::Checksum,
            0x46 => Self::Subtract64,
            0x48 => Self::AlignData,
            0x49 => Self::AlignDataByRegister,
            0x4b => Self::Merge,
            0x4c => Self::ByteShuffle,
            0x4d => Self::Expand,
            0x50 | 0x51 => Self::Add(Half, bank),
            0x52 | 0x53 => Self::Add(Word, bank),
            0x54 | 0x55 => Self::Subtract(Half, bank),
            0x56 | 0x57 => Self::Subtract(Word, bank),
            0x58 => Self::AddSaturating(Half, Signed),
            0x59 => Self::AddSaturatingSingle(Half),
            0x5a => Self::AddSaturating(Word, Signed),
            0x5b => Self::AddSaturatingSingle(Word),
            0x5c => Self::SubtractSaturating(Half, Signed),
            0x5d => Self::SubtractSaturatingSingle(Half),
            0x5e => Self::SubtractSaturating(Word, Signed),
            0x5f => Self::SubtractSaturatingSingle(Word),
            0x60..=0x7f => Self::Logical((opf >> 1 & 15) as u8, bank),
            0x81 => Self::SetIntervalMode,
            0x110 | 0x111 => Self::MoveToInteger(bank, Unsigned),
            0x113 => Self::MoveToInteger(Bank::Single, Signed),
            0x118 | 0x119 => Self::MoveToFloat(bank),
            0x11a => Self::Minimum(Byte, Signed),
            0x11b => Self::Minimum(Half, Signed),
            0x11c => Self::Minimum(Word, Signed),
            0x11d => Self::Maximum(Byte, Signed),
            0x11e => Self::Maximum(Half, Signed),
            0x11f => Self::Maximum(Word, Signed),
            0x120 => Self::Compare(Relation::LessOrEqual, Byte, Unsigned),
            0x122 => Self::Compare(Relation::NotEqual, Byte, Unsigned),
            0x123 => Self::AddSaturating(Half, Unsigned),
            0x124 => Self::Add(Byte, Bank::Double),
            0x126 => Self::AddSaturating(Byte, Signed),
            0x127 => Self::AddSaturating(Byte, Unsigned),
            0x128 => Self::Compare(Relation::Greater, Byte, Unsigned),
            0x12a => Self::Compare(Relation::Equal, Byte, Unsigned),
            0x12b => Self::Compare(Relation::Greater, Half, Unsigned),
            0x12c => Self::Compare(Relation::Greater, Word, Unsigned),
            0x12e => Self::Compare(Relation::LessOrEqual, Half, Unsigned),
            0x12f => Self::Compare(Relation::LessOrEqual, Word, Unsigned),
            0x151 | 0x152 => Self::CompareLexicographically(bank),
            0x153 => Self::SubtractSaturating(Half, Unsigned),
            0x154 => Self::Subtract(Byte, Bank::Double),
            0x156 => Self::SubtractSaturating(Byte, Signed),
            0x157 => Self::SubtractSaturating(Byte, Unsigned),
            0x15a => Self::Minimum(Byte, Unsigned),
            0x15b => Self::Minimum(Half, Unsigned),
            0x15c => Self::Minimum(Word, Unsigned),
            0x15d => Self::Maximum(Byte, Unsigned),
            0x15e => Self::Maximum(Half, Unsigned),
            0x15f => Self::Maximum(Word, Unsigned),
            _ => return None,
        })
    }

    /// The registers that the operation reads and writes.
    pub const fn signature(self) -> Signature {
        use Bank::{Double, Fcc, Integer, None, Single};

        let (rs1, rs2, rd) = match self {
            Self::Edge(..) | Self::EdgeNoCodes(..) | Self::Array(_) | Self::AlignAddress(_) | Self::ByteMask => {
                (Integer, Integer, Integer)
            }
            Self::SetIntervalMode => (None, None, None),
            Self::Compare(..) | Self::DistanceToInteger => (Double, Double, Integer),
            Self::AlignDataByRegister => (Integer, Double, Double),
            Self::ConditionalMask(_) => (None, Integer, None),
            Self::MoveToInteger(bank, _) => (None, bank, Integer),
            Self::MoveToFloat(bank) => (None, Integer, bank),
            Self::CompareLexicographically(bank) => (bank, bank, Fcc),
            Self::Add64 | Self::Subtract64 | Self::Checksum | Self::Mean | Self::MultiplyAdd { .. } => {
                (Double, Double, Double)
            }
            Self::Minimum(..) | Self::Maximum(..) | Self::Shift(..) => (Double, Double, Double),
            Self::AddSaturating(..) | Self::SubtractSaturating(..) => (Double, Double, Double),
            Self::AddSaturatingSingle(_) | Self::SubtractSaturatingSingle(_) => (Single, Single, Single),
            Self::Multiply(Product::Pixels) => (Single, Double, Double),
            Self::Multiply(Product::UpperBytes | Product::LowerBytes) => (Double, Double, Double),
            Self::Multiply(_) | Self::Merge => (Single, Single, Double),
            Self::AlignData | Self::ByteShuffle | Self::Pack32 | Self::Distance => (Double, Double, Double),
            Self::Pack16 | Self::PackFixed => (None, Double, Single),
            Self::Expand => (None, Single, Double),
            Self::Add(_, bank) | Self::Subtract(_, bank) => (bank, bank, bank),
            Self::Logical(table, bank) => {
                // A source counts only if flipping it changes some entry of the table.
                let rs1 = if (table ^ table >> 1) & 0b0101 != 0 { bank } else { None };
                let rs2 = if (table ^ table >> 2) & 0b0011 != 0 { bank } else { None };
                (rs1, rs2, bank)
            }
        };
        Signature { rs1, rs2, rd }
    }

    /// The double register that the operation reads besides rs1 and rs2, if any, when its destination is `rd`.
    pub const fn third_source(self, rd: u8) -> Option<FloatRegister> {
        match self {
            Self::Distance | Self::AlignDataByRegister => Some(FloatRegister::new(rd)),
            Self::MultiplyAdd { rs3, .. } => Some(rs3),
            _ => None,
        }
    }

    /// Whether the operation sets the integer condition codes.
    pub const fn sets_codes(self) -> bool {
        matches!(self, Self::Edge(..))
    }

    /// Whether the operation's result depends on `%gsr`.
    pub const fn reads_gsr(self) -> bool {
        matches!(self, Self::AlignData | Self::ByteShuffle | Self::Pack16 | Self::Pack32 | Self::PackFixed)
    }

    /// Whether the operation replaces a field of `%gsr`. The other fields keep their values.
    pub const fn writes_gsr(self) -> bool {
        matches!(self, Self::AlignAddress(_) | Self::ByteMask | Self::ConditionalMask(_) | Self::SetIntervalMode)
    }

    /// Whether the operation runs on the floating-point multiplier, as on an UltraSPARC.
    pub const fn is_multiply(self) -> bool {
        matches!(
            self,
            Self::Multiply(_)
                | Self::Compare(..)
                | Self::Pack16
                | Self::Pack32
                | Self::PackFixed
                | Self::Distance
                | Self::DistanceToInteger
                | Self::MultiplyAdd { .. }
        )
    }
}
