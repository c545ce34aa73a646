//! Every operation in software: the definition.
//!
//! `rustc_apfloat` does the rounding. What IEEE 754 leaves to the architecture is decided here (which NaN results,
//! when a result is tiny, what an invalid conversion gives), and so is the square root, which the library lacks.

use std::cmp::Ordering;

use rustc_apfloat::ieee::{Double, Quad, Single};
use rustc_apfloat::{Float, FloatConvert, Round, Status, StatusAnd};

use super::{Arithmetic, Exceptions, Format, Fusion, Mode, Precision, Rounding};

/// Evaluates `$body` with `$float` naming the library's type for `$precision`.
macro_rules! with_type {
    ($float:ident = $precision:expr, $body:expr) => {
        match $precision {
            Precision::Single => {
                type $float = Single;
                $body
            }
            Precision::Double => {
                type $float = Double;
                $body
            }
            Precision::Quad => {
                type $float = Quad;
                $body
            }
        }
    };
}

pub(super) fn arithmetic(op: Arithmetic, precision: Precision, a: u128, b: u128, mode: Mode) -> (u128, Exceptions) {
    with_type!(F = precision, operate(op, F::from_bits(a), F::from_bits(b), mode))
}

pub(super) fn multiply_add(
    fusion: Fusion,
    precision: Precision,
    operands: [u128; 3],
    mode: Mode,
) -> (u128, Exceptions) {
    match precision {
        Precision::Single => fused_product(fusion, operands.map(Single::from_bits), mode),
        _ => fused_product(fusion, operands.map(Double::from_bits), mode),
    }
}

pub(super) fn halve(fusion: Fusion, precision: Precision, a: u128, b: u128, mode: Mode) -> (u128, Exceptions) {
    match precision {
        Precision::Single => fused_half(fusion, Single::from_bits(a), Single::from_bits(b), mode),
        _ => fused_half(fusion, Double::from_bits(a), Double::from_bits(b), mode),
    }
}

pub(super) fn square_root(precision: Precision, a: u128, mode: Mode) -> (u128, Exceptions) {
    with_type!(F = precision, root(F::from_bits(a), mode))
}

pub(super) fn multiply_widening(from: Precision, a: u128, b: u128, mode: Mode) -> (u128, Exceptions) {
    let to = if from == Precision::Single { Precision::Double } else { Precision::Quad };
    with_type!(F = from, with_type!(To = to, widened_product::<F, To>(F::from_bits(a), F::from_bits(b), mode)))
}

pub(super) fn convert(from: Format, to: Format, a: u128, mode: Mode) -> (u128, Exceptions) {
    match (from, to) {
        (Format::Float(from), Format::Float(to)) => {
            with_type!(F = from, with_type!(To = to, resize::<F, To>(F::from_bits(a), mode)))
        }
        (Format::Float(from), Format::Int32) => with_type!(F = from, truncate(F::from_bits(a), 32)),
        (Format::Float(from), Format::Int64) => with_type!(F = from, truncate(F::from_bits(a), 64)),
        (Format::Int32, Format::Float(to)) => with_type!(F = to, from_integer::<F>((a as i32).into(), mode)),
        (Format::Int64, Format::Float(to)) => with_type!(F = to, from_integer::<F>((a as i64).into(), mode)),
        (Format::Int32 | Format::Int64, _) => panic!("no instruction converts {from:?} to {to:?}"),
    }
}

pub(super) fn compare(precision: Precision, a: u128, b: u128, signalling: bool) -> (Option<Ordering>, Exceptions) {
    with_type!(F = precision, order(F::from_bits(a), F::from_bits(b), signalling))
}

fn operate<F: Float>(op: Arithmetic, a: F, b: F, mode: Mode) -> (u128, Exceptions) {
    if let Some(nan) = choose_nan(a, b) {
        return propagate::<F, F>(nan);
    }
    finish(mode, |round, scale| match op {
        Arithmetic::Add => a.scalbn(scale).add_r(b.scalbn(scale), round),
        Arithmetic::Subtract => a.scalbn(scale).sub_r(b.scalbn(scale), round),
        Arithmetic::Multiply => a.scalbn(scale).mul_r(b, round),
        Arithmetic::Divide => a.scalbn(scale).div_r(b, round),
    })
}

/// Of several NaNs, a signalling one prevails, and otherwise the last. Zero times infinity is invalid even beside a quiet NaN.
fn fused_product<F: FloatConvert<Quad>>(fusion: Fusion, [a, b, c]: [F; 3], mode: Mode) -> (u128, Exceptions)
where
    Quad: FloatConvert<F>,
{
    if let Some(nan) = choose_nan(choose_nan(a, b).unwrap_or(a), c) {
        let (result, exceptions) = propagate::<F, F>(nan);
        let has_no_product = a.is_zero() && b.is_infinite() || a.is_infinite() && b.is_zero();
        return (result, exceptions | Exceptions::INVALID.only_if(has_no_product));
    }
    let product = (as_quad(a) * as_quad(b)).value;
    fuse::<F>(fusion, product, as_quad(c), mode)
}

fn fused_half<F: FloatConvert<Quad>>(fusion: Fusion, a: F, b: F, mode: Mode) -> (u128, Exceptions)
where
    Quad: FloatConvert<F>,
{
    match choose_nan(a, b) {
        Some(nan) => propagate::<F, F>(nan),
        None => fuse::<F>(fusion, as_quad(a).scalbn(-1), as_quad(b).scalbn(-1), mode),
    }
}

/// A single or a double as a quad, which also holds any product of two of them exactly.
fn as_quad<F: FloatConvert<Quad>>(value: F) -> Quad {
    value.convert(&mut false).value
}

/// Joins two exact terms with one rounding. Their sum as a quad is rounded to odd, which cannot change how it is rounded next.
fn fuse<F: Float>(fusion: Fusion, first: Quad, second: Quad, mode: Mode) -> (u128, Exceptions)
where
    Quad: FloatConvert<F>,
{
    let second = if fusion.subtracts { -second } else { second };
    let StatusAnd { status, value } = first.add_r(second, Round::TowardZero);
    let sum = if value.is_zero() && mode.rounding == Rounding::Down {
        first.add_r(second, Round::TowardNegative).value
    } else {
        Quad::from_bits(value.to_bits() | u128::from(status.contains(Status::INEXACT)))
    };
    let result = if fusion.negates { -sum } else { sum };
    finish::<F>(mode, |round, scale| result.scalbn(scale).convert_r(round, &mut false))
}

fn root<F: Float>(a: F, mode: Mode) -> (u128, Exceptions) {
    if a.is_nan() {
        return propagate::<F, F>(a);
    }
    if a.is_zero() || a.is_pos_infinity() {
        return (a.to_bits(), Exceptions::empty());
    }
    if a.is_negative() {
        return invalid::<F>();
    }
    // Write `a` as an integer of `digits` pairs of bits times an even power of two, then take its root in longhand.
    let digits = F::PRECISION as i32 / 2 + 1;
    let exponent = a.ilogb().div_euclid(2) + 1 - digits;
    let mut radicand = a.scalbn(-2 * exponent).to_u128(128).value << (128 - 2 * digits);
    let mut root = 0u128;
    let mut remainder = 0u128;
    let root_bits = F::PRECISION as i32 + 1;
    for _ in 0..root_bits {
        remainder = remainder << 2 | radicand >> 126;
        radicand <<= 2;
        let trial = root << 2 | 1;
        root <<= 1;
        if remainder >= trial {
            remainder -= trial;
            root |= 1;
        }
    }
    // One more bit stands for all that follow.
    let sticky = root << 1 | u128::from(remainder != 0);
    let exponent = exponent + digits - root_bits - 1;
    finish(mode, |round, scale| F::from_u128_r(sticky, round).map(|root| root.scalbn(exponent + scale)))
}

fn widened_product<F: FloatConvert<To>, To: Float>(a: F, b: F, mode: Mode) -> (u128, Exceptions) {
    let widen = |value: F| value.convert(&mut false).value;
    match choose_nan(a, b) {
        Some(nan) => propagate::<F, To>(nan),
        None => operate(Arithmetic::Multiply, widen(a), widen(b), mode),
    }
}

fn resize<F: FloatConvert<To>, To: Float>(a: F, mode: Mode) -> (u128, Exceptions) {
    if a.is_nan() {
        return propagate::<F, To>(a);
    }
    finish::<To>(mode, |round, scale| a.scalbn(scale).convert_r(round, &mut false))
}

fn from_integer<F: Float>(a: i128, mode: Mode) -> (u128, Exceptions) {
    finish(mode, |round, scale| F::from_i128_r(a, round).map(|value| value.scalbn(scale)))
}

/// Converts to an integer of `bits` bits. What does not fit, a NaN included, gives the extreme of its sign.
fn truncate<F: Float>(a: F, bits: usize) -> (u128, Exceptions) {
    let StatusAnd { status, value } = a.abs().to_u128_r(127, Round::TowardZero, &mut false);
    let extreme = (1 << (bits - 1)) - u128::from(!a.is_negative());
    if status.contains(Status::INVALID_OP) || value > extreme {
        return (extreme, Exceptions::INVALID);
    }
    let value = if a.is_negative() { value.wrapping_neg() } else { value };
    (value & ((1 << bits) - 1), Exceptions::INEXACT.only_if(status.contains(Status::INEXACT)))
}

fn order<F: Float>(a: F, b: F, signalling: bool) -> (Option<Ordering>, Exceptions) {
    let invalid = choose_nan(a, b).is_some_and(|nan| signalling || nan.is_signaling());
    (a.partial_cmp(&b), Exceptions::INVALID.only_if(invalid))
}

/// Rounds a result whose operands are not NaNs, and names its exceptions.
///
/// `compute(round, scale)` gives the result times two to the power of `scale`. The library judges tininess after
/// rounding and reports only an overflow to infinity, so a result at either end of the range is computed again.
fn finish<F: Float>(mode: Mode, compute: impl Fn(Round, i32) -> StatusAnd<F>) -> (u128, Exceptions) {
    let round = match mode.rounding {
        Rounding::Nearest => Round::NearestTiesToEven,
        Rounding::Zero => Round::TowardZero,
        Rounding::Up => Round::TowardPositive,
        Rounding::Down => Round::TowardNegative,
    };
    let StatusAnd { status, value } = compute(round, 0);
    if value.is_nan() {
        return invalid::<F>();
    }
    let truncated = |scale| compute(Round::TowardZero, scale).value.abs();
    let smallest = F::smallest_normalized();
    let largest = F::largest();
    let exceptions = if !status.contains(Status::INEXACT) {
        Exceptions::DIVISION_BY_ZERO.only_if(status.contains(Status::DIV_BY_ZERO))
            | Exceptions::UNDERFLOW.only_if(mode.trap_underflow && value.is_denormal())
    } else if value.abs() <= smallest && truncated(0) < smallest {
        Exceptions::INEXACT | Exceptions::UNDERFLOW
    } else if value.is_infinite() || value.abs() == largest && truncated(-1) > largest.scalbn(-1) {
        Exceptions::INEXACT | Exceptions::OVERFLOW
    } else {
        Exceptions::INEXACT
    };
    (value.to_bits(), exceptions)
}

/// The NaN operand that prevails: a signalling one over a quiet one, and otherwise the second.
fn choose_nan<F: Float>(a: F, b: F) -> Option<F> {
    [a, b].into_iter().filter(|value| value.is_nan()).max_by_key(|nan| nan.is_signaling())
}

/// Makes `nan` quiet, keeping its sign and the top of its payload.
fn propagate<F: Float, To: Float>(nan: F) -> (u128, Exceptions) {
    let fraction = nan.to_bits() << (129 - F::PRECISION) >> (129 - To::PRECISION);
    let quiet = if nan.is_negative() { -To::NAN } else { To::NAN };
    (quiet.to_bits() | fraction, Exceptions::INVALID.only_if(nan.is_signaling()))
}

/// The default NaN, which has every bit set but the sign.
fn invalid<F: Float>() -> (u128, Exceptions) {
    (u128::MAX >> (129 - F::BITS), Exceptions::INVALID)
}
