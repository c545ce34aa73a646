//! What an in-order core must know of SPARC instructions, beyond what every core does.

use resparc_runtime::cpu::Register;
use resparc_runtime::isa::{Instruction, Space, Special, Test, Transfer};
use resparc_uarch::{Fate, Role};

/// The variants of the events that only an in-order core gets. They follow those of the micro-op sequences.
pub(super) mod variant {
    pub const TRAPS: u8 = 8;
    pub const SHADOW: u8 = 9;
    pub const STOP_COUNTING: u8 = 10;
    pub const START_COUNTING: u8 = 11;
}

/// The fate of the instruction in an event of this `variant`.
pub(super) fn fate(variant: u8) -> Fate {
    match variant {
        variant::TRAPS => Fate::Traps,
        variant::SHADOW => Fate::Shadow,
        _ => Fate::Retires,
    }
}

pub(super) fn role(instruction: Instruction) -> Role {
    match instruction {
        Instruction::Branch { test: Test::Never, annul, .. } => {
            if annul {
                Role::Skip
            } else {
                Role::Plain
            }
        }
        Instruction::Branch { annul, displacement, .. } => Role::Direct { displacement, annuls: annul },
        Instruction::Call { displacement } => {
            Role::Direct { displacement: displacement.wrapping_mul(4), annuls: false }
        }
        Instruction::TrapIf { test, .. } if test.is_conditional() => Role::AwaitsCodes,
        Instruction::ReadSpecial { register: Special::Psr, .. } => Role::AwaitsCodes,
        Instruction::ReturnFromTrap { .. } => Role::ReturnFromTrap,
        Instruction::Transfer { space: Space::Flush, .. } => Role::Flush,
        Instruction::Transfer { op, .. } if op.exchanged().is_some() => Role::Atomic,
        Instruction::Transfer { op: Transfer::Load { .. } | Transfer::Store { .. }, .. } => Role::Plain,
        Instruction::Transfer { op, .. } if op.size() > 4 => Role::Pair,
        _ => Role::Plain,
    }
}

/// The registers that an atomic operation reads after its address, in the order in which an in-order core needs them.
pub(super) fn exchanged(instruction: Instruction) -> Vec<Register> {
    match instruction {
        Instruction::Transfer { op: Transfer::CompareAndSwap { rd, expected, .. }, .. } => vec![expected, rd],
        Instruction::Transfer { op, .. } => op.exchanged().into_iter().collect(),
        _ => Vec::new(),
    }
}
