//! The fields that the formats of instructions share.

use super::{Instruction, Invalid, Operands, Test};
use crate::cpu::Register;

pub(super) type Decoded<T = Instruction> = Result<T, Invalid>;

/// An instruction word.
#[derive(Clone, Copy)]
pub(super) struct InstructionWord(pub u32);

impl InstructionWord {
    /// A field of at most eight bits.
    pub fn bits(self, high: u32, low: u32) -> u8 {
        (self.0 << (31 - high) >> (31 - high + low)) as u8
    }

    pub fn bit(self, n: u32) -> bool {
        self.0 >> n & 1 != 0
    }

    /// The field from bit `high` down to bit 0, sign-extended.
    pub fn signed(self, high: u32) -> i32 {
        (self.0 << (31 - high)) as i32 >> (31 - high)
    }

    pub fn opf(self) -> u16 {
        (self.0 >> 5 & 0x1ff) as u16
    }

    /// The condition of a compare-and-branch, whose top bit lies apart from the others.
    pub fn split_condition(self) -> u8 {
        self.bits(29, 29) << 3 | self.bits(27, 25)
    }

    pub fn rd(self) -> Register {
        Register::new(self.bits(29, 25))
    }

    pub fn rs1(self) -> Register {
        Register::new(self.bits(18, 14))
    }

    pub fn rs2(self) -> Register {
        Register::new(self.bits(4, 0))
    }

    /// The operands, where an immediate's sign is bit `high`.
    pub fn operands(self, high: u32) -> Operands {
        let (rs2, immediate) = if self.bit(13) { (Register::ZERO, self.signed(high) as i16) } else { (self.rs2(), 0) };
        Operands { rs1: self.rs1(), rs2, immediate }
    }

    /// The test of a register that the `rcond` field from bit `high` down names.
    pub fn register_test(self, high: u32) -> Decoded<Test> {
        Test::register(self.bits(high, high - 2), self.rs1()).ok_or(Invalid::Illegal)
    }
}

/// The test that `cond` names for `cc`, which is numbered as in conditional moves: `%fcc0` to `%fcc3`, `%icc`,
/// reserved, `%xcc`, reserved.
pub(super) fn test(cond: u8, cc: u8) -> Decoded<Test> {
    match cc {
        0..4 => Ok(Test::float(cond, cc)),
        4 | 6 => Ok(Test::integer(cond, cc == 6)),
        _ => Err(Invalid::Illegal),
    }
}
