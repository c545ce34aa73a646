//! The common cases, on the host's own `f32` and `f64`.
//!
//! These are the ones where every IEEE machine agrees and only inexact can be raised: rounding to nearest, with
//! operands and results that are normal or zero. Everything else gets `None`. Inexactness is worked out from the
//! values, because the compiler knows nothing of the host's status flags.

use std::cmp::Ordering;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{Arithmetic, Exceptions, Format, Fusion, Mode, Precision, Rounding};

#[inline]
pub(super) fn arithmetic(
    op: Arithmetic,
    precision: Precision,
    a: u128,
    b: u128,
    mode: Mode,
) -> Option<(u128, Exceptions)> {
    match (mode.rounding, precision) {
        (Rounding::Nearest, Precision::Single) => operate(op, f32::ordinary(a)?, f32::ordinary(b)?),
        (Rounding::Nearest, Precision::Double) => operate(op, f64::ordinary(a)?, f64::ordinary(b)?),
        _ => None,
    }
}

#[inline]
pub(super) fn multiply_add(
    fusion: Fusion,
    precision: Precision,
    [a, b, c]: [u128; 3],
    mode: Mode,
) -> Option<(u128, Exceptions)> {
    match (mode.rounding, precision) {
        (Rounding::Nearest, Precision::Single) => {
            fuse(fusion, [f32::ordinary(a)?, f32::ordinary(b)?, f32::ordinary(c)?], f32::mul_add)
        }
        (Rounding::Nearest, Precision::Double) => {
            fuse(fusion, [f64::ordinary(a)?, f64::ordinary(b)?, f64::ordinary(c)?], f64::mul_add)
        }
        _ => None,
    }
}

#[inline]
pub(super) fn square_root(precision: Precision, a: u128, mode: Mode) -> Option<(u128, Exceptions)> {
    match (mode.rounding, precision) {
        (Rounding::Nearest, Precision::Single) => root(f32::ordinary(a)?, f32::sqrt),
        (Rounding::Nearest, Precision::Double) => root(f64::ordinary(a)?, f64::sqrt),
        _ => None,
    }
}

#[inline]
pub(super) fn multiply_widening(from: Precision, a: u128, b: u128) -> Option<(u128, Exceptions)> {
    match from {
        Precision::Single => accept(f64::from(f32::ordinary(a)?) * f64::from(f32::ordinary(b)?), true),
        _ => None,
    }
}

#[inline]
pub(super) fn convert(from: Format, to: Format, a: u128, mode: Mode) -> Option<(u128, Exceptions)> {
    // A double holds each of these exactly, so the conversion rounds only once.
    let value = match from {
        Format::Float(Precision::Single) => f32::ordinary(a)?.into(),
        Format::Float(Precision::Double) => f64::ordinary(a)?,
        Format::Int32 => (a as i32).into(),
        Format::Int64 if (a as i64).unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => a as i64 as f64,
        _ => return None,
    };
    let integer = |bits: u128, back: f64| Some((bits, Exceptions::INEXACT.only_if(back != value)));
    match to {
        Format::Float(Precision::Single) if mode.rounding == Rounding::Nearest => {
            accept(value as f32, f64::from(value as f32) == value)
        }
        Format::Float(Precision::Double) => accept(value, true),
        Format::Int32 if value.abs() < -f64::from(i32::MIN) => {
            integer((value as i32).cast_unsigned().into(), (value as i32).into())
        }
        Format::Int64 if value.abs() < -(i64::MIN as f64) => {
            integer((value as i64).cast_unsigned().into(), value as i64 as f64)
        }
        _ => None,
    }
}

#[inline]
pub(super) fn compare(precision: Precision, a: u128, b: u128) -> Option<Ordering> {
    match precision {
        Precision::Single => f32::decode(a).partial_cmp(&f32::decode(b)),
        Precision::Double => f64::decode(a).partial_cmp(&f64::decode(b)),
        Precision::Quad => None,
    }
}

#[inline]
fn operate<F: Host>(op: Arithmetic, a: F, b: F) -> Option<(u128, Exceptions)> {
    match op {
        Arithmetic::Add => sum(a, b),
        Arithmetic::Subtract => sum(a, -b),
        Arithmetic::Multiply => accept(a * b, is_product(a, b, a * b)),
        Arithmetic::Divide => accept(a / b, is_product(a / b, b, a)),
    }
}

/// The sum of `a` and `b`. Taking the larger operand from a rounded sum is exact (Dekker), so it leaves the other only
/// if nothing was lost.
#[inline]
fn sum<F: Host>(a: F, b: F) -> Option<(u128, Exceptions)> {
    let sum = a + b;
    accept(sum, (sum - a == b) & (sum - b == a))
}

#[inline]
fn fuse<F: Host>(fusion: Fusion, [a, b, c]: [F; 3], mul_add: impl Fn(F, F, F) -> F) -> Option<(u128, Exceptions)> {
    let c = if fusion.subtracts { -c } else { c };
    let result = mul_add(a, b, c);
    accept(if fusion.negates { -result } else { result }, is_fused_sum(a, b, c, result))
}

/// Whether `a * b + c` is exactly `result`, given that it rounds to that.
#[inline]
fn is_fused_sum<F: Host>(a: F, b: F, c: F, result: F) -> bool {
    let product = u128::from(a.odd_part()) * u128::from(b.odd_part());
    if product == 0 || c.magnitude() == 0 {
        return product == 0 || is_product(a, b, result);
    }
    let (product_low, addend_low) = (a.lowest_bit() + b.lowest_bit(), c.lowest_bit());
    if product_low != addend_low {
        // The lower of the two is the lowest bit of the sum, and the first that rounding would take.
        return result.magnitude() != 0 && result.lowest_bit() == product_low.min(addend_low);
    }
    let addend = u128::from(c.odd_part());
    let cancels = a.is_negative() ^ b.is_negative() ^ c.is_negative();
    let sum = if cancels { product.abs_diff(addend) } else { product + addend };
    sum.checked_shr(sum.trailing_zeros()).unwrap_or(0) == result.odd_part().into()
}

#[inline]
fn root<F: Host>(a: F, sqrt: impl Fn(F) -> F) -> Option<(u128, Exceptions)> {
    let root = sqrt(a);
    accept(root, is_product(root, root, a))
}

/// Whether `a * b` is exactly `product`, given that it is nearly so: then the powers of two need no check.
#[inline]
fn is_product<F: Host>(a: F, b: F, product: F) -> bool {
    u128::from(a.odd_part()) * u128::from(b.odd_part()) == product.odd_part().into()
}

/// Lets a result through if it is an exact zero, or too far from both ends of the range to have met either.
#[inline]
fn accept<F: Host>(result: F, exact: bool) -> Option<(u128, Exceptions)> {
    let magnitude = result.magnitude();
    let safe = (F::SMALLEST + 1..F::INFINITY).contains(&magnitude) || magnitude == 0 && exact;
    safe.then(|| (result.encode().into(), Exceptions::INEXACT.only_if(!exact)))
}

/// A floating-point type of the host.
trait Host:
    Copy
    + PartialEq
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    /// The bits of the smallest normal number, which are also the hidden bit of a significand.
    const SMALLEST: u64;
    /// The bits of infinity.
    const INFINITY: u64;

    fn decode(bits: u128) -> Self;

    fn encode(self) -> u64;

    /// The bits of the absolute value.
    #[inline]
    fn magnitude(self) -> u64 {
        self.encode() & (Self::INFINITY | (Self::SMALLEST - 1))
    }

    /// The value of `bits`, if it is normal or zero.
    #[inline]
    fn ordinary(bits: u128) -> Option<Self> {
        let value = Self::decode(bits);
        ((Self::SMALLEST..Self::INFINITY).contains(&value.magnitude()) || value.magnitude() == 0).then_some(value)
    }

    #[inline]
    fn is_negative(self) -> bool {
        self.encode() != self.magnitude()
    }

    /// The exponent of the lowest bit that is set in a normal value.
    #[inline]
    fn lowest_bit(self) -> i64 {
        let fraction_bits = Self::SMALLEST.trailing_zeros();
        let bias = Self::INFINITY >> (fraction_bits + 1);
        let exponent = (self.magnitude() >> fraction_bits) as i64 - bias as i64;
        exponent - i64::from(fraction_bits - (self.encode() | Self::SMALLEST).trailing_zeros())
    }

    /// The significand of an ordinary value without its trailing zeros.
    #[inline]
    fn odd_part(self) -> u64 {
        let significand = self.encode() & (Self::SMALLEST - 1) | Self::SMALLEST;
        if self.magnitude() == 0 { 0 } else { significand >> significand.trailing_zeros() }
    }
}

impl Host for f32 {
    const SMALLEST: u64 = f32::MIN_POSITIVE.to_bits() as u64;
    const INFINITY: u64 = f32::INFINITY.to_bits() as u64;

    #[inline]
    fn decode(bits: u128) -> Self {
        Self::from_bits(bits as u32)
    }

    #[inline]
    fn encode(self) -> u64 {
        self.to_bits().into()
    }
}

impl Host for f64 {
    const SMALLEST: u64 = f64::MIN_POSITIVE.to_bits();
    const INFINITY: u64 = f64::INFINITY.to_bits();

    #[inline]
    fn decode(bits: u128) -> Self {
        Self::from_bits(bits as u64)
    }

    #[inline]
    fn encode(self) -> u64 {
        self.to_bits()
    }
}
