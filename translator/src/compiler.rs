//! Turning functions into host code.

use std::mem::offset_of;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{MemFlagsData, Signature, Value};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::{CompiledCode, Context};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use resparc_runtime::Guest;

/// The flags of an access to the simulator's own memory.
pub(crate) const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// A compiler, with the memory that it reuses from region to region.
pub(crate) struct Compiler {
    isa: OwnedTargetIsa,
    context: Context,
    builder: FunctionBuilderContext,
}

impl Compiler {
    pub fn new(isa: OwnedTargetIsa) -> Self {
        Self { isa, context: Context::new(), builder: FunctionBuilderContext::new() }
    }

    /// Compiles a function that cannot fault. `build` is given the host's calling convention, and must [`begin`].
    pub fn function(&mut self, build: impl FnOnce(&mut FunctionBuilder<'_>, CallConv)) -> Vec<u8> {
        self.compile(build).1.code_buffer().to_vec()
    }

    /// Likewise for any function. With its code comes what `build` has returned.
    pub fn compile<T>(&mut self, build: impl FnOnce(&mut FunctionBuilder<'_>, CallConv) -> T) -> (T, &CompiledCode) {
        self.context.clear();
        let mut builder = FunctionBuilder::new(&mut self.context.func, &mut self.builder);
        let result = build(&mut builder, self.isa.default_call_conv());
        builder.seal_all_blocks();
        builder.finalize(self.isa.frontend_config());
        let code = self.context.compile(&*self.isa, &mut ControlPlane::default()).expect("the function is valid");
        assert!(code.buffer.relocs().is_empty(), "compiled code calls no library function");
        (result, code)
    }
}

/// Gives a function its signature and its first block, and returns its parameters.
pub(crate) fn begin(builder: &mut FunctionBuilder<'_>, signature: Signature) -> Vec<Value> {
    builder.func.signature = signature;
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    builder.block_params(entry).to_vec()
}

/// The offset in the guest of a field of its processor.
pub(crate) fn cpu(field: usize) -> i32 {
    (offset_of!(Guest, cpu) + field) as i32
}
