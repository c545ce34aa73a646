//! Any word is decoded and disassembled, and falls in the classes that the manual's opcode maps give it.

use resparc_runtime::Address;
use resparc_runtime::isa::{self, Instruction};

const JMPL: u32 = 0x38;
const RETURN: u32 = 0x39;
const SETHI: u32 = 4;

/// `nop`, `call`, `save`, `ld` and `faddd`, each with an address.
pub fn seeds() -> Vec<Vec<u8>> {
    let words = [0x0100_0000u32, 0x4000_1234, 0x9de3_bf40, 0xc202_2004, 0x81a0_0842];
    words.map(|word| [word.to_be_bytes(), [0x80, 1, 2, 4]].concat()).into()
}

pub fn check(input: &[u8]) -> bool {
    let [word, pc, ..] = input.as_chunks().0 else { return false };
    let (word, pc) = (u32::from_be_bytes(*word), Address(i32::from_be_bytes(*pc) as u64).align_down(4));
    let (instruction, text) = (isa::decode(word), isa::disassemble(word, pc));
    assert!(
        !text.is_empty() && text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()),
        "{word:#010x}: {text:?}"
    );
    if matches!(instruction, Instruction::Invalid(_)) {
        return false;
    }
    let (op, op2, op3) = (word >> 30, word >> 22 & 7, word >> 19 & 63);
    let transfers_control = match op {
        0 => op2 != SETHI,
        1 => true,
        2 => op3 == JMPL || op3 == RETURN,
        _ => false,
    };
    // Bit 2 marks a store or an atomic operation, and also `prefetch`.
    let stores = op == 3 && op3 & 4 != 0 && op3 & 0x2f != 0x2d;
    assert_eq!(instruction.transfers_control(), transfers_control, "{word:#010x} is {instruction:?}");
    assert_eq!(instruction.stores(), stores, "{word:#010x} is {instruction:?}");
    true
}
