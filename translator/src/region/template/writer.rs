//! The state of a template that is being written, and the pieces that all of its instructions use.

use resparc_runtime::cpu::{Derivation, FloatRegister, Register, layout};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::{Instruction, Operands};

use self::HostRegister::{Rax, Rcx};
use super::TemplateRequest;
use crate::backend::bytes::ByteSink;
use crate::dump::listing::BlockPart;
use crate::emit::state::Slot;
use crate::region::emit::CompiledRegion;
use crate::region::exits::{ExitReason, Pending, Position, Resume, SideExit, SideExitId};
use crate::region::intrinsic::Intrinsic;
use crate::region::rewrite::line::{Bytes, Condition, Fault, Kind, Label, Line, ONWARD, Target};
use crate::region::rewrite::{Outline, finish};
use crate::region::scratch::{FRAME_OFFSET, ScratchWord, field};

/// The host's registers that take operands, in the order of their numbers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum HostRegister {
    Rax,
    Rcx,
    Rdx,
}

impl From<HostRegister> for u8 {
    fn from(register: HostRegister) -> Self {
        register as Self
    }
}

pub(super) struct Writer<'a> {
    pub request: &'a TemplateRequest,
    lines: Vec<Line>,
    /// The instructions since the last line.
    bytes: ByteSink,
    /// The lines that go after all others.
    pads: Vec<Line>,
    side_exits: Vec<SideExit>,
    free_label: Label,
    note: u32,
    pub position: Position,
    /// Where the interpreter would take over from the current instruction.
    pub resume: Resume,
    /// The instructions of finished blocks that the budget has yet to be charged for.
    pub pending: Pending,
    /// How the condition codes are derived, if the template has set them.
    pub derivation: Option<Derivation>,
    /// The guest's register whose value `rax` has had since the last instruction of the host.
    in_rax: Option<Register>,
}

impl<'a> Writer<'a> {
    pub fn new(request: &'a TemplateRequest) -> Self {
        Self {
            request,
            lines: Vec::with_capacity(64),
            bytes: ByteSink(Vec::with_capacity(256)),
            pads: Vec::new(),
            side_exits: Vec::new(),
            free_label: Label(ONWARD.0 + 1),
            note: 0,
            position: Position { block: request.nodes[0].label.pc, index: 0 },
            resume: Resume::Stored,
            pending: Pending::NONE,
            derivation: None,
            in_rax: None,
        }
    }

    pub fn finish(mut self) -> CompiledRegion {
        self.end_line();
        self.lines.append(&mut self.pads);
        let TemplateRequest { region, ref nodes, ref listing, .. } = *self.request;
        let outline = Outline { region, entry: nodes[0].label.pc, intrinsics: &[], uses_floats: false };
        let code = finish(self.lines, &outline, self.free_label);
        code.dump(listing.as_ref());
        self.side_exits.shrink_to_fit();
        CompiledRegion { region, code: Some(code), side_exits: self.side_exits }
    }

    /// Where the next instructions go. They may change `rax`.
    pub fn bytes(&mut self) -> &mut ByteSink {
        self.in_rax = None;
        &mut self.bytes
    }

    pub fn line(&mut self, kind: Kind) {
        self.end_line();
        self.in_rax = None;
        self.lines.push(Line { kind, note: self.note });
    }

    /// In a dump, has what follows stand for this part of the current block.
    pub fn annotate(&mut self, part: BlockPart) {
        if let Some(listing) = &self.request.listing {
            self.end_line();
            self.note = listing.note(self.position.block, part);
        }
    }

    fn end_line(&mut self) {
        let pieces = self.bytes.0.chunks(Bytes::CAPACITY);
        self.lines.extend(pieces.map(|piece| Line { kind: Kind::Plain(Bytes::new(&[piece])), note: self.note }));
        self.bytes.0.clear();
    }

    pub fn label(&mut self) -> Label {
        self.free_label.0 += 1;
        Label(self.free_label.0 - 1)
    }

    pub fn branch_if(&mut self, condition: Condition, label: Label) {
        self.line(Kind::Branch(Some(condition), Target::Label(label)));
    }

    pub fn jump(&mut self, label: Label) {
        self.line(Kind::Branch(None, Target::Label(label)));
    }

    /// A new side exit before the current instruction.
    pub fn side_exit(&mut self, reason: ExitReason) -> SideExitId {
        self.side_exits.push(SideExit { reason, resume: self.resume, pending: self.pending, path: None });
        SideExitId::new(self.request.region, self.side_exits.len() - 1)
    }

    /// The label of cold code that takes `side_exit`.
    pub fn pad(&mut self, side_exit: SideExitId) -> Label {
        let label = self.label();
        let kinds = [Kind::Label(label), Kind::Intrinsic(Intrinsic::Exit(side_exit))];
        self.pads.extend(kinds.map(|kind| Line { kind, note: self.note }));
        label
    }

    /// Leaves the current instruction to the interpreter if the host's flags meet `condition`.
    pub fn leave_if(&mut self, condition: Condition, reason: ExitReason) -> SideExitId {
        let side_exit = self.side_exit(reason);
        let pad = self.pad(side_exit);
        self.branch_if(condition, pad);
        side_exit
    }

    pub fn stop(&mut self, reason: ExitReason) {
        let side_exit = self.side_exit(reason);
        self.line(Kind::Intrinsic(Intrinsic::Exit(side_exit)));
    }

    /// Has a fault of the host's next instruction take `side_exit`.
    pub fn may_fault(&mut self, side_exit: SideExitId) {
        self.line(Kind::Faulting(Bytes::new(&[]), Fault::SideExit(side_exit)));
    }

    /// Calls the interpreter for the current instruction.
    pub fn interpret(&mut self, instruction: Instruction) {
        /// A call-out takes about as long as a region saves on this many entries.
        const COST: i32 = 3;
        let side_exit = self.side_exit(ExitReason::Execute(self.position, instruction));
        self.line(Kind::Intrinsic(Intrinsic::CallOut { side_exit, may_have_floats: false }));
        asm!(self
            ; sub DWORD [r12], COST
            ; cmp QWORD [rbp + ScratchWord::Result.displacement()], 0
        );
        let failed = self.pad(side_exit);
        self.branch_if(Condition::NOT_EQUAL, failed);
        self.derivation = None;
    }

    /// Puts the guest's `register` in the `host`'s.
    pub fn read(&mut self, host: HostRegister, register: Register) {
        let in_rax = self.in_rax;
        match offset_of(register) {
            _ if in_rax == Some(register) && host == Rax => {}
            _ if in_rax == Some(register) => asm!(self; mov Rq(host), rax),
            offset if register.is_windowed() => asm!(self; mov Rq(host), [BYTE rsi + offset]),
            offset => asm!(self; mov Rq(host), [BYTE rbp + offset]),
        }
        self.in_rax = if host == Rax { Some(register) } else { in_rax };
    }

    /// Puts `rax` in the guest's `register`.
    pub fn write(&mut self, register: Register) {
        match offset_of(register) {
            _ if register == Register::ZERO => return,
            offset if register.is_windowed() => asm!(self; mov [BYTE rsi + offset], rax),
            offset => asm!(self; mov [BYTE rbp + offset], rax),
        }
        self.in_rax = Some(register);
    }

    /// Puts `rax`, or its low word, in a floating-point `register`.
    pub fn write_float(&mut self, precision: Precision, register: FloatRegister) {
        match precision {
            Precision::Single => asm!(self; mov [rbp + field(layout::single(register))], eax),
            _ => asm!(self; mov [rbp + field(layout::double(register))], rax),
        }
        asm!(self; mov QWORD [rbp + Slot::wrote(register).layout().1 - FRAME_OFFSET as i32], 1);
    }

    /// Puts the first of `operands` in `rax`, and the second in `rcx`.
    pub fn read_operands(&mut self, operands: Operands) {
        if operands.rs2 == Register::ZERO {
            self.read(Rax, operands.rs1);
            asm!(self; mov rcx, operands.immediate.into());
        } else {
            self.read(Rcx, operands.rs2);
            self.read(Rax, operands.rs1);
        }
    }

    /// Puts the sum of `operands` in `rax`.
    pub fn sum(&mut self, operands: Operands) {
        if operands.rs2 != Register::ZERO {
            self.read_operands(operands);
            return asm!(self; add rax, rcx);
        }
        self.read(Rax, operands.rs1);
        if operands.immediate != 0 {
            asm!(self; add rax, operands.immediate.into());
        }
    }

    /// Puts `value` in the `host`'s register, and leaves the flags alone.
    pub fn constant(&mut self, host: HostRegister, value: u64) {
        match u32::try_from(value) {
            Ok(word) => asm!(self; mov Rd(host), word as i32),
            Err(_) => asm!(self; mov Rq(host), QWORD value as i64),
        }
    }
}

/// The offset of a register from `rsi` if it is windowed, and else from `rbp`.
fn offset_of(register: Register) -> i8 {
    let offset =
        if register.is_windowed() { Slot::integer(register).layout().1 } else { field(layout::register(register)) };
    offset.try_into().expect("a displacement of one byte reaches each register")
}
