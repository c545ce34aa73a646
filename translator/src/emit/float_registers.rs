//! The floating-point registers, whose single and double ones overlap.

use cranelift_codegen::ir::types::{F32, F64, I32, I64};
use cranelift_codegen::ir::{InstBuilder, InstructionData, MemFlagsData, Opcode, Type, Value};
use resparc_runtime::cpu::{FloatRegister, Register};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::Instruction;
use resparc_runtime::vis::{Bank, Op, Sign};

use super::state::Slot;
use super::{Emitter, FunctionKind};

impl<F: FunctionKind> Emitter<'_, '_, F> {
    /// The bits of `value` as the type `ty`.
    pub(crate) fn cast(&mut self, ty: Type, value: Value) -> Value {
        match self.definition(value) {
            Some(InstructionData::LoadNoOffset { opcode: Opcode::Bitcast, arg, .. }) => arg,
            _ => self.b.ins().bitcast(ty, MemFlagsData::new(), value),
        }
    }

    pub(crate) fn join_words(&mut self, high: Value, low: Value) -> Value {
        let [high, low] = [high, low].map(|word| self.b.ins().uextend(I64, word));
        let high = self.b.ins().ishl_imm_u(high, 32);
        self.b.ins().bor(high, low)
    }

    /// Reads a register, from the values of the registers that overlap it if those are all that is known.
    pub(crate) fn float_register(&mut self, precision: Precision, register: FloatRegister) -> Value {
        let slot = Slot::float(precision, register);
        let double = Slot::float(Precision::Double, register);
        let is_known = |this: &Self, register| this.state.known.contains(Slot::float(Precision::Single, register));
        let value = match (precision, halves(register)) {
            _ if self.state.known.contains(slot) => return self.get(slot),
            (Precision::Single, _) if self.state.known.contains(double) => {
                F::check_results(self);
                let whole = self.get(double);
                let bits = self.cast(I64, whole);
                let bits = if register.number().is_multiple_of(2) { self.b.ins().ushr_imm_u(bits, 32) } else { bits };
                let word = self.narrow(bits);
                self.cast(F32, word)
            }
            (Precision::Double, Some(halves)) if halves.iter().any(|&half| is_known(self, half)) => {
                F::check_results(self);
                let [high, low] = halves.map(|half| {
                    let value = self.get(Slot::float(Precision::Single, half));
                    self.cast(I32, value)
                });
                let bits = self.join_words(high, low);
                self.cast(F64, bits)
            }
            _ => return self.get(slot),
        };
        self.state.learn(slot, value);
        value
    }

    pub(crate) fn set_float_register(&mut self, precision: Precision, register: FloatRegister, value: Value) {
        self.write_float(precision, register, value);
        self.note_write(register);
    }

    /// Emits an instruction if it is a move between an integer register and a floating-point one, and tells whether it was.
    pub(crate) fn move_between_files(&mut self, instruction: Instruction) -> bool {
        let Instruction::Vis { op, rd, rs2, .. } = instruction else { return false };
        match op {
            Op::MoveToInteger(bank, sign) => {
                // The bits of a NaN would be taken for a number.
                F::check_results(self);
                let is_single = bank == Bank::Single;
                let precision = if is_single { Precision::Single } else { Precision::Double };
                let value = self.float_register(precision, FloatRegister::new(rs2));
                let bits = self.cast(if is_single { I32 } else { I64 }, value);
                let extended = match sign {
                    _ if !is_single => bits,
                    Sign::Signed => self.b.ins().sextend(I64, bits),
                    Sign::Unsigned => self.b.ins().uextend(I64, bits),
                };
                self.set_register(Register::new(rd), extended);
            }
            Op::MoveToFloat(Bank::Single) => {
                let bits = self.register(Register::new(rs2));
                let word = self.narrow(bits);
                let value = self.cast(F32, word);
                self.set_float_register(Precision::Single, FloatRegister::new(rd), value);
            }
            Op::MoveToFloat(_) => {
                let bits = self.register(Register::new(rs2));
                let value = self.cast(F64, bits);
                self.set_float_register(Precision::Double, FloatRegister::new(rd), value);
            }
            _ => return false,
        }
        true
    }

    /// Takes note that a double register has been written where memory holds it.
    pub(crate) fn overwritten_in_memory(&mut self, register: FloatRegister) {
        self.forget(Slot::float(Precision::Double, register));
        for half in halves(register).into_iter().flatten() {
            self.forget(Slot::float(Precision::Single, half));
        }
        self.note_write(register);
    }

    fn note_write(&mut self, register: FloatRegister) {
        if !self.state.known.contains(Slot::wrote(register)) {
            let yes = self.constant(1);
            self.set(Slot::wrote(register), yes);
        }
    }

    /// Writes a register, and drops what that makes untrue of the registers that overlap it.
    pub(crate) fn write_float(&mut self, precision: Precision, register: FloatRegister, value: Value) {
        let double = Slot::float(Precision::Double, register);
        if precision == Precision::Double {
            for half in halves(register).into_iter().flatten() {
                self.forget(Slot::float(Precision::Single, half));
            }
        } else {
            if self.state.dirty.contains(double) {
                let other = FloatRegister::new(register.number() ^ 1);
                let kept = self.float_register(Precision::Single, other);
                self.set(Slot::float(Precision::Single, other), kept);
            }
            self.forget(double);
        }
        self.set(Slot::float(precision, register), value);
    }
}

/// The single registers that make up a double one. Registers from `%f32` up have none.
fn halves(register: FloatRegister) -> Option<[FloatRegister; 2]> {
    let even = register.number() & !1;
    (even < 32).then(|| [even, even + 1].map(FloatRegister::new))
}
