//! The code that every program has around its body.

use crate::Isa;
use crate::encode::*;
use crate::layout::{DATA, DUMP_SIZE, ENTRY_FRAME, FLOATS, FRAME, INTEGERS, LOG, ORIGIN, STATE};

const EXIT: i32 = 1;
const WRITE: i32 = 4;
const FPRS_ENABLED: i32 = 4;

impl Isa {
    /// What `%sp` is short of the address that it stands for.
    pub(crate) fn stack_bias(self) -> i32 {
        if self == Self::V9 { 2047 } else { 0 }
    }

    /// Loads a whole register from the doubleword at `offset`.
    pub(crate) fn load(self, offset: i32, rd: Register) -> u32 {
        if self.has_v9() { LDX.of(BASE, offset, rd) } else { LDUW.of(BASE, offset + 4, rd) }
    }

    /// Stores a whole register in the doubleword at `offset`.
    pub(crate) fn store(self, offset: i32, rd: Register) -> u32 {
        if self.has_v9() { STX.of(BASE, offset, rd) } else { STW.of(BASE, offset + 4, rd) }
    }

    /// Loads or stores all of `%fsr`, at the doubleword at `offset`.
    pub(crate) fn transfer_fsr(self, opcode: Opcode, offset: i32) -> u32 {
        if self.has_v9() { opcode.of(BASE, offset, Register(1)) } else { opcode.of(BASE, offset + 4, G0) }
    }

    /// The number of 32-bit floating-point registers that would fill the file.
    pub(crate) fn float_words(self) -> u32 {
        if self.has_v9() { 64 } else { 32 }
    }

    /// Puts the condition codes in `rd`. V8 has to ask for them one at a time.
    pub(crate) fn read_codes(self, rd: Register) -> Vec<u32> {
        if self.has_v9() {
            return vec![RD.of(CCR, G0, rd)];
        }
        let negative_zero_overflow_carry = [(6, 8), (1, 4), (7, 2), (5, 1)];
        let test = |(condition, bit)| [Branch::Integer(condition).by(2) | ANNUL, OR.of(rd, bit, rd)];
        [OR.of(G0, G0, rd)].into_iter().chain(negative_zero_overflow_carry.into_iter().flat_map(test)).collect()
    }

    fn system_call(self, number: i32) -> [u32; 2] {
        [OR.of(G0, number, G1), trap(if self == Self::V9 { 0x6d } else { 0x10 })]
    }
}

/// Moves to the program's own stack, in a new window.
pub fn enter(isa: Isa) -> Vec<u32> {
    let stack_pointer = |offset: i32| ORIGIN.wrapping_add_signed(offset - isa.stack_bias());
    let mut code =
        [set(ORIGIN, BASE), set(stack_pointer(ENTRY_FRAME), SP), set(stack_pointer(LOG - FRAME), G1)].concat();
    code.push(SAVE.of(G1, G0, SP));
    if isa.has_v9() {
        code.push(WR.of(G0, FPRS_ENABLED, FPRS));
    }
    code
}

/// Stores every register, and writes the data and the stack to standard output.
pub fn dump(isa: Isa) -> Vec<u32> {
    let mut code: Vec<u32> = (0..32).map(|n| isa.store(INTEGERS + 8 * n as i32, Register(n))).collect();
    code.extend([RD.of(Y, G0, G1), isa.store(STATE, G1)]);
    code.extend(isa.read_codes(G1));
    code.push(isa.store(STATE + 8, G1));
    if isa.has_v9() {
        for (register, offset) in [(ASI, 16), (FPRS, 24), (GSR, 32)] {
            code.extend([RD.of(register, G0, G1), isa.store(STATE + offset, G1)]);
        }
    }
    code.push(isa.transfer_fsr(STFSR, STATE + 40));
    code.extend((0..isa.float_words()).step_by(2).map(|n| STDF.of(BASE, FLOATS + 4 * n as i32, Register::wide(n))));
    code.extend([set(1, O0), set(DATA, O1), set(DUMP_SIZE as u32, O2), isa.system_call(WRITE)].concat());
    code
}

/// Exits with status 0.
pub fn exit(isa: Isa) -> Vec<u32> {
    [set(0, O0), isa.system_call(EXIT)].concat()
}
