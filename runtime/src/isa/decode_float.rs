//! The decoder's tables for floating-point and VIS operations.

use super::word::{Decoded, InstructionWord, test};
use super::{Float, Instruction, Invalid, Test};
use crate::cpu::FloatRegister;
use crate::ieee::Precision::{Double, Single};
use crate::ieee::{Arithmetic, Format, Fusion, Precision};
use crate::vis::{self, Bank};

/// The register that a five-bit field names. For doubles and quads, bit 0 of the field is bit 5 of the number.
pub(super) fn register(field: u8, precision: Precision) -> Decoded<FloatRegister> {
    match precision {
        Precision::Single => Ok(FloatRegister::new(field)),
        Precision::Quad if field & 2 != 0 => Err(Invalid::FloatRegister),
        Precision::Double | Precision::Quad => Ok(FloatRegister::new(field & 0x1e | (field & 1) << 5)),
    }
}

/// `FPop1`. The low two bits of `opf` give the precision of the sources, or 0 for an integer.
pub(super) fn operation(word: InstructionWord) -> Decoded {
    let source = precision(word.opf());
    let convert = |integer, to| match source.map_or(integer, Format::Float) {
        from if from == to => Err(Invalid::Illegal),
        from => Ok(Float::Convert { from, to }),
    };
    let op = match (word.opf() & !3, source) {
        (0x00, Ok(p)) => Float::Move(p, Test::Always),
        (0x04, Ok(p)) => Float::Negate(p),
        (0x08, Ok(p)) => Float::Absolute(p),
        (0x28, Ok(p)) => Float::SquareRoot(p),
        (0x40, Ok(p)) => Float::Arithmetic(Arithmetic::Add, p),
        (0x44, Ok(p)) => Float::Arithmetic(Arithmetic::Subtract, p),
        (0x48, Ok(p)) => Float::Arithmetic(Arithmetic::Multiply, p),
        (0x4c, Ok(p)) => Float::Arithmetic(Arithmetic::Divide, p),
        (0x50, Ok(p @ (Single | Double))) => Float::NegatedAdd(p),
        (0x58, Ok(p @ (Single | Double))) => Float::NegatedMultiply(p),
        (0x60, Ok(p @ (Single | Double))) => Float::Halve(Fusion::ADD, p),
        (0x64, Ok(p @ (Single | Double))) => Float::Halve(Fusion { subtracts: true, negates: false }, p),
        (0x70, Ok(p @ (Single | Double))) => Float::Halve(Fusion { subtracts: false, negates: true }, p),
        (0x78, Ok(Single)) => Float::NegatedMultiplyWidening,
        (0x68, Ok(p @ Precision::Single)) | (0x6c, Ok(p @ Precision::Double)) => Float::MultiplyWidening(p),
        (0x80, _) => convert(Format::Int64, Format::Int64)?,
        (0x84, Err(_)) => convert(Format::Int64, Format::Float(Precision::Single))?,
        (0x88, Err(_)) => convert(Format::Int64, Format::Float(Precision::Double))?,
        (0x8c, Err(_)) => convert(Format::Int64, Format::Float(Precision::Quad))?,
        (0xc4, _) => convert(Format::Int32, Format::Float(Precision::Single))?,
        (0xc8, _) => convert(Format::Int32, Format::Float(Precision::Double))?,
        (0xcc, _) => convert(Format::Int32, Format::Float(Precision::Quad))?,
        (0xd0, _) => convert(Format::Int32, Format::Int32)?,
        _ => return Err(Invalid::Illegal),
    };
    with_registers(op, word)
}

/// `FPop2`.
pub(super) fn comparison_or_move(word: InstructionWord) -> Decoded {
    let opf = word.opf();
    let precision = precision(word.opf())?;
    let op = match opf & !3 {
        0x50 | 0x54 => Float::Compare { precision, fcc: word.bits(26, 25), signalling: opf & 4 != 0 },
        high if high & 0x3f == 0 && !word.bit(18) => {
            Float::Move(precision, test(word.bits(17, 14), word.bits(13, 11))?)
        }
        high if high & 0x11f == 4 => Float::Move(precision, word.register_test(12)?),
        _ => return Err(Invalid::Illegal),
    };
    with_registers(op, word)
}

/// `IMPDEP1`, which holds VIS.
pub(super) fn vis(word: InstructionWord) -> Decoded {
    with_banks(vis::Op::decode(word.opf()).ok_or(Invalid::Illegal)?, word)
}

/// `IMPDEP2`, which holds the operations with three sources. The low two bits of `op5` give their precision, or 0 for integers.
pub(super) fn multiply_add(word: InstructionWord) -> Decoded {
    let third = |precision| register(word.bits(13, 9), precision);
    match (word.bits(8, 7), precision(word.opf())) {
        (variant @ (0 | 1), Err(_)) => {
            with_banks(vis::Op::MultiplyAdd { high: variant == 1, rs3: third(Double)? }, word)
        }
        (variant, Ok(precision @ (Single | Double))) => {
            let fusion = Fusion { subtracts: matches!(variant, 1 | 2), negates: variant >= 2 };
            with_registers(Float::MultiplyAdd { fusion, precision, rs3: third(precision)? }, word)
        }
        _ => Err(Invalid::Illegal),
    }
}

fn with_banks(op: vis::Op, word: InstructionWord) -> Decoded {
    let signature = op.signature();
    let number = |field: u8, bank| match bank {
        Bank::Double => register(field, Precision::Double).map(FloatRegister::number),
        Bank::Fcc if field > 3 => Err(Invalid::Illegal),
        Bank::None | Bank::Integer | Bank::Single | Bank::Fcc => Ok(field),
    };
    Ok(Instruction::Vis {
        op,
        rd: number(word.rd().number(), signature.rd)?,
        rs1: number(word.rs1().number(), signature.rs1)?,
        rs2: number(word.rs2().number(), signature.rs2)?,
    })
}

fn precision(opf: u16) -> Decoded<Precision> {
    match opf & 3 {
        1 => Ok(Precision::Single),
        2 => Ok(Precision::Double),
        3 => Ok(Precision::Quad),
        _ => Err(Invalid::Illegal),
    }
}

fn with_registers(op: Float, word: InstructionWord) -> Decoded {
    let (first, second, result) = op.signature();
    let used = |field, precision: Option<_>| precision.map_or(Ok(FloatRegister::new(0)), |p| register(field, p));
    Ok(Instruction::Float {
        op,
        rd: used(word.rd().number(), result)?,
        rs1: used(word.rs1().number(), first)?,
        rs2: register(word.rs2().number(), second)?,
    })
}
