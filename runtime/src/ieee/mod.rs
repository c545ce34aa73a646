//! IEEE 754 arithmetic as SPARC defines it, on bit patterns.
//!
//! A value lies in the low bits of a `u128`. Each operation returns its result and the exceptions that it raised.
//! `soft` is the definition; `host` answers the common cases with the host's own instructions, and declines the rest.

mod host;
mod soft;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;

/// A floating-point format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// 32 bits.
    Single,
    /// 64 bits.
    Double,
    /// 128 bits.
    Quad,
}

impl Precision {
    /// The size of a value in bytes.
    pub const fn bytes(self) -> u64 {
        4 << self as u64
    }
}

/// What a floating-point register holds, as one side of a conversion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// A floating-point number.
    Float(Precision),
    /// A 32-bit two's-complement integer.
    Int32,
    /// A 64-bit two's-complement integer.
    Int64,
}

impl Format {
    /// The size of the register that holds a value of this format.
    pub const fn storage(self) -> Precision {
        match self {
            Self::Float(precision) => precision,
            Self::Int32 => Precision::Single,
            Self::Int64 => Precision::Double,
        }
    }
}

/// A rounding direction, numbered as in the FSR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    /// Rounds to the nearest value, and to the even one on a tie.
    Nearest,
    /// Rounds toward zero.
    Zero,
    /// Rounds toward positive infinity.
    Up,
    /// Rounds toward negative infinity.
    Down,
}

impl Rounding {
    /// The direction that the low two bits of `field` name.
    #[inline]
    pub const fn from_field(field: u64) -> Self {
        match field & 3 {
            0 => Self::Nearest,
            1 => Self::Zero,
            2 => Self::Up,
            _ => Self::Down,
        }
    }
}

bitflags::bitflags! {
    /// A set of IEEE exceptions, laid out as in the FSR's three fields.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Exceptions: u8 {
        /// The result was rounded.
        const INEXACT = 1;
        /// A finite number was divided by zero.
        const DIVISION_BY_ZERO = 2;
        /// The result was tiny before rounding.
        const UNDERFLOW = 4;
        /// The rounded result was too large.
        const OVERFLOW = 8;
        /// The operation has no meaningful result.
        const INVALID = 16;
    }
}

impl Exceptions {
    #[inline]
    fn only_if(self, raised: bool) -> Self {
        if raised { self } else { Self::empty() }
    }
}

/// The parts of the FSR that arithmetic depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    /// The rounding direction.
    pub rounding: Rounding,
    /// Whether the underflow trap is enabled. If so, underflow is raised for every tiny result; if not, only for an
    /// inexact one.
    pub trap_underflow: bool,
}

/// An operation on two values of one precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    /// `a + b`
    Add,
    /// `a - b`
    Subtract,
    /// `a * b`
    Multiply,
    /// `a / b`
    Divide,
}

/// How an operation that rounds only once joins its two terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fusion {
    /// Whether the second term is subtracted from the first, rather than added to it.
    pub subtracts: bool,
    /// Whether the result is negated before it is rounded. A NaN keeps its sign.
    pub negates: bool,
}

impl Fusion {
    /// A plain sum.
    pub const ADD: Self = Self { subtracts: false, negates: false };
}

/// The product of the first two `operands`, fused with the third. The precision is single or double.
#[inline]
pub fn multiply_add(fusion: Fusion, precision: Precision, operands: [u128; 3], mode: Mode) -> (u128, Exceptions) {
    host::multiply_add(fusion, precision, operands, mode)
        .unwrap_or_else(|| soft::multiply_add(fusion, precision, operands, mode))
}

/// Half the result of fusing `a` with `b`. The precision is single or double.
pub fn halve(fusion: Fusion, precision: Precision, a: u128, b: u128, mode: Mode) -> (u128, Exceptions) {
    soft::halve(fusion, precision, a, b, mode)
}

/// The negation of a single or a double, as an operand of arithmetic. A NaN keeps its sign.
#[inline]
pub fn negate_number(precision: Precision, a: u128) -> u128 {
    let (sign, infinity) = match precision {
        Precision::Single => (1 << 31, u128::from(f32::INFINITY.to_bits())),
        _ => (1 << 63, u128::from(f64::INFINITY.to_bits())),
    };
    if a & !sign > infinity { a } else { a ^ sign }
}

/// Adds, subtracts, multiplies or divides.
#[inline]
pub fn arithmetic(op: Arithmetic, precision: Precision, a: u128, b: u128, mode: Mode) -> (u128, Exceptions) {
    host::arithmetic(op, precision, a, b, mode).unwrap_or_else(|| soft::arithmetic(op, precision, a, b, mode))
}

/// The square root of `a`.
#[inline]
pub fn square_root(precision: Precision, a: u128, mode: Mode) -> (u128, Exceptions) {
    host::square_root(precision, a, mode).unwrap_or_else(|| soft::square_root(precision, a, mode))
}

/// The exact product of two singles as a double, or of two doubles as a quad.
#[inline]
pub fn multiply_widening(from: Precision, a: u128, b: u128, mode: Mode) -> (u128, Exceptions) {
    host::multiply_widening(from, a, b).unwrap_or_else(|| soft::multiply_widening(from, a, b, mode))
}

/// Converts `a`. A conversion to an integer always truncates.
///
/// # Panics
///
/// If both formats are integers: SPARC has no such conversion.
#[inline]
pub fn convert(from: Format, to: Format, a: u128, mode: Mode) -> (u128, Exceptions) {
    host::convert(from, to, a, mode).unwrap_or_else(|| soft::convert(from, to, a, mode))
}

/// Compares `a` with `b`, giving a value for `%fcc`. A `signalling` comparison finds even a quiet NaN invalid.
#[inline]
pub fn compare(precision: Precision, a: u128, b: u128, signalling: bool) -> (u8, Exceptions) {
    let (order, exceptions) = match host::compare(precision, a, b) {
        Some(order) => (Some(order), Exceptions::empty()),
        None => soft::compare(precision, a, b, signalling),
    };
    let fcc = match order {
        Some(Ordering::Equal) => 0,
        Some(Ordering::Less) => 1,
        Some(Ordering::Greater) => 2,
        None => 3,
    };
    (fcc, exceptions)
}
