//! The decoder for SPARC V8 with LEON3's additions. It has the rows of the opcode maps in which that differs from V9.

use super::word::{Decoded, InstructionWord};
use super::{Alu, Float, Instruction, Invalid, Operands, Space, Special, Test, Transfer, decode};
use crate::cpu::Register;
use crate::ieee::{Format, Precision};

/// The bit of a shift that makes it a 64-bit one in V9.
const WIDE_SHIFT: u32 = 1 << 12;
/// The bits of a `Tcc` that choose its condition codes in V9.
const TRAP_CODES: u32 = 3 << 11;
/// The bit of `op3` that selects an alternate address space.
const ALTERNATE: u32 = 0x10 << 19;
/// The lowest bits of the fields `rd`, `rs1` and `rs2`. V8 ignores them in the number of a double register.
const ODD: [u32; 3] = [1 << 25, 1 << 14, 1];

/// Decodes any word.
pub(super) fn decode_v8(word: u32) -> Instruction {
    let word = InstructionWord(word);
    let decoded = match (word.bits(31, 30), word.bits(24, 22)) {
        (0, 2 | 4 | 6) | (1, _) => Ok(decode(word.0)),
        (0, 7) => Err(Invalid::Coprocessor),
        (0, _) => Err(Invalid::Illegal),
        (2, _) => arithmetic(word),
        _ => memory(word),
    };
    decoded.unwrap_or_else(Instruction::Invalid)
}

fn arithmetic(word: InstructionWord) -> Decoded {
    let rd = word.rd();
    let operands = word.operands(12);
    let read = |register| Instruction::ReadSpecial { register, rd };
    let write = |register| Instruction::WriteSpecial { register, operands };
    Ok(match word.bits(24, 19) {
        0x09 | 0x0d | 0x19 | 0x1d => return Err(Invalid::Illegal),
        0x00..=0x24 | 0x38 | 0x3c | 0x3d => decode(word.0),
        0x25..=0x27 if word.bit(13) => shift_by_constant(word),
        0x25..=0x27 => decode(word.0 & !WIDE_SHIFT),
        0x28 => match operands.rs1.number() {
            0 => decode(word.0),
            15 if rd == Register::ZERO => Instruction::Hint,
            number => read(Special::Ancillary(number)),
        },
        0x29 => read(Special::Psr),
        0x2a => read(Special::Wim),
        0x2b => read(Special::Tbr),
        0x30 if rd == Register::ZERO => decode(word.0),
        0x30 => write(Special::Ancillary(rd.number())),
        0x31 => write(Special::Psr),
        0x32 => write(Special::Wim),
        0x33 => write(Special::Tbr),
        0x34 | 0x35 => float(word)?,
        0x36 | 0x37 => return Err(Invalid::Coprocessor),
        0x39 => Instruction::ReturnFromTrap { target: operands },
        0x3a => decode(word.0 & !TRAP_CODES),
        0x3b => {
            let op = Transfer::Store { size: 1, rd: Register::ZERO };
            Instruction::Transfer { op, space: Space::Flush, address: operands }
        }
        _ => return Err(Invalid::Illegal),
    })
}

fn shift_by_constant(word: InstructionWord) -> Instruction {
    let op = [Alu::Sll, Alu::Srl, Alu::Sra][usize::from(word.bits(24, 19) - 0x25)];
    let operands = Operands { rs1: word.rs1(), rs2: Register::ZERO, immediate: word.bits(4, 0).into() };
    Instruction::Alu { op, rd: word.rd(), operands }
}

/// `FPop1` and `FPop2`. LEON3's units have no quad precision, and trap on it as on an operation that V8 lacks.
fn float(word: InstructionWord) -> Decoded {
    let is_comparison = word.bits(24, 19) == 0x35;
    let word = if is_comparison { word.0 & !(31 << 25) } else { word.0 };
    let Instruction::Float { op, .. } = decode(word) else { return Err(Invalid::FloatOperation) };
    let (first, second, result) = op.signature();
    let is_in_v8 = match op {
        Float::Move(precision, test) => precision == Precision::Single && test == Test::Always && !is_comparison,
        Float::Negate(precision) | Float::Absolute(precision) => precision == Precision::Single,
        Float::Convert { from, to } => from != Format::Int64 && to != Format::Int64,
        Float::NegatedAdd(_) | Float::NegatedMultiply(_) | Float::NegatedMultiplyWidening | Float::Halve(..) => false,
        _ => true,
    };
    let fields = [result, first, Some(second)];
    if !is_in_v8 || fields.contains(&Some(Precision::Quad)) {
        return Err(Invalid::FloatOperation);
    }
    let ignored = fields.into_iter().zip(ODD).filter(|&(precision, _)| precision == Some(Precision::Double));
    Ok(decode(word & !ignored.map(|(_, bit)| bit).sum::<u32>()))
}

fn memory(word: InstructionWord) -> Decoded {
    let address = word.operands(12);
    let asi = word.bits(12, 5);
    let in_alternate_space = |instruction| {
        let (op, address) = match instruction {
            Instruction::Load { size, signed, rd, address } => (Transfer::Load { size, signed, rd }, address),
            Instruction::Store { size, rd, address } => (Transfer::Store { size, rd }, address),
            Instruction::Transfer { op, address, .. } => (op, address),
            _ => return Err(Invalid::Illegal),
        };
        let is_unprivileged = Space::Fixed(asi) == Space::USER_DATA && matches!(op, Transfer::CompareAndSwap { .. });
        let space = if is_unprivileged { Space::PRIMARY } else { Space::Alternate(asi) };
        Ok(Instruction::Transfer { op, space, address })
    };
    match word.bits(24, 19) {
        0x00..=0x07 | 0x09 | 0x0a | 0x0d | 0x0f | 0x20 | 0x24 => Ok(decode(word.0)),
        0x10..=0x17 | 0x19 | 0x1a | 0x1d | 0x1f | 0x3c if word.bit(13) => Err(Invalid::ImmediateSpace),
        0x10..=0x17 | 0x19 | 0x1a | 0x1d | 0x1f => in_alternate_space(decode(word.0 & !ALTERNATE)),
        0x21 | 0x25 => Ok(decode(word.0 & !(31 << 25))),
        0x23 | 0x27 => Ok(decode(word.0 & !ODD[0])),
        0x26 => {
            let op = Transfer::StorePair { rd: Register::ZERO };
            Ok(Instruction::Transfer { op, space: Space::FloatQueue, address })
        }
        0x30 | 0x31 | 0x33..=0x37 => Err(Invalid::Coprocessor),
        0x3c => in_alternate_space(decode(word.0)),
        _ => Err(Invalid::Illegal),
    }
}
