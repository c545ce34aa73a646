//! `save`, `restore` and `return`: they rotate the window inline, and have a stub spill or fill it.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use resparc_runtime::cpu::{Register, layout};
use resparc_runtime::isa::Instruction;

use super::Region;
use crate::backend::compiler::cpu;
use crate::emit::Emitter;
use crate::emit::state::{Slot, Slots};
use crate::region::intrinsic::Intrinsic;
use crate::region::stubs::Stub;

impl Emitter<'_, '_, Region<'_>> {
    /// Rotates the window as `instruction` does. The registers that both windows share stay in their values.
    pub(crate) fn rotate_window(&mut self, instruction: Instruction) {
        let saving = matches!(instruction, Instruction::Save { .. });
        let shared = Slots::WINDOWED.rotated(!saving);
        self.may_move_stack = true;
        self.commit();
        let rotation = self.is_traced().then(|| self.rotation_word());
        self.flush_only(Slots::WINDOWED.without(shared));
        if self.state.has_saved == Some(!saving) && !self.function.request.target.is_bare {
            // The window that the latest rotation left is still there. On a bare processor it can be an invalid one.
            let position = self.position_word(layout::WINDOW);
            let window = self.step_window(position, saving);
            self.state.learn(Slot::WINDOW, window);
        } else {
            self.rotate_unless_at_limit(instruction, saving);
        }
        self.state.has_saved = Some(saving);
        if let Some(rotation) = rotation {
            self.queue_word(rotation);
        }

        let before = self.state.clone();
        self.state.known = before.known.without(Slots::WINDOWED);
        self.state.dirty = before.dirty.rotated(saving);
        for n in 0..8 {
            let [out, input] = [Register::out(n), Register::input(n)].map(Slot::integer);
            let (from, to) = if saving { (out, input) } else { (input, out) };
            if let Some(value) = before.value(from) {
                self.state.learn(to, value);
            }
        }
    }

    fn rotate_unless_at_limit(&mut self, instruction: Instruction, saving: bool) {
        let at_limit = self.cold_block();
        let usual = self.new_block();
        self.get(Slot::WINDOW);
        self.branch_on_limit(saving, at_limit, usual);
        let position = self.b.append_block_param(usual, I64);
        self.start(usual);
        let window = self.step_window(position, saving);
        let rotated = self.await_slow_path(&[window]);
        self.emit_path(at_limit, |this| {
            if this.function.request.requesters.contains(&this.position.pc()) {
                return this.interpret_rest();
            }
            let target = this.function.request.target;
            // An instrument that sees accesses must see those of a spill or a fill, which a trace does not hold.
            if target.call_outs.is_none_or(|call_outs| call_outs.traces)
                && target.lookups.is_none()
                && !target.is_bare
                && let Some(stub) = Stub::for_window(saving, this.width)
            {
                this.flush_only(Slots::of(&[Slot::integer(Register::FRAME)]));
                this.intrinsic(Intrinsic::Call(stub), &[]);
                let still_at_limit = this.cold_block();
                this.branch_on_limit(saving, still_at_limit, usual);
                this.start(still_at_limit);
            }
            this.interpret(instruction);
            if this.is_traced() {
                this.unqueue_rotation();
            }
            let window = this.reload(Slot::WINDOW);
            this.rejoin(&rotated, &[window]);
        });
        self.resume_after(rotated, &[Slot::WINDOW]);
    }

    /// Goes to `at_limit` if the window cannot simply move, and else to `usual` with its position.
    fn branch_on_limit(&mut self, saving: bool, at_limit: Block, usual: Block) {
        let position = self.position_word(layout::WINDOW);
        let limit = self.position_word(if saving { layout::SAVE_LIMIT } else { layout::RESTORE_LIMIT });
        let is_at_limit = self.b.ins().icmp(IntCC::Equal, position, limit);
        self.b.ins().brif(is_at_limit, at_limit, &[], usual, &[position.into()]);
    }

    /// Moves the window on from `position`, and returns the new value of [`Slot::WINDOW`].
    fn step_window(&mut self, position: Value, saving: bool) -> Value {
        let step = if saving { -1 } else { 1 } * layout::WINDOW_STEP as i64;
        let window = self.get(Slot::WINDOW);
        let position = self.b.ins().iadd_imm_s(position, step);
        self.store_field(position, cpu(layout::WINDOW));
        self.add_constant(window, 8 * step)
    }

    fn position_word(&mut self, field: usize) -> Value {
        self.load_field(I64, cpu(field))
    }
}
