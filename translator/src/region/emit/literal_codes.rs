//! The instructions whose condition codes are no plain sum's or difference's, or that take them as a number.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use resparc_runtime::cpu::{Derivation, Register};
use resparc_runtime::isa::{Alu, Condition, Operands, Test};

use super::Region;
use crate::emit::Emitter;
use crate::emit::state::{Slot, Slots};
use crate::region::intrinsic::Intrinsic;
use crate::region::scratch::ScratchWord;
use crate::region::stubs::Stub;

/// The bit of `%ccr` that is the overflow of `%icc`.
const ICC_OVERFLOW: i64 = 2;

impl Emitter<'_, '_, Region<'_>> {
    /// The value of `%ccr`.
    pub(super) fn ccr(&mut self) -> Value {
        if self.state.derivation == Some(Derivation::Literal) {
            return self.get(Slot::CC_LEFT);
        }
        self.flush_only(Slots::of(&[Slot::CC_LEFT, Slot::CC_RIGHT, Slot::CC_DERIVATION]));
        self.intrinsic(Intrinsic::Call(Stub::ReadCodes), &[]);
        self.word(ScratchWord::Result)
    }

    pub(super) fn write_ccr(&mut self, operands: Operands) {
        let (a, b) = self.operands(operands);
        let value = self.b.ins().bxor(a, b);
        let ccr = self.b.ins().band_imm_u(value, 0xff);
        self.set_ccr(ccr);
    }

    /// Emits a sum or a difference that takes in a carry, or tagged arithmetic.
    pub(super) fn literal_alu_cc(&mut self, op: Alu, rd: Register, operands: Operands) {
        let adds = op.plain() == Alu::Add;
        let is_tagged = op.carry().is_none();
        let (a, b) = self.operands(operands);
        let result = self.compute(if is_tagged { op.plain() } else { op }, a, b);
        let mut ccr = self.codes_of(adds, a, b, result);
        if is_tagged {
            let either = self.b.ins().bor(a, b);
            let tags = self.b.ins().band_imm_u(either, 3);
            let overflowed = self.b.ins().bor_imm_u(ccr, ICC_OVERFLOW);
            ccr = self.b.ins().select(tags, overflowed, ccr);
        }
        if matches!(op, Alu::TAddTv | Alu::TSubTv) {
            let overflow = self.b.ins().band_imm_u(ccr, ICC_OVERFLOW);
            self.restart_if(overflow);
        }
        self.set_ccr(ccr);
        self.set_register(rd, result);
    }

    /// Emits `mulscc`.
    pub(super) fn multiply_step(&mut self, rd: Register, operands: Operands) {
        let (a, b) = self.operands(operands);
        let is_less = self.test(Test::Icc(Condition::Less));
        let y = self.get(Slot::Y);
        let [a, b] = [a, b].map(|value| self.narrow(value));
        let is_less = self.b.ins().uextend(I32, is_less);
        let [shifted, next_y] = [(is_less, a), (a, y)].map(|(incoming, word)| {
            let top = self.b.ins().ishl_imm_u(incoming, 31);
            let rest = self.b.ins().ushr_imm_u(word, 1);
            self.b.ins().bor(top, rest)
        });
        let digit = self.b.ins().band_imm_u(y, 1);
        let addend = self.b.ins().imul(b, digit);
        let [shifted, addend] = [shifted, addend].map(|word| self.b.ins().uextend(I64, word));
        let result = self.b.ins().iadd(shifted, addend);
        self.set(Slot::Y, next_y);
        self.set_codes(Derivation::Add, shifted, addend);
        self.set_register(rd, result);
    }

    fn set_ccr(&mut self, ccr: Value) {
        let zero = self.constant(0);
        self.set_codes(Derivation::Literal, ccr, zero);
    }

    /// `%ccr` after `a` and `b`, with or without a carry, have given `result` as their sum if it `adds`, and else as their difference.
    fn codes_of(&mut self, adds: bool, a: Value, b: Value, result: Value) -> Value {
        // A difference plus its subtrahend is its minuend, with a carry wherever it had a borrow.
        let (addend, sum) = if adds { (a, result) } else { (result, a) };
        let differing = self.b.ins().bxor(addend, b);
        let generated = self.b.ins().band(addend, b);
        let lost = self.b.ins().bnot(sum);
        let propagated = self.b.ins().band(differing, lost);
        let carries_out = self.b.ins().bor(generated, propagated);
        let carries_in = self.b.ins().bxor(differing, sum);
        let overflows = self.b.ins().bxor(carries_in, carries_out);

        let mut ccr = self.constant(0);
        let low = self.narrow(result);
        for (value, top) in [(result, 63), (low, 31)] {
            let is_zero = self.b.ins().icmp_imm_u(IntCC::Equal, value, 0);
            let is_zero = self.b.ins().uextend(I64, is_zero);
            let [negative, overflow, carry] = [result, overflows, carries_out].map(|word| {
                let shifted = self.b.ins().ushr_imm_u(word, top);
                self.b.ins().band_imm_u(shifted, 1)
            });
            for code in [negative, is_zero, overflow, carry] {
                let doubled = self.b.ins().ishl_imm_u(ccr, 1);
                ccr = self.b.ins().iadd(code, doubled);
            }
        }
        ccr
    }
}
