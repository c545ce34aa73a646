//! Instructions as text, in the syntax of the GNU assembler for V9.
//!
//! The decoder gives the structure. The word gives what the decoder has no use for, such as a branch's hint.

use super::decode::PAUSE;
use super::names::{FLOAT_CONDITIONS, INTEGER_CONDITIONS, REGISTER_CONDITIONS, condition, name};
use super::word::InstructionWord;
use super::{Alu, Instruction, Operands, Space, Special, Test, Transfer, decode, disassemble_float};
use crate::Address;
use crate::cpu::Register;
use crate::ieee::Precision;

/// The text of the V9 instruction `word` at `pc`. One that a program cannot execute is given as data.
pub fn disassemble(word: u32, pc: Address) -> String {
    text(decode(word), word, pc)
}

/// The text of the `instruction` at `pc`, which was decoded from `data`.
pub(super) fn text(instruction: Instruction, data: u32, pc: Address) -> String {
    let word = InstructionWord(data);
    let rd = name(word.rd());
    let rs1 = name(word.rs1());
    let target = |bytes: i64| pc + bytes as u64;
    match instruction {
        Instruction::SetHigh { rd: Register::ZERO, value: 0 } => "nop".into(),
        Instruction::SetHigh { value, .. } => format!("sethi %hi({value:#x}), {rd}"),
        Instruction::Alu { op, operands, .. } => alu(op, false, operands, word),
        Instruction::AluCc { op, operands, .. } => alu(op, true, operands, word),
        Instruction::MoveIf { operands, .. } if word.bits(24, 19) == 0x2f => {
            let condition = REGISTER_CONDITIONS[usize::from(word.bits(12, 10))];
            format!("movr{condition} {rs1}, {}, {rd}", second(operands, word))
        }
        Instruction::MoveIf { operands, .. } => {
            let (condition, codes) = condition(word.bits(17, 14), word.bits(18, 18) << 2 | word.bits(12, 11));
            format!("mov{condition} {codes}, {}, {rd}", second(operands, word))
        }
        Instruction::Load { size, signed, rd, address } => transfer(Transfer::Load { size, signed, rd }, address, word),
        Instruction::Store { size, rd, address } => transfer(Transfer::Store { size, rd }, address, word),
        Instruction::Transfer { space: Space::Flush, .. } => hint(word),
        Instruction::Transfer { space: Space::FloatQueue, address, .. } => format!("std %fq, [{}]", sum(address, word)),
        Instruction::Transfer { op, space: Space::Misaligned { in_register }, address } => {
            misaligned(op, in_register, address, word)
        }
        Instruction::Transfer { op, address, .. } => transfer(op, address, word),
        Instruction::Branch { test: Test::Compare { wide, .. }, displacement, .. } => {
            let width = if wide { 'x' } else { 'w' };
            let condition = INTEGER_CONDITIONS[usize::from(word.split_condition())];
            format!("c{width}b{condition} {rs1}, {}, {}", second(word.operands(4), word), target(displacement.into()))
        }
        Instruction::Branch { displacement, .. } => branch(word, target(displacement.into())),
        Instruction::Call { displacement } => format!("call {}", target(4 * i64::from(displacement))),
        Instruction::JumpLink { target, .. } => match (sum(target, word).as_str(), rd.as_str()) {
            ("%i7 + 8", "%g0") => "ret".into(),
            ("%o7 + 8", "%g0") => "retl".into(),
            (target, "%g0") => format!("jmp {target}"),
            (target, "%o7") => format!("call {target}"),
            (target, rd) => format!("jmpl {target}, {rd}"),
        },
        Instruction::Return { target } => format!("return {}", sum(target, word)),
        Instruction::Save { operands, .. } => format!("save {rs1}, {}, {rd}", second(operands, word)),
        Instruction::Restore { operands, .. } => match format!("{rs1}, {}, {rd}", second(operands, word)).as_str() {
            "%g0, %g0, %g0" => "restore".into(),
            operands => format!("restore {operands}"),
        },
        Instruction::FlushWindows => "flushw".into(),
        Instruction::TrapIf { number, .. } => {
            let (condition, codes) = condition(word.bits(28, 25), 4 + word.bits(12, 11));
            let number = Operands { immediate: number.immediate & 0xff, ..number };
            format!("t{condition} {codes}, {}", sum(number, word))
        }
        Instruction::ReadState { .. } => format!("rd {}, {rd}", state(word.rs1().number())),
        Instruction::WriteState { operands, .. } => {
            format!("wr {rs1}, {}, {}", second(operands, word), state(word.rd().number()))
        }
        Instruction::ReadSpecial { register, .. } => format!("rd {}, {rd}", special(register)),
        Instruction::WriteSpecial { register, operands } => {
            format!("wr {rs1}, {}, {}", second(operands, word), special(register))
        }
        Instruction::ReturnFromTrap { target } => format!("rett {}", sum(target, word)),
        Instruction::Float { op, rd, rs1, rs2 } => disassemble_float::operation(op, [rs1, rs2, rd], word),
        Instruction::Vis { op, rd, rs1, rs2 } => disassemble_float::vis(op, [rs1, rs2, rd], word),
        Instruction::Fence | Instruction::Prefetch { .. } | Instruction::Hint => hint(word),
        Instruction::Invalid(_) => format!(".word {data:#010x}"),
    }
}

fn second(operands: Operands, word: InstructionWord) -> String {
    if word.bit(13) { operands.immediate.to_string() } else { name(operands.rs2) }
}

fn sum(operands: Operands, word: InstructionWord) -> String {
    let first = name(operands.rs1);
    let second = second(operands, word);
    match (operands.rs1, word.bit(13)) {
        (_, false) if operands.rs2 == Register::ZERO => first,
        (Register::ZERO, true) => second,
        (_, true) if operands.immediate < 0 => format!("{first} - {}", operands.immediate.unsigned_abs()),
        _ => format!("{first} + {second}"),
    }
}

fn alu(op: Alu, sets_codes: bool, mut operands: Operands, word: InstructionWord) -> String {
    match op {
        Alu::Sll | Alu::Srl | Alu::Sra => operands.immediate &= 31,
        Alu::SllX | Alu::SrlX | Alu::SraX => operands.immediate &= 63,
        _ => {}
    }
    let rs1 = name(operands.rs1);
    // Among the VIS operations, the bit that elsewhere selects an immediate is a part of the opcode.
    let second = if word.bits(24, 19) == 0x36 { name(operands.rs2) } else { second(operands, word) };
    let rd = name(word.rd());
    let mnemonic = match op {
        Alu::Or if !sets_codes && operands.rs1 == Register::ZERO => return format!("mov {second}, {rd}"),
        Alu::Sub if sets_codes && word.rd() == Register::ZERO => return format!("cmp {rs1}, {second}"),
        Alu::Popc => return format!("popc {second}, {rd}"),
        Alu::Lzcnt => return format!("lzcnt {second}, {rd}"),
        Alu::TAddTv => "taddcctv".into(),
        Alu::TSubTv => "tsubcctv".into(),
        _ => format!("{op:?}{}", if sets_codes { "cc" } else { "" }).to_lowercase(),
    };
    format!("{mnemonic} {rs1}, {second}, {rd}")
}

fn branch(word: InstructionWord, target: Address) -> String {
    let cond = word.bits(28, 25);
    let cc = word.bits(21, 20);
    let annul = if word.bit(29) { ",a" } else { "" };
    let hint = if word.bit(19) { "" } else { ",pn" };
    let predicted = |prefix, (condition, codes)| format!("{prefix}{condition}{annul}{hint} {codes}, {target}");
    match word.bits(24, 22) {
        1 => predicted("b", condition(cond, 4 + cc)),
        2 => format!("b{}{annul} {target}", INTEGER_CONDITIONS[usize::from(cond)]),
        3 => predicted("br", (REGISTER_CONDITIONS[usize::from(cond)], name(word.rs1()))),
        5 => predicted("fb", condition(cond, cc)),
        _ => format!("fb{}{annul} {target}", FLOAT_CONDITIONS[usize::from(cond)]),
    }
}

fn transfer(op: Transfer, address: Operands, word: InstructionWord) -> String {
    let width = |size: u8| ["b", "h", "w", "x"][size.ilog2() as usize];
    let float = |precision| match precision {
        Precision::Single => "",
        Precision::Double => "d",
        Precision::Quad => "q",
    };
    let (alternate, space) = space(word);
    let (stem, register) = match op {
        Transfer::Load { size: 8, rd, .. } => ("ldx".into(), name(rd)),
        Transfer::Load { size, signed, rd } => {
            (format!("ld{}{}", if signed { 's' } else { 'u' }, width(size)), name(rd))
        }
        Transfer::Store { size, rd } => (format!("st{}", width(size)), name(rd)),
        Transfer::LoadPair { rd } => ("ldd".into(), name(rd)),
        Transfer::StorePair { rd } => ("std".into(), name(rd)),
        Transfer::LoadAndSetByte { rd } => ("ldstub".into(), name(rd)),
        Transfer::Swap { rd } => ("swap".into(), name(rd)),
        Transfer::LoadFloat { precision, rd } => (format!("ld{}", float(precision)), format!("%f{}", rd.number())),
        Transfer::StoreFloat { precision, rd } => (format!("st{}", float(precision)), format!("%f{}", rd.number())),
        Transfer::LoadFsr { size } => (if size == 8 { "ldx" } else { "ld" }.into(), "%fsr".into()),
        Transfer::StoreFsr { size } => (if size == 8 { "stx" } else { "st" }.into(), "%fsr".into()),
        Transfer::CompareAndSwap { size, rd, expected } => {
            let stem = if size == 8 { "casxa" } else { "casa" };
            return format!("{stem} [{}]{space}, {}, {}", name(address.rs1), name(expected), name(rd));
        }
    };
    let place = format!("[{}]{space}", sum(address, word));
    if stem.starts_with("st") {
        format!("{stem}{alternate} {register}, {place}")
    } else {
        format!("{stem}{alternate} {place}, {register}")
    }
}

/// The text of an `ldm` or `stm`.
fn misaligned(op: Transfer, in_register: bool, address: Operands, word: InstructionWord) -> String {
    let opm = usize::from(word.bits(12, 10));
    let register = match op {
        Transfer::LoadFloat { rd, .. } | Transfer::StoreFloat { rd, .. } => format!("%f{}", rd.number()),
        _ => name(word.rd()),
    };
    let (alternate, space) = if in_register { ("a", " %asi") } else { ("", "") };
    let place = format!("[{} + {}]{space}", name(address.rs1), second(address, word));
    if op.stores() {
        format!("stm{}{alternate} {register}, {place}", ["", "h", "", "w", "", "x", "fs", "fd"][opm])
    } else {
        format!("ldm{}{alternate} {place}, {register}", ["sh", "uh", "sw", "uw", "", "x", "fs", "fd"][opm])
    }
}

/// What an alternate address space adds to the mnemonic and to the address.
fn space(word: InstructionWord) -> (&'static str, String) {
    match (word.bit(23), word.bit(13)) {
        (false, _) => ("", String::new()),
        (true, false) => ("a", format!(" {:#x}", word.bits(12, 5))),
        (true, true) => ("a", " %asi".into()),
    }
}

fn hint(word: InstructionWord) -> String {
    let address = sum(word.operands(12), word);
    match word.bits(24, 19) {
        0x28 if word.bit(13) => format!("membar {:#x}", word.bits(6, 0)),
        0x28 => "stbar".into(),
        0x30 => {
            let (register, mnemonic) =
                if word.rd().number() == PAUSE { ("%pause", "pause") } else { ("%mwait", "mwait") };
            let second = second(word.operands(12), word);
            if word.rs1() == Register::ZERO && word.bit(13) {
                format!("{mnemonic} {second}")
            } else {
                format!("wr {}, {second}, {register}", name(word.rs1()))
            }
        }
        0x3b => format!("flush {address}"),
        _ => {
            let (alternate, space) = space(word);
            format!("prefetch{alternate} [{address}]{space}, {}", word.rd().number())
        }
    }
}

fn state(number: u8) -> &'static str {
    match number {
        0 => "%y",
        2 => "%ccr",
        3 => "%asi",
        4 => "%tick",
        5 => "%pc",
        6 => "%fprs",
        19 => "%gsr",
        26 => "%cfr",
        _ => "%stick",
    }
}

fn special(register: Special) -> String {
    match register {
        Special::Psr => "%psr".into(),
        Special::Wim => "%wim".into(),
        Special::Tbr => "%tbr".into(),
        Special::Ancillary(number) => format!("%asr{number}"),
    }
}
