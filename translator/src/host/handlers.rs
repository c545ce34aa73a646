//! The routines through which a region reaches the handler of an Active Memory simulator.

use std::mem::offset_of;

use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;
use resparc_uarch::active::{Table, Test};

use super::{Activation, Code, Host, signature};
use crate::compiler::{Compiler, begin};
use crate::lookups::{Description, Lookup, Lookups, Tally};

const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// The function that a region calls for a reference, with the context that [`Host::enter`] was given.
pub(crate) type Handler = unsafe extern "C" fn(address: u64, Description, context: *mut (), Tally);

/// What regions with lookups are compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Handlers {
    pub table: Table,
    pub placement: Lookup,
    /// For each kind of reference.
    pub routines: [Routines; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Routines {
    /// Calls the handler, once a lookup has passed.
    pub act: Code,
    /// Makes the lookup, and then does the same if need be.
    pub look_up: Code,
    /// Leaves the lookup to Rust, which can make one for several blocks.
    pub refer: Code,
}

/// A routine takes an address and a [`Description`]. It preserves every register.
pub(crate) fn handler_signature() -> Signature {
    signature(CallConv::PreserveAll, &[I64, I64], &[])
}

/// Goes to `needed` if the state at the host address `state` passes `test`, and else to `otherwise`.
pub(crate) fn branch_on_state(b: &mut FunctionBuilder<'_>, state: Value, test: Test, needed: Block, otherwise: Block) {
    match test {
        Test::Never => b.ins().jump(otherwise, &[]),
        Test::Always => b.ins().jump(needed, &[]),
        Test::Lacks(bits) => {
            let state = b.ins().load(I8, TRUSTED, state, 0);
            let bits = b.ins().band_imm_u(state, i64::from(bits));
            b.ins().brif(bits, otherwise, &[], needed, &[])
        }
        Test::Listed(list) => {
            let (state, list) = (b.ins().uload8(I64, TRUSTED, state, 0), b.ins().iconst(I64, list as i64));
            let entry = b.ins().iadd(list, state);
            let is_needed = b.ins().uload8(I32, TRUSTED, entry, 0);
            b.ins().brif(is_needed, needed, &[], otherwise, &[])
        }
    };
}

impl Host {
    /// Installs the routines for good. There must be no region yet.
    pub fn install_handlers(
        &mut self,
        &Lookups { table, placement, .. }: &Lookups,
        functions: [[Handler; 2]; 3],
    ) -> Handlers {
        let (mut compiler, activation) = (Compiler::new(self.isa.clone()), self.activation.expose_provenance());
        let mut install = |bytes: Vec<u8>| self.memory.append(&bytes).expect("an empty arena holds the routines");
        let routines = std::array::from_fn(|kind| {
            let [refer, act] = functions[kind]
                .map(|function| install(compiler.function(|b, native| call(b, native, activation, function))));
            Routines {
                act,
                look_up: install(compiler.function(|b, _| look_up(b, table, table.tests[kind], act))),
                refer,
            }
        });
        self.memory.keep();
        Handlers { table, placement, routines }
    }
}

fn call(b: &mut FunctionBuilder<'_>, native: CallConv, activation: usize, function: Handler) {
    let [address, description] = begin(b, handler_signature())[..] else { unreachable!() };
    let (activation, tally) = (b.ins().iconst(I64, activation as i64), b.ins().get_pinned_reg(I64));
    let context = b.ins().load(I64, TRUSTED, activation, offset_of!(Activation, context) as i32);
    let function = b.ins().iconst(I64, (function as *const ()).expose_provenance() as i64);
    let signature = b.import_signature(signature(native, &[I64; 4], &[]));
    b.ins().call_indirect(signature, function, &[address, description, context, tally]);
    b.ins().return_(&[]);
}

fn look_up(b: &mut FunctionBuilder<'_>, table: Table, test: Test, handler: Code) {
    let [address, description] = begin(b, handler_signature())[..] else { unreachable!() };
    let (needed, done) = (b.create_block(), b.create_block());
    let (number, states) =
        (b.ins().ushr_imm_u(address, i64::from(table.block_shift)), b.ins().iconst(I64, table.states as i64));
    let state = b.ins().iadd(states, number);
    branch_on_state(b, state, test, needed, done);

    b.set_cold_block(needed);
    b.switch_to_block(needed);
    let (signature, handler) = (b.import_signature(handler_signature()), b.ins().iconst(I64, handler.0 as i64));
    b.ins().call_indirect(signature, handler, &[address, description]);
    b.ins().jump(done, &[]);

    b.switch_to_block(done);
    b.ins().return_(&[]);
}
