//! The interpreter: the definition of what each instruction does.
//!
//! The interpreter checks every access in software, so it is safe on wrong paths. It looks up code once a block, and
//! then steps through the decoded page (incremental fetch).

mod float;
mod integer;
mod supervisor;
mod transfer;
mod windows;

use std::ops::Range;

pub use float::evaluate as evaluate_float;
pub(crate) use supervisor::asi;

use crate::code::{Block, Decoded, Ending, Unavailable, starts_affected_by};
use crate::cpu::{ConditionCodes, Cpu, Register, TrapType};
use crate::isa::{Instruction, Invalid, Operands, State, Test};
use crate::memory::Memory;
use crate::{Address, Engine, Guest, Observer, RunLimit, SharedEngine, Trap};

/// The engine that executes one decoded instruction at a time.
#[derive(Debug, Default)]
pub struct Interpreter<O = ()> {
    /// The observer that the interpreter reports to.
    pub observer: O,
}

impl<O: Observer> Engine for Interpreter<O> {
    fn run(&mut self, guest: &mut Guest, limit: RunLimit) -> Result<(), Trap> {
        forget_remapped_code(guest, &mut self.observer);
        let mut outcome = Ok(());
        while outcome.is_ok() && !limit.is_reached(guest.instructions) {
            outcome = run_block(guest, &mut self.observer, limit.stop).map(drop);
        }
        guest.code.take_forgotten();
        outcome
    }

    fn reset(&mut self, guest: &mut Guest) {
        self.observer.code_will_change(guest, Address::ALL);
    }

    fn share(&mut self, _guest: &mut Guest) -> Option<Box<dyn SharedEngine + '_>> {
        self.observer.is_idle().then(|| Box::new(Interpreter { observer: () }) as _)
    }
}

impl SharedEngine for Interpreter {
    fn lane(&self) -> Box<dyn Engine + '_> {
        Box::new(Self::default())
    }
}

/// Drops the decoded code whose mapping has changed. An engine does this before it runs anything.
pub fn forget_remapped_code(guest: &mut Guest, observer: &mut impl Observer) {
    for range in guest.memory.take_remapped_code() {
        if guest.code.touches(&range) {
            forget(guest, observer, range);
        }
    }
}

#[cold]
fn forget(guest: &mut Guest, observer: &mut impl Observer, range: Range<Address>) {
    observer.code_will_change(guest, starts_affected_by(&range));
    guest.code.forget(range);
}

/// Executes the block at `pc`, or as much of it as keeps the count of instructions within `stop`, and returns what ran.
#[inline]
pub fn run_block(guest: &mut Guest, observer: &mut impl Observer, stop: u64) -> Result<Block, Trap> {
    let start = guest.cpu.pc;
    if !start.is_aligned(4) {
        return Err(Trap::Misaligned(start));
    }
    let entries = match guest.code.block(&guest.memory, start) {
        Ok(entries) => entries,
        Err(Unavailable::Fault(fault)) => return Err(fault.into()),
        Err(Unavailable::Stale(address)) => {
            forget(guest, observer, address..address + 4);
            return Ok(Block { start, length: 0, ending: Ending::Next });
        }
    };
    let in_slot = guest.cpu.npc != start + 4;
    let length = if in_slot { 1 } else { (entries.len() as u64).min(stop - guest.instructions) as usize };
    let mut executor = Executor { cpu: &mut guest.cpu, memory: &mut guest.memory, observer, start, taken: false };
    let (block, outcome) = executor.execute_block(&entries[..length], 0, in_slot);
    guest.instructions += u64::from(block.length);
    observer.block(guest, block);
    outcome.map(|()| block)
}

/// Executes the rest of a block whose first `done` instructions, none a conditional branch, another engine executed
/// without counting them. `pc` and `npc` are those of the next instruction.
pub fn finish_block(guest: &mut Guest, observer: &mut impl Observer, done: usize, stop: u64) -> Result<(), Trap> {
    if done == 0 {
        return run_block(guest, observer, stop).map(drop);
    }
    let start = guest.cpu.pc - 4 * done as u64;
    let mut executor = Executor { cpu: &mut guest.cpu, memory: &mut guest.memory, observer, start, taken: false };
    let entries = guest.code.decoded(start);
    debug_assert!(done < entries.len(), "a block is forgotten only with all that was made from it");
    let (block, outcome) = executor.execute_block(entries, done, false);
    guest.instructions += u64::from(block.length);
    observer.block(guest, block);
    outcome
}

/// Executes the instruction at `pc`, in the block at `start`, for an engine that has fetched it and keeps track of
/// control by itself.
pub fn execute(
    guest: &mut Guest,
    observer: &mut impl Observer,
    start: Address,
    pc: Address,
    instruction: &Instruction,
) -> Result<(), Trap> {
    let mut executor = Executor { cpu: &mut guest.cpu, memory: &mut guest.memory, observer, start, taken: false };
    executor.execute(instruction, pc, pc + 4).map(drop)
}

/// Executes the instructions of one block, and holds all that they work on.
struct Executor<'a, O> {
    cpu: &'a mut Cpu,
    memory: &'a mut Memory,
    observer: &'a mut O,
    /// The address of the block.
    start: Address,
    /// Whether the block's branch was taken.
    taken: bool,
}

impl<O: Observer> Executor<'_, O> {
    #[inline(always)]
    fn execute_block(&mut self, entries: &[Decoded], done: usize, in_slot: bool) -> (Block, Result<(), Trap>) {
        let mut pc = self.cpu.pc;
        let mut npc = self.cpu.npc;
        let mut retired = entries.len();
        let mut outcome = Ok(());
        for (index, entry) in entries.iter().enumerate().skip(done) {
            self.observer.fetch(self.start, pc);
            match self.execute(&entry.instruction, pc, npc) {
                Ok(next) => (pc, npc) = next,
                Err(trap) => {
                    (retired, outcome) = (index + usize::from(trap.retires()), Err(trap));
                    break;
                }
            }
            if self.observer.ends_block() {
                retired = index + 1;
                break;
            }
        }
        (self.cpu.pc, self.cpu.npc) = (pc, npc);
        (Block::new(self.start, &entries[..retired], in_slot, self.taken), outcome)
    }

    /// Executes one instruction, and returns the next `pc` and `npc`.
    #[inline(always)]
    fn execute(&mut self, instruction: &Instruction, pc: Address, npc: Address) -> Result<(Address, Address), Trap> {
        match *instruction {
            Instruction::SetHigh { rd, value } => self.cpu.registers.set(rd, value.into()),
            Instruction::Alu { op, rd, operands } => {
                let (a, b) = self.read(operands);
                let result = integer::compute(self.cpu, op, a, b)?;
                self.cpu.registers.set(rd, result);
            }
            Instruction::AluCc { op, rd, operands } => {
                let (a, b) = self.read(operands);
                let result = integer::compute_with_codes(self.cpu, op, a, b)?;
                self.cpu.registers.set(rd, result);
            }
            Instruction::MoveIf { test, rd, operands } => {
                let value = if test.holds(self.cpu) { self.read(operands).1 } else { self.cpu.registers[rd] };
                self.cpu.registers.set(rd, value);
            }
            Instruction::Load { size, signed, rd, address } => self.load_integer(size, signed, rd, address)?,
            Instruction::Store { size, rd, address } => self.store_integer(size, rd, address)?,
            Instruction::Transfer { op, space, address } => self.transfer(op, space, address, pc)?,
            Instruction::Branch { test, annul, displacement } => {
                let target = self.cpu.width.address((pc + displacement as u64).0);
                if let Test::Fcc { .. } = test {
                    self.require_float_unit()?;
                }
                self.taken = test.holds(self.cpu);
                return Ok(match (self.taken, annul) {
                    (true, _) if !test.is_delayed() => (target, target + 4),
                    (true, true) if matches!(test, Test::Always) => (target, target + 4),
                    (true, _) => (npc, target),
                    (false, true) => (npc + 4, npc + 8),
                    (false, false) => (npc, npc + 4),
                });
            }
            Instruction::Call { displacement } => {
                self.cpu.registers.set(Register::LINK, pc.0);
                return Ok((npc, self.cpu.width.address((pc + (i64::from(displacement) * 4) as u64).0)));
            }
            Instruction::JumpLink { rd, target } => {
                let target = self.aligned_address(target, 4)?;
                self.cpu.registers.set(rd, pc.0);
                return Ok((npc, target));
            }
            Instruction::Return { target } => {
                let target = self.aligned_address(target, 4)?;
                self.restore(pc)?;
                return Ok((npc, target));
            }
            Instruction::Save { rd, operands } => {
                let sum = self.sum(operands);
                self.save(pc)?;
                self.cpu.registers.set(rd, sum);
            }
            Instruction::Restore { rd, operands } => {
                let sum = self.sum(operands);
                self.restore(pc)?;
                self.cpu.registers.set(rd, sum);
            }
            Instruction::FlushWindows => self.flush_windows(pc)?,
            Instruction::TrapIf { test, number } if test.holds(self.cpu) => {
                let number = self.sum(number) as u8 & 0x7f;
                let is_bare = self.cpu.is_bare();
                return Err(if is_bare { TrapType::software(number).into() } else { Trap::Software(number) });
            }
            Instruction::ReadState { state, rd } => self.read_state(state, rd, pc)?,
            Instruction::WriteState { state, operands } => self.write_state(state, operands),
            Instruction::ReadSpecial { register, rd } => self.read_special(register, rd)?,
            Instruction::WriteSpecial { register, operands } => self.write_special(register, operands)?,
            Instruction::ReturnFromTrap { target } => return Ok((npc, self.return_from_trap(target)?)),
            Instruction::Float { op, rd, rs1, rs2 } => {
                self.require_float_unit()?;
                float::execute(self.cpu, op, rd, rs1, rs2)?;
            }
            Instruction::Vis { op, rd, rs1, rs2 } => float::execute_vis(self.cpu, op, rd, rs1, rs2),
            Instruction::Fence => self.memory.fence(),
            Instruction::Prefetch { address } => self.observer.prefetch(self.cpu.width.address(self.sum(address))),
            Instruction::TrapIf { .. } | Instruction::Hint => {}
            Instruction::Invalid(invalid) => return Err(self.trap_of(invalid)),
        }
        Ok((npc, npc + 4))
    }

    #[cold]
    fn trap_of(&mut self, invalid: Invalid) -> Trap {
        match invalid {
            Invalid::Illegal => Trap::Illegal,
            Invalid::Privileged => Trap::Privileged,
            Invalid::FloatRegister => Trap::InvalidFloatRegister,
            Invalid::FloatOperation => self.require_float_unit().err().unwrap_or(Trap::UnimplementedFloat),
            Invalid::Coprocessor => TrapType::COPROCESSOR_DISABLED.into(),
            Invalid::ImmediateSpace => self.require_privilege().err().unwrap_or(Trap::Illegal),
        }
    }

    #[inline(always)]
    fn read(&self, operands: Operands) -> (u64, u64) {
        let registers = &self.cpu.registers;
        (registers[operands.rs1], registers[operands.rs2].wrapping_add(operands.immediate as u64))
    }

    #[inline(always)]
    fn sum(&self, operands: Operands) -> u64 {
        let (a, b) = self.read(operands);
        a.wrapping_add(b)
    }

    #[inline(always)]
    fn aligned_address(&self, operands: Operands, alignment: u64) -> Result<Address, Trap> {
        let address = self.cpu.width.address(self.sum(operands));
        if address.is_aligned(alignment) { Ok(address) } else { Err(Trap::Misaligned(address)) }
    }

    fn read_state(&mut self, state: State, rd: Register, pc: Address) -> Result<(), Trap> {
        let value = match state {
            State::Y => self.cpu.y.into(),
            State::Ccr => self.cpu.cc.ccr().into(),
            State::Asi => self.cpu.asi.into(),
            State::Clock => return Err(Trap::ReadClock(rd.number())),
            State::Pc => pc.0,
            State::Fprs => self.cpu.fpu.fprs.into(),
            State::Gsr => self.cpu.gsr,
            State::Cfr => 0,
        };
        self.cpu.registers.set(rd, value);
        Ok(())
    }

    fn write_state(&mut self, state: State, operands: Operands) {
        let (a, b) = self.read(operands);
        let value = a ^ b;
        match state {
            State::Y => self.cpu.y = value as u32,
            State::Ccr => self.cpu.cc = ConditionCodes::literal(value as u8),
            State::Asi => self.cpu.asi = value as u8,
            State::Fprs => self.cpu.fpu.fprs = value as u8 & 7,
            State::Gsr => self.cpu.gsr = value,
            State::Clock | State::Pc | State::Cfr => unreachable!("the decoder refuses writes to {state:?}"),
        }
    }
}
