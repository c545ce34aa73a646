//! The assembler's names for registers and conditions.

use crate::cpu::Register;

pub(super) const INTEGER_CONDITIONS: [&str; 16] =
    ["n", "e", "le", "l", "leu", "cs", "neg", "vs", "a", "ne", "g", "ge", "gu", "cc", "pos", "vc"];
pub(super) const FLOAT_CONDITIONS: [&str; 16] =
    ["n", "ne", "lg", "ul", "l", "ug", "g", "u", "a", "e", "ue", "ge", "uge", "le", "ule", "o"];
pub(super) const REGISTER_CONDITIONS: [&str; 8] = ["", "z", "lez", "lz", "", "nz", "gz", "gez"];

pub(super) fn name(register: Register) -> String {
    match (register, register.number()) {
        (Register::STACK, _) => "%sp".into(),
        (Register::FRAME, _) => "%fp".into(),
        (_, number) => format!("%{}{}", ['g', 'o', 'l', 'i'][usize::from(number / 8)], number % 8),
    }
}

/// The names of a condition and of the codes that it tests, which are numbered as in conditional moves.
pub(super) fn condition(cond: u8, cc: u8) -> (&'static str, String) {
    match cc {
        0..4 => (FLOAT_CONDITIONS[usize::from(cond)], format!("%fcc{cc}")),
        _ => (INTEGER_CONDITIONS[usize::from(cond)], if cc == 4 { "%icc" } else { "%xcc" }.into()),
    }
}
