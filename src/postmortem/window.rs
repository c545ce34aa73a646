//! Tells from its code whether a function has a register window of its own at an instruction.
//!
//! A leaf function has none, and neither has any other before its `save` or after its `restore`. Its caller is then in `%o7`, and
//! not in `%i7`. This needs no unwind tables, and no symbols, although it heeds those.

use std::collections::{HashSet, VecDeque};

use resparc_runtime::Address;
use resparc_runtime::cpu::Register;
use resparc_runtime::isa::{Architecture, Instruction, Test};
use resparc_runtime::linux::MappedFunction;
use resparc_runtime::memory::Memory;

/// The most instructions that are looked at in each direction.
const REACH: usize = 4096;
/// The traps of system calls, after which a function goes on.
const SYSTEM_CALLS: [i64; 2] = [0x10, 0x6d];

/// Whether `function` has its own window when it is about to execute the instruction at `pc`, and then that at `npc`.
pub(super) fn has_own_window(memory: &Memory, function: &MappedFunction, pc: Address, npc: Address) -> bool {
    let code = Code { memory, function };
    let is_in_slot = npc != pc + 4;
    match (code.at(pc), code.at(pc - 4)) {
        // A call through a bad pointer has reached no function.
        (None, _) => false,
        (_, Some(Instruction::Return { .. })) if is_in_slot => false,
        _ => code.look_ahead(if is_in_slot { pc - 4 } else { pc }).unwrap_or_else(|| code.look_back(pc)),
    }
}

struct Code<'a> {
    memory: &'a Memory,
    function: &'a MappedFunction,
}

impl Code<'_> {
    fn at(&self, address: Address) -> Option<Instruction> {
        let is_inside = address.is_aligned(4) && self.function.addresses.contains(&address);
        self.memory.fetch(address).ok().filter(|_| is_inside).map(|word| Architecture::V9.decode(word))
    }

    /// Follows the paths from `start` until one shows whether there is a window, as by the way in which it returns.
    fn look_ahead(&self, start: Address) -> Option<bool> {
        let mut seen = HashSet::new();
        let mut pending = VecDeque::from([start]);
        while let Some(address) = pending.pop_front().filter(|_| seen.len() < REACH) {
            let Some(instruction) = self.at(address).filter(|_| seen.insert(address)) else { continue };
            match instruction {
                Instruction::Save { .. } => return Some(false),
                Instruction::Restore { .. } | Instruction::Return { .. } => return Some(true),
                Instruction::Call { .. } => return Some(!self.keeps_link(address)),
                Instruction::JumpLink { rd, .. } if rd == Register::LINK => return Some(!self.keeps_link(address)),
                Instruction::JumpLink { .. } if matches!(self.at(address + 4), Some(Instruction::Restore { .. })) => {
                    return Some(true);
                }
                Instruction::JumpLink { target, .. } if target.rs1 == Register::LINK => return Some(false),
                Instruction::JumpLink { target, .. } if target.rs1 == Register::input(7) => return Some(true),
                Instruction::Branch { test: Test::Always, displacement, .. } => {
                    pending.push_back(address + displacement as u64);
                }
                Instruction::Branch { displacement, .. } => {
                    pending.extend([address + 4, address + displacement as u64])
                }
                Instruction::TrapIf { number, .. } if !SYSTEM_CALLS.contains(&number.immediate.into()) => {}
                Instruction::JumpLink { .. } | Instruction::Invalid(_) => {}
                _ => pending.push_back(address + 4),
            }
        }
        None
    }

    /// Whether `%o7` is put back right after the call at `address`, as it is where a leaf makes a tail call or asks for its own address.
    fn keeps_link(&self, address: Address) -> bool {
        let sets_link =
            |offset| matches!(self.at(address + offset), Some(Instruction::Alu { rd, .. }) if rd == Register::LINK);
        sets_link(4) || sets_link(8) && !matches!(self.at(address + 4), Some(Instruction::Restore { .. }))
    }

    /// Whether a `save` comes before `pc` in the function. Without a symbol, that is taken to start after the last return of a leaf.
    fn look_back(&self, pc: Address) -> bool {
        let ends_leaf = |instruction: &Instruction| {
            self.function.names.is_empty()
                && matches!(instruction, Instruction::JumpLink { target, .. } if target.rs1 == Register::LINK)
        };
        // The cold part of a function has a symbol but no `save`.
        let is_cold = self.function.names.demangled().is_some_and(|name| name.contains(".cold"));
        let earlier = (1..=REACH as u64).map_while(|distance| self.at(pc - 4 * distance));
        is_cold || earlier.take_while(|it| !ends_leaf(it)).any(|it| matches!(it, Instruction::Save { .. }))
    }
}
