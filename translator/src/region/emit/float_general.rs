//! Floating point in its general form, for code whose speculation on ordinary results keeps failing.
//!
//! Each result is checked at once. An unusual one goes through cold code, which puts SPARC's NaN in place of the host's. A call-out
//! to the interpreter is left for an operation that has raised a watched flag, for the one result whose underflow the host can miss,
//! and for the NaN of a fused or negating operation.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::immediates::Ieee64;
use cranelift_codegen::ir::types::{F32, F64, I8, I32};
use cranelift_codegen::ir::{Block, InstBuilder, Type, Value};
use resparc_runtime::cpu::FloatRegister;
use resparc_runtime::ieee::{Exceptions, Format, Precision};
use resparc_runtime::isa::{Float, Instruction};

use super::Region;
use super::float::{can_underflow, least_normal_magnitude};
use crate::emit::Emitter;
use crate::emit::float::types;
use crate::emit::state::Slot;
use crate::region::host_float::flags_of;
use crate::region::intrinsic::Intrinsic;
use crate::region::scratch::{FloatSetup, ScratchWord, infinite_magnitude};

const SIGNALLING_NAN: u64 = 0x7ff0_0000_0000_0001;

/// Where an operation in the general form goes on.
#[derive(Clone, Copy)]
struct Outcomes {
    /// The block that takes SPARC's result.
    done: Block,
    /// The block that has the interpreter compute the result.
    interpreted: Block,
}

impl Emitter<'_, '_, Region<'_>> {
    /// SPARC's result of an operation that is no mere copy, whatever its `sources` are.
    pub(super) fn general_operation(
        &mut self,
        op: Float,
        [rd, rs1, rs2]: [FloatRegister; 3],
        sources @ [a, b, _]: [Value; 3],
    ) -> Value {
        self.require_setup(FloatSetup::MayTrap);
        self.commit();
        let (destination, ty) = match (op, op.signature().2) {
            (Float::Compare { fcc, .. }, _) => (Slot::fcc(fcc), I8),
            (_, Some(precision)) => (Slot::float(precision, rd), types(precision).0),
            (_, None) => unreachable!("{op:?} has a result"),
        };
        let outcomes = Outcomes { interpreted: self.cold_block(), done: self.new_block() };
        let result = self.b.append_block_param(outcomes.done, ty);
        let unusual_result = match op {
            Float::Compare { signalling, .. } => self.general_comparison(signalling, a, b, outcomes),
            Float::Convert { to: to @ (Format::Int32 | Format::Int64), .. } => self.general_truncation(to, b, outcomes),
            _ => self.general_arithmetic(op, sources, outcomes),
        };
        self.b.ins().jump(outcomes.done, &[unusual_result.into()]);
        self.emit_path(outcomes.interpreted, |this| {
            this.interpret(Instruction::Float { op, rd, rs1, rs2 });
            let result = this.reload(destination);
            this.b.ins().jump(outcomes.done, &[result.into()]);
        });
        self.start(outcomes.done);
        result
    }

    /// Is done with `result` unless that `is_unusual`, and then goes on in cold code.
    fn done_unless(&mut self, is_unusual: Value, result: Value, outcomes: Outcomes) {
        let unusual = self.cold_block();
        self.b.ins().brif(is_unusual, unusual, &[], outcomes.done, &[result.into()]);
        self.start(unusual);
    }

    /// Emits a comparison, and returns `%fcc` in the cold code for unordered operands.
    fn general_comparison(&mut self, is_signalling: bool, a: Value, b: Value, outcomes: Outcomes) -> Value {
        let fcc = self.compare(a, b);
        let is_unordered = self.b.ins().fcmp(FloatCC::Unordered, a, b);
        self.done_unless(is_unordered, fcc, outcomes);
        if is_signalling {
            // The host's comparison is quiet, so one with a signalling NaN raises the flag. The branch only keeps it in the code.
            let nan = self.b.ins().f64const(Ieee64::with_bits(SIGNALLING_NAN));
            let never = self.b.ins().fcmp(FloatCC::Ordered, nan, nan);
            self.divert_if(never, outcomes.interpreted);
        }
        self.divert_if_trapping(None, outcomes);
        fcc
    }

    /// Emits a conversion to an integer, and returns the result in the cold code for a `value` that does not fit.
    fn general_truncation(&mut self, to: Format, value: Value, outcomes: Outcomes) -> Value {
        let (float, integer) = types(to.storage());
        let saturated = self.b.ins().fcvt_to_sint_sat(integer, value);
        let result = self.cast(float, saturated);
        let is_too_large = self.is_beyond(to, value);
        let may_trap = self.exceeds_limit(value);
        let is_unusual = self.b.ins().bor(is_too_large, may_trap);
        self.done_unless(is_unusual, result, outcomes);
        self.divert_if_trapping(None, outcomes);

        // A NaN gives the extreme of its sign.
        let bits = self.cast(self.type_of(value).as_int(), value);
        let is_negative = self.b.ins().icmp_imm_s(IntCC::SignedLessThan, bits, 0);
        let least = self.b.ins().iconst(integer, (1u64 << (integer.bits() - 1)) as i64);
        let greatest = self.b.ins().bnot(least);
        let extreme = self.b.ins().select(is_negative, least, greatest);
        let is_nan = self.is_nan(value);
        let result = self.b.ins().select(is_nan, extreme, saturated);
        self.cast(float, result)
    }

    /// Emits an operation that rounds, and returns SPARC's result in the cold code for where the host's is unusual.
    fn general_arithmetic(&mut self, op: Float, sources @ [a, b, _]: [Value; 3], outcomes: Outcomes) -> Value {
        let result = self.host_operation(op, sources);
        let ty = self.type_of(result);
        if can_underflow(op) {
            let is_least = self.is_least_normal(result);
            self.divert_if(is_least, outcomes.interpreted);
        }
        let exceeds_limit = self.exceeds_limit(result);
        self.done_unless(exceeds_limit, result, outcomes);
        self.divert_if_trapping(Some(result), outcomes);
        // The host converts a NaN as SPARC does.
        if matches!(op, Float::Convert { .. }) {
            return result;
        }
        if !matches!(op, Float::Arithmetic(..) | Float::MultiplyWidening(_) | Float::SquareRoot(_)) {
            let is_nan = self.is_nan(result);
            self.divert_if(is_nan, outcomes.interpreted);
            return result;
        }
        // The host also passes on a lone NaN as SPARC does, which is the commonest case.
        let [is_first_nan, is_second_nan] = [a, b].map(|value| self.b.ins().fcmp(FloatCC::Unordered, value, value));
        let has_none_or_two = self.b.ins().icmp(IntCC::Equal, is_first_nan, is_second_nan);
        self.done_unless(has_none_or_two, result, outcomes);
        let (has_nan, mut prevailing) = self.prevailing_nan(a, b);
        if self.type_of(prevailing) != ty {
            prevailing = self.b.ins().fpromote(ty, prevailing);
        }
        let integer = ty.as_int();
        let default = self.b.ins().iconst(integer, (u64::MAX >> (65 - ty.bits())) as i64);
        let [prevailing, bits] = [prevailing, result].map(|value| self.cast(integer, value));
        let nan = self.b.ins().select(has_nan, prevailing, default);
        let is_nan = self.is_nan(result);
        let bits = self.b.ins().select(is_nan, nan, bits);
        self.cast(ty, bits)
    }

    /// Whether `a` or `b` is a NaN; and if so the one that SPARC passes on, made quiet. That is a signalling one, or else the second.
    fn prevailing_nan(&mut self, a: Value, b: Value) -> (Value, Value) {
        let ty = self.type_of(a);
        let quiet_bit = 1 << if ty == F32 { f32::MANTISSA_DIGITS - 2 } else { f64::MANTISSA_DIGITS - 2 };
        // The rank is 0 for a number, 1 for a quiet NaN, and 2 for a signalling one.
        let [(a, a_rank), (b, b_rank)] = [a, b].map(|value| {
            let bits = self.cast(ty.as_int(), value);
            let is_nan = self.is_nan(value);
            let quietness = self.b.ins().band_imm_u(bits, quiet_bit);
            let signals = self.b.ins().icmp_imm_u(IntCC::Equal, quietness, 0);
            let signals = self.b.ins().band(is_nan, signals);
            (bits, self.b.ins().iadd(is_nan, signals))
        });
        let is_first = self.b.ins().icmp(IntCC::UnsignedGreaterThan, a_rank, b_rank);
        let nan = self.b.ins().select(is_first, a, b);
        let nan = self.b.ins().bor_imm_u(nan, quiet_bit);
        (self.b.ins().bor(a_rank, b_rank), self.cast(ty, nan))
    }

    /// Has the interpreter compute an operation that has raised a watched flag, or whose tiny `result` would trap though it is exact.
    fn divert_if_trapping(&mut self, result: Option<Value>, outcomes: Outcomes) {
        let [watching, harmless] = [self.cold_block(), self.cold_block()];
        let watched = self.load_field(I32, ScratchWord::Watched.offset() as i32);
        self.b.ins().brif(watched, watching, &[], harmless, &[]);
        self.start(watching);
        self.intrinsic(Intrinsic::ReadFloatStatus, &[]);
        let mut flags = self.load_field(I32, ScratchWord::Result.offset() as i32);
        if let Some(result) = result {
            let magnitude = self.magnitude(result);
            let below = self.b.ins().iadd_imm_s(magnitude, -1);
            let least = least_normal_magnitude(self.type_of(result));
            let is_tiny = self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, below, least - 1);
            let underflowed = self.b.ins().bor_imm_u(flags, i64::from(flags_of(Exceptions::UNDERFLOW)));
            flags = self.b.ins().select(is_tiny, underflowed, flags);
        }
        let raised = self.b.ins().band(flags, watched);
        self.b.ins().brif(raised, outcomes.interpreted, &[], harmless, &[]);
        self.start(harmless);
    }

    /// Whether `value` is a NaN. This raises no flag.
    fn is_nan(&mut self, value: Value) -> Value {
        let precision = if self.type_of(value) == F64 { Precision::Double } else { Precision::Single };
        let magnitude = self.magnitude(value);
        self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, magnitude, infinite_magnitude(precision) as i64)
    }

    /// Whether a result is a NaN, or else is one that may need a trap.
    fn exceeds_limit(&mut self, result: Value) -> Value {
        let magnitude = self.magnitude(result);
        let limit = self.magnitude_limit(self.type_of(result));
        self.b.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, magnitude, limit)
    }

    /// The least magnitude of a result of this type that is unusual.
    fn magnitude_limit(&mut self, float: Type) -> Value {
        let word = if float == F32 { ScratchWord::SingleLimit } else { ScratchWord::DoubleLimit };
        self.load_field(float.as_int(), word.offset() as i32)
    }
}
