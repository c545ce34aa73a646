//! Integer arithmetic.

use crate::Trap;
use crate::cpu::{ConditionCodes, Cpu};
use crate::isa::Alu;

const ICC_OVERFLOW: u8 = 2;

/// The result of `op`, leaving the condition codes alone.
#[inline(always)]
pub(super) fn compute(cpu: &mut Cpu, op: Alu, a: u64, b: u64) -> Result<u64, Trap> {
    let mut with_high_word_in_y = |product: u64| {
        cpu.y = (product >> 32) as u32;
        product
    };
    Ok(match op {
        Alu::Add | Alu::TAdd | Alu::TAddTv => a.wrapping_add(b),
        Alu::Sub | Alu::TSub | Alu::TSubTv => a.wrapping_sub(b),
        Alu::AddC => a.wrapping_add(b).wrapping_add(carry(cpu)),
        Alu::SubC => a.wrapping_sub(b).wrapping_sub(carry(cpu)),
        Alu::AddXC => a.wrapping_add(b).wrapping_add(wide_carry(cpu)),
        Alu::SubXC => a.wrapping_sub(b).wrapping_sub(wide_carry(cpu)),
        Alu::And => a & b,
        Alu::AndN => a & !b,
        Alu::Or => a | b,
        Alu::OrN => a | !b,
        Alu::Xor => a ^ b,
        Alu::XNor => a ^ !b,
        Alu::Sll => a << (b & 31),
        Alu::Srl => u64::from(a as u32 >> (b & 31)),
        Alu::Sra => (a as i32 >> (b & 31)) as u64,
        Alu::SllX => a << (b & 63),
        Alu::SrlX => a >> (b & 63),
        Alu::SraX => (a as i64 >> (b & 63)) as u64,
        Alu::UMul => with_high_word_in_y(u64::from(a as u32) * u64::from(b as u32)),
        Alu::SMul => with_high_word_in_y((i64::from(a as i32) * i64::from(b as i32)) as u64),
        Alu::MulX => a.wrapping_mul(b),
        Alu::UDiv | Alu::SDiv => divide(cpu, op, a, b)?.0,
        Alu::UDivX => a.checked_div(b).ok_or(Trap::DivisionByZero)?,
        Alu::SDivX if b == 0 => return Err(Trap::DivisionByZero),
        Alu::SDivX => (a as i64).wrapping_div(b as i64) as u64,
        Alu::Popc => b.count_ones().into(),
        Alu::Lzcnt => b.leading_zeros().into(),
        Alu::UMulXHi => ((u128::from(a) * u128::from(b)) >> 64) as u64,
        Alu::XMulX => carryless_product(a, b) as u64,
        Alu::XMulXHi => (carryless_product(a, b) >> 64) as u64,
        Alu::MulS => multiply_step(cpu, a, b),
    })
}

/// The result of `op`, which also sets the condition codes.
#[inline(always)]
pub(super) fn compute_with_codes(cpu: &mut Cpu, op: Alu, a: u64, b: u64) -> Result<u64, Trap> {
    let (result, codes) = match op {
        Alu::Sub => (a.wrapping_sub(b), ConditionCodes::subtract(a, b)),
        Alu::Add => (a.wrapping_add(b), ConditionCodes::add(a, b)),
        Alu::And => (a & b, ConditionCodes::logical(a & b)),
        Alu::Or => (a | b, ConditionCodes::logical(a | b)),
        _ => compute_rare(cpu, op, a, b)?,
    };
    cpu.cc = codes;
    Ok(result)
}

#[inline(never)]
fn compute_rare(cpu: &mut Cpu, op: Alu, a: u64, b: u64) -> Result<(u64, ConditionCodes), Trap> {
    let result = compute(cpu, op, a, b)?;
    let codes = match op {
        Alu::AddC | Alu::AddXC => ConditionCodes::of_sum(a, b, result),
        Alu::SubC | Alu::SubXC => ConditionCodes::of_difference(a, b, result),
        Alu::UDiv | Alu::SDiv => with_overflow(ConditionCodes::logical(result), divide(cpu, op, a, b)?.1),
        Alu::TAdd | Alu::TAddTv => with_overflow(ConditionCodes::add(a, b), (a | b) & 3 != 0),
        Alu::TSub | Alu::TSubTv => with_overflow(ConditionCodes::subtract(a, b), (a | b) & 3 != 0),
        Alu::MulS => cpu.cc,
        _ => ConditionCodes::logical(result),
    };
    if matches!(op, Alu::TAddTv | Alu::TSubTv) && codes.icc() & ICC_OVERFLOW != 0 {
        return Err(Trap::TagOverflow);
    }
    Ok((result, codes))
}

#[inline]
fn carry(cpu: &Cpu) -> u64 {
    (cpu.cc.icc() & 1).into()
}

#[inline]
fn wide_carry(cpu: &Cpu) -> u64 {
    (cpu.cc.xcc() & 1).into()
}

/// The product of two polynomials over GF(2).
#[inline(never)]
fn carryless_product(a: u64, mut b: u64) -> u128 {
    let mut product = 0;
    while b != 0 {
        product ^= u128::from(a) << b.trailing_zeros();
        b &= b - 1;
    }
    product
}

fn with_overflow(codes: ConditionCodes, overflow: bool) -> ConditionCodes {
    ConditionCodes::literal(codes.ccr() | if overflow { ICC_OVERFLOW } else { 0 })
}

/// Divides `%y` and the low word of `a` by the low word of `b`. Also tells whether the quotient saturated.
fn divide(cpu: &Cpu, op: Alu, a: u64, b: u64) -> Result<(u64, bool), Trap> {
    let dividend = u64::from(cpu.y) << 32 | u64::from(a as u32);
    if b as u32 == 0 {
        Err(Trap::DivisionByZero)
    } else if op == Alu::UDiv {
        let quotient = dividend / u64::from(b as u32);
        Ok((quotient.min(u32::MAX.into()), quotient > u32::MAX.into()))
    } else {
        let quotient = (dividend as i64).saturating_div((b as i32).into());
        let saturated = quotient.clamp(i32::MIN.into(), i32::MAX.into());
        Ok((saturated as u64, saturated != quotient))
    }
}

/// The result of `mulscc`. V9 leaves its upper half and `%xcc` undefined; these are UltraSPARC's.
fn multiply_step(cpu: &mut Cpu, a: u64, b: u64) -> u64 {
    let icc = cpu.cc.icc();
    let shifted = u64::from((icc >> 3 ^ icc >> 1) & 1) << 31 | u64::from(a as u32 >> 1);
    let addend = if cpu.y & 1 == 1 { u64::from(b as u32) } else { 0 };
    cpu.y = (a as u32) << 31 | cpu.y >> 1;
    cpu.cc = ConditionCodes::add(shifted, addend);
    shifted + addend
}
