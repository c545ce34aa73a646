//! The VIS operations that copy, clear and add, and the reads and writes of `%fprs`.

use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use resparc_runtime::cpu::{FloatRegister, Register, layout};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::Operands;
use resparc_runtime::vis::{Bank, Lane, Op};

use super::Region;
use crate::backend::compiler::cpu;
use crate::backend::extensions::{Extension, has};
use crate::emit::Emitter;
use crate::emit::float::types;
use crate::emit::state::{Slot, Slots};

pub(crate) fn is_inline(op: Op) -> bool {
    matches!(op, Op::Logical(..) | Op::Add(..) | Op::Subtract(..))
        || matches!(op, Op::AlignData) && has(Extension::Ssse3)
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
        let tops: u64 = if lane == Lane::Half { 0x8000_8000_8000_8000 } else { 0x8000_0000_8000_0000 };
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
