//! Moving values between registers and the guest's memory, at an address that has been checked.

use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};
use resparc_runtime::isa::Transfer;
use resparc_runtime::vis::Order;

use super::{Emitter, FunctionKind};

/// The integer type that is so many bytes wide.
pub(crate) fn integer_type(size: u64) -> Type {
    [I8, I16, I32, I64][size.ilog2() as usize]
}

impl<F: FunctionKind> Emitter<'_, '_, F> {
    /// Emits an access, with its bytes in this `order`, at `offset` from the host's address `host`.
    pub(crate) fn access(&mut self, op: Transfer, order: Order, host: Value, offset: i32) {
        let ty = integer_type(op.size());
        match self.stored_value(op, ty) {
            Some(value) => {
                self.commit();
                let value = if order == Order::Big { self.swap_bytes(value) } else { value };
                self.b.ins().store(F::GUEST, value, host, offset);
                F::catch_fault(self);
            }
            None => self.load(op, order, ty, host, offset),
        }
    }

    /// An integer with its bytes in the other order.
    pub(crate) fn swap_bytes(&mut self, value: Value) -> Value {
        let ty = self.b.func.dfg.value_type(value);
        match self.as_constant(value) {
            _ if ty == I8 => value,
            Some(constant) => self.b.ins().iconst(ty, (constant.swap_bytes() >> (64 - ty.bits())) as i64),
            None => self.b.ins().bswap(value),
        }
    }

    fn stored_value(&mut self, op: Transfer, ty: Type) -> Option<Value> {
        Some(match op {
            Transfer::Store { rd, .. } => {
                let value = self.register(rd);
                match self.as_constant(value) {
                    _ if ty == I64 => value,
                    Some(constant) => self.b.ins().iconst(ty, (constant & u64::MAX >> (64 - ty.bits())) as i64),
                    None => self.b.ins().ireduce(ty, value),
                }
            }
            Transfer::StorePair { rd } => {
                let [high, low] = [rd, rd.partner()].map(|register| {
                    let value = self.register(register);
                    self.narrow(value)
                });
                self.join_words(high, low)
            }
            Transfer::StoreFloat { precision, rd } => {
                let value = self.float_register(precision, rd);
                self.cast(ty, value)
            }
            _ => return None,
        })
    }

    fn load(&mut self, op: Transfer, order: Order, ty: Type, host: Value, offset: i32) {
        // A plain byte load could be merged into its user, and would then fault at that user's side exit.
        if let Transfer::Load { size: 1, signed, rd } = op {
            let ins = self.b.ins();
            let value =
                if signed { ins.sload8(I64, F::GUEST, host, offset) } else { ins.uload8(I64, F::GUEST, host, offset) };
            F::catch_fault(self);
            return self.set_register(rd, value);
        }
        // In this form the word needs no extension, which would take a second register.
        if let Transfer::Load { size: 4, signed: false, rd } = op
            && order == Order::Big
        {
            let raw = self.b.ins().uload32(F::GUEST, host, offset);
            F::catch_fault(self);
            let swapped = self.b.ins().bswap(raw);
            let value = self.b.ins().ushr_imm_u(swapped, 32);
            return self.set_register(rd, value);
        }
        let raw = self.b.ins().load(ty, F::GUEST, host, offset);
        F::catch_fault(self);
        let value = self.b.ins().bswap(raw);
        // Two swaps keep a little-endian load apart from its user too.
        let value = if order == Order::Big { value } else { self.b.ins().bswap(value) };
        match op {
            Transfer::Load { signed, rd, .. } => {
                let value = match (ty, signed) {
                    (I64, _) => value,
                    (_, true) => self.b.ins().sextend(I64, value),
                    (_, false) => self.b.ins().uextend(I64, value),
                };
                self.set_register(rd, value);
            }
            Transfer::LoadPair { rd } => {
                let high = self.b.ins().ushr_imm_u(value, 32);
                let low = self.narrow(value);
                let low = self.b.ins().uextend(I64, low);
                self.set_register(rd, high);
                self.set_register(rd.partner(), low);
            }
            Transfer::LoadFloat { precision, rd } => {
                let value = self.cast(if ty == I32 { F32 } else { F64 }, value);
                self.set_float_register(precision, rd, value);
            }
            _ => unreachable!("{op:?} is interpreted"),
        }
    }
}
