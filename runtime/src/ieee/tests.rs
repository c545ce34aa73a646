//! Checks the software path against values worked out by hand, and the host path against the software path.

use proptest::prelude::*;

use super::Arithmetic::{Add, Divide, Multiply, Subtract};
use super::Format::{Float, Int32, Int64};
use super::Precision::{Double, Quad, Single};
use super::Rounding::{Down, Nearest, Up, Zero};
use super::*;

const EXACT: Exceptions = Exceptions::empty();
const INEXACT: Exceptions = Exceptions::INEXACT;
const INVALID: Exceptions = Exceptions::INVALID;
const OVERFLOW: Exceptions = Exceptions::OVERFLOW.union(INEXACT);
const UNDERFLOW: Exceptions = Exceptions::UNDERFLOW.union(INEXACT);

const SIGN: u128 = 0x8000_0000;
const HALF: u128 = 0x3f00_0000;
const ONE: u128 = 0x3f80_0000;
const TWO: u128 = 0x4000_0000;
const THREE: u128 = 0x4040_0000;
const SMALLEST_NORMAL: u128 = 0x0080_0000;
const LARGEST: u128 = 0x7f7f_ffff;
const INFINITY: u128 = 0x7f80_0000;

fn mode(rounding: Rounding) -> Mode {
    Mode { rounding, trap_underflow: false }
}

fn single(op: Arithmetic, a: u128, b: u128, rounding: Rounding) -> (u128, Exceptions) {
    soft::arithmetic(op, Single, a, b, mode(rounding))
}

#[test]
fn a_third_rounds_in_each_direction() {
    // 1/3 = 1.0101... x 2^-2. The 23 fraction bits end in 0, and what follows is above a half.
    for (rounding, positive, negative) in [(Nearest, 1, 1), (Zero, 0, 0), (Up, 1, 0), (Down, 0, 1)] {
        assert_eq!(single(Divide, ONE, THREE, rounding), (0x3eaa_aaaa + positive, INEXACT));
        assert_eq!(single(Divide, SIGN | ONE, THREE, rounding), (0xbeaa_aaaa + negative, INEXACT));
    }
    let third = soft::arithmetic(Divide, Quad, 0x3fff << 112, 0x4000_8000 << 96, mode(Nearest));
    assert_eq!(third, (0x3ffd_5555_5555_5555_5555_5555_5555_5555, INEXACT));
}

#[test]
fn a_cancelled_sum_is_negative_only_when_rounding_down() {
    assert_eq!(single(Subtract, ONE, ONE, Up), (0, EXACT));
    assert_eq!(single(Subtract, ONE, ONE, Down), (SIGN, EXACT));
}

#[test]
fn invalid_operations_give_the_default_nan() {
    assert_eq!(single(Subtract, INFINITY, INFINITY, Nearest), (0x7fff_ffff, INVALID));
    assert_eq!(soft::arithmetic(Divide, Double, 0, 0, mode(Nearest)), (0x7fff_ffff_ffff_ffff, INVALID));
    assert_eq!(soft::square_root(Quad, 0xbfff << 112, mode(Nearest)), (u128::MAX >> 1, INVALID));
}

#[test]
fn only_a_finite_dividend_raises_division_by_zero() {
    assert_eq!(single(Divide, ONE, SIGN, Nearest), (SIGN | INFINITY, Exceptions::DIVISION_BY_ZERO));
    assert_eq!(single(Divide, INFINITY, 0, Nearest), (INFINITY, EXACT));
}

#[test]
fn a_signalling_nan_prevails_and_then_the_second() {
    assert_eq!(single(Subtract, 0x7fc0_0001, 0xffc0_0002, Nearest), (0xffc0_0002, EXACT));
    assert_eq!(single(Add, 0x7f80_0001, 0x7f80_0002, Nearest), (0x7fc0_0002, INVALID));
    assert_eq!(single(Add, 0xff80_0001, 0x7fc0_0002, Nearest), (0xffc0_0001, INVALID));
    assert_eq!(single(Add, 0x7fc0_0001, ONE, Nearest), (0x7fc0_0001, EXACT));
    let widened = soft::multiply_widening(Single, 0x7f80_0001, 0x7fc0_0002, mode(Nearest));
    assert_eq!(widened, (0x7ff8_0000_2000_0000, INVALID));
}

#[test]
fn a_converted_nan_keeps_the_top_of_its_payload() {
    let narrowed = soft::convert(Float(Double), Float(Single), 0xfff0_0000_3000_0001, mode(Nearest));
    assert_eq!(narrowed, (0xffc0_0001, INVALID));
}

#[test]
fn tininess_is_judged_before_rounding() {
    // (1 + 2^-23) x (1 - 2^-23) = 1 - 2^-46 rounds to 1 even with an unbounded exponent, so x86 sees no underflow.
    assert_eq!(single(Multiply, SMALLEST_NORMAL + 1, ONE - 2, Nearest), (SMALLEST_NORMAL, UNDERFLOW));
    // (1 + 2^-23) x (1 - 2^-24) is just above 1.
    assert_eq!(single(Multiply, SMALLEST_NORMAL + 1, ONE - 1, Nearest), (SMALLEST_NORMAL, INEXACT));
    assert_eq!(single(Multiply, 1, HALF, Nearest), (0, UNDERFLOW));
}

#[test]
fn an_exact_tiny_result_underflows_only_if_trapped() {
    let trapped = Mode { rounding: Nearest, trap_underflow: true };
    assert_eq!(single(Multiply, SMALLEST_NORMAL, HALF, Nearest), (0x0040_0000, EXACT));
    assert_eq!(soft::arithmetic(Multiply, Single, SMALLEST_NORMAL, HALF, trapped).1, Exceptions::UNDERFLOW);
    assert_eq!(soft::arithmetic(Multiply, Single, 0, HALF, trapped).1, EXACT);
}

#[test]
fn overflow_is_raised_even_where_the_result_is_finite() {
    assert_eq!(single(Multiply, LARGEST, TWO, Nearest), (INFINITY, OVERFLOW));
    assert_eq!(single(Multiply, LARGEST, TWO, Zero), (LARGEST, OVERFLOW));
    assert_eq!(single(Divide, SIGN | LARGEST, HALF, Up), (SIGN | LARGEST, OVERFLOW));
    // The last place of the largest number is worth 2^104. Anything less than that is rounded away.
    assert_eq!(single(Add, LARGEST, 0x7380_0000, Down), (LARGEST, OVERFLOW));
    assert_eq!(single(Add, LARGEST, 0x737f_ffff, Down), (LARGEST, INEXACT));
    assert_eq!(single(Add, LARGEST, 1, Up), (INFINITY, OVERFLOW));
}

#[test]
fn square_roots_round_correctly() {
    // The root of 2 is 1.6a09e667f3bcc908b2fb1366ea957d3e... in hexadecimal.
    assert_eq!(soft::square_root(Single, TWO, mode(Up)), (0x3fb5_04f4, INEXACT));
    assert_eq!(soft::square_root(Double, 1 << 62, mode(Zero)), (0x3ff6_a09e_667f_3bcc, INEXACT));
    assert_eq!(soft::square_root(Quad, 1 << 126, mode(Nearest)), (0x3fff_6a09_e667_f3bc_c908_b2fb_1366_ea95, INEXACT));
    // The subnormal 9 x 2^-148 has the root 3 x 2^-74.
    assert_eq!(soft::square_root(Single, 18, mode(Up)), ((127 - 73) << 23 | 1 << 22, EXACT));
    assert_eq!(soft::square_root(Single, SIGN, mode(Nearest)), (SIGN, EXACT));
}

#[test]
fn a_conversion_to_an_integer_truncates_and_saturates_by_sign() {
    let to_word = |value: f64| soft::convert(Float(Double), Int32, value.to_bits().into(), mode(Down));
    assert_eq!(to_word(-1.75), (0xffff_ffff, INEXACT));
    assert_eq!(to_word(-2_147_483_648.5), (0x8000_0000, INEXACT));
    assert_eq!(to_word(-2_147_483_649.0), (0x8000_0000, INVALID));
    assert_eq!(to_word(2_147_483_648.0), (0x7fff_ffff, INVALID));
    assert_eq!(soft::convert(Float(Single), Int64, 0x7fc0_0000, mode(Nearest)), ((1 << 63) - 1, INVALID));
    assert_eq!(soft::convert(Float(Single), Int64, 0xffc0_0000, mode(Nearest)), (1 << 63, INVALID));
}

#[test]
fn a_conversion_from_an_integer_rounds() {
    // -(2^24 + 1) lies halfway between two singles.
    assert_eq!(soft::convert(Int32, Float(Single), 0xfeff_ffff, mode(Nearest)), (0xcb80_0000, INEXACT));
    assert_eq!(soft::convert(Int32, Float(Single), 0xfeff_ffff, mode(Down)), (0xcb80_0001, INEXACT));
    assert_eq!(soft::convert(Int64, Float(Quad), 1 << 63, mode(Down)), (0xc03e << 112, EXACT));
}

#[test]
fn comparisons_give_the_values_of_fcc() {
    assert_eq!(compare(Single, 0, SIGN, true), (0, EXACT));
    assert_eq!(compare(Single, ONE, TWO, true), (1, EXACT));
    assert_eq!(compare(Quad, 1, 1 << 127, true), (2, EXACT));
    assert_eq!(compare(Single, ONE, 0x7fc0_0000, false), (3, EXACT));
    assert_eq!(compare(Single, ONE, 0x7fc0_0000, true), (3, INVALID));
    assert_eq!(compare(Single, 0x7f80_0001, 0x7fc0_0000, false), (3, INVALID));
}

#[test]
fn the_host_takes_ordinary_values_and_zeros() {
    assert_eq!(host::arithmetic(Divide, Single, ONE, THREE, mode(Nearest)), Some((0x3eaa_aaab, INEXACT)));
    assert_eq!(host::arithmetic(Subtract, Single, ONE, ONE, mode(Nearest)), Some((0, EXACT)));
    assert_eq!(host::arithmetic(Multiply, Double, 0, 1 << 62, mode(Nearest)), Some((0, EXACT)));
    assert_eq!(host::convert(Float(Single), Int32, THREE, mode(Up)), Some((3, EXACT)));
}

/// Values that crowd the ends and the middle of the range, many with fractions short enough for exact results.
fn values(precision: Precision) -> impl Strategy<Value = u128> {
    let (bits, fraction_bits) = if precision == Single { (32, 23u32) } else { (64, 52) };
    let top = (1u128 << (bits - 1 - fraction_bits)) - 1;
    let ones = (1u128 << fraction_bits) - 1;
    let exponent = prop_oneof![0..3u128, top - 2..=top, top / 2 - 2..top / 2 + 2, top / 2..top / 2 + 65, 0..=top];
    let short = (0..=ones, 0..=fraction_bits).prop_map(|(fraction, zeros)| fraction >> zeros << zeros);
    let fraction = prop_oneof![0..2u128, ones - 1..=ones, 0..=ones, short];
    (0..2u128, exponent, fraction)
        .prop_map(move |(sign, e, fraction)| sign << (bits - 1) | e << fraction_bits | fraction)
}

fn operands() -> impl Strategy<Value = (Precision, u128, u128)> {
    prop_oneof![Just(Single), Just(Double)].prop_flat_map(|p| (Just(p), values(p), values(p)))
}

fn modes() -> impl Strategy<Value = Mode> {
    let rounding = prop_oneof![5 => Just(Nearest), 1 => Just(Zero), 1 => Just(Up), 1 => Just(Down)];
    (rounding, any::<bool>()).prop_map(|(rounding, trap_underflow)| Mode { rounding, trap_underflow })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(50_000))]

    #[test]
    fn the_host_computes_what_software_does((p, a, b) in operands(), mode in modes()) {
        for op in [Add, Subtract, Multiply, Divide] {
            prop_assert_eq!(arithmetic(op, p, a, b, mode), soft::arithmetic(op, p, a, b, mode), "{:?}", op);
        }
        prop_assert_eq!(square_root(p, a, mode), soft::square_root(p, a, mode));
        prop_assert_eq!(multiply_widening(p, a, b, mode), soft::multiply_widening(p, a, b, mode));
        prop_assert_eq!(host::compare(p, a, b), soft::compare(p, a, b, false).0);
    }

    #[test]
    fn the_host_converts_as_software_does((p, a, _) in operands(), n: i64, shift in 0..64u32, mode in modes()) {
        let n = (n >> shift) as u64;
        let to_integers = [(Float(p), Int32, a), (Float(p), Int64, a)];
        let from_integers = [(Int32, Float(p), (n as u32).into()), (Int64, Float(p), n.into())];
        let resize = (Float(p), Float(if p == Single { Double } else { Single }), a);
        for (from, to, a) in to_integers.into_iter().chain(from_integers).chain([resize]) {
            prop_assert_eq!(convert(from, to, a, mode), soft::convert(from, to, a, mode), "{:?} to {:?}", from, to);
        }
    }
}

const NEGATED: Fusion = Fusion { subtracts: false, negates: true };

fn fused(fusion: Fusion, operands: [u128; 3], rounding: Rounding) -> (u128, Exceptions) {
    soft::multiply_add(fusion, Single, operands, mode(rounding))
}

#[test]
fn a_fused_product_is_rounded_only_with_its_sum() {
    // (1 + 2^-23)^2 - (1 + 2^-22) = 2^-46.
    assert_eq!(fused(Fusion::ADD, [ONE + 1, ONE + 1, SIGN | (ONE + 2)], Nearest), ((127 - 46) << 23, EXACT));
    assert_eq!(fused(Fusion::ADD, [LARGEST, TWO, SIGN | LARGEST], Nearest), (LARGEST, EXACT));
    assert_eq!(soft::halve(Fusion::ADD, Single, LARGEST, LARGEST, mode(Nearest)), (LARGEST, EXACT));
    // Half of the least subnormal number is a tie between that and zero.
    assert_eq!(soft::halve(Fusion::ADD, Single, 1, 0, mode(Nearest)), (0, UNDERFLOW));
}

#[test]
fn a_fused_result_is_negated_and_then_rounded() {
    assert_eq!(fused(NEGATED, [ONE, ONE, 1], Up), (SIGN | ONE, INEXACT));
    assert_eq!(fused(NEGATED, [ONE, ONE, 1], Down), (SIGN | (ONE + 1), INEXACT));
    assert_eq!(fused(NEGATED, [ONE, ONE, SIGN | ONE], Nearest), (SIGN, EXACT));
    assert_eq!(fused(NEGATED, [ONE, 0x7fc0_0001, ONE], Nearest), (0x7fc0_0001, EXACT));
    assert_eq!(fused(NEGATED, [0, INFINITY, ONE], Nearest), (0x7fff_ffff, INVALID));
}

proptest! {
    /// Short fractions and near exponents make exact sums as likely as inexact ones.
    #[test]
    fn the_host_fuses_as_software_does(
        terms in prop::array::uniform3((-4096i32..4096, -14i32..14)),
        subtracts: bool,
        negates: bool,
    ) {
        let values = terms.map(|(digits, exponent)| f64::from(digits) * 2f64.powi(exponent));
        let singles = values.map(|value| (value as f32).to_bits().into());
        let doubles = values.map(|value| (value * 1_048_577.0).to_bits().into());
        for (precision, operands) in [(Single, singles), (Double, doubles)] {
            let fusion = Fusion { subtracts, negates };
            let expected = soft::multiply_add(fusion, precision, operands, mode(Nearest));
            prop_assert_eq!(host::multiply_add(fusion, precision, operands, mode(Nearest)), Some(expected));
        }
    }
}
