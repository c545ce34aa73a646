//! Floating point, on the host's instructions.
//!
//! The host rounds as the guest asks and [accrues its exceptions](crate::region::host_float). Two things still differ: which
//! NaN a result is, and underflow, which SPARC judges before rounding. So a region first speculates that no result is a NaN
//! or the least normal number, and restarts in the interpreter if one is. A NaN spreads through sums and products, so of a chain of those only
//! the end is checked, and only when the restart point is given up. A region that restarts often is compiled again in the
//! [general form](super::float_general).
//!
//! The latest operation and its operands are noted, to derive the current exceptions when someone could see them.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};
use resparc_runtime::cpu::FloatRegister;
use resparc_runtime::ieee::{Arithmetic, Format, Precision};
use resparc_runtime::isa::{Float, Instruction, Test, Transfer};

use super::Region;
use crate::emit::state::Slot;
use crate::emit::{Comparison, Emitter};
use crate::region::deferred;
use crate::region::scratch::{FloatSetup, ScratchWord};

/// Whether the result of `op` can be tiny and inexact. A sum that is tiny is exact.
pub(super) fn can_underflow(op: Float) -> bool {
    matches!(
        op,
        Float::Arithmetic(Arithmetic::Multiply | Arithmetic::Divide, _)
            | Float::MultiplyAdd { .. }
            | Float::NegatedMultiply(_)
            | Float::Convert { from: Format::Float(Precision::Double), to: Format::Float(_) }
    )
}

/// The magnitude of the least normal number of a type.
pub(super) fn least_normal_magnitude(float: Type) -> i64 {
    if float == F32 { i64::from(f32::MIN_POSITIVE.to_bits()) << 1 } else { (f64::MIN_POSITIVE.to_bits() << 1) as i64 }
}

impl Emitter<'_, '_, Region<'_>> {
    pub(crate) fn float(&mut self, op: Float, rd: FloatRegister, rs1: FloatRegister, rs2: FloatRegister) {
        let (first, source, result) = op.signature();
        let sources @ [a, b, c] = self.float_sources(op, rs1, rs2);
        let only_copies = matches!(op, Float::Move(..) | Float::Negate(_) | Float::Absolute(_));
        let value = match op {
            Float::Move(..) => b,
            Float::Negate(_) => self.b.ins().fneg(b),
            Float::Absolute(_) => self.b.ins().fabs(b),
            _ if self.function.is_general => self.general_operation(op, [rd, rs1, rs2], sources),
            _ => self.speculative_operation(op, sources),
        };
        match op {
            Float::Move(_, test) if test != Test::Always => self.float_move_if(test, source, rd, value),
            Float::Compare { fcc, .. } => {
                // Comparing a signalling NaN again would raise its flag again, perhaps after the guest has cleared that.
                if !self.function.is_general || !self.may_load_fsr() {
                    self.comparisons.push(Comparison { fcc: value, operands: [a, b] });
                }
                self.set(Slot::fcc(fcc), value);
            }
            _ => self.set_float_register(result.unwrap_or(source), rd, value),
        }
        self.defer(op, [first.map(|_| a), (!only_copies).then_some(b), op.rs3().map(|_| c)]);
    }

    /// Restarts unless every unchecked result can stand as the host computed it.
    pub(crate) fn check_results(&mut self) {
        for value in std::mem::take(&mut self.state.unchecked) {
            self.require_ordered(value, value);
        }
    }

    /// Restarts unless the host's floating point is set up at least as well as `needed`.
    pub(super) fn require_setup(&mut self, needed: FloatSetup) {
        if self.state.float_setup > needed {
            let setup = self.word(ScratchWord::FloatSetup);
            let is_worse = self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, setup, needed as i64);
            self.restart_if(is_worse);
            self.state.float_setup = needed;
        }
    }

    /// Whether any instruction of the region loads `%fsr`.
    fn may_load_fsr(&self) -> bool {
        let mut entries = self.function.request.plan.nodes.iter().flat_map(|node| &node.entries);
        entries.any(|entry| matches!(entry.instruction, Instruction::Transfer { op: Transfer::LoadFsr { .. }, .. }))
    }

    fn float_move_if(&mut self, test: Test, precision: Precision, rd: FloatRegister, new: Value) {
        let holds = self.test(test);
        let old = self.float_register(precision, rd);
        let value = self.b.ins().select(holds, new, old);
        // Only a move that happens makes its half of the file dirty.
        let wrote = Slot::wrote(rd);
        if !self.state.known.contains(wrote) {
            let earlier = self.reload(wrote);
            let now = self.b.ins().uextend(I64, holds);
            let either = self.b.ins().bor(earlier, now);
            self.set(wrote, either);
            self.flush_only([wrote].into_iter().collect());
            self.forget(wrote);
        }
        self.write_float(precision, rd, value);
    }

    fn defer(&mut self, op: Float, operands: [Option<Value>; 3]) {
        let number = self.constant(deferred::number(op));
        self.set(Slot::DEFERRED, number);
        for (index, operand) in (0..).zip(operands) {
            for any in [Precision::Single, Precision::Double] {
                self.forget(Slot::deferred(any, index));
            }
            if let Some(value) = operand {
                self.set(Slot::deferred(op.signature().1, index), value);
            }
        }
    }

    /// The host's result, with guards that restart if it may not be SPARC's.
    fn speculative_operation(&mut self, op: Float, sources @ [a, b, _]: [Value; 3]) -> Value {
        self.may_fault();
        if !matches!(op, Float::Compare { .. }) {
            self.require_setup(FloatSetup::Plain);
        }
        match op {
            Float::Compare { .. } => {
                self.require_ordered(a, b);
                self.state.unchecked.retain(|value| ![a, b].contains(value));
                return self.compare(a, b);
            }
            Float::Convert { to: to @ (Format::Int32 | Format::Int64), .. } => {
                let is_too_large = self.is_beyond(to, b);
                self.restart_if(is_too_large);
                self.rounded(b, &[b]);
            }
            // The bits of a NaN would be taken for a number.
            Float::Convert { from: Format::Int32 | Format::Int64, .. } => self.check_results(),
            _ => {}
        }
        let result = self.host_operation(op, sources);
        match op {
            _ if can_underflow(op) => self.may_underflow(result, &sources),
            Float::Arithmetic(..) | Float::NegatedAdd(_) | Float::SquareRoot(_) => self.rounded(result, &[a, b]),
            Float::MultiplyWidening(_)
            | Float::NegatedMultiplyWidening
            | Float::Convert { from: Format::Float(_), to: Format::Float(_) } => {
                self.require_ordered(result, result);
                result
            }
            Float::Convert { from: Format::Int32, to: Format::Float(Precision::Double) } => result,
            Float::Convert { to: Format::Float(_), .. } => self.rounded(result, &[]),
            _ => result,
        }
    }

    /// Notes a result that must still be checked. If it can stand, so can all of `implied`.
    fn rounded(&mut self, result: Value, implied: &[Value]) -> Value {
        self.state.unchecked.retain(|value| !implied.contains(value));
        self.state.unchecked.push(result);
        result
    }

    /// Notes a result that may have been tiny before rounding. The host misses that only if it rounds to the least normal number.
    fn may_underflow(&mut self, result: Value, operands: &[Value]) -> Value {
        let is_least = self.is_least_normal(result);
        self.restart_if(is_least);
        self.rounded(result, operands)
    }

    pub(super) fn is_least_normal(&mut self, value: Value) -> Value {
        let magnitude = self.magnitude(value);
        let least = least_normal_magnitude(self.type_of(value));
        self.b.ins().icmp_imm_u(IntCC::Equal, magnitude, least)
    }

    fn require_ordered(&mut self, a: Value, b: Value) {
        let is_nan = self.b.ins().fcmp(FloatCC::Unordered, a, b);
        self.restart_if(is_nan);
    }
}
