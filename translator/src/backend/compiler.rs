//! Running Cranelift on one function, and the settings and conventions that all generated code shares.

use std::io::{self, Write};
use std::mem::offset_of;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{AbiParam, MemFlagsData, Signature, SourceLoc, Type, Value};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CompiledCode, Context};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use resparc_runtime::Guest;

use super::decode::location_at;
use super::error::HostError;
use crate::dump::listing::{Format, Listing};

/// The flags of an access to the simulator's own memory.
pub(crate) const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// A compiled function, which needs no relocation.
pub(crate) struct MachineCode {
    pub signature: Signature,
    pub bytes: Vec<u8>,
}

/// Cranelift, with the memory that it reuses from function to function.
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
    pub fn function(&mut self, build: impl FnOnce(&mut FunctionBuilder<'_>, CallConv)) -> MachineCode {
        self.listed_function(None, build)
    }

    /// Like [`Self::function`], but dumps the function if it has a `listing`.
    pub fn listed_function(
        &mut self,
        listing: Option<&Listing>,
        build: impl FnOnce(&mut FunctionBuilder<'_>, CallConv),
    ) -> MachineCode {
        let code = self.compile(listing, build);
        assert!(code.buffer.relocs().is_empty(), "compiled code calls no library function");
        let bytes = code.code_buffer().to_vec();
        if let Some(listing) = listing.filter(|listing| listing.format == Format::Asm) {
            print(&listing.with_assembly(&bytes, 0, |offset| location_at(code, offset).note, |_| None));
        }
        MachineCode { signature: self.context.func.signature.clone(), bytes }
    }

    /// Returns Cranelift's own result for a function. The caller must dump that, if the `listing` is one of host code.
    pub fn compile(
        &mut self,
        listing: Option<&Listing>,
        build: impl FnOnce(&mut FunctionBuilder<'_>, CallConv),
    ) -> &CompiledCode {
        self.context.clear();
        // Cranelift stores locations relative to the first, and would take the one just below that for none.
        self.context.func.params.ensure_base_srcloc(SourceLoc::new(0));
        let mut builder = FunctionBuilder::new(&mut self.context.func, &mut self.builder);
        build(&mut builder, self.isa.default_call_conv());
        builder.seal_all_blocks();
        builder.finalize(self.isa.frontend_config());
        if let Some(listing) = listing.filter(|listing| listing.format == Format::Clif) {
            print(&listing.with_clif(&self.context.func));
        }
        self.context.compile(&*self.isa, &mut ControlPlane::default()).expect("the function is valid")
    }
}

/// Prints a dump in one piece, since other threads may be printing too.
pub(crate) fn print(text: &str) {
    // If standard error is gone, there is nobody left to tell.
    _ = io::stderr().write_all(text.as_bytes());
}

/// Gives a function its signature and its first block, and returns its parameters.
pub(crate) fn begin(builder: &mut FunctionBuilder<'_>, signature: Signature) -> Vec<Value> {
    builder.func.signature = signature;
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    builder.block_params(entry).to_vec()
}

pub(crate) fn signature(call_conv: CallConv, parameters: &[Type], results: &[Type]) -> Signature {
    let list = |types: &[Type]| types.iter().copied().map(AbiParam::new).collect();
    Signature { params: list(parameters), returns: list(results), call_conv }
}

pub(crate) fn isa() -> Result<OwnedTargetIsa, HostError> {
    let mut flags = settings::builder();
    let verify = if cfg!(debug_assertions) { "true" } else { "false" };
    // The emitter already keeps registers in SSA values and folds constants, which is most of what the optimizer could
    // do here. The pinned register holds the budget of a region.
    let choices = [
        ("opt_level", "none"),
        ("enable_verifier", verify),
        ("enable_pinned_reg", "true"),
        ("preserve_frame_pointers", "true"),
        ("unwind_info", "false"),
    ];
    for (name, value) in choices {
        flags.set(name, value).expect("Cranelift has these settings");
    }
    let builder = cranelift_native::builder().map_err(|why| HostError::Unsupported(why.to_owned()))?;
    builder.finish(settings::Flags::new(flags)).map_err(|why| HostError::Unsupported(why.to_string()))
}

/// The offset in [`Guest`] of the processor's field at the offset `field`.
pub(crate) const fn cpu(field: usize) -> i32 {
    (offset_of!(Guest, cpu) + field) as i32
}
