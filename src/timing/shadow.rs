//! The shadow of a trap: the instructions that an in-order core fetches after one that traps, before the trap empties its pipeline.
//!
//! None of them executes, so their way follows from the code and from the registers as they are.

use resparc_runtime::code::Listing;
use resparc_runtime::cpu::Cpu;
use resparc_runtime::isa::{Instruction, Invalid, Test};
use resparc_runtime::{Address, Guest};
use resparc_uarch::{Event, Flow, Outlook};

use super::roles::variant;

/// An instruction that traps, and the four that would follow it: the address of each, and whether it is a branch that would be taken.
#[derive(Clone, Copy)]
pub(crate) struct Shadow(pub [(Address, bool); 5]);

/// The code that a guest would execute, whether or not it has been decoded.
pub(super) struct Ahead<'a>(pub &'a Guest);

impl Ahead<'_> {
    /// The word at `pc`, and its instruction. Where there is no memory, the word is 0, which is illegal.
    #[inline]
    fn read(&self, pc: Address) -> (u32, Instruction) {
        let Guest { code, memory, .. } = self.0;
        code.known(pc).unwrap_or_else(|| {
            let word = code.word(memory, pc, pc).unwrap_or(0);
            (word, code.architecture.decode(word))
        })
    }

    /// The shadow of the guest's next instruction, with its code.
    pub fn outlook(&self) -> Outlook {
        let mut code = [0; _];
        let mut words = code.iter_mut();
        let shadow = Shadow::follow(&self.0.cpu, |pc| {
            let (word, instruction) = self.read(pc);
            words.next().into_iter().for_each(|slot| *slot = word);
            instruction
        });
        Outlook { events: shadow.events(), code }
    }
}

impl Listing for Ahead<'_> {
    fn instruction(&self, pc: Address) -> Instruction {
        self.read(pc).1
    }
}

impl Shadow {
    /// The shadow of the guest's next instruction. Its code is decoded, so that any change to it is announced.
    pub fn decoded(Guest { cpu, code, memory, .. }: &mut Guest) -> Self {
        Self::follow(cpu, |pc| {
            let first = code.block(memory, pc).ok().and_then(<[_]>::first);
            first.map_or(Instruction::Invalid(Invalid::Illegal), |entry| entry.instruction)
        })
    }

    /// The shadow of the next instruction of `cpu`, in the code that `read` gives.
    #[inline]
    fn follow(cpu: &Cpu, mut read: impl FnMut(Address) -> Instruction) -> Self {
        let (mut pc, mut npc) = (cpu.pc, cpu.npc);
        Self(std::array::from_fn(|_| {
            let here = pc;
            let at = |address: u64| cpu.width.address(address & !3);
            let mut is_taken = false;
            (pc, npc) = match read(pc) {
                Instruction::Branch { test, annul, displacement } => {
                    let (holds, target) = (test.holds(cpu), at((pc + displacement as u64).0));
                    is_taken = holds && test.is_conditional();
                    match (holds, annul) {
                        (true, true) if test == Test::Always => (target, target + 4),
                        (true, _) => (npc, target),
                        (false, true) => (npc + 4, npc + 8),
                        (false, false) => (npc, npc + 4),
                    }
                }
                Instruction::Call { displacement } => (npc, at((pc + 4 * displacement as u32 as u64).0)),
                Instruction::JumpLink { target, .. } | Instruction::ReturnFromTrap { target } => {
                    let base = cpu.registers[target.rs1].wrapping_add(cpu.registers[target.rs2]);
                    (npc, at(base.wrapping_add(target.immediate as u64)))
                }
                _ => (npc, npc + 4),
            };
            (here, is_taken)
        }))
    }

    /// An event for each instruction.
    pub fn events(self) -> [Event; 5] {
        let mut variant = variant::TRAPS;
        self.0.map(|(pc, is_taken)| {
            let flow = if is_taken { Flow::Direct } else { Flow::Sequential };
            Event::new(pc.0, 1, std::mem::replace(&mut variant, variant::SHADOW), flow)
        })
    }
}
