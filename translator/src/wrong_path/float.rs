//! Floating point on a compiled wrong path.
//!
//! Nothing on such a path reads the exceptions, so only values matter. The host's are SPARC's unless they are NaNs, as long as the guest
//! rounds to nearest and enables no trap. The flags that the host raises are gone once it is next set up for the guest.

use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{I32, I64};
use resparc_runtime::cpu::{FloatRegister, fsr, layout};
use resparc_runtime::ieee::{Exceptions, Format};
use resparc_runtime::isa::{Float, Test};

use super::emit::WrongPath;
use crate::backend::compiler::cpu;
use crate::emit::Emitter;
use crate::emit::state::Slot;

impl Emitter<'_, '_, WrongPath<'_>> {
    /// Emits an operation that the host has an instruction for, or returns if the result may not be SPARC's.
    pub(super) fn plain_float(&mut self, op: Float, rd: FloatRegister, rs1: FloatRegister, rs2: FloatRegister) {
        self.require_plain_mode();
        let (_, source, result) = op.signature();
        let sources @ [a, b, _] = self.float_sources(op, rs1, rs2);
        let value = match op {
            Float::Move(_, Test::Always) => b,
            Float::Move(_, test) => {
                let holds = self.test(test);
                let old = self.float_register(source, rd);
                self.b.ins().select(holds, b, old)
            }
            Float::Negate(_) => self.b.ins().fneg(b),
            Float::Absolute(_) => self.b.ins().fabs(b),
            Float::Compare { fcc, .. } => {
                let order = self.compare(a, b);
                return self.set(Slot::fcc(fcc), order);
            }
            Float::Convert { to: to @ (Format::Int32 | Format::Int64), .. } => {
                let is_too_large = self.is_beyond(to, b);
                self.leave_if(is_too_large);
                self.host_operation(op, sources)
            }
            _ => {
                let value = self.host_operation(op, sources);
                let is_nan = self.b.ins().fcmp(FloatCC::Unordered, value, value);
                self.leave_if(is_nan);
                value
            }
        };
        self.write_float(result.unwrap_or(source), rd, value);
    }

    /// Returns unless the guest rounds to nearest and enables no trap. Nothing on the path changes that.
    fn require_plain_mode(&mut self) {
        if std::mem::replace(&mut self.function.path.has_plain_mode, true) {
            return;
        }
        let unusual = 3 << fsr::ROUNDING_SHIFT | i64::from(Exceptions::all().bits()) << fsr::ENABLED_SHIFT;
        let control = self.load_field(I32, cpu(layout::FSR_CONTROL));
        let control = self.b.ins().uextend(I64, control);
        let control = self.b.ins().band_imm_u(control, unusual);
        let gsr = self.load_field(I64, cpu(layout::GSR));
        let interval_mode = self.select_bits(gsr, layout::GSR_INTERVAL_MODE);
        let is_unusual = self.b.ins().bor(control, interval_mode);
        self.leave_if(is_unusual);
    }
}
