//! The VIS operations that copy, clear, add and choose, and the reads and writes of `%fprs`.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I8X16, I16X8, I32X4, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use resparc_runtime::cpu::{FloatRegister, Register, layout};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::Operands;
use resparc_runtime::vis::{Bank, Lane, Op, Sign};

use super::Region;
use crate::backend::compiler::cpu;
use crate::backend::extensions::{Extension, has};
use crate::emit::Emitter;
use crate::emit::float::types;
use crate::emit::state::{Slot, Slots};

pub(crate) fn is_inline(op: Op) -> bool {
    match op {
        Op::Logical(..) | Op::Add(..) | Op::Subtract(..) | Op::Add64 | Op::Subtract64 | Op::MultiplyAdd { .. } => true,
        Op::AlignData => has(Extension::Ssse3),
        // The host saturates no lane of 32 bits.
        Op::AddSaturating(lane, _) | Op::SubtractSaturating(lane, _) => lane != Lane::Word && has(Extension::Avx),
        Op::Minimum(..) | Op::Maximum(..) => has(Extension::Avx),
        _ => false,
    }
}

impl Emitter<'_, '_, Region<'_>> {
    pub(crate) fn vis(&mut self, op: Op, rd: u8, rs1: u8, rs2: u8) {
        let precision = if op.signature().rd == Bank::Single { Precision::Single } else { Precision::Double };
        let (float, integer) = types(precision);
        self.check_results();
        let [a, b] = [rs1, rs2].map(|register| self.float_register(precision, FloatRegister::new(register)));
        let result = match op {
            // This is the copy that `fsrc2` makes.
            Op::Logical(0b1100, _) => b,
            Op::Logical(table, _) => {
                let [a, b] = [a, b].map(|value| self.cast(integer, value));
                let bits = self.logical(table, a, b);
                self.cast(float, bits)
            }
            Op::Add(lane, _) | Op::Subtract(lane, _) => {
                let [a, b] = [a, b].map(|value| self.cast(integer, value));
                let bits = self.partitioned(matches!(op, Op::Add(..)), lane, a, b);
                self.cast(float, bits)
            }
            Op::Add64 | Op::Subtract64 => {
                let [a, b] = [a, b].map(|value| self.cast(integer, value));
                let bits = if op == Op::Add64 { self.b.ins().iadd(a, b) } else { self.b.ins().isub(a, b) };
                self.cast(float, bits)
            }
            Op::MultiplyAdd { high, rs3 } => {
                let c = self.float_register(precision, rs3);
                self.integer_multiply_add(high, [a, b, c])
            }
            Op::AddSaturating(lane, _)
            | Op::SubtractSaturating(lane, _)
            | Op::Minimum(lane, _)
            | Op::Maximum(lane, _) => self.on_host_lanes(op, lane, a, b),
            _ => self.align_data(a, b),
        };
        self.set_float_register(precision, FloatRegister::new(rd), result);
    }

    /// Emits `alignaddr`.
    pub(super) fn align_address(&mut self, rd: u8, rs1: u8, rs2: u8) {
        let sum = self.sum(Operands { rs1: Register::new(rs1), rs2: Register::new(rs2), immediate: 0 });
        let gsr = self.get(Slot::GSR);
        let [rest, aligned] = [gsr, sum].map(|value| self.b.ins().band_imm_s(value, !7));
        let offset = self.b.ins().band_imm_u(sum, 7);
        let gsr = self.b.ins().bor(rest, offset);
        self.set(Slot::GSR, gsr);
        self.set_register(Register::new(rd), aligned);
    }

    /// Reads `%fprs`, with the halves of the file that translated code has written.
    pub(super) fn read_fprs(&mut self, rd: Register) {
        let stored = self.load_field(I8, cpu(layout::FPRS));
        let mut fprs = self.b.ins().uextend(I64, stored);
        for register in [0, 32].map(FloatRegister::new) {
            let wrote = Slot::wrote(register);
            let has_written = self.state.value(wrote).unwrap_or_else(|| self.load_field(I64, wrote.layout().1));
            let bits = self.b.ins().imul_imm_u(has_written, i64::from(register.fprs_bits()));
            fprs = self.b.ins().bor(fprs, bits);
        }
        self.set_register(rd, fprs);
    }

    pub(super) fn write_fprs(&mut self, operands: Operands) {
        let (a, b) = self.operands(operands);
        let value = self.b.ins().bxor(a, b);
        let value = self.b.ins().band_imm_u(value, 7);
        let value = self.b.ins().ireduce(I8, value);
        self.store_field(value, cpu(layout::FPRS));
        let no = self.constant(0);
        for wrote in Slots::WROTE {
            self.forget(wrote);
            self.store_field(no, wrote.layout().1);
        }
    }

    /// Emits a bitwise operation. Bit `a + 2 * b` of `table` is the result for those two bits.
    fn logical(&mut self, table: u8, a: Value, b: Value) -> Value {
        let ty = self.b.func.dfg.value_type(a);
        let mut of_a = |table: u8| match table & 3 {
            0 => self.b.ins().iconst(ty, 0),
            1 => self.b.ins().bnot(a),
            2 => a,
            _ => self.b.ins().iconst(ty, (u64::MAX >> (64 - ty.bits())) as i64),
        };
        match (table & 3, table >> 2) {
            (clear, set) if clear == set => of_a(clear),
            (clear, set) => {
                let clear = of_a(clear);
                let set = of_a(set);
                self.b.ins().bitselect(b, set, clear)
            }
        }
    }

    /// The sum of each `lane` of `a` and `b` if it `adds`, and else the difference. The lanes' top bits are worked out apart, so that
    /// nothing carries into the next.
    fn partitioned(&mut self, adds: bool, lane: Lane, a: Value, b: Value) -> Value {
        let ty = self.type_of(a);
        let tops: u64 = match lane {
            Lane::Byte => 0x8080_8080_8080_8080,
            Lane::Half => 0x8000_8000_8000_8000,
            Lane::Word => 0x8000_0000_8000_0000,
        };
        let tops = self.b.ins().iconst(ty, (tops >> (64 - ty.bits())) as i64);
        let rest = self.b.ins().bnot(tops);
        // The complement of a difference is a sum with the complement of the minuend.
        let a = if adds { a } else { self.b.ins().bnot(a) };
        let [low_a, low_b] = [a, b].map(|value| self.b.ins().band(value, rest));
        let low = self.b.ins().iadd(low_a, low_b);
        let differing = self.b.ins().bxor(a, b);
        let flips = self.b.ins().band(differing, tops);
        let sum = self.b.ins().bxor(low, flips);
        if adds { sum } else { self.b.ins().bnot(sum) }
    }

    /// The lower or the `high` half of `a * b + c`, with the bits of each double taken for an unsigned integer.
    fn integer_multiply_add(&mut self, high: bool, sources: [Value; 3]) -> Value {
        let [a, b, c] = sources.map(|value| self.cast(I64, value));
        let product = self.b.ins().imul(a, b);
        let mut bits = self.b.ins().iadd(product, c);
        if high {
            let carry = self.b.ins().icmp(IntCC::UnsignedLessThan, bits, c);
            let carry = self.b.ins().uextend(I64, carry);
            let upper = self.b.ins().umulhi(a, b);
            bits = self.b.ins().iadd(upper, carry);
        }
        self.cast(F64, bits)
    }

    /// Emits an operation on each `lane` of two doubles that the host has as one vector instruction.
    fn on_host_lanes(&mut self, op: Op, lane: Lane, a: Value, b: Value) -> Value {
        let [a, b] = [a, b].map(|double| {
            let vector = self.vector_of(double);
            self.cast_vector([I8X16, I16X8, I32X4][lane as usize], vector)
        });
        let ins = self.b.ins();
        let lanes = match op {
            Op::AddSaturating(_, Sign::Signed) => ins.sadd_sat(a, b),
            Op::AddSaturating(_, Sign::Unsigned) => ins.uadd_sat(a, b),
            Op::SubtractSaturating(_, Sign::Signed) => ins.ssub_sat(a, b),
            Op::SubtractSaturating(_, Sign::Unsigned) => ins.usub_sat(a, b),
            Op::Minimum(_, Sign::Signed) => ins.smin(a, b),
            Op::Minimum(_, Sign::Unsigned) => ins.umin(a, b),
            Op::Maximum(_, Sign::Signed) => ins.smax(a, b),
            Op::Maximum(_, Sign::Unsigned) => ins.umax(a, b),
            _ => unreachable!("the host has no instruction for {op:?}"),
        };
        self.lower_double(lanes)
    }

    /// Emits `faligndata`. A run of them in one block shares what it derives from `%gsr`.
    fn align_data(&mut self, high: Value, low: Value) -> Value {
        let gsr = self.get(Slot::GSR);
        let order = match self.function.funnel {
            Some((known, order)) if known == gsr => order,
            _ => {
                let offset = self.b.ins().band_imm_u(gsr, 7);
                self.funnel_order(offset)
            }
        };
        self.function.funnel = Some((gsr, order));
        self.funnel_doubles(high, low, order)
    }
}
