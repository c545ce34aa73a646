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
    /// The shadow of the guest's next instruction, with its code.
    #[inline]
    pub fn outlook(&self) -> Outlook {
        let mut walk = Walk::from(&self.0.cpu);
        let mut shadow = Shadow([(walk.pc, false); _]);
        let mut code = [0; _];
        let mut known = self.0.code.known_page(walk.pc);
        for (place, word) in shadow.0.iter_mut().zip(&mut code) {
            *place = match known.at(walk.pc) {
                Some((known, instruction)) => {
                    *word = known;
                    walk.step(instruction)
                }
                None => {
                    let instruction;
                    (*word, instruction) = self.read(walk.pc);
                    known = self.0.code.known_page(walk.pc);
                    walk.step(&instruction)
                }
            };
        }
        Outlook { events: shadow.events(), code }
    }

    /// The word at `pc`, and its instruction. Where there is no memory, the word is 0, which is illegal.
    #[inline(never)]
    fn read(&self, pc: Address) -> (u32, Instruction) {
        let Guest { code, memory, .. } = self.0;
        if let Some((word, &instruction)) = code.known_page(pc).at(pc) {
            return (word, instruction);
        }
        let word = code.word(memory, pc, pc).unwrap_or(0);
        (word, code.architecture.decode(word))
    }
}

impl Listing for Ahead<'_> {
    fn instruction(&self, pc: Address) -> Instruction {
        self.read(pc).1
    }
}

/// The way that fetch takes from a processor's next instruction on.
struct Walk<'a> {
    cpu: &'a Cpu,
    pc: Address,
    npc: Address,
}

impl<'a> Walk<'a> {
    fn from(cpu: &'a Cpu) -> Self {
        Self { cpu, pc: cpu.pc, npc: cpu.npc }
    }

    /// Goes past the `instruction` at `pc`. Returns that address, and whether it is a branch that is taken.
    #[inline(always)]
    fn step(&mut self, instruction: &Instruction) -> (Address, bool) {
        let Self { cpu, pc, npc } = *self;
        let at = |address: u64| cpu.width.address(address & !3);
        let mut is_taken = false;
        (self.pc, self.npc) = match *instruction {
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
        (pc, is_taken)
    }
}

impl Shadow {
    /// The shadow of the guest's next instruction. Its code is decoded, so that any change to it is announced.
    pub fn decoded(Guest { cpu, code, memory, .. }: &mut Guest) -> Self {
        let mut walk = Walk::from(cpu);
        Self(std::array::from_fn(|_| {
            let first = code.block(memory, walk.pc).ok().and_then(<[_]>::first);
            walk.step(first.map_or(&Instruction::Invalid(Invalid::Illegal), |entry| &entry.instruction))
        }))
    }

    /// An event for each instruction.
    #[inline]
    pub fn events(self) -> [Event; 5] {
        let mut events = [Event::END; _];
        let mut variant = variant::TRAPS;
        for (event, (pc, is_taken)) in events.iter_mut().zip(self.0) {
            let flow = if is_taken { Flow::Direct } else { Flow::Sequential };
            *event = Event::new(pc.0, 1, std::mem::replace(&mut variant, variant::SHADOW), flow);
        }
        events
    }
}
