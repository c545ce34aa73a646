//! The host's instructions for floating-point operations. What they get wrong for SPARC is up to each kind of function.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};
use resparc_runtime::cpu::FloatRegister;
use resparc_runtime::ieee::{Arithmetic, Format, Fusion, Precision};
use resparc_runtime::isa::Float;

use super::{Emitter, FunctionKind};
use crate::backend::extensions::{Extension, has};

/// Whether the host has an instruction for `op`.
pub(crate) fn is_inline(op: Float) -> bool {
    let (_, source, result) = op.signature();
    match op {
        Float::MultiplyAdd { .. } => has(Extension::Fma),
        Float::Halve(..) => false,
        _ => source != Precision::Quad && result != Some(Precision::Quad),
    }
}

/// The floating-point type and the integer type of a precision.
pub(crate) fn types(precision: Precision) -> (Type, Type) {
    if precision == Precision::Single { (F32, I32) } else { (F64, I64) }
}

impl<F: FunctionKind> Emitter<'_, '_, F> {
    /// The values of `rs1`, `rs2` and `rs3`. That of `rs2` stands in for a source which `op` lacks.
    pub(crate) fn float_sources(&mut self, op: Float, rs1: FloatRegister, rs2: FloatRegister) -> [Value; 3] {
        let (first, source, _) = op.signature();
        let b = self.float_register(source, rs2);
        let a = first.map_or(b, |precision| self.float_register(precision, rs1));
        [a, b, op.rs3().map_or(b, |rs3| self.float_register(source, rs3))]
    }

    /// The host's instruction for arithmetic or a conversion. A value that is converted to an integer must fit.
    pub(crate) fn host_operation(&mut self, op: Float, [a, b, c]: [Value; 3]) -> Value {
        match op {
            Float::MultiplyAdd { fusion, .. } => self.multiply_add(fusion, a, b, c),
            Float::NegatedAdd(_) => {
                let negated = self.b.ins().fneg(a);
                self.b.ins().fsub(negated, b)
            }
            Float::NegatedMultiply(_) => {
                let negated = self.b.ins().fneg(a);
                self.b.ins().fmul(negated, b)
            }
            Float::NegatedMultiplyWidening => {
                let negated = self.b.ins().fneg(a);
                self.host_operation(Float::MultiplyWidening(Precision::Single), [negated, b, c])
            }
            Float::Arithmetic(Arithmetic::Add, _) => self.b.ins().fadd(a, b),
            Float::Arithmetic(Arithmetic::Subtract, _) => self.b.ins().fsub(a, b),
            Float::Arithmetic(Arithmetic::Multiply, _) => self.b.ins().fmul(a, b),
            Float::Arithmetic(Arithmetic::Divide, _) => self.b.ins().fdiv(a, b),
            Float::SquareRoot(_) => self.b.ins().sqrt(b),
            Float::MultiplyWidening(_) => {
                let [a, b] = [a, b].map(|factor| self.b.ins().fpromote(F64, factor));
                self.b.ins().fmul(a, b)
            }
            Float::Convert { from: Format::Float(Precision::Single), to: Format::Float(_) } => {
                self.b.ins().fpromote(F64, b)
            }
            Float::Convert { from: Format::Float(_), to: Format::Float(_) } => self.b.ins().fdemote(F32, b),
            Float::Convert { from, to: Format::Float(precision) } => {
                let integer = self.cast(types(from.storage()).1, b);
                self.b.ins().fcvt_from_sint(types(precision).0, integer)
            }
            // Cranelift takes this conversion to be able to trap, and so keeps it for its flags even if the result is unused.
            Float::Convert { to, .. } => {
                let (float, integer) = types(to.storage());
                let result = self.b.ins().fcvt_to_sint(integer, b);
                self.cast(float, result)
            }
            _ => unreachable!("{op:?} computes nothing"),
        }
    }

    /// Fuses the product of `a` and `b` with `c`.
    ///
    /// A negated result comes from negated terms, so that it rounds in the guest's direction. That gives an exact zero the wrong
    /// sign where the terms cancel, which cold code mends.
    fn multiply_add(&mut self, fusion: Fusion, a: Value, b: Value, c: Value) -> Value {
        let mut negated_if = |negates: bool, value| if negates { self.b.ins().fneg(value) } else { value };
        let factor = negated_if(fusion.negates, a);
        let addend = negated_if(fusion.negates != fusion.subtracts, c);
        let result = self.b.ins().fma(factor, b, addend);
        if !fusion.negates {
            return result;
        }
        let (zero, done) = (self.cold_block(), self.new_block());
        let magnitude = self.magnitude(result);
        self.b.ins().brif(magnitude, done, &[result.into()], zero, &[]);
        self.emit_path(zero, |this| {
            let plain = this.multiply_add(Fusion { negates: false, ..fusion }, a, b, c);
            let negated = this.b.ins().fneg(plain);
            // A result that has underflowed to zero may not do so with the other sign, and then was right already.
            let is_nonzero = this.magnitude(plain);
            let mended = this.b.ins().select(is_nonzero, result, negated);
            this.b.ins().jump(done, &[mended.into()]);
        });
        self.start(done);
        let ty = self.type_of(result);
        self.b.append_block_param(done, ty)
    }

    /// The value of `%fcc` after comparing `a` with `b`.
    pub(crate) fn compare(&mut self, a: Value, b: Value) -> Value {
        let [less, greater] = [(a, b), (b, a)].map(|(x, y)| self.b.ins().fcmp(FloatCC::UnorderedOrLessThan, x, y));
        let twice = self.b.ins().iadd(greater, greater);
        self.b.ins().iadd(less, twice)
    }

    /// Whether `value` is a NaN, or too large for the `integer` format.
    pub(crate) fn is_beyond(&mut self, integer: Format, value: Value) -> Value {
        let limit = 2f64.powi(8 * integer.storage().bytes() as i32 - 1);
        let limit = match self.type_of(value) {
            F32 => u64::from((limit as f32).to_bits()),
            _ => limit.to_bits(),
        };
        let magnitude = self.magnitude(value);
        self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, magnitude, (limit << 1) as i64)
    }

    /// The bits of a value, shifted left to drop the sign.
    pub(crate) fn magnitude(&mut self, value: Value) -> Value {
        let bits = self.cast(self.type_of(value).as_int(), value);
        self.b.ins().iadd(bits, bits)
    }

    pub(crate) fn type_of(&self, value: Value) -> Type {
        self.b.func.dfg.value_type(value)
    }
}
