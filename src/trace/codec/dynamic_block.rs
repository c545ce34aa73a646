//! A dynamic block is a block with one outcome: all that is the same each time that the program runs the block that
//! way.

use std::ops::Range;

use resparc_runtime::Address;
use resparc_runtime::code::{Block, Linkage, Listing, Resurrected};
use resparc_runtime::cpu::Cpu;
use resparc_runtime::isa::{Instruction, Test};
use resparc_uarch::Event;

use super::accesses::StaticAccesses;

/// Where a block starts. In a delay slot, `npc` is where its transfer leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Label {
    pub pc: Address,
    pub npc: Address,
}

/// How a block ran: what its code does not tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BlockOutcome {
    pub length: u8,
    /// Whether the block's conditional branch was taken.
    pub taken: bool,
    /// Where the block's jump through a register led.
    pub target: Address,
}

/// A block with one outcome, and all that follows from its code.
pub(crate) struct DynamicBlock {
    pub label: Label,
    pub outcome: BlockOutcome,
    pub block: Block,
    /// The model's event for the block, if fetch knows its direction but not its target.
    pub event: Event,
    pub linkage: Linkage,
    /// The label that follows the block, unless the kernel steps in.
    pub next: Label,
    /// The label that would follow if the block's branch went the other way.
    pub other: Label,
    pub accesses: StaticAccesses,
}

impl Label {
    pub fn at(pc: Address) -> Self {
        Self { pc, npc: pc + 4 }
    }

    pub fn of(cpu: &Cpu) -> Self {
        Self { pc: cpu.pc, npc: cpu.npc }
    }

    pub fn is_in_slot(self) -> bool {
        self.npc != self.pc + 4
    }

    /// The addresses of `length` consecutive instructions from this label.
    pub fn addresses(self, length: u8) -> impl Iterator<Item = Address> {
        (0..u64::from(length)).map(move |index| self.pc + 4 * index)
    }

    /// The label that follows `instruction`, which is at this label.
    pub fn after(self, instruction: Instruction, outcome: BlockOutcome) -> Self {
        let Self { pc, npc } = self;
        let delayed = |target| Self { pc: npc, npc: target };
        match instruction {
            Instruction::Branch { test, annul, displacement } => {
                let target = pc + displacement as u64;
                match (if test.is_conditional() { outcome.taken } else { test == Test::Always }, annul) {
                    (true, _) if !test.is_delayed() => Self::at(target),
                    (true, true) if test == Test::Always => Self::at(target),
                    (true, _) => delayed(target),
                    (false, true) => Self::at(npc + 4),
                    (false, false) => Self::at(npc),
                }
            }
            Instruction::Call { displacement } => delayed(pc + (i64::from(displacement) * 4) as u64),
            _ if instruction.jumps_indirectly() => delayed(outcome.target),
            _ => Self::at(npc),
        }
    }
}

impl DynamicBlock {
    /// The block at `label` with this `outcome`, or `None` unless that leads through consecutive instructions.
    pub fn new(code: &Resurrected, label: Label, outcome: BlockOutcome, accesses: StaticAccesses) -> Option<Self> {
        let (mut next, mut other, mut instructions) = (label, label, Vec::new());
        for pc in label.addresses(outcome.length) {
            let instruction = Some(code.instruction(pc)).filter(|_| pc == next.pc)?;
            next = next.after(instruction, outcome);
            other = other.after(instruction, BlockOutcome { taken: !outcome.taken, ..outcome });
            instructions.push(instruction);
        }
        let block = Block::new(label.pc, &instructions, label.is_in_slot(), outcome.taken);
        let event = resparc_translator::event(block, false, false);
        Some(Self { label, outcome, block, event, linkage: block.linkage(code), next, other, accesses })
    }

    /// The block's instructions with these `indices`, and none of their accesses.
    pub fn part(&self, code: &Resurrected, indices: Range<u8>) -> Self {
        let before = self.label.addresses(indices.start);
        let label = before.fold(self.label, |label, pc| label.after(code.instruction(pc), self.outcome));
        let outcome = BlockOutcome { length: indices.end - indices.start, ..self.outcome };
        Self::new(code, label, outcome, StaticAccesses::default()).expect("a part of a dynamic block is one too")
    }
}
