//! Cranelift IR for a region: what the emitter is given, what it knows, and what it returns.

mod bridges;
mod budget;
pub(crate) mod build;
pub(crate) mod control;
mod float;
mod float_exceptions;
mod float_general;
mod float_status;
mod holding;
mod instruction;
mod intrinsics;
mod joins;
mod literal_codes;
mod loops;
mod memory;
mod side_exits;
mod usage;
mod vis;
mod windows;

use cranelift_codegen::ir::{FuncRef, InstBuilder, MemFlagsData, SigRef, TrapCode, Value};
use resparc_runtime::code::MAX_BLOCK_LENGTH;
use resparc_runtime::{Address, Width};
use rustc_hash::FxHashSet;

use crate::dump::listing::Listing;
use crate::emit::state::RestartPoint;
use crate::emit::{Emitter, FunctionKind};
use crate::instrument::active_memory::routines::Handlers;
use crate::instrument::events::call_outs::CallOuts;
use crate::instrument::path_counts::ExitCounter;
use crate::region::bridge;
use crate::region::exits::{MAX_STRETCH, RegionId, SideExit};
use crate::region::intrinsic::Intrinsic;
use crate::region::plan::Plan;
use crate::region::rewrite::Assembled;
use crate::region::scratch::ScratchWord;

/// The code of every trap in a region. The trap's side exit says what to do.
pub(crate) const STOP: TrapCode = TrapCode::unwrap_user(1);

/// What regions are compiled for, with the host addresses that they hold as constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub width: Width,
    pub memory_size: u64,
    /// Whether another process may see the guest's stores, so that a `membar` takes a fence of the host.
    pub needs_fences: bool,
    /// Whether several processors run the code. It may then be made from blocks that the guest at hand has never decoded.
    pub is_shared: bool,
    /// The blocks to call out for, if the code carries event instrumentation.
    pub call_outs: Option<CallOuts>,
    /// How to reach the simulator, if the code makes the lookups of Active Memory.
    pub lookups: Option<Handlers>,
    /// Whether the code calls out for a [light trap](resparc_runtime::isa::Instruction::is_light_trap), rather than stop.
    pub serves_light_traps: bool,
    /// Whether the code calls out for a [bridge](crate::region::bridge), rather than stop.
    pub has_bridges: bool,
    /// Whether the code checks `%sp` against the guest's fence.
    pub checks_stack_fence: bool,
    /// Whether the processor is a bare one. Its windows do not spill, and its traps are too common to cost a host signal.
    pub is_bare: bool,
    /// The first address of a bare processor's RAM, and its size.
    pub ram: (u32, u32),
}

impl Target {
    /// The most instructions that the code executes between two tests of its budget. A timed board runs in many short stretches as an
    /// interrupt draws near, and what is too short for translated code is interpreted.
    pub fn stretch(&self) -> usize {
        if self.is_bare && self.call_outs.is_some() { MAX_BLOCK_LENGTH } else { MAX_STRETCH }
    }

    /// The most instructions by which the code can overshoot its budget. A bridge that stops is followed by one more.
    pub fn overshoot(&self) -> u64 {
        (self.stretch() + if self.has_bridges { bridge::MAX_SLOTS + 1 } else { 0 }) as u64
    }
}

/// A region to compile.
pub(crate) struct RegionRequest {
    pub region: RegionId,
    pub plan: Plan,
    /// The counters of each node, where its branch is not taken and where it is. Empty unless the code makes a profile.
    pub exit_counters: Vec<[Option<ExitCounter>; 2]>,
    /// The blocks to compile in the general form.
    pub general: FxHashSet<Address>,
    /// The instructions that have needed the board: an access then tests its address rather than take a host signal, and a rotation stops
    /// at its limit rather than call out.
    pub requesters: Vec<Address>,
    pub target: Target,
    /// The notes for the dump, if the region is to be dumped.
    pub listing: Option<Listing>,
}

/// Host code that is ready to install.
pub(crate) struct CompiledRegion {
    pub region: RegionId,
    /// The code, unless the region has proved too large.
    pub code: Option<Assembled>,
    pub side_exits: Vec<SideExit>,
}

/// What only the emitter of a region knows.
pub(crate) struct Region<'a> {
    pub request: &'a RegionRequest,
    pub handler_signature: SigRef,
    usage: usage::Usage,
    /// The open edges to each node.
    edges: Vec<Vec<joins::Edge>>,
    /// The head of the loop that each node starts, once that is emitted.
    heads: Vec<Option<loops::LoopHead>>,
    side_exits: Vec<SideExit>,
    recovery_blocks: Vec<side_exits::RecoveryBlock>,
    intrinsics: Vec<Intrinsic>,
    /// The function that intrinsics call, for each number of arguments.
    callees: [Option<FuncRef>; 4],
    /// The index of the current node.
    node: usize,
    /// The restart point of the latest access.
    faults_to: Option<RestartPoint>,
    /// Whether the interpreter may have reported a part of the current block.
    pub may_split: bool,
    /// Whether the current block is compiled in the general form, without speculation on its values.
    is_general: bool,
    /// The value of `%gsr` at the latest `faligndata` of the current block, and the order of bytes that it gives.
    funnel: Option<(Value, Value)>,
}

impl FunctionKind for Region<'_> {
    const GUEST: MemFlagsData = MemFlagsData::new().with_trap_code(Some(STOP));

    /// Leaves by a trap if it can, which is quicker to compile. That takes a host signal, so it is for what is very rare.
    fn leave_if(this: &mut Emitter<'_, '_, Self>, condition: Value) {
        if this.may_fault().is_in_memory {
            this.b.ins().trapnz(condition, STOP);
        } else {
            this.restart_if(condition);
        }
    }

    fn read_codes(this: &mut Emitter<'_, '_, Self>) -> Value {
        this.ccr()
    }

    fn check_results(this: &mut Emitter<'_, '_, Self>) {
        this.check_results();
    }

    fn guest_address(this: &mut Emitter<'_, '_, Self>) -> Value {
        this.word(ScratchWord::Guest)
    }

    fn catch_fault(this: &mut Emitter<'_, '_, Self>) {
        this.catch_fault();
    }

    fn commit(this: &mut Emitter<'_, '_, Self>) {
        this.check_results();
        this.state.restart = None;
    }
}
