//! From Cranelift's bytes to lines, with no prologue, and with the guest in place of the stack frame.

use std::mem::offset_of;

use cranelift_codegen::CompiledCode;
use resparc_runtime::Guest;
use yaxpeax_x86::long_mode::{Opcode, RegSpec};

use super::line::{Bytes, Condition, Fault, Kind, Label, Line, ONWARD, Target};
use super::{GUEST_DISPLACEMENT, Outline};
use crate::backend::decode::{Disassembly, location_at, memory_operand};
use crate::region::exits::SideExitId;
use crate::region::intrinsic::Intrinsic;
use crate::region::scratch::{FRAME_OFFSET, ScratchWord};

/// `push rbp; mov rbp, rsp`.
const ENTER: [u8; 4] = [0x55, 0x48, 0x89, 0xe5];
const SPILL_SLOTS: usize = offset_of!(Guest, spill_slots);

pub(super) struct Function<'a> {
    pub lines: Vec<Line>,
    pub pool: Pool<'a>,
    /// The first label that no line has.
    pub free_label: Label,
}

/// The constants of a function.
#[derive(Clone, Copy, Default)]
pub(super) struct Pool<'a> {
    /// The offset at which Cranelift put the constants.
    pub start: usize,
    pub bytes: &'a [u8],
}

/// The lines of a function, unless its spills do not fit the guest.
pub(super) fn read<'a>(code: &'a CompiledCode, outline: &Outline<'_>) -> Option<Function<'a>> {
    let bytes = code.code_buffer();
    let (prologue_length, frame_size) = prologue(bytes);
    if SPILL_SLOTS + frame_size > size_of::<Guest>() {
        return None;
    }
    let mut traps = code.buffer.traps().iter().map(|trap| trap.offset as usize).peekable();
    let mut is_target = vec![false; bytes.len()];
    let mut instructions = Vec::new();
    let mut disassembly = Disassembly::new(bytes, prologue_length);
    for (range, instruction) in &mut disassembly {
        let location = location_at(code, range.start);
        let own = Bytes::new(&[&bytes[range.clone()]]);
        let mut can_fault = false;
        while traps.next_if(|&trap| trap < range.end).is_some() {
            can_fault = true;
        }
        let kind = if let Some((condition, distance)) = branch(&own) {
            let target = range.end.wrapping_add_signed(distance as isize);
            is_target[target] = true;
            Kind::Branch(condition, Target::Label(Label(target as u32)))
        } else if own[0] == 0xe8 {
            Kind::Intrinsic(outline.intrinsics[location.site as usize])
        } else if instruction.opcode() == Opcode::VORPD {
            Kind::Plain(reversal(own))
        } else {
            match memory_operand(&instruction) {
                Some((base, distance)) if base == RegSpec::rip() => {
                    let constant = range.end.wrapping_add_signed(distance as isize) as u32;
                    Kind::Pooled { bytes: own, field: own.mode_index() as u8 + 1, constant }
                }
                Some((base, offset)) if base == RegSpec::rsp() => {
                    Kind::Plain(in_guest(own, SPILL_SLOTS + offset as usize))
                }
                Some((_, offset)) if let Some(field) = guest_field(instruction.opcode(), offset, can_fault) => {
                    Kind::Plain(in_guest(own, field))
                }
                _ if can_fault => {
                    Kind::Faulting(own, Fault::SideExit(SideExitId::new(outline.region, location.site as usize)))
                }
                _ => Kind::Plain(own),
            }
        };
        instructions.push((range.start, Line { kind, note: location.note }));
    }
    let mut lines = Vec::with_capacity(instructions.len() * 5 / 4);
    lines.push(Line { kind: Kind::Label(ONWARD), note: 0 });
    let mut rest = instructions.into_iter();
    while let Some((offset, line)) = rest.next() {
        if is_target[offset] {
            lines.push(Line { kind: Kind::Label(Label(offset as u32)), note: 0 });
        }
        lines.push(line);
        if matches!(line.kind, Kind::Intrinsic(Intrinsic::Exit(_) | Intrinsic::Depart(_))) {
            let trap = rest.next().map(|(_, line)| line.kind);
            assert!(matches!(trap, Some(Kind::Faulting(..))), "a trap ends the block of an intrinsic that leaves");
        }
    }
    let start = disassembly.pool();
    Some(Function { lines, pool: Pool { start, bytes: &bytes[start..] }, free_label: Label(bytes.len() as u32) })
}

/// The condition of a branch, if it has one, and the distance from its end to its target.
fn branch(bytes: &[u8]) -> Option<(Option<Condition>, i32)> {
    Some(match *bytes {
        [0xe9, a, b, c, d] => (None, i32::from_le_bytes([a, b, c, d])),
        [0xeb, distance] => (None, (distance as i8).into()),
        [0x0f, opcode @ 0x80..=0x8f, a, b, c, d] => (Some(Condition(opcode & 15)), i32::from_le_bytes([a, b, c, d])),
        [opcode @ 0x70..=0x7f, distance] => (Some(Condition(opcode & 15)), (distance as i8).into()),
        _ => return None,
    })
}

/// The length of a function's prologue, and the size of its frame.
fn prologue(bytes: &[u8]) -> (usize, usize) {
    match *bytes.strip_prefix(&ENTER).expect("every function keeps a frame pointer") {
        // `sub rsp, SIZE`.
        [0x48, 0x83, 0xec, size, ..] => (ENTER.len() + 4, size.into()),
        [0x48, 0x81, 0xec, a, b, c, d, ..] => (ENTER.len() + 7, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => (ENTER.len(), 0),
    }
}

/// The offset in the guest that an operand with this `displacement` stands for, if any.
///
/// The guest's own constants can give a sum, or an access to its memory, any displacement. A division counts as able to fault, but
/// never reads that memory.
fn guest_field(opcode: Opcode, displacement: i32, can_fault: bool) -> Option<usize> {
    let is_own_access = opcode != Opcode::LEA && (!can_fault || matches!(opcode, Opcode::DIV | Opcode::IDIV));
    Some(displacement.abs_diff(GUEST_DISPLACEMENT) as usize).filter(|&field| is_own_access && field < SPILL_SLOTS)
}

/// An instruction whose operand in memory, which has no index, has become the guest's bytes at `offset`.
fn in_guest(bytes: Bytes, offset: usize) -> Bytes {
    let (head, tail) = bytes.split_at(bytes.mode_index());
    let mode = tail[0];
    let immediate = &tail[1 + usize::from(mode & 7 == 4) + [0, 1, 4][usize::from(mode >> 6)]..];
    let from_rbp = mode & 0x38 | 5;
    let displacement = offset as i32 - FRAME_OFFSET as i32;
    let head = with_low_base(head);
    match i8::try_from(displacement) {
        // In an instruction with an EVEX prefix, a short displacement would be scaled.
        Ok(short) if head[0] != 0x62 => Bytes::new(&[&head, &[0x40 | from_rbp, short as u8], immediate]),
        _ => Bytes::new(&[&head, &[0x80 | from_rbp], &displacement.to_le_bytes(), immediate]),
    }
}

/// The prefixes and the opcode of an instruction, changed so that its base is one of the first eight registers.
fn with_low_base(head: &[u8]) -> Bytes {
    let (legacy, rest) = head.split_at(head.iter().take_while(|byte| matches!(byte, 0x66 | 0xf2 | 0xf3)).count());
    match rest {
        [rex @ 0x40..=0x4f, rest @ ..] => Bytes::new(&[legacy, &[rex & !1], rest]),
        [vex @ (0xc4 | 0x62), inverted, rest @ ..] => Bytes::new(&[legacy, &[*vex, inverted | 0x20], rest]),
        _ => Bytes::new(&[head]),
    }
}

/// The `vpshufb` that reverses the bytes of a double, in place of the `vorpd` of a register with itself that stands for it.
fn reversal(bytes: Bytes) -> Bytes {
    let [.., operands, _opcode, mode] = *bytes else { unreachable!("the instruction has a VEX prefix") };
    let head = [0xc4, bytes[1] & 0x80 | 0x62, operands & 0x7f, 0x00, 0x85 | mode & 0x38];
    Bytes::new(&[&head, &ScratchWord::ReversedOrder.displacement().to_le_bytes()])
}
