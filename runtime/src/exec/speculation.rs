//! Executing the way that a branch or a jump did not go, and leaving no trace of it.
//!
//! A checkpoint holds the registers in view. All else that a wrong path overwrites, memory and other windows, goes to a
//! log of old values, which a rollback restores in reverse.

use crate::code::{Block, Listing};
use crate::cpu::{ConditionCodes, Fpu, View};
use crate::memory::{Access, Fault, Memory};
use crate::{Address, Guest, Observer, Trap};

/// The checkpoints of nested wrong paths, and their undo log. As an [`Observer`], this must see all that is executed on
/// those paths.
#[derive(Debug, Default)]
pub struct Speculation {
    checkpoints: Vec<Checkpoint>,
    stores: Vec<OldValue>,
    slots: Vec<(usize, u64)>,
}

/// The state at the start of one wrong path, with the lengths that the undo logs had then.
#[derive(Debug)]
struct Checkpoint {
    pc: Address,
    npc: Address,
    cc: ConditionCodes,
    y: u32,
    asi: u8,
    gsr: u64,
    fpu: Fpu,
    registers: View,
    instructions: u64,
    stores: usize,
    slots: usize,
}

/// What memory held before a store on a wrong path.
#[derive(Debug)]
struct OldValue {
    address: Address,
    size: u64,
    value: u64,
}

impl Speculation {
    /// Takes a checkpoint after `block`, and sends the guest to a `wrong_target` of its jump, or else the other way of its
    /// conditional branch.
    #[inline]
    pub fn diverge(&mut self, guest: &mut Guest, block: Block, wrong_target: Option<Address>) {
        let cpu = &guest.cpu;
        self.checkpoints.push(Checkpoint {
            pc: cpu.pc,
            npc: cpu.npc,
            cc: cpu.cc,
            y: cpu.y,
            asi: cpu.asi,
            gsr: cpu.gsr,
            fpu: cpu.fpu.clone(),
            registers: cpu.registers.view(),
            instructions: guest.instructions,
            stores: self.stores.len(),
            slots: self.slots.len(),
        });
        match (wrong_target, block.branch()) {
            (Some(target), _) if guest.code.instruction(block.end() - 4).transfers_control() => guest.cpu.npc = target,
            (Some(target), _) => guest.cpu.jump(target),
            (None, Some((branch, _))) => block.go_other_way(guest.code.instruction(branch), &mut guest.cpu),
            (None, None) => {}
        }
    }

    /// Undoes the innermost wrong paths, until `depth` remain.
    #[inline]
    pub fn roll_back(&mut self, guest: &mut Guest, depth: usize) {
        while let Some(checkpoint) = self.checkpoints[depth..].last() {
            for OldValue { address, size, value } in self.stores.drain(checkpoint.stores..).rev() {
                guest.memory.store_sized(address, size, value).expect("no wrong path changes a page's protection");
            }
            let cpu = &mut guest.cpu;
            for (slot, value) in self.slots.drain(checkpoint.slots..).rev() {
                cpu.registers.slots_mut()[slot] = value;
            }
            cpu.registers.set_view(&checkpoint.registers);
            (cpu.pc, cpu.npc, cpu.cc) = (checkpoint.pc, checkpoint.npc, checkpoint.cc);
            (cpu.y, cpu.asi, cpu.gsr) = (checkpoint.y, checkpoint.asi, checkpoint.gsr);
            cpu.fpu.clone_from(&checkpoint.fpu);
            guest.instructions = checkpoint.instructions;
            self.checkpoints.truncate(self.checkpoints.len() - 1);
        }
    }
}

impl Observer for Speculation {
    /// Refuses a store to a shared mapping, which another process could see before it is undone.
    #[inline]
    fn will_store(&mut self, memory: &Memory, address: Address, size: u64) -> Result<(), Trap> {
        memory.check(address, size, Access::Write)?;
        if memory.is_shared(address) || memory.is_shared(address + (size - 1)) {
            return Err(Fault { address, access: Access::Write }.into());
        }
        self.stores.push(OldValue { address, size, value: memory.load_sized(address, size)? });
        Ok(())
    }

    #[inline]
    fn will_expose(&mut self, first: usize, values: &[u64]) {
        self.slots.extend((first..).zip(values.iter().copied()));
    }
}
