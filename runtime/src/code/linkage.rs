//! Calls and returns, as the conventions of SPARC tell them from other transfers.

use super::{Block, Ending, Listing};
use crate::Address;
use crate::cpu::{Cpu, Register};
use crate::isa::Instruction;

/// What the transfer that ends a block does to the chain of calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Linkage {
    /// A call at this address, which it leaves in `%o7`. A tail call does not count.
    Call(Address),
    /// A return, which jumps this many bytes past the address in `%o7` or `%i7`, and so past the call and its delay
    /// slot. Compilers use a plain `jmp %o7` for a `switch`.
    Return(i16),
    /// Neither a call nor a return.
    None,
}

impl Block {
    /// What the block's transfer does to the chain of calls.
    #[inline]
    pub fn linkage(self, code: &impl Listing) -> Linkage {
        if !matches!(self.ending, Ending::Jump | Ending::Indirect) {
            return Linkage::None;
        }
        let last = code.instruction(self.end() - 4);
        let has_slot = self.length > 1 && !last.transfers_control();
        let address = self.end() - if has_slot { 8 } else { 4 };
        match if has_slot { code.instruction(address) } else { last } {
            Instruction::Call { .. } | Instruction::JumpLink { rd: Register::LINK, .. } if !last.makes_tail_call() => {
                Linkage::Call(address)
            }
            transfer => transfer.return_offset().map_or(Linkage::None, Linkage::Return),
        }
    }
}

impl Instruction {
    /// How far past its call this jumps, if it is a [return](Linkage::Return).
    #[inline]
    pub fn return_offset(self) -> Option<i16> {
        let (Self::JumpLink { rd: Register::ZERO, target } | Self::Return { target }) = self else { return None };
        ([Register::LINK, Register::input(7)].contains(&target.rs1) && target.immediate >= 8)
            .then_some(target.immediate)
    }
}

impl Cpu {
    /// Where the latest transfer leads, whether or not its delay slot is still to come.
    #[inline]
    pub fn destination(&self) -> Address {
        if self.npc == self.pc + 4 { self.pc } else { self.npc }
    }
}
