//! The templates of `save`, `restore` and `return`.

use resparc_runtime::cpu::{Register, layout};
use resparc_runtime::isa::Instruction;

use super::writer::Writer;
use crate::emit::state::Slot;
use crate::region::intrinsic::Intrinsic;
use crate::region::rewrite::line::{Condition, Kind};
use crate::region::scratch::field;
use crate::region::stubs::Stub;

const POSITION: i32 = field(layout::WINDOW);

impl Writer<'_> {
    /// Rotates the window as `instruction` does, and then puts `rax` in `rd`.
    pub(super) fn rotate_window(&mut self, instruction: Instruction, rd: Register) {
        let saving = matches!(instruction, Instruction::Save { .. });
        let limit = field(if saving { layout::SAVE_LIMIT } else { layout::RESTORE_LIMIT });
        let step = if saving { -1 } else { 1 } * layout::WINDOW_STEP as i32;
        let [usual, done] = [self.label(), self.label()];
        let compare_with_limit = |this: &mut Self| {
            asm!(this; mov rcx, [rbp + POSITION]; cmp rcx, [rbp + limit]);
            this.branch_if(Condition::NOT_EQUAL, usual);
        };
        compare_with_limit(self);
        if let Some(stub) = Stub::for_window(saving, self.request.width).filter(|_| !self.request.is_bare) {
            self.line(Kind::Intrinsic(Intrinsic::Call(stub)));
            compare_with_limit(self);
        }

        self.interpret(instruction);
        self.find_window();
        self.jump(done);

        self.line(Kind::Label(usual));
        asm!(self; add rcx, step; mov [rbp + POSITION], rcx; add rsi, 8 * step);
        self.write(rd);
        self.line(Kind::Label(done));
    }

    /// Points `rsi` at the current window, which the interpreter may have moved.
    pub(super) fn find_window(&mut self) {
        asm!(self
            ; mov rcx, [rbp + POSITION]
            ; lea rsi, [rbp + rcx * 8 + field(layout::register(Slot::WINDOW_MIDDLE))]
        );
    }
}
