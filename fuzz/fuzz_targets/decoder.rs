//! Decodes arbitrary words, and checks the classes that blocks are built on against the manual's opcode maps.
//!
//! `cargo fuzz run -s none decoder`

#![no_main]

use libfuzzer_sys::fuzz_target;
use resparc_runtime::isa::{self, Instruction};

const JMPL: u32 = 0x38;
const RETURN: u32 = 0x39;
const SETHI: u32 = 4;

fuzz_target!(|word: u32| {
    let instruction = isa::decode(word);
    if matches!(instruction, Instruction::Invalid(_)) {
        return;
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
});
