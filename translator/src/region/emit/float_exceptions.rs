//! Bringing the exceptions in `%fsr` up to date, before it is stored.
//!
//! The current exceptions are those of the deferred operation. If its result is *moderate*, with an exponent in the middle half of the
//! range, it can only have been inexact, which a residual shows in any rounding direction. Any other case calls out.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use resparc_runtime::cpu::{fsr, layout};
use resparc_runtime::ieee::{Arithmetic, Exceptions, Precision};
use resparc_runtime::isa::Float;

use super::Region;
use crate::backend::compiler::{TRUSTED, cpu};
use crate::backend::extensions::{Extension, has};
use crate::emit::Emitter;
use crate::emit::float::types;
use crate::emit::state::{Slot, Slots};
use crate::region::exits::ExitReason;
use crate::region::intrinsic::Intrinsic;
use crate::region::scratch::{FLOAT_LEASE, FloatSetup, ScratchWord};
use crate::region::{deferred, host_float};

impl Emitter<'_, '_, Region<'_>> {
    /// Has `%fsr` take in the host's flags and the exceptions of the deferred operation, if there is one.
    pub(super) fn settle_exceptions(&mut self) {
        self.commit();
        let number = self.get(Slot::DEFERRED);
        self.flush_only(Slots::DEFERRED);
        Slots::DEFERRED.for_each(|slot| self.forget(slot));
        let unsettled = self.new_block();
        self.divert_if(number, unsettled);
        let settled = self.await_slow_path(&[]);
        let unusual = self.cold_block();
        self.emit_path(unsettled, |this| {
            const _: () = assert!(FloatSetup::Plain as u64 == 0);
            let setup = this.word(ScratchWord::FloatSetup);
            this.divert_if(setup, unusual);
            let is_inexact = this.is_deferred_inexact(number, unusual);
            this.raise(is_inexact);
            this.rejoin(&settled, &[]);
        });
        self.emit_path(unusual, |this| {
            this.call(ExitReason::SettleExceptions);
            this.rejoin(&settled, &[]);
        });
        self.resume_after(settled, &[]);
    }

    /// Whether the deferred operation, which has this `number`, was inexact. Goes to `unusual` unless that is all it can have been.
    fn is_deferred_inexact(&mut self, number: Value, unusual: Block) -> Value {
        let done = self.new_block();
        let ops = [Arithmetic::Add, Arithmetic::Subtract, Arithmetic::Multiply, Arithmetic::Divide];
        for precision in [Precision::Double, Precision::Single] {
            for &op in if has(Extension::Fma) { &ops[..] } else { &ops[..2] } {
                let own = deferred::number(Float::Arithmetic(op, precision));
                if self.as_constant(number).is_some_and(|known| known != own) {
                    continue;
                }
                let [matching, other] = [self.new_block(), self.new_block()];
                let matches = self.b.ins().icmp_imm_u(IntCC::Equal, number, own as i64);
                self.b.ins().brif(matches, matching, &[], other, &[]);
                self.emit_path(matching, |this| {
                    let is_inexact = this.is_inexact(op, precision, unusual);
                    this.b.ins().jump(done, &[is_inexact.into()]);
                });
                self.start(other);
            }
        }
        self.b.ins().jump(unusual, &[]);
        self.start(done);
        self.b.append_block_param(done, I8)
    }

    /// Whether `op` on the deferred operands is inexact. Computing it again raises no flag that the first time did not.
    fn is_inexact(&mut self, op: Arithmetic, precision: Precision, unusual: Block) -> Value {
        let operands = [ScratchWord::DeferredFirst, ScratchWord::DeferredSecond];
        let [a, b] = operands.map(|word| self.load_field(types(precision).0, word.offset() as i32));
        let result = self.host_operation(Float::Arithmetic(op, precision), [a, b, b]);
        let is_sum = matches!(op, Arithmetic::Add | Arithmetic::Subtract);
        self.require_moderate(result, is_sum, unusual);
        match op {
            Arithmetic::Add => self.differs_from_sum(result, a, b),
            Arithmetic::Subtract => {
                let negated = self.b.ins().fneg(b);
                self.differs_from_sum(result, a, negated)
            }
            Arithmetic::Multiply => self.differs_from_product(result, a, b),
            Arithmetic::Divide => {
                self.require_moderate(a, false, unusual);
                self.differs_from_product(a, result, b)
            }
        }
    }

    /// Whether the rounded `sum` of `a` and `b` differs from the exact one. Taking the larger term from it is exact.
    fn differs_from_sum(&mut self, sum: Value, a: Value, b: Value) -> Value {
        let [first, second] = [(a, b), (b, a)].map(|(term, other)| {
            let rest = self.b.ins().fsub(sum, term);
            self.b.ins().fcmp(FloatCC::NotEqual, rest, other)
        });
        self.b.ins().bor(first, second)
    }

    /// Whether `value` differs from the exact product of `a` and `b`, which is within one place of it.
    fn differs_from_product(&mut self, value: Value, a: Value, b: Value) -> Value {
        let negated = self.b.ins().fneg(value);
        let residual = self.b.ins().fma(a, b, negated);
        let magnitude = self.magnitude(residual);
        self.b.ins().icmp_imm_u(IntCC::NotEqual, magnitude, 0)
    }

    /// Goes to `unusual` unless `value` is moderate, or is smaller and `may_be_small`.
    fn require_moderate(&mut self, value: Value, may_be_small: bool, unusual: Block) {
        let quarter: i64 = if self.type_of(value) == F32 { 1 << 30 } else { 1 << 62 };
        let magnitude = self.magnitude(value);
        let beyond = self.b.ins().iadd_imm_s(magnitude, quarter);
        // Adding a quarter of the range sets the top bit of a moderate magnitude, and overflows a large one.
        let is_extreme = if may_be_small {
            self.b.ins().icmp(IntCC::UnsignedLessThan, beyond, magnitude)
        } else {
            self.b.ins().icmp_imm_s(IntCC::SignedGreaterThanOrEqual, beyond, 0)
        };
        self.divert_if(is_extreme, unusual);
    }

    /// Ends the deferred operation, whose only exception is that it `is_inexact` or not, and accrues the host's flags.
    fn raise(&mut self, is_inexact: Value) {
        const _: () = assert!(Exceptions::INEXACT.bits() == 1);
        self.store_field(is_inexact, cpu(layout::FSR_CURRENT));
        for (word, value) in [(ScratchWord::Deferred, 0), (ScratchWord::FloatLease, FLOAT_LEASE)] {
            let value = self.constant(value);
            self.store_field(value, word.offset() as i32);
        }
        self.intrinsic(Intrinsic::ReadFloatStatus, &[]);
        let status = self.load_field(I8, ScratchWord::Result.offset() as i32);
        let status = self.b.ins().uextend(I64, status);
        let flags = self.b.ins().band_imm_u(status, host_float::EXCEPTIONS.len() as i64 - 1);
        let table = self.constant(host_float::EXCEPTIONS.as_ptr().expose_provenance() as u64);
        let entry = self.b.ins().iadd(table, flags);
        let exceptions = self.b.ins().uload8(I32, TRUSTED, entry, 0);
        let accrued = self.b.ins().ishl_imm_u(exceptions, i64::from(fsr::ACCRUED_SHIFT));
        let control = self.load_field(I32, cpu(layout::FSR_CONTROL));
        let control = self.b.ins().bor(control, accrued);
        self.store_field(control, cpu(layout::FSR_CONTROL));
    }
}
