//! Condition codes, and the tests of branches, moves and traps.
//!
//! Where the instruction that set the codes is known, a test compares its operands directly.

use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{I8, I32};
use cranelift_codegen::ir::{InstBuilder, Value};
use resparc_runtime::cpu::Derivation;
use resparc_runtime::isa::{Condition, Operands, Test};

use super::state::Slot;
use super::{Emitter, FunctionKind};

impl<F: FunctionKind> Emitter<'_, '_, F> {
    pub(crate) fn set_codes(&mut self, derivation: Derivation, left: Value, right: Value) {
        self.set(Slot::CC_LEFT, left);
        self.set(Slot::CC_RIGHT, right);
        if self.state.derivation.replace(derivation) != Some(derivation) {
            let derivation = self.b.ins().iconst(I8, derivation as i64);
            self.set(Slot::CC_DERIVATION, derivation);
        }
    }

    /// The outcome of a test, as 0 or 1 in eight bits.
    pub(crate) fn test(&mut self, test: Test) -> Value {
        match test {
            Test::Always | Test::Never => self.b.ins().iconst(I8, i64::from(test == Test::Always)),
            Test::Icc(condition) => self.test_codes(condition, false),
            Test::Xcc(condition) => self.test_codes(condition, true),
            Test::Register(condition, register) => {
                let value = self.register(register);
                let zero = self.constant(0);
                self.derive(Derivation::Subtract, condition, value, zero)
            }
            Test::Compare { condition, wide, rs1, rs2, immediate } => {
                let (left, right) = self.operands(Operands { rs1, rs2, immediate: immediate.into() });
                let [left, right] = [left, right].map(|value| if wide { value } else { self.narrow(value) });
                self.derive(Derivation::Subtract, condition, left, right)
            }
            Test::Fcc { index, values } => {
                let fcc = self.get(Slot::fcc(index));
                let comparison = self.comparisons.iter().rfind(|comparison| comparison.fcc == fcc);
                match (comparison.map(|comparison| comparison.operands), float_condition(values)) {
                    (Some([a, b]), Some(condition)) => self.b.ins().fcmp(condition, a, b),
                    _ => self.table_bit(values.into(), fcc),
                }
            }
        }
    }

    fn test_codes(&mut self, condition: Condition, wide: bool) -> Value {
        let from_ccr = |this: &mut Self, ccr| {
            let codes = if wide { this.b.ins().ushr_imm_u(ccr, 4) } else { this.b.ins().band_imm_u(ccr, 15) };
            this.table_bit(condition.truth_table(), codes)
        };
        if self.state.derivation == Some(Derivation::Literal) {
            let ccr = self.get(Slot::CC_LEFT);
            return from_ccr(self, ccr);
        }
        let [left, right] = [Slot::CC_LEFT, Slot::CC_RIGHT].map(|slot| {
            let value = self.get(slot);
            if wide { value } else { self.narrow(value) }
        });
        if let Some(derivation) = self.state.derivation {
            return self.derive(derivation, condition, left, right);
        }
        self.commit();
        let other = self.cold_block();
        let done = self.new_block();
        let derivation = self.get(Slot::CC_DERIVATION);
        let is_other = self.b.ins().icmp_imm_u(IntCC::NotEqual, derivation, Derivation::Subtract as i64);
        self.divert_if(is_other, other);
        let outcome = self.derive(Derivation::Subtract, condition, left, right);
        self.b.ins().jump(done, &[outcome.into()]);
        self.emit_path(other, |this| {
            let ccr = F::read_codes(this);
            let outcome = from_ccr(this, ccr);
            this.b.ins().jump(done, &[outcome.into()]);
        });
        let outcome = self.b.append_block_param(done, I8);
        self.start(done);
        outcome
    }

    /// Compares two integers, at once if both are constants, as the arguments of an inlined function often are.
    fn compare_integers(&mut self, comparison: IntCC, left: Value, right: Value) -> Value {
        let [Some(a), Some(b)] = [left, right].map(|value| self.as_constant(value)) else {
            return self.b.ins().icmp(comparison, left, right);
        };
        let [a, b] = [a, b].map(|constant| constant << (64 - self.b.func.dfg.value_type(left).bits()));
        let order = if comparison == comparison.unsigned() { a.cmp(&b) } else { (a as i64).cmp(&(b as i64)) };
        let holds = match comparison.unsigned() {
            IntCC::Equal => order.is_eq(),
            IntCC::NotEqual => order.is_ne(),
            IntCC::UnsignedLessThan => order.is_lt(),
            IntCC::UnsignedLessThanOrEqual => order.is_le(),
            IntCC::UnsignedGreaterThan => order.is_gt(),
            _ => order.is_ge(),
        };
        self.b.ins().iconst(I8, i64::from(holds))
    }

    /// Bit `index` of `table`.
    fn table_bit(&mut self, table: u16, index: Value) -> Value {
        let table = self.b.ins().iconst(I32, i64::from(table));
        let shifted = self.b.ins().ushr(table, index);
        let bit = self.b.ins().band_imm_u(shifted, 1);
        self.b.ins().icmp_imm_u(IntCC::NotEqual, bit, 0)
    }

    /// Whether the codes of a subtraction or an addition meet `condition`.
    fn derive(&mut self, derivation: Derivation, condition: Condition, left: Value, right: Value) -> Value {
        use Condition::*;
        let comparison = match condition {
            Equal => IntCC::Equal,
            NotEqual => IntCC::NotEqual,
            LessOrEqual => IntCC::SignedLessThanOrEqual,
            Greater => IntCC::SignedGreaterThan,
            Less | Negative | Overflow => IntCC::SignedLessThan,
            GreaterOrEqual | Positive | NoOverflow => IntCC::SignedGreaterThanOrEqual,
            BelowOrEqual => IntCC::UnsignedLessThanOrEqual,
            Above => IntCC::UnsignedGreaterThan,
            Below => IntCC::UnsignedLessThan,
            AboveOrEqual => IntCC::UnsignedGreaterThanOrEqual,
        };
        let subtracts = derivation == Derivation::Subtract;
        if subtracts && !matches!(condition, Negative | Positive | Overflow | NoOverflow) {
            return self.compare_integers(comparison, left, right);
        }
        let b = &mut self.b;
        let result = if subtracts { b.ins().isub(left, right) } else { b.ins().iadd(left, right) };
        // The sign of this word is V.
        let overflow = {
            let changed = b.ins().bxor(left, result);
            let other = b.ins().bxor(right, if subtracts { left } else { result });
            b.ins().band(changed, other)
        };
        let less = b.ins().bxor(result, overflow);
        match condition {
            Equal | NotEqual | Negative | Positive => b.ins().icmp_imm_s(comparison, result, 0),
            Overflow | NoOverflow => b.ins().icmp_imm_s(comparison, overflow, 0),
            Less | GreaterOrEqual => b.ins().icmp_imm_s(comparison, less, 0),
            Below | AboveOrEqual => b.ins().icmp(comparison, result, left),
            LessOrEqual | Greater | BelowOrEqual | Above => {
                let is_signed = matches!(condition, LessOrEqual | Greater);
                let strictly = if is_signed {
                    b.ins().icmp_imm_s(IntCC::SignedLessThan, less, 0)
                } else {
                    b.ins().icmp(IntCC::UnsignedLessThan, result, left)
                };
                let zero = b.ins().icmp_imm_s(IntCC::Equal, result, 0);
                let either = b.ins().bor(strictly, zero);
                let holds = IntCC::NotEqual;
                b.ins().icmp_imm_u(
                    if matches!(condition, Greater | Above) { holds.complement() } else { holds },
                    either,
                    0,
                )
            }
        }
    }
}

/// The comparison that holds for just these `values` of `%fcc`: bit 0 is equal, 1 less, 2 greater and 3 unordered.
fn float_condition(values: u8) -> Option<FloatCC> {
    use FloatCC::*;
    let ordered = [Equal, LessThan, LessThanOrEqual, GreaterThan, GreaterThanOrEqual, OrderedNotEqual, Ordered];
    match values {
        1..=7 => Some(ordered[usize::from(values) - 1]),
        8..=14 => Some(ordered[14 - usize::from(values)].complement()),
        _ => None,
    }
}
