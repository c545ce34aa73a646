//! Floating point, on the host's instructions.
//!
//! The host's result stands if it can differ from SPARC's in nothing, and can have raised nothing but an inexactness
//! that has already accrued. Otherwise the interpreter executes the instruction. Either way the operation and its
//! operands are noted, so that the current exceptions can be derived when someone could see them.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, InstructionData, MemFlagsData, Opcode, Type, Value};
use resparc_runtime::cpu::FloatRegister;
use resparc_runtime::ieee::{Arithmetic, Format, Precision};
use resparc_runtime::isa::{Float, Instruction, Test};

use super::Emitter;
use super::state::Place;
use crate::scratch::{self, Word};
use crate::site::Job;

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
    pub(super) fn float(
        &mut self,
        instruction: Instruction,
        op: Float,
        rd: FloatRegister,
        rs1: FloatRegister,
        rs2: FloatRegister,
    ) {
        let (first, source, result) = op.signature();
        let b = self.float_register(source, rs2);
        let a = first.map_or(b, |precision| self.float_register(precision, rs1));
        let destination = match op {
            Float::Compare { fcc, .. } => Place::fcc(fcc),
            _ => Place::float(result.unwrap_or(source), rd),
        };
        let value = match op {
            Float::Move(_, test) if test != Test::Always => {
                return self.float_move_if(instruction, test, source, rd, b);
            }
            _ => {
                let (value, guard) = self.host_operation(op, a, b);
                self.guard(instruction, destination, value, guard)
            }
        };
        match result {
            Some(precision) => self.set_float_register(precision, rd, value),
            None => self.set(destination, value),
        }
        let is_exact = matches!(op, Float::Move(..) | Float::Negate(_) | Float::Absolute(_));
        self.defer(instruction, source, [(first.is_some()).then_some(a), (!is_exact).then_some(b)]);
    }

    fn float_move_if(
        &mut self,
        instruction: Instruction,
        test: Test,
        precision: Precision,
        rd: FloatRegister,
        new: Value,
    ) {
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
        self.defer(instruction, precision, [None, None]);
    }

    fn defer(&mut self, instruction: Instruction, precision: Precision, operands: [Option<Value>; 2]) {
        let site = self.describe(Job::Execute(self.position, instruction));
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

    /// The host's `value` if it passes `guard`, and otherwise what the interpreter puts in `destination`.
    fn guard(&mut self, instruction: Instruction, destination: Place, value: Value, guard: Guard) -> Value {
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
        self.aside(exact, |this| {
            this.interpret(instruction);
            let value = this.load_place(destination);
            this.b.ins().jump(done, &[value.into()]);
        });
        let result = self.b.append_block_param(done, self.b.func.dfg.value_type(value));
        self.rejoin(done);
        result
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

    /// The same bits as another type.
    pub(super) fn cast(&mut self, ty: Type, value: Value) -> Value {
        match self.definition(value) {
            Some(InstructionData::LoadNoOffset { opcode: Opcode::Bitcast, arg, .. }) => arg,
            _ => self.b.ins().bitcast(ty, MemFlagsData::new(), value),
        }
    }

    pub(super) fn join_words(&mut self, high: Value, low: Value) -> Value {
        let [high, low] = [high, low].map(|word| self.b.ins().uextend(I64, word));
        let high = self.b.ins().ishl_imm_u(high, 32);
        self.b.ins().bor(high, low)
    }

    /// Reads a register, from the values of the registers that overlap it if those are all that is known.
    pub(super) fn float_register(&mut self, precision: Precision, register: FloatRegister) -> Value {
        let (place, double) = (Place::float(precision, register), Place::float(Precision::Double, register));
        let is_known = |this: &Self, register| this.state.known.contains(Place::float(Precision::Single, register));
        let value = match (precision, halves(register)) {
            _ if self.state.known.contains(place) => return self.get(place),
            (Precision::Single, _) if self.state.known.contains(double) => {
                let whole = self.get(double);
                let bits = self.cast(I64, whole);
                let bits = if register.number().is_multiple_of(2) { self.b.ins().ushr_imm_u(bits, 32) } else { bits };
                let word = self.narrow(bits);
                self.cast(F32, word)
            }
            (Precision::Double, Some(halves)) if halves.iter().any(|&half| is_known(self, half)) => {
                let [high, low] = halves.map(|half| {
                    let value = self.get(Place::float(Precision::Single, half));
                    self.cast(I32, value)
                });
                let bits = self.join_words(high, low);
                self.cast(F64, bits)
            }
            _ => return self.get(place),
        };
        self.learn(place, value);
        value
    }

    pub(super) fn set_float_register(&mut self, precision: Precision, register: FloatRegister, value: Value) {
        self.place_float(precision, register, value);
        if !self.state.known.contains(Place::wrote(register)) {
            let yes = self.constant(1);
            self.set(Place::wrote(register), yes);
        }
    }

    /// Writes a register, and drops what that makes untrue of the registers that overlap it.
    fn place_float(&mut self, precision: Precision, register: FloatRegister, value: Value) {
        let double = Place::float(Precision::Double, register);
        if precision == Precision::Double {
            halves(register).into_iter().flatten().for_each(|half| self.forget(Place::float(Precision::Single, half)));
        } else {
            if self.state.dirty.contains(double) {
                let other = FloatRegister::new(register.number() ^ 1);
                let kept = self.float_register(Precision::Single, other);
                self.set(Place::float(Precision::Single, other), kept);
            }
            self.forget(double);
        }
        self.set(Place::float(precision, register), value);
    }
}

/// The single registers that make up a double one. Those from `%f32` up have none.
fn halves(register: FloatRegister) -> Option<[FloatRegister; 2]> {
    let even = register.number() & !1;
    (even < 32).then(|| [even, even + 1].map(FloatRegister::new))
}
