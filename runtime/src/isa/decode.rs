//! The decoder: one line for each row of the manual's opcode maps.

use super::word::{Decoded, InstructionWord, test};
use super::{Alu, Instruction, Invalid, Operands, Space, State, Test, Transfer, decode_float};
use crate::cpu::Register;
use crate::ieee::Precision::{self, Double, Quad, Single};

/// The state registers that are written to wait: for some cycles, and for a store to a monitored address.
pub(super) const PAUSE: u8 = 27;
const MONITOR_WAIT: u8 = 28;

/// Decodes any word.
pub fn decode(word: u32) -> Instruction {
    let word = InstructionWord(word);
    let decoded = match word.bits(31, 30) {
        0 => branch_or_sethi(word),
        1 => Ok(Instruction::Call { displacement: word.signed(29) }),
        2 => arithmetic(word),
        _ => memory(word),
    };
    decoded.unwrap_or_else(Instruction::Invalid)
}

fn branch_or_sethi(word: InstructionWord) -> Decoded {
    let cond = word.bits(28, 25);
    let cc = word.bits(21, 20);
    let branch = |test: Decoded<Test>, words: i32| {
        Ok(Instruction::Branch { test: test?, annul: word.bit(29), displacement: words * 4 })
    };
    match word.bits(24, 22) {
        1 => branch(test(cond, 4 + cc), word.signed(18)),
        2 => branch(test(cond, 4), word.signed(21)),
        3 if !word.bit(28) => {
            branch(word.register_test(27), InstructionWord(u32::from(cc) << 14 | word.0 & 0x3fff).signed(15))
        }
        3 => compare_and_branch(word),
        4 => Ok(Instruction::SetHigh { rd: word.rd(), value: word.0 << 10 }),
        5 => branch(test(cond, cc), word.signed(18)),
        6 => branch(test(cond, 0), word.signed(21)),
        _ => Err(Invalid::Illegal),
    }
}

/// `cwbcond` and `cxbcond`, whose condition and displacement each lie in two fields.
fn compare_and_branch(word: InstructionWord) -> Decoded {
    let Operands { rs1, rs2, immediate } = word.operands(4);
    let test =
        Test::compare(word.split_condition(), word.bit(21), rs1, rs2, immediate as i8).ok_or(Invalid::Illegal)?;
    let words = InstructionWord(u32::from(word.bits(20, 19)) << 8 | u32::from(word.bits(12, 5))).signed(9);
    Ok(Instruction::Branch { test, annul: false, displacement: words * 4 })
}

fn arithmetic(word: InstructionWord) -> Decoded {
    let op3 = word.bits(24, 19);
    let rd = word.rd();
    let operands = word.operands(12);
    let alu = |op| Instruction::Alu { op, rd, operands };
    let alu_cc = |op| Instruction::AluCc { op, rd, operands };
    let either = |op| if op3 & 0x10 == 0 { alu(op) } else { alu_cc(op) };
    let shift = |narrow, wide| alu(if word.bit(12) { wide } else { narrow });
    let move_if = |test, high| Instruction::MoveIf { test, rd, operands: word.operands(high) };
    Ok(match op3 {
        0x00 | 0x10 => either(Alu::Add),
        0x01 | 0x11 => either(Alu::And),
        0x02 | 0x12 => either(Alu::Or),
        0x03 | 0x13 => either(Alu::Xor),
        0x04 | 0x14 => either(Alu::Sub),
        0x05 | 0x15 => either(Alu::AndN),
        0x06 | 0x16 => either(Alu::OrN),
        0x07 | 0x17 => either(Alu::XNor),
        0x08 | 0x18 => either(Alu::AddC),
        0x09 => alu(Alu::MulX),
        0x0a | 0x1a => either(Alu::UMul),
        0x0b | 0x1b => either(Alu::SMul),
        0x0c | 0x1c => either(Alu::SubC),
        0x0d => alu(Alu::UDivX),
        0x0e | 0x1e => either(Alu::UDiv),
        0x0f | 0x1f => either(Alu::SDiv),
        0x20 => alu_cc(Alu::TAdd),
        0x21 => alu_cc(Alu::TSub),
        0x22 => alu_cc(Alu::TAddTv),
        0x23 => alu_cc(Alu::TSubTv),
        0x24 => alu_cc(Alu::MulS),
        0x25 => shift(Alu::Sll, Alu::SllX),
        0x26 => shift(Alu::Srl, Alu::SrlX),
        0x27 => shift(Alu::Sra, Alu::SraX),
        0x28 if operands.rs1.number() == 15 && rd == Register::ZERO => barrier(word),
        0x28 => Instruction::ReadState { state: state(operands.rs1.number())?, rd },
        0x2b => Instruction::FlushWindows,
        0x2c => move_if(test(word.bits(17, 14), word.bits(18, 18) << 2 | word.bits(12, 11))?, 10),
        0x2d => alu(Alu::SDivX),
        0x2e if operands.rs1 == Register::ZERO => alu(Alu::Popc),
        0x2f => move_if(word.register_test(12)?, 9),
        0x30 if matches!(rd.number(), PAUSE | MONITOR_WAIT) => Instruction::Hint,
        0x30 => match state(rd.number())? {
            State::Clock | State::Pc | State::Cfr => return Err(Invalid::Illegal),
            state => Instruction::WriteState { state, operands },
        },
        0x34 => decode_float::operation(word)?,
        0x35 => decode_float::comparison_or_move(word)?,
        0x36 => match integer_vis(word) {
            Some(instruction) => instruction,
            None => decode_float::vis(word)?,
        },
        0x37 => decode_float::multiply_add(word)?,
        0x38 => Instruction::JumpLink { rd, target: operands },
        0x39 => Instruction::Return { target: operands },
        0x3a => Instruction::TrapIf { test: test(word.bits(28, 25), 4 + word.bits(12, 11))?, number: word.operands(7) },
        0x3b => Instruction::Hint,
        0x3c => Instruction::Save { rd, operands },
        0x3d => Instruction::Restore { rd, operands },
        0x2a | 0x31 | 0x32 | 0x3e => return Err(Invalid::Privileged),
        _ => return Err(Invalid::Illegal),
    })
}

/// The integer arithmetic that VIS 3 and 4 have put among their operations. It has no form with an immediate.
fn integer_vis(word: InstructionWord) -> Option<Instruction> {
    let rd = word.rd();
    let operands = Operands { rs1: word.rs1(), rs2: word.rs2(), immediate: 0 };
    let alu = |op| Instruction::Alu { op, rd, operands };
    let alu_cc = |op| Instruction::AluCc { op, rd, operands };
    Some(match word.opf() {
        0x011 => alu(Alu::AddXC),
        0x013 => alu_cc(Alu::AddXC),
        0x016 => alu(Alu::UMulXHi),
        0x017 if operands.rs1 == Register::ZERO => alu(Alu::Lzcnt),
        0x041 => alu(Alu::SubXC),
        0x043 => alu_cc(Alu::SubXC),
        0x115 => alu(Alu::XMulX),
        0x116 => alu(Alu::XMulXHi),
        _ => return None,
    })
}

/// `membar` or `stbar`. Total store order, which SPARC Linux and x86-64 share, lacks only the order of a load after a store.
fn barrier(word: InstructionWord) -> Instruction {
    const STORE_LOAD: u32 = 0x02;
    /// `#Lookaside`, `#MemIssue` and `#Sync`, each of which has a load wait until a store is complete.
    const COMPLETION: u32 = 0x70;
    if word.bit(13) && word.0 & (STORE_LOAD | COMPLETION) != 0 { Instruction::Fence } else { Instruction::Hint }
}

fn state(number: u8) -> Decoded<State> {
    match number {
        0 => Ok(State::Y),
        2 => Ok(State::Ccr),
        3 => Ok(State::Asi),
        4 | 24 => Ok(State::Clock),
        5 => Ok(State::Pc),
        6 => Ok(State::Fprs),
        19 => Ok(State::Gsr),
        26 => Ok(State::Cfr),
        16..=18 | 20..=23 | 25 => Err(Invalid::Privileged),
        _ => Err(Invalid::Illegal),
    }
}

fn memory(word: InstructionWord) -> Decoded {
    let op3 = word.bits(24, 19);
    let rd = word.rd();
    let mut address = word.operands(12);
    let load = |size, signed| Transfer::Load { size, signed, rd };
    let store = |size| Transfer::Store { size, rd };
    let float = |precision: Precision| decode_float::register(rd.number(), precision);
    let load_float = |precision| float(precision).map(|rd| Transfer::LoadFloat { precision, rd });
    let store_float = |precision| float(precision).map(|rd| Transfer::StoreFloat { precision, rd });
    let compare_and_swap = |size| Transfer::CompareAndSwap { size, rd, expected: word.rs2() };
    let is_even = rd != rd.partner();
    // Bit 4 of `op3` selects the form with an alternate address space.
    let op = match op3 {
        0x00 | 0x10 => load(4, false),
        0x01 | 0x11 => load(1, false),
        0x02 | 0x12 => load(2, false),
        0x03 | 0x13 if is_even => Transfer::LoadPair { rd },
        0x04 | 0x14 => store(4),
        0x05 | 0x15 => store(1),
        0x06 | 0x16 => store(2),
        0x07 | 0x17 if is_even => Transfer::StorePair { rd },
        0x08 | 0x18 => load(4, true),
        0x09 | 0x19 => load(1, true),
        0x0a | 0x1a => load(2, true),
        0x0b | 0x1b => load(8, false),
        0x0d | 0x1d => Transfer::LoadAndSetByte { rd },
        0x0e | 0x1e => store(8),
        0x0f | 0x1f => Transfer::Swap { rd },
        0x20 | 0x30 => load_float(Single)?,
        0x21 if rd.number() < 2 => Transfer::LoadFsr { size: 4 << rd.number() },
        0x22 | 0x32 => load_float(Quad)?,
        0x23 | 0x33 => load_float(Double)?,
        0x24 | 0x34 => store_float(Single)?,
        0x25 if rd.number() < 2 => Transfer::StoreFsr { size: 4 << rd.number() },
        0x26 | 0x36 => store_float(Quad)?,
        0x27 | 0x37 => store_float(Double)?,
        0x2d | 0x3d if !(5..16).contains(&rd.number()) => return Ok(Instruction::Prefetch { address }),
        0x31 | 0x35 => return misaligned(word),
        0x3c => compare_and_swap(4),
        0x3e => compare_and_swap(8),
        _ => return Err(Invalid::Illegal),
    };
    if let Transfer::CompareAndSwap { .. } = op {
        address = Operands { rs2: Register::ZERO, immediate: 0, ..address };
    }
    let space = match (op3 & 0x10 != 0, word.bit(13)) {
        (false, _) => Space::PRIMARY,
        (true, false) => Space::Fixed(word.bits(12, 5)),
        (true, true) => Space::Register,
    };
    Ok(match (op, space) {
        (Transfer::Load { size, signed, rd }, Space::PRIMARY) => Instruction::Load { size, signed, rd, address },
        (Transfer::Store { size, rd }, Space::PRIMARY) => Instruction::Store { size, rd, address },
        _ => Instruction::Transfer { op, space, address },
    })
}

/// The M8's `ldm` and `stm`. Their `opm` field has the place of an ASI and of the top of an offset.
fn misaligned(word: InstructionWord) -> Decoded {
    let rd = word.rd();
    let stores = word.bit(21);
    let float = |precision| {
        let rd = decode_float::register(rd.number(), precision)?;
        Ok(if stores { Transfer::StoreFloat { precision, rd } } else { Transfer::LoadFloat { precision, rd } })
    };
    let op = match (word.bits(12, 10), stores) {
        (opm @ (0..=3 | 5), false) => Transfer::Load { size: 2 << (opm / 2), signed: opm % 2 == 0, rd },
        (opm @ (1 | 3 | 5), true) => Transfer::Store { size: 2 << (opm / 2), rd },
        (6, _) => float(Single)?,
        (7, _) => float(Double)?,
        _ => return Err(Invalid::Illegal),
    };
    let space = Space::Misaligned { in_register: !word.bit(13) && word.bit(9) };
    Ok(Instruction::Transfer { op, space, address: word.operands(9) })
}
