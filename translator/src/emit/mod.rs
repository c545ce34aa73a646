//! From SPARC instructions to Cranelift's intermediate form (CLIF): the part that regions and wrong paths share.
//!
//! Every instruction here has its definition in the interpreter, which also executes whatever is too rare to be worth
//! host code.

pub(crate) mod addresses;
mod codes;
pub(crate) mod float;
mod float_registers;
mod integer;
mod slots;
pub(crate) mod state;
pub(crate) mod transfers;
mod vectors;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder, InstructionData, MemFlagsData, Opcode, Value};
use cranelift_frontend::FunctionBuilder;
use resparc_runtime::Width;
use state::State;

use crate::dump::listing::{BlockPart, CodeLocation, Listing};
use crate::region::exits::{Position, Resume, SideExitId};

/// A kind of function that guest code is compiled to: a region or a wrong path.
pub(crate) trait FunctionKind: Sized {
    /// The flags of an access to the guest's memory.
    const GUEST: MemFlagsData;

    /// Leaves the current instruction to the interpreter if `condition` is not zero.
    fn leave_if(this: &mut Emitter<'_, '_, Self>, condition: Value);

    /// Emits the slow path that gets the value of `%ccr`.
    fn read_codes(this: &mut Emitter<'_, '_, Self>) -> Value;

    /// Checks the floating-point results so far, before their bits are taken for something else.
    fn check_results(_: &mut Emitter<'_, '_, Self>) {}

    /// The host address of the guest, for a use other than as the base of a load or a store.
    fn guest_address(this: &mut Emitter<'_, '_, Self>) -> Value {
        this.guest.0
    }

    /// Follows each access to the guest's memory, with what is needed if that faults.
    fn catch_fault(_: &mut Emitter<'_, '_, Self>) {}

    /// Gives up the restart point, before something that cannot be done twice.
    fn commit(_: &mut Emitter<'_, '_, Self>) {}
}

/// A floating-point comparison, which a later test of its `%fcc` can make again in place of looking at that.
#[derive(Clone, Copy)]
pub(crate) struct Comparison {
    pub fcc: Value,
    pub operands: [Value; 2],
}

pub(crate) struct Emitter<'b, 'f, F> {
    pub b: &'b mut FunctionBuilder<'f>,
    /// The base and the offset that stand for the guest in a load or a store.
    guest: (Value, i32),
    /// The host address of the guest's address 0.
    pub memory: Value,
    pub width: Width,
    pub state: State,
    /// The instruction that is being emitted.
    pub position: Position,
    /// Whether the code that is being emitted seldom runs, and so goes to the end of the function.
    pub is_cold: bool,
    /// Where the interpreter would take over from the current instruction.
    pub resume: Resume,
    /// Whether the current block may have changed `%sp`.
    pub may_move_stack: bool,
    /// The floating-point comparisons so far.
    pub comparisons: Vec<Comparison>,
    /// The notes to attach to the code, if it is dumped.
    listing: Option<&'b Listing>,
    /// The source location that new instructions get.
    location: CodeLocation,
    pub function: F,
}

impl<'b, 'f, F: FunctionKind> Emitter<'b, 'f, F> {
    pub fn new(
        b: &'b mut FunctionBuilder<'f>,
        guest: (Value, i32),
        memory: Value,
        width: Width,
        listing: Option<&'b Listing>,
        function: F,
    ) -> Self {
        Self {
            b,
            guest,
            memory,
            width,
            state: State::default(),
            position: Position::default(),
            is_cold: false,
            resume: Resume::Stored,
            may_move_stack: false,
            comparisons: Vec::new(),
            listing,
            location: CodeLocation::default(),
            function,
        }
    }

    /// In a dump, has what follows stand for this part of the current block.
    pub fn annotate(&mut self, part: BlockPart) {
        if let Some(listing) = self.listing {
            self.set_note(listing.note(self.position.block, part));
        }
    }

    /// Has whatever faults from here on take `side_exit`.
    pub fn fault_to(&mut self, side_exit: SideExitId) {
        self.location.site = side_exit.index() as u32;
        self.b.set_srcloc(self.location.into());
    }

    /// Gives the instructions that `emit` adds this number in their source location.
    pub fn at_site(&mut self, site: usize, emit: impl FnOnce(&mut FunctionBuilder<'_>)) {
        self.b.set_srcloc(CodeLocation { site: site as u32, ..self.location }.into());
        emit(self.b);
        self.b.set_srcloc(self.location.into());
    }

    /// The note of a dump that new instructions stand under.
    pub fn note(&self) -> u32 {
        self.location.note
    }

    pub fn set_note(&mut self, note: u32) {
        if note != self.location.note {
            self.location.note = note;
            self.b.set_srcloc(self.location.into());
        }
    }

    pub fn leave_if(&mut self, condition: Value) {
        F::leave_if(self, condition);
    }

    pub fn commit(&mut self) {
        F::commit(self);
    }

    pub fn resume_at(&mut self, resume: Resume) {
        (self.resume, self.state.fetched_ahead) = (resume, 0);
    }

    /// Goes to `unusual` if `condition` is not zero, and otherwise on.
    pub fn divert_if(&mut self, condition: Value, unusual: ir::Block) {
        let usual = self.new_block();
        self.b.ins().brif(condition, unusual, &[], usual, &[]);
        self.start(usual);
    }

    /// Goes on in `block`, which is empty.
    pub fn start(&mut self, block: ir::Block) {
        self.b.switch_to_block(block);
        self.is_cold = self.b.func.layout.is_cold(block);
    }

    /// A block that is as cold as the current one.
    pub fn new_block(&mut self) -> ir::Block {
        if self.is_cold { self.cold_block() } else { self.b.create_block() }
    }

    pub fn cold_block(&mut self) -> ir::Block {
        let block = self.b.create_block();
        self.b.set_cold_block(block);
        block
    }

    /// Emits `block`, which is one side of a branch or a slow path, and then goes back to the state before it.
    ///
    /// The code may store and load slots, but if it rejoins, all that is known here must still be valid. What it learns is
    /// forgotten.
    pub fn emit_path(&mut self, block: ir::Block, emit: impl FnOnce(&mut Self)) {
        let state = self.state.clone();
        let resume = self.resume;
        let note = self.location.note;
        let is_cold = self.is_cold;
        self.start(block);
        emit(self);
        self.is_cold = is_cold;
        self.state = state;
        self.resume = resume;
        self.set_note(note);
    }

    pub fn constant(&mut self, value: u64) -> Value {
        self.b.ins().iconst(I64, value as i64)
    }

    /// The bits that a guest address can have, but that none has in an address space of this `size`.
    pub fn bits_beyond(&self, size: u64) -> u64 {
        self.width.address(!(size - 1)).0
    }

    /// The bits of `value` that `mask` selects.
    ///
    /// A wide mask goes first. As a second operand it would be read from a pool, which costs a line of the data cache.
    pub fn select_bits(&mut self, value: Value, mask: u64) -> Value {
        let constant = self.constant(mask);
        if i32::try_from(mask as i64).is_ok() {
            self.b.ins().band(value, constant)
        } else {
            self.b.ins().band(constant, value)
        }
    }

    pub fn as_constant(&self, value: Value) -> Option<u64> {
        match self.definition(value)? {
            InstructionData::UnaryImm { opcode: Opcode::Iconst, imm } => Some(imm.bits() as u64),
            _ => None,
        }
    }

    pub fn definition(&self, value: Value) -> Option<InstructionData> {
        let dfg = &self.b.func.dfg;
        dfg.value_def(value).inst().map(|inst| dfg.insts[inst])
    }
}
