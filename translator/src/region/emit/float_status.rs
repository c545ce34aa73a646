//! Loads and stores of `%fsr`, which the C library makes around many functions, and interval arithmetic around each operation.

use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use resparc_runtime::cpu::{fsr, layout};
use resparc_runtime::isa::Operands;
use resparc_uarch::active::Kind;

use super::Region;
use crate::backend::compiler::{TRUSTED, cpu};
use crate::emit::state::{Slot, Slots};
use crate::emit::transfers::integer_type;
use crate::emit::{Emitter, FunctionKind};
use crate::region::host_float::STATUSES;
use crate::region::intrinsic::Intrinsic;
use crate::region::scratch::{FloatSetup, ScratchWord};

/// The bits of a set of exceptions.
const EXCEPTIONS: i64 = 31;

impl Emitter<'_, '_, Region<'_>> {
    /// Emits a load of `%fsr`. It restarts if the old or the new `%fsr` enables a trap, or if `%gsr` overrides the rounding.
    pub(super) fn load_fsr(&mut self, size: u8, operands: Operands) {
        self.require_setup(FloatSetup::Plain);
        let (base, offset) = self.address(operands, size.into(), false);
        let host = self.b.ins().iadd(self.memory, base);
        let raw = self.b.ins().load(integer_type(size.into()), Region::GUEST, host, offset);
        self.catch_fault();
        let value = self.b.ins().bswap(raw);
        let value = if size == 8 { value } else { self.b.ins().uextend(I64, value) };
        let gsr = self.get(Slot::GSR);
        let interval_mode = self.select_bits(gsr, layout::GSR_INTERVAL_MODE);
        let enabled = self.b.ins().band_imm_u(value, EXCEPTIONS << fsr::ENABLED_SHIFT);
        let is_unusual = self.b.ins().bor(enabled, interval_mode);
        self.restart_if(is_unusual);
        self.queue_access(base, offset, size.into(), false);
        self.look_up(Kind::Load, Some(base), offset.into(), size.into());

        let control = self.b.ins().band_imm_u(value, i64::from(fsr::CONTROL_MASK));
        let control = self.narrow(control);
        self.store_field(control, cpu(layout::FSR_CONTROL));
        for (index, shift) in (0..).zip(fsr::FCC_SHIFTS).filter(|&(_, shift)| shift < 8 * u32::from(size)) {
            let fcc = self.bit_field(value, shift, 3);
            let fcc = self.b.ins().ireduce(I8, fcc);
            self.set(Slot::fcc(index), fcc);
        }
        self.replace_current_exceptions(value);

        let rounding = self.bit_field(value, fsr::ROUNDING_SHIFT - 5, 3 << 5);
        let accrued = self.bit_field(value, fsr::ACCRUED_SHIFT, EXCEPTIONS);
        let index = self.b.ins().bor(rounding, accrued);
        let index = self.b.ins().ishl_imm_u(index, 2);
        let statuses = self.constant(STATUSES.as_ptr().expose_provenance() as u64);
        let entry = self.b.ins().iadd(statuses, index);
        let status = self.b.ins().load(I32, TRUSTED, entry, 0);
        self.store_field(status, ScratchWord::Result.offset() as i32);
        self.intrinsic(Intrinsic::WriteFloatStatus, &[]);
    }

    /// Emits a store of `%fsr`.
    pub(super) fn store_fsr(&mut self, size: u8, operands: Operands) {
        self.settle_exceptions();
        let (base, offset) = self.address(operands, size.into(), false);
        let control = self.load_field(I32, cpu(layout::FSR_CONTROL));
        let current = self.load_field(I8, cpu(layout::FSR_CURRENT));
        let [control, current] = [control, current].map(|field| self.b.ins().uextend(I64, field));
        let exceptions = self.b.ins().band_imm_u(current, EXCEPTIONS);
        let trap_type = self.b.ins().ushr_imm_u(current, 5);
        let mut fields = vec![(exceptions, 0), (trap_type, fsr::TRAP_TYPE_SHIFT)];
        for (index, shift) in (0..).zip(fsr::FCC_SHIFTS).filter(|&(_, shift)| shift < 8 * u32::from(size)) {
            let fcc = self.get(Slot::fcc(index));
            fields.push((self.b.ins().uextend(I64, fcc), shift));
        }
        let mut value = control;
        for (field, shift) in fields {
            let field = self.b.ins().ishl_imm_u(field, i64::from(shift));
            value = self.b.ins().bor(value, field);
        }
        let value = if size == 8 { value } else { self.narrow(value) };
        let host = self.b.ins().iadd(self.memory, base);
        self.commit();
        let raw = self.b.ins().bswap(value);
        self.b.ins().store(Region::GUEST, raw, host, offset);
        self.catch_fault();
        let without_trap_type = self.b.ins().ireduce(I8, exceptions);
        self.store_field(without_trap_type, cpu(layout::FSR_CURRENT));
        self.queue_access(base, offset, size.into(), true);
        self.look_up(Kind::Store, Some(base), offset.into(), size.into());
    }

    /// Takes the current exceptions from `value`. A deferred operation is dropped, but has cleared the type of the last trap.
    fn replace_current_exceptions(&mut self, value: Value) {
        let deferred = self.get(Slot::DEFERRED);
        let old = self.load_field(I8, cpu(layout::FSR_CURRENT));
        let old = self.b.ins().uextend(I64, old);
        let trap_type = self.b.ins().band_imm_s(old, !EXCEPTIONS);
        let zero = self.constant(0);
        let trap_type = self.b.ins().select(deferred, zero, trap_type);
        let exceptions = self.b.ins().band_imm_u(value, EXCEPTIONS);
        let current = self.b.ins().bor(trap_type, exceptions);
        let current = self.b.ins().ireduce(I8, current);
        self.store_field(current, cpu(layout::FSR_CURRENT));
        Slots::DEFERRED.for_each(|slot| self.forget(slot));
        self.set(Slot::DEFERRED, zero);
    }

    /// The bits of `mask` in `value`, once that is shifted right.
    fn bit_field(&mut self, value: Value, shift: u32, mask: i64) -> Value {
        let shifted = self.b.ins().ushr_imm_u(value, i64::from(shift));
        self.b.ins().band_imm_u(shifted, mask)
    }
}
