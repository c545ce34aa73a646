//! The host's instructions for floating-point operations. What they get wrong for SPARC is up to each kind of function.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};
use resparc_runtime::ieee::{Arithmetic, Format, Precision};
use resparc_runtime::isa::Float;

use super::{Emitter, FunctionKind};

/// Whether the host has an instruction for `op`.
pub(crate) fn is_inline(op: Float) -> bool {
    let (_, source, result) = op.signature();
    source != Precision::Quad && result != Some(Precision::Quad)
}

/// The floating-point type and the integer type of a precision.
pub(crate) fn types(precision: Precision) -> (Type, Type) {
    if precision == Precision::Single { (F32, I32) } else { (F64, I64) }
}

impl<F: FunctionKind> Emitter<'_, '_, F> {
    /// The host's instruction for arithmetic or a conversion. A value that is converted to an integer must fit.
    pub(crate) fn host_operation(&mut self, op: Float, a: Value, b: Value) -> Value {
        match op {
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
