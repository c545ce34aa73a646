//! From the request for a region to its host code.

use cranelift_codegen::ir::Signature;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;

use super::usage::Usage;
use super::{CompiledRegion, Region, RegionRequest};
use crate::backend::compiler::{Compiler, begin, signature};
use crate::emit::Emitter;
use crate::emit::state::Slot;
use crate::instrument::active_memory::routines::handler_signature;
use crate::region::rewrite::{GUEST_DISPLACEMENT, Outline, rewrite};

/// The signature of a region, which takes the guest's memory and its window. Of all conventions, this one has a function save no
/// register.
pub(crate) fn region_signature() -> Signature {
    signature(CallConv::Winch, &[I64, I64], &[])
}

pub(crate) fn compile_region(compiler: &mut Compiler, request: RegionRequest) -> CompiledRegion {
    let mut emitted = None;
    let mut uses_floats = false;
    let code = compiler.compile(request.listing.as_ref(), |b, _| {
        emitted = Some(emit(b, &request));
        uses_floats = b.func.dfg.values().any(|value| !b.func.dfg.value_type(value).is_int());
    });
    let Region { side_exits, intrinsics, .. } = emitted.expect("the function was built");
    let outline =
        Outline { region: request.region, entry: request.plan.nodes[0].label.pc, intrinsics: &intrinsics, uses_floats };
    let code = rewrite(code, &outline);
    if let Some(code) = &code {
        code.dump(request.listing.as_ref());
    }
    CompiledRegion { region: request.region, code, side_exits }
}

fn emit<'a>(b: &mut FunctionBuilder<'_>, request: &'a RegionRequest) -> Region<'a> {
    let [memory, window] = begin(b, region_signature())[..] else { unreachable!() };
    let region = Region {
        request,
        handler_signature: b.import_signature(handler_signature()),
        usage: Usage::new(&request.plan),
        edges: request.plan.nodes.iter().map(|_| Vec::new()).collect(),
        heads: vec![None; request.plan.nodes.len()],
        side_exits: Vec::new(),
        recovery_blocks: Vec::new(),
        intrinsics: Vec::new(),
        callees: [None; 4],
        node: 0,
        faults_to: None,
        may_split: false,
        is_general: false,
        funnel: None,
    };
    let mut emitter =
        Emitter::new(b, (memory, GUEST_DISPLACEMENT), memory, request.target.width, request.listing.as_ref(), region);
    emitter.state.learn(Slot::WINDOW, window);
    emitter.nodes();
    emitter.recovery_blocks();
    emitter.function
}
