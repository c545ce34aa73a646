//! Floating-point and VIS operations: registers in, registers and status out.

use crate::Trap;
use crate::cpu::{Cpu, FloatRegister, Register};
use crate::ieee::{self, Arithmetic, Exceptions, Mode, Precision};
use crate::isa::Float;
use crate::vis::{self, Bank};

#[inline(never)]
pub(super) fn execute(
    cpu: &mut Cpu,
    op: Float,
    rd: FloatRegister,
    rs1: FloatRegister,
    rs2: FloatRegister,
) -> Result<(), Trap> {
    let (_, source, destination) = op.signature();
    let third = op.rs3().map_or(0, |rs3| cpu.fpu.get(source, rs3));
    let operands = [cpu.fpu.get(source, rs1), cpu.fpu.get(source, rs2), third];
    let (result, exceptions) = evaluate(op, operands, cpu.float_mode());
    cpu.fpu.raise(exceptions)?;
    match (op, destination) {
        (Float::Move(_, test), _) if !test.holds(cpu) => {}
        (Float::Compare { fcc, .. }, _) => cpu.fpu.fcc[usize::from(fcc)] = result as u8,
        (_, Some(precision)) => cpu.fpu.set(precision, rd, result),
        (_, None) => {}
    }
    Ok(())
}

/// The result of `op` on the bit patterns of `rs1`, `rs2` and `rs3`, and the exceptions that it raises.
#[inline(always)]
pub fn evaluate(op: Float, [a, b, c]: [u128; 3], mode: Mode) -> (u128, Exceptions) {
    let sign = |precision: Precision| 1 << (precision.bytes() * 8 - 1);
    match op {
        Float::Arithmetic(op, precision) => ieee::arithmetic(op, precision, a, b, mode),
        Float::MultiplyWidening(precision) => ieee::multiply_widening(precision, a, b, mode),
        Float::MultiplyAdd { fusion, precision, .. } => ieee::multiply_add(fusion, precision, [a, b, c], mode),
        Float::NegatedAdd(precision) => {
            let [a, b] = [a, b].map(|term| ieee::negate_number(precision, term));
            ieee::arithmetic(Arithmetic::Add, precision, a, b, mode)
        }
        Float::NegatedMultiply(precision) => {
            ieee::arithmetic(Arithmetic::Multiply, precision, ieee::negate_number(precision, a), b, mode)
        }
        Float::NegatedMultiplyWidening => {
            ieee::multiply_widening(Precision::Single, ieee::negate_number(Precision::Single, a), b, mode)
        }
        Float::Halve(fusion, precision) => ieee::halve(fusion, precision, a, b, mode),
        Float::SquareRoot(precision) => ieee::square_root(precision, b, mode),
        Float::Move(..) => (b, Exceptions::empty()),
        Float::Negate(precision) => (b ^ sign(precision), Exceptions::empty()),
        Float::Absolute(precision) => (b & !sign(precision), Exceptions::empty()),
        Float::Convert { from, to } => ieee::convert(from, to, b, mode),
        Float::Compare { precision, signalling, .. } => {
            let (order, exceptions) = ieee::compare(precision, a, b, signalling);
            (order.into(), exceptions)
        }
    }
}

#[inline(never)]
pub(super) fn execute_vis(cpu: &mut Cpu, op: vis::Op, rd: u8, rs1: u8, rs2: u8) {
    let signature = op.signature();
    let read = |bank, number: u8| match bank {
        Bank::None | Bank::Fcc => number.into(),
        Bank::Integer => cpu.registers[Register::new(number)],
        Bank::Single => cpu.fpu.single(FloatRegister::new(number)).into(),
        Bank::Double => cpu.fpu.double(FloatRegister::new(number)),
    };
    let a = read(signature.rs1, rs1);
    let b = read(signature.rs2, rs2);
    let third = op.third_source(rd).map_or(0, |register| cpu.fpu.double(register));
    let result = op.execute(cpu, a, b, third);
    match signature.rd {
        Bank::None => {}
        Bank::Fcc => cpu.fpu.fcc[usize::from(rd)] = result as u8,
        Bank::Integer => cpu.registers.set(Register::new(rd), result),
        Bank::Single => cpu.fpu.set_single(FloatRegister::new(rd), result as u32),
        Bank::Double => cpu.fpu.set_double(FloatRegister::new(rd), result),
    }
}
