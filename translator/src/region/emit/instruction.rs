//! Which instructions of a region are translated, and which are left to the interpreter.

use cranelift_codegen::ir::InstBuilder;
use resparc_runtime::isa::{Alu, Instruction, Space, State, Transfer};
use resparc_runtime::vis::{Op, Order};

use super::{Region, vis};
use crate::emit::state::Slots;
use crate::emit::{Emitter, float};
use crate::region::scratch::FloatSetup;

impl Emitter<'_, '_, Region<'_>> {
    /// Emits an instruction that is not a control transfer.
    pub(crate) fn instruction(&mut self, instruction: Instruction) {
        let is_bare = self.function.request.target.is_bare;
        let instruction = match instruction {
            Instruction::Transfer { op, space, address } => {
                Instruction::Transfer { op, space: space.meant_by(op, self.width), address }
            }
            other => other,
        };
        match instruction {
            // Only the interpreter tells an instrument whether a bare processor's comparison has failed.
            Instruction::Transfer { op: Transfer::CompareAndSwap { .. }, .. } if is_bare => self.call_out(instruction),
            Instruction::Prefetch { address }
                if self.function.request.target.call_outs.is_some_and(|it| it.prefetches) =>
            {
                self.queue_prefetch(address);
            }
            _ if self.arithmetic(instruction) => {}
            Instruction::Load { size, signed, rd, address } => {
                self.transfer(Transfer::Load { size, signed, rd }, address, Order::Big);
            }
            Instruction::Store { size, rd, address } => {
                self.transfer(Transfer::Store { size, rd }, address, Order::Big)
            }
            Instruction::Transfer { op: Transfer::LoadFsr { size }, space: Space::PRIMARY, address }
                if !self.function.is_general && !is_bare =>
            {
                self.load_fsr(size, address)
            }
            Instruction::Transfer { op: Transfer::StoreFsr { size }, space: Space::PRIMARY, address } => {
                self.store_fsr(size, address)
            }
            Instruction::Transfer { op, space, address } if let Some(shape) = self.shape(op, space) => {
                self.transfer_in_space(op, space, shape, address);
            }
            Instruction::AluCc { op, rd, operands } if op.carry().is_some() && !self.function.is_general => {
                self.carrying_alu_cc(op, rd, operands, Self::restart_if);
            }
            Instruction::AluCc { op, rd, operands } if op.plain() != op => self.literal_alu_cc(op, rd, operands),
            Instruction::AluCc { op: Alu::MulS, rd, operands } => self.multiply_step(rd, operands),
            Instruction::ReadState { state: State::Ccr, rd } => {
                let ccr = self.ccr();
                self.set_register(rd, ccr);
            }
            Instruction::WriteState { state: State::Ccr, operands } => self.write_ccr(operands),
            Instruction::ReadState { state: State::Fprs, rd } => self.read_fprs(rd),
            Instruction::WriteState { state: State::Fprs, operands } => self.write_fprs(operands),
            Instruction::Vis { op: Op::AlignAddress(Order::Big), rd, rs1, rs2 } => self.align_address(rd, rs1, rs2),
            Instruction::Fence => {
                if self.function.request.target.needs_fences {
                    self.b.ins().fence();
                }
            }
            _ if self.move_between_files(instruction) => {}
            Instruction::Vis { op, rd, rs1, rs2 } if vis::is_inline(op) => self.vis(op, rd, rs1, rs2),
            Instruction::Save { rd, operands } | Instruction::Restore { rd, operands } => {
                let sum = self.sum(operands);
                self.rotate_window(instruction);
                self.set_register(rd, sum);
            }
            Instruction::Float { op, rd, rs1, rs2 } if float::is_inline(op) => self.float(op, rd, rs1, rs2),
            Instruction::TrapIf { test, .. } if test.is_conditional() => {
                let taken = self.test(test);
                self.leave_if(taken);
            }
            _ if instruction.enters_kernel() && !self.serves(instruction) => {
                self.interpret_rest();
                let unreachable = self.cold_block();
                self.start(unreachable);
            }
            _ => self.call_out(instruction),
        }
    }

    /// Has the interpreter execute `instruction`, which may change any register.
    fn call_out(&mut self, instruction: Instruction) {
        self.commit();
        self.flush();
        (self.state.known, self.state.derivation, self.state.has_saved) = (Slots::NONE, None, None);
        self.state.float_setup = FloatSetup::None;
        self.interpret(instruction);
    }

    /// Whether `instruction` is a trap that a call-out serves.
    fn serves(&self, instruction: Instruction) -> bool {
        self.function.request.target.serves_light_traps && instruction.is_light_trap()
    }
}
