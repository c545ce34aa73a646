//! `faligndata` and block loads on the host's vector registers, which need SSSE3.

use cranelift_codegen::ir::types::{F64X2, I8X16, I64X2};
use cranelift_codegen::ir::{Endianness, InstBuilder, InstructionData, MemFlagsData, Opcode, Type, Value};

use super::{Emitter, FunctionKind};

impl<F: FunctionKind> Emitter<'_, '_, F> {
    /// A vector of two doubles, each with its bytes in the other order.
    pub(crate) fn reverse_pair(&mut self, bytes: Value) -> Value {
        let order: Vec<u8> = (0..16).map(|index| index ^ 7).collect();
        let order = self.b.func.dfg.immediates.push(order.into());
        self.b.ins().shuffle(bytes, bytes, order)
    }

    /// The argument of [`Self::funnel_doubles`] for an `offset` of 0 to 7 bytes.
    pub(crate) fn funnel_order(&mut self, offset: Value) -> Value {
        let in_each_byte = self.b.ins().imul_imm_u(offset, 0x0101_0101_0101_0101);
        let upper_half = self.constant(0x0f0e_0d0c_0b0a_0908);
        let order = self.b.ins().isub(upper_half, in_each_byte);
        let order = self.b.ins().splat(I64X2, order);
        self.cast_vector(I8X16, order)
    }

    /// The eight bytes that lie at an offset in `high` followed by `low`, both taken as big-endian.
    pub(crate) fn funnel_doubles(&mut self, high: Value, low: Value, order: Value) -> Value {
        let vector = self.vector_of(low);
        let pair = self.b.ins().insertlane(vector, high, 1);
        let bytes = self.cast_vector(I8X16, pair);
        let picked = self.b.ins().x86_pshufb(bytes, order);
        self.lower_double(picked)
    }

    /// A vector with `double` in its lower lane, and anything in the other.
    pub(crate) fn vector_of(&mut self, double: Value) -> Value {
        match self.definition(double) {
            Some(InstructionData::BinaryImm8 { opcode: Opcode::Extractlane, arg, imm: 0 }) => arg,
            _ => self.b.ins().splat(F64X2, double),
        }
    }

    /// The lower half of a vector, as a double.
    pub(crate) fn lower_double(&mut self, bytes: Value) -> Value {
        let vector = self.cast_vector(F64X2, bytes);
        self.b.ins().extractlane(vector, 0)
    }

    /// The bits of a vector as lanes of another type.
    pub(crate) fn cast_vector(&mut self, ty: Type, vector: Value) -> Value {
        self.b.ins().bitcast(ty, MemFlagsData::new().with_endianness(Endianness::Little), vector)
    }
}
