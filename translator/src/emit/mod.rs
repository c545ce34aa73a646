//! From a plan to Cranelift's intermediate form.
//!
//! Nodes are emitted in order, each once all the forward edges to it are. Every instruction here has its definition in
//! the interpreter, which also executes whatever is too rare to be worth host code.

mod codes;
mod control;
mod events;
mod float;
mod float_registers;
mod integer;
mod loops;
mod memory;
mod state;
mod vis;
mod windows;

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{self, Function, InstBuilder, InstructionData, Opcode, SigRef, SourceLoc, TrapCode, Value};
use cranelift_codegen::isa::TargetFrontendConfig;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use resparc_runtime::isa::{Instruction, Test, Transfer};
use resparc_runtime::{Address, Width};
use rustc_hash::FxHashMap;
use state::{Place, Places, State};

use crate::host::{Stubs, call_signature, region_signature};
use crate::plan::Plan;
use crate::probes::Reports;
use crate::scratch::Word;
use crate::site::{Job, Position, RegionId, Resume, Site, SiteId};

/// The code of every trap. Its site says what to do.
const STOP: TrapCode = TrapCode::unwrap_user(1);

/// What regions are compiled for, with the host addresses that they hold as constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub width: Width,
    pub memory_size: u64,
    /// The blocks to report, if the code carries probes.
    pub reports: Option<Reports>,
    pub jump_cache: usize,
    pub stubs: Stubs,
}

/// A region to compile.
pub(crate) struct Request {
    pub region: RegionId,
    pub plan: Plan,
    /// The cell of each target outside the region.
    pub cells: FxHashMap<Address, usize>,
    pub target: Target,
}

/// Fills `function` with the region, and returns its sites.
pub(crate) fn region(
    request: &Request,
    function: &mut Function,
    context: &mut FunctionBuilderContext,
    config: TargetFrontendConfig,
) -> Vec<Site> {
    function.signature = region_signature();
    let mut b = FunctionBuilder::new(function, context);
    let entry = b.create_block();
    b.append_block_params_for_function_params(entry);
    b.switch_to_block(entry);
    b.seal_block(entry);
    let mut emitter = Emitter {
        request,
        guest: b.block_params(entry)[0],
        memory: b.block_params(entry)[1],
        region_signature: b.import_signature(region_signature()),
        call_signature: b.import_signature(call_signature()),
        joins: control::joins(&request.plan, &mut b),
        b,
        variables: [None; Place::COUNT],
        state: State::default(),
        sites: Vec::new(),
        position: Position::default(),
        resume: Resume::Stored,
        may_split: false,
    };
    emitter.nodes();
    emitter.b.seal_all_blocks();
    emitter.b.finalize(config);
    emitter.sites
}

struct Emitter<'a> {
    request: &'a Request,
    b: FunctionBuilder<'a>,
    /// The host address of the guest.
    guest: Value,
    /// The host address of the guest's address 0.
    memory: Value,
    region_signature: SigRef,
    call_signature: SigRef,
    variables: [Option<Variable>; Place::COUNT],
    joins: Vec<control::Join>,
    state: State,
    sites: Vec<Site>,
    /// The instruction that is being emitted.
    position: Position,
    /// Where the interpreter would take over from it.
    resume: Resume,
    /// Whether the interpreter may have reported a part of the current block.
    may_split: bool,
}

impl Emitter<'_> {
    /// Emits an instruction that is not a control transfer.
    fn instruction(&mut self, instruction: Instruction) {
        match instruction {
            Instruction::SetHigh { rd, value } => {
                let value = self.constant(value.into());
                self.set_register(rd, value);
            }
            Instruction::Alu { op, rd, operands } if integer::is_inline(op, false) => self.alu(op, rd, operands),
            Instruction::AluCc { op, rd, operands } if integer::is_inline(op, true) => self.alu_cc(op, rd, operands),
            Instruction::MoveIf { test, rd, operands } => self.move_if(test, rd, operands),
            Instruction::Load { size, signed, rd, address } => {
                self.transfer(Transfer::Load { size, signed, rd }, address);
            }
            Instruction::Store { size, rd, address } => self.transfer(Transfer::Store { size, rd }, address),
            Instruction::Transfer { op, space, address } if let Some(shape) = self.shape(op, space) => {
                self.transfer_in_space(op, space, shape, address);
            }
            Instruction::Vis { op, rd, rs1, rs2 } if vis::is_inline(op) => self.vis(op, rd, rs1, rs2),
            Instruction::Save { rd, operands } | Instruction::Restore { rd, operands } => {
                let sum = self.sum(operands);
                self.turn_window(instruction);
                self.set_register(rd, sum);
            }
            Instruction::ReadState { state, rd } if integer::is_inline_state(state) => self.read_state(state, rd),
            Instruction::WriteState { state, operands } if integer::is_inline_state(state) => {
                self.write_state(state, operands)
            }
            Instruction::Float { op, rd, rs1, rs2 } if float::is_inline(op) => self.float(op, rd, rs1, rs2),
            Instruction::Hint | Instruction::TrapIf { test: Test::Never, .. } => {}
            Instruction::TrapIf { test, .. } if test.is_conditional() => {
                let taken = self.test(test);
                self.trap_if(taken);
            }
            _ if instruction.enters_kernel() => {
                self.stop(Job::Interpret);
                let unreachable = self.b.create_block();
                self.start(unreachable);
            }
            _ => {
                self.interpret(instruction);
                (self.state.known, self.state.derivation) = (Places::default(), None);
            }
        }
    }

    /// Calls the interpreter for one instruction. The caller must forget or reload what that changes.
    fn interpret(&mut self, instruction: Instruction) {
        let failed = self.call(Job::Execute(self.position, instruction));
        self.b.ins().trapnz(failed, STOP);
        self.may_split |= !matches!(instruction, Instruction::Float { .. } | Instruction::Vis { .. });
    }

    /// Calls out for a job, and returns its result.
    fn call(&mut self, job: Job) -> Value {
        let site = self.site(job);
        let (stub, site) = (self.constant(self.request.target.stubs.call.0 as u64), self.site_value(site));
        self.b.ins().call_indirect(self.call_signature, stub, &[self.guest, site]);
        if self.request.target.reports.is_some() {
            self.reload(Place::EVENT_TAIL);
            self.reload(Place::ACCESS_TAIL);
        }
        self.word(Word::Result)
    }

    /// Returns to the engine.
    fn stop(&mut self, job: Job) {
        let site = self.site(job);
        let site = self.site_value(site);
        self.b.ins().return_(&[site]);
    }

    /// Returns to the engine if `condition` is not zero.
    fn stop_if(&mut self, condition: Value, job: Job) {
        let (stopping, going_on) = (self.cold_block(), self.b.create_block());
        self.b.ins().brif(condition, stopping, &[], going_on, &[]);
        self.aside(stopping, |this| this.stop(job));
        self.start(going_on);
    }

    /// Hands over to the interpreter if `condition` is not zero. This takes a host signal, so it is
    /// for what is very rare.
    fn trap_if(&mut self, condition: Value) {
        self.may_fault();
        self.b.ins().trapnz(condition, STOP);
    }

    /// Gives what follows a restart point: the one that still holds, or else a new one here.
    fn may_fault(&mut self) -> SiteId {
        let site = self.state.restart.unwrap_or_else(|| self.site(Job::Interpret));
        self.state.restart = Some(site);
        self.b.set_srcloc(SourceLoc::new(site.0));
        site
    }

    /// Goes back to the restart point if `condition` is not zero, without a host signal.
    fn restart_if(&mut self, condition: Value) {
        let (site, restarting, going_on) = (self.may_fault(), self.cold_block(), self.b.create_block());
        self.b.ins().brif(condition, restarting, &[], going_on, &[]);
        self.start(restarting);
        let site = self.site_value(site);
        self.b.ins().return_(&[site]);
        self.start(going_on);
    }

    /// Gives up the restart point, before something that cannot be done twice.
    fn commit(&mut self) {
        self.check_results();
        self.state.restart = None;
    }

    /// Makes this point a site: that of whatever faults next.
    fn site(&mut self, job: Job) -> SiteId {
        self.commit();
        self.flush();
        let site = self.describe(job);
        self.b.set_srcloc(SourceLoc::new(site.0));
        site
    }

    fn describe(&mut self, job: Job) -> SiteId {
        self.sites.push(Site { job, resume: self.resume, pending: self.state.pending });
        SiteId::new(self.request.region, self.sites.len() - 1)
    }

    fn site_value(&mut self, site: SiteId) -> Value {
        self.b.ins().iconst(I32, i64::from(site.0))
    }

    /// Goes on in a block whose predecessors have all been emitted.
    fn start(&mut self, block: ir::Block) {
        self.b.switch_to_block(block);
        self.b.seal_block(block);
    }

    fn cold_block(&mut self) -> ir::Block {
        let block = self.b.create_block();
        self.b.set_cold_block(block);
        block
    }

    /// Emits code off the usual path. It may store and load places, but must end with all that is known here still
    /// valid; what it learns is forgotten.
    fn aside(&mut self, block: ir::Block, emit: impl FnOnce(&mut Self)) {
        let (state, resume) = (self.state.clone(), self.resume);
        self.start(block);
        emit(self);
        (self.state, self.resume) = (state, resume);
    }

    fn constant(&mut self, value: u64) -> Value {
        self.b.ins().iconst(I64, value as i64)
    }

    fn as_constant(&self, value: Value) -> Option<u64> {
        match self.definition(value)? {
            InstructionData::UnaryImm { opcode: Opcode::Iconst, imm } => Some(imm.bits() as u64),
            _ => None,
        }
    }

    fn definition(&self, value: Value) -> Option<InstructionData> {
        let dfg = &self.b.func.dfg;
        dfg.value_def(value).inst().map(|inst| dfg.insts[inst])
    }
}
