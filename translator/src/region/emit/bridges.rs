//! Leaving the rest of a block to the interpreter: by a [bridge](crate::region::bridge) where there are any, and else by a stop.

use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use resparc_runtime::cpu::layout;

use super::Region;
use crate::backend::compiler::cpu;
use crate::emit::Emitter;
use crate::emit::state::Slots;
use crate::region::exits::{ExitReason, Resume};

impl Emitter<'_, '_, Region<'_>> {
    /// Ends the current path, and has the interpreter take over at the current instruction.
    pub(super) fn interpret_rest(&mut self) {
        if !self.function.request.target.has_bridges {
            return self.stop(ExitReason::Interpret);
        }
        self.commit();
        self.flush();
        self.state.known = Slots::NONE;
        let crossing = self.call(ExitReason::Bridge);
        let sign = self.b.ins().sshr_imm_u(crossing, 63);
        let retired = self.b.ins().bxor(crossing, sign);
        let budget = self.b.ins().get_pinned_reg(I64);
        let budget = self.b.ins().isub(budget, retired);
        self.b.ins().set_pinned_reg(budget);

        self.resume_at(Resume::Stored);
        let (stopping, going_on) = (self.cold_block(), self.new_block());
        let must_stop = self.b.ins().icmp_imm_s(IntCC::SignedLessThan, crossing, 0);
        self.b.ins().brif(must_stop, stopping, &[], going_on, &[]);
        self.emit_path(stopping, |this| this.stop(ExitReason::Interpret));
        self.start(going_on);
        let target = self.load_field(I64, cpu(layout::PC));
        let request = self.function.request;
        let node = &request.plan.nodes[self.function.node];
        // A trap in the delay slot of a return leaves the function for good: its handler comes back to the slot.
        if node.transfer().is_some_and(|transfer| transfer < self.position.index.into()) {
            self.depart_after_jump(node, target);
        } else {
            self.depart_within(node, target);
        }
    }
}
