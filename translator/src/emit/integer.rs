//! Integer arithmetic, conditional moves, and the state registers.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, InstructionData, Opcode, Value};
use resparc_runtime::Width;
use resparc_runtime::cpu::{Derivation, Register};
use resparc_runtime::isa::{Alu, Instruction, Operands, State, Test};

use super::state::Slot;
use super::{Emitter, FunctionKind};

pub(crate) fn is_inline(op: Alu, sets_codes: bool) -> bool {
    match op {
        Alu::MulS | Alu::TAdd | Alu::TSub | Alu::TAddTv | Alu::TSubTv | Alu::XMulX | Alu::XMulXHi => false,
        Alu::AddC | Alu::SubC | Alu::AddXC | Alu::SubXC | Alu::UDiv | Alu::SDiv => !sets_codes,
        _ => true,
    }
}

fn is_inline_state(state: State) -> bool {
    matches!(state, State::Y | State::Asi | State::Pc)
}

impl<F: FunctionKind> Emitter<'_, '_, F> {
    /// Emits an instruction if it is one that works on integer registers alone, and tells whether it was.
    pub(crate) fn arithmetic(&mut self, instruction: Instruction) -> bool {
        match instruction {
            Instruction::SetHigh { rd, value } => {
                let value = self.constant(value.into());
                self.set_register(rd, value);
            }
            Instruction::Alu { op, rd, operands } if is_inline(op, false) => self.alu(op, rd, operands),
            Instruction::AluCc { op, rd, operands } if is_inline(op, true) => self.alu_cc(op, rd, operands),
            Instruction::MoveIf { test, rd, operands } => self.move_if(test, rd, operands),
            Instruction::ReadState { state, rd } if is_inline_state(state) => self.read_state(state, rd),
            Instruction::WriteState { state, operands } if is_inline_state(state) => self.write_state(state, operands),
            Instruction::Hint | Instruction::Prefetch { .. } | Instruction::TrapIf { test: Test::Never, .. } => {}
            _ => return false,
        }
        true
    }

    fn alu(&mut self, op: Alu, rd: Register, operands: Operands) {
        let (a, b) = self.operands(operands);
        let result = self.compute(op, a, b);
        self.set_register(rd, result);
    }

    fn alu_cc(&mut self, op: Alu, rd: Register, operands: Operands) {
        let (a, b) = self.operands(operands);
        let result = self.compute(op, a, b);
        match op {
            Alu::Add => self.set_codes(Derivation::Add, a, b),
            Alu::Sub => self.set_codes(Derivation::Subtract, a, b),
            _ => {
                let zero = self.constant(0);
                self.set_codes(Derivation::Subtract, result, zero);
            }
        }
        self.set_register(rd, result);
    }

    /// Emits a sum or a difference that takes in a carry and sets the codes. Those are the codes of a plain one whose one operand has taken
    /// in the carry, as long as that leaves the sign of its low word alone. If it can be neither, the instruction is left to the interpreter.
    pub(crate) fn carrying_alu_cc(
        &mut self,
        op: Alu,
        rd: Register,
        operands: Operands,
        leave_if: fn(&mut Self, Value),
    ) {
        let (a, b) = self.operands(operands);
        let carry = self.carry_into(op);
        let op = op.plain();
        let derivation = if op == Alu::Add { Derivation::Add } else { Derivation::Subtract };
        let carried = [self.compute(op, a, carry), self.compute(Alu::Add, b, carry)];
        let [a_flips, b_flips] = [(a, carried[0]), (b, carried[1])].map(|(before, after)| {
            let changed = self.b.ins().bxor(before, after);
            let changed = self.narrow(changed);
            self.b.ins().sshr_imm_u(changed, 31)
        });
        let both_flip = self.b.ins().band(a_flips, b_flips);
        leave_if(self, both_flip);
        let left = self.b.ins().select(b_flips, carried[0], a);
        let right = self.b.ins().select(b_flips, b, carried[1]);
        let result = self.compute(op, carried[0], b);
        self.set_codes(derivation, left, right);
        self.set_register(rd, result);
    }

    /// The carry that `op` takes in, as 0 or 1.
    fn carry_into(&mut self, op: Alu) -> Value {
        let carry = self.test(op.carry().unwrap_or(Test::Never));
        self.b.ins().uextend(I64, carry)
    }

    fn move_if(&mut self, test: Test, rd: Register, operands: Operands) {
        let holds = self.test(test);
        let new = self.second_operand(operands);
        let old = self.register(rd);
        let result = self.b.ins().select(holds, new, old);
        self.set_register(rd, result);
    }

    fn read_state(&mut self, state: State, rd: Register) {
        let value = match state {
            State::Pc => self.constant(self.position.pc().0),
            _ => {
                let narrow = self.get(if state == State::Y { Slot::Y } else { Slot::ASI });
                self.b.ins().uextend(I64, narrow)
            }
        };
        self.set_register(rd, value);
    }

    fn write_state(&mut self, state: State, operands: Operands) {
        let (a, b) = self.operands(operands);
        let value = self.compute(Alu::Xor, a, b);
        let (slot, ty) = if state == State::Y { (Slot::Y, I32) } else { (Slot::ASI, I8) };
        let value = self.b.ins().ireduce(ty, value);
        self.set(slot, value);
    }

    pub(crate) fn sum(&mut self, operands: Operands) -> Value {
        let (a, b) = self.operands(operands);
        self.compute(Alu::Add, a, b)
    }

    /// Adds by way of a subtraction. Cranelift would repeat an addition inside each address that uses the sum, and so keep `value` in
    /// a second register.
    pub(crate) fn add_constant(&mut self, value: Value, constant: i64) -> Value {
        let negated = self.constant(constant.wrapping_neg() as u64);
        self.b.ins().isub(value, negated)
    }

    /// The address that a value stands for.
    pub(crate) fn as_address(&mut self, value: Value) -> Value {
        match self.width {
            Width::Bits32 => self.zero_extend(value),
            Width::Bits64 => value,
        }
    }

    /// The address that the sum of two registers stands for in a 32-bit process. A sum of words clears the upper half by itself.
    pub(crate) fn word_sum(&mut self, operands: Operands) -> Value {
        let (a, b) = self.operands(operands);
        let [a, b] = [a, b].map(|addend| self.narrow(addend));
        let sum = self.b.ins().iadd(a, b);
        self.b.ins().uextend(I64, sum)
    }

    /// The target of a jump through registers.
    pub(crate) fn jump_target(&mut self, operands: Operands) -> Value {
        let sum = self.sum(operands);
        if self.as_constant(sum).is_none_or(|target| !target.is_multiple_of(4)) {
            let misaligned = self.b.ins().band_imm_u(sum, 3);
            self.leave_if(misaligned);
        }
        self.as_address(sum)
    }

    /// The low 32 bits of `value`.
    pub(crate) fn narrow(&mut self, value: Value) -> Value {
        match (self.as_constant(value), self.definition(value)) {
            (Some(constant), _) => self.b.ins().iconst(I32, i64::from(constant as u32)),
            (_, Some(InstructionData::Unary { opcode: Opcode::Uextend | Opcode::Sextend, arg }))
                if self.b.func.dfg.value_type(arg) == I32 =>
            {
                arg
            }
            _ => self.b.ins().ireduce(I32, value),
        }
    }

    fn zero_extend(&mut self, value: Value) -> Value {
        match (self.as_constant(value), self.definition(value)) {
            (Some(constant), _) => self.constant(u64::from(constant as u32)),
            (_, Some(InstructionData::Unary { opcode: Opcode::Uextend, .. })) => value,
            (_, Some(InstructionData::Binary { opcode: Opcode::Ushr, args: [_, count] }))
                if self.as_constant(count).is_some_and(|count| count & 32 != 0) =>
            {
                value
            }
            _ => {
                let low = self.narrow(value);
                self.b.ins().uextend(I64, low)
            }
        }
    }

    fn sign_extend(&mut self, value: Value) -> Value {
        if let Some(constant) = self.as_constant(value) {
            return self.constant(constant as i32 as u64);
        }
        let low = self.narrow(value);
        self.b.ins().sextend(I64, low)
    }

    pub(crate) fn operands(&mut self, operands: Operands) -> (Value, Value) {
        (self.register(operands.rs1), self.second_operand(operands))
    }

    fn second_operand(&mut self, operands: Operands) -> Value {
        if operands.rs2 == Register::ZERO {
            self.constant(operands.immediate as u64)
        } else {
            self.register(operands.rs2)
        }
    }

    /// Folds the moves and constants that SPARC spells as arithmetic.
    fn fold(&mut self, op: Alu, a: Value, b: Value) -> Option<Value> {
        match (op, self.as_constant(a), self.as_constant(b)) {
            (Alu::Add | Alu::Sub | Alu::Or | Alu::Xor, _, Some(0)) => Some(a),
            (Alu::Add | Alu::Or | Alu::Xor, Some(0), _) => Some(b),
            (Alu::Srl, _, Some(0)) => Some(self.zero_extend(a)),
            (Alu::Sra, _, Some(0)) => Some(self.sign_extend(a)),
            (Alu::Add, Some(a), Some(b)) => Some(self.constant(a.wrapping_add(b))),
            (Alu::Sub, Some(a), Some(b)) => Some(self.constant(a.wrapping_sub(b))),
            (Alu::Add, _, Some(b)) => Some(self.add_constant(a, b as i64)),
            (Alu::And, Some(a), Some(b)) => Some(self.constant(a & b)),
            (Alu::Or, Some(a), Some(b)) => Some(self.constant(a | b)),
            (Alu::Xor, Some(a), Some(b)) => Some(self.constant(a ^ b)),
            (Alu::SllX, Some(a), Some(b)) => Some(self.constant(a << (b & 63))),
            _ => None,
        }
    }

    pub(crate) fn compute(&mut self, op: Alu, a: Value, b: Value) -> Value {
        if let Some(folded) = self.fold(op, a, b) {
            return folded;
        }
        match op {
            Alu::Add => self.b.ins().iadd(a, b),
            Alu::Sub => self.b.ins().isub(a, b),
            Alu::AddC | Alu::SubC | Alu::AddXC | Alu::SubXC => {
                let carry = self.carry_into(op);
                let partial = self.compute(op.plain(), a, b);
                self.compute(op.plain(), partial, carry)
            }
            Alu::And => self.b.ins().band(a, b),
            Alu::Or => self.b.ins().bor(a, b),
            Alu::Xor => self.b.ins().bxor(a, b),
            Alu::AndN | Alu::OrN | Alu::XNor => {
                let inverse = self.b.ins().bnot(b);
                self.compute(
                    if op == Alu::AndN {
                        Alu::And
                    } else if op == Alu::OrN {
                        Alu::Or
                    } else {
                        Alu::Xor
                    },
                    a,
                    inverse,
                )
            }
            Alu::Sll => {
                let count = match self.as_constant(b) {
                    Some(count) => self.constant(count & 31),
                    None => self.b.ins().band_imm_u(b, 31),
                };
                self.b.ins().ishl(a, count)
            }
            Alu::Srl => {
                let low = self.narrow(a);
                let shifted = self.b.ins().ushr(low, b);
                self.b.ins().uextend(I64, shifted)
            }
            Alu::Sra => {
                let low = self.narrow(a);
                let shifted = self.b.ins().sshr(low, b);
                self.b.ins().sextend(I64, shifted)
            }
            Alu::SllX => self.b.ins().ishl(a, b),
            Alu::SrlX => self.b.ins().ushr(a, b),
            Alu::SraX => self.b.ins().sshr(a, b),
            Alu::UMul | Alu::SMul => {
                let [a, b] =
                    [a, b].map(|value| if op == Alu::UMul { self.zero_extend(value) } else { self.sign_extend(value) });
                let output = self.b.ins().imul(a, b);
                let high = self.b.ins().ushr_imm_u(output, 32);
                let high = self.narrow(high);
                self.set(Slot::Y, high);
                output
            }
            Alu::MulX => self.b.ins().imul(a, b),
            Alu::UDiv | Alu::SDiv => self.divide_words(op == Alu::SDiv, a, b),
            Alu::UDivX | Alu::SDivX => self.divide(op == Alu::SDivX, a, b),
            Alu::Popc => self.b.ins().popcnt(b),
            Alu::Lzcnt => self.b.ins().clz(b),
            Alu::UMulXHi => self.b.ins().umulhi(a, b),
            Alu::MulS | Alu::TAdd | Alu::TSub | Alu::TAddTv | Alu::TSubTv | Alu::XMulX | Alu::XMulXHi => {
                unreachable!("{op:?} is interpreted")
            }
        }
    }

    /// Emits a 64-bit division, and leaves to the interpreter the cases on which the host would trap.
    fn divide(&mut self, signed: bool, dividend: Value, divisor: Value) -> Value {
        let mut traps = self.b.ins().icmp_imm_s(IntCC::Equal, divisor, 0);
        if signed {
            let smallest = self.b.ins().bxor_imm_s(dividend, i64::MIN);
            let minus_one = self.b.ins().bnot(divisor);
            let neither = self.b.ins().bor(smallest, minus_one);
            let overflows = self.b.ins().icmp_imm_s(IntCC::Equal, neither, 0);
            traps = self.b.ins().bor(traps, overflows);
        }
        self.leave_if(traps);
        if signed { self.b.ins().sdiv(dividend, divisor) } else { self.b.ins().udiv(dividend, divisor) }
    }

    fn divide_words(&mut self, signed: bool, a: Value, b: Value) -> Value {
        let y = self.get(Slot::Y);
        let low = self.zero_extend(a);
        let high = self.b.ins().uextend(I64, y);
        let high = self.b.ins().ishl_imm_u(high, 32);
        let dividend = self.b.ins().bor(high, low);
        let divisor = if signed { self.sign_extend(b) } else { self.zero_extend(b) };
        let quotient = self.divide(signed, dividend, divisor);
        if signed {
            let least = self.constant(i64::from(i32::MIN) as u64);
            let most = self.constant(i32::MAX as u64);
            let capped = self.b.ins().smin(quotient, most);
            self.b.ins().smax(capped, least)
        } else {
            let most = self.constant(u32::MAX.into());
            self.b.ins().umin(quotient, most)
        }
    }
}
