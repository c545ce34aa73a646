//! Floating point, on the host's instructions.
//!
//! The host's result stands if it can differ from SPARC's in nothing, and can have raised nothing but an inexactness
//! that has already accrued. Otherwise the interpreter's arithmetic gives it. Either way the operation and its
//! operands are noted, so that the current exceptions can be derived when someone could see them.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, Type, Value};
use resparc_runtime::cpu::FloatRegister;
use resparc_runtime::ieee::{Arithmetic, Format, Precision};
use resparc_runtime::isa::{Float, Test};

use super::state::{Place, TRUSTED};
use super::{Emitter, STOP};
use crate::scratch::{self, Word};
use crate::site::{Job, SiteId};

pub(super) fn is_inline(op: Float) -> bool {
    let (_, source, result) = op.signature();
    source != Precision::Quad && result != Some(Precision::Quad)
}

/// The floating-point type and the integer type of a precision.
pub(super) fn types(precision: Precision) -> (Type, Type) {
    if precision == Precision::Single { (F32, I32) } else { (F64, I64) }
}

/// What the host's result must be like in order to stand.
#[derive(Clone, Copy)]
enum Guard {
    /// Anything.
    None,
    /// Anything, if this value is zero.
    Unless(Value),
    /// This value must be finite. A sum that is tiny is exact.
    Finite(Value),
    /// The result must be well inside the normal range, or else finite with this value zero.
    Normal(Value),
}

impl Emitter<'_> {
    pub(super) fn float(&mut self, op: Float, rd: FloatRegister, rs1: FloatRegister, rs2: FloatRegister) {
        let (first, source, result) = op.signature();
        let b = self.float_register(source, rs2);
        let a = first.map_or(b, |precision| self.float_register(precision, rs1));
        let site = self.describe(Job::Evaluate(op));
        if let Float::Move(_, test) = op
            && test != Test::Always
        {
            self.float_move_if(test, source, rd, b);
            return self.defer(site, source, [None, None]);
        }
        let is_exact = matches!(op, Float::Move(..) | Float::Negate(_) | Float::Absolute(_));
        if !is_exact {
            self.may_fault();
        }
        let (value, guard) = self.host_operation(op, a, b);
        let value = self.guard(site, [a, b], value, guard);
        match (op, result) {
            (Float::Compare { fcc, .. }, _) => self.set(Place::fcc(fcc), value),
            (_, result) => self.set_float_register(result.unwrap_or(source), rd, value),
        }
        self.defer(site, source, [first.map(|_| a), (!is_exact).then_some(b)]);
    }

    fn float_move_if(&mut self, test: Test, precision: Precision, rd: FloatRegister, new: Value) {
        let (holds, old) = (self.test(test), self.float_register(precision, rd));
        let value = self.b.ins().select(holds, new, old);
        // Only a move that happens makes its half of the file dirty.
        let note = Place::wrote(rd);
        if !self.state.known.contains(note) {
            let (earlier, now) = (self.reload(note), self.b.ins().uextend(I64, holds));
            let either = self.b.ins().bor(earlier, now);
            self.set(note, either);
            self.flush_only([note].into_iter().collect());
            self.forget(note);
        }
        self.place_float(precision, rd, value);
    }

    fn defer(&mut self, site: SiteId, precision: Precision, operands: [Option<Value>; 2]) {
        let site = self.constant(site.0.into());
        self.set(Place::DEFERRED, site);
        for (index, operand) in (0..).zip(operands) {
            [Precision::Single, Precision::Double].into_iter().for_each(|any| self.forget(Place::deferred(any, index)));
            if let Some(value) = operand {
                self.set(Place::deferred(precision, index), value);
            }
        }
    }

    fn host_operation(&mut self, op: Float, a: Value, b: Value) -> (Value, Guard) {
        let is_nan = |this: &mut Self, value| Guard::Unless(this.b.ins().fcmp(FloatCC::Unordered, value, value));
        match op {
            Float::Move(..) => (b, Guard::None),
            Float::Negate(_) => (self.b.ins().fneg(b), Guard::None),
            Float::Absolute(_) => (self.b.ins().fabs(b), Guard::None),
            Float::Arithmetic(op @ (Arithmetic::Add | Arithmetic::Subtract), _) => {
                let sum = if op == Arithmetic::Add { self.b.ins().fadd(a, b) } else { self.b.ins().fsub(a, b) };
                (sum, Guard::Finite(sum))
            }
            Float::Arithmetic(Arithmetic::Multiply, _) => {
                let [first, second] = [a, b].map(|factor| self.magnitude(factor));
                (self.b.ins().fmul(a, b), Guard::Normal(self.b.ins().umin(first, second)))
            }
            Float::Arithmetic(Arithmetic::Divide, _) => (self.b.ins().fdiv(a, b), Guard::Normal(self.magnitude(a))),
            Float::SquareRoot(_) => {
                let root = self.b.ins().sqrt(b);
                (root, Guard::Finite(root))
            }
            Float::MultiplyWidening(_) => {
                let [a, b] = [a, b].map(|factor| self.b.ins().fpromote(F64, factor));
                let product = self.b.ins().fmul(a, b);
                (product, is_nan(self, product))
            }
            Float::Compare { .. } => {
                let [less, greater] = [(b, a), (a, b)].map(|(x, y)| self.b.ins().fcmp(FloatCC::GreaterThan, x, y));
                let twice = self.b.ins().iadd(greater, greater);
                (self.b.ins().iadd(less, twice), Guard::Unless(self.b.ins().fcmp(FloatCC::Unordered, a, b)))
            }
            Float::Convert { from: Format::Float(Precision::Single), to: Format::Float(_) } => {
                (self.b.ins().fpromote(F64, b), is_nan(self, b))
            }
            Float::Convert { from: Format::Float(_), to: Format::Float(_) } => {
                (self.b.ins().fdemote(F32, b), Guard::Normal(self.magnitude(b)))
            }
            Float::Convert { from, to: Format::Float(precision) } => {
                let integer = self.cast(types(from.storage()).1, b);
                let value = self.b.ins().fcvt_from_sint(types(precision).0, integer);
                let is_exact = from == Format::Int32 && precision == Precision::Double;
                (value, if is_exact { Guard::None } else { Guard::Finite(value) })
            }
            Float::Convert { to, .. } => self.truncate(b, to.storage()),
        }
    }

    /// A conversion to an integer stands unless it saturates, which a NaN does not do in Cranelift.
    fn truncate(&mut self, value: Value, size: Precision) -> (Value, Guard) {
        let (float, integer) = types(size);
        let limit = 2f64.powi(integer.bits() as i32 - 1);
        let limit = match self.b.func.dfg.value_type(value) {
            F32 => self.b.ins().f32const(limit as f32),
            _ => self.b.ins().f64const(limit),
        };
        let magnitude = self.b.ins().fabs(value);
        let too_large = self.b.ins().fcmp(FloatCC::UnorderedOrGreaterThanOrEqual, magnitude, limit);
        let span = self.word(Word::DoubleSpan);
        let is_forbidden = self.b.ins().icmp_imm_u(IntCC::Equal, span, 0);
        let result = self.b.ins().fcvt_to_sint_sat(integer, value);
        (self.cast(float, result), Guard::Unless(self.b.ins().bor(too_large, is_forbidden)))
    }

    /// The host's `value` if it passes `guard`, and otherwise the exact result of the operation at `site`.
    fn guard(&mut self, site: SiteId, operands: [Value; 2], value: Value, guard: Guard) -> Value {
        if let Guard::None = guard {
            return value;
        }
        let (exact, done) = (self.cold_block(), self.b.create_block());
        let pass_unless = |this: &mut Self, fails: Value, otherwise: ir::Block| {
            this.b.ins().brif(fails, otherwise, &[], done, &[value.into()]);
        };
        match guard {
            Guard::None => {}
            Guard::Unless(fails) => pass_unless(self, fails, exact),
            Guard::Finite(value) => {
                let fails = self.is_outside(value, false);
                pass_unless(self, fails, exact);
            }
            Guard::Normal(zero) => {
                let (small, fails) = (self.cold_block(), self.is_outside(value, true));
                pass_unless(self, fails, small);
                self.start(small);
                let (large, nonzero) =
                    (self.is_outside(value, false), self.b.ins().icmp_imm_u(IntCC::NotEqual, zero, 0));
                let fails = self.b.ins().bor(large, nonzero);
                pass_unless(self, fails, exact);
            }
        }
        let ty = self.b.func.dfg.value_type(value);
        self.start(exact);
        let exact = self.evaluate(site, operands, ty);
        self.b.ins().jump(done, &[exact.into()]);
        let result = self.b.append_block_param(done, ty);
        self.start(done);
        result
    }

    /// Calls out for a result of type `ty`. No register is stored, so the restart point still holds.
    fn evaluate(&mut self, site: SiteId, operands: [Value; 2], ty: Type) -> Value {
        for (word, operand) in [Word::First, Word::Second].into_iter().zip(operands) {
            let bits = self.cast(self.b.func.dfg.value_type(operand).as_int(), operand);
            let bits = if self.b.func.dfg.value_type(bits) == I64 { bits } else { self.b.ins().uextend(I64, bits) };
            self.b.ins().store(TRUSTED, bits, self.guest, word.offset() as i32);
        }
        self.call_at(site);
        let (traps, bits) = (self.word(Word::Result), self.word(Word::First));
        self.b.ins().trapnz(traps, STOP);
        let bits = if ty == F64 { bits } else { self.b.ins().ireduce(ty.as_int(), bits) };
        if ty.is_int() { bits } else { self.cast(ty, bits) }
    }

    /// Whether `value` is too large, or `also_small`, for the host to deliver. Where the host may deliver nothing that
    /// it rounds, the span is empty and every value is.
    fn is_outside(&mut self, value: Value, also_small: bool) -> Value {
        let is_single = self.b.func.dfg.value_type(value) == F32;
        let (precision, word) =
            if is_single { (Precision::Single, Word::SingleSpan) } else { (Precision::Double, Word::DoubleSpan) };
        let mut magnitude = self.magnitude(value);
        if also_small {
            magnitude = self.b.ins().iadd_imm_s(magnitude, -(scratch::magnitudes(precision).0 as i64));
        }
        let span = self.word(word);
        let span = if is_single { self.narrow(span) } else { span };
        self.b.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, magnitude, span)
    }

    /// The bits of a value, shifted left to drop the sign.
    fn magnitude(&mut self, value: Value) -> Value {
        let bits = self.cast(self.b.func.dfg.value_type(value).as_int(), value);
        self.b.ins().iadd(bits, bits)
    }
}
