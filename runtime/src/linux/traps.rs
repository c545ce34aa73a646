//! What Linux does about each trap: a system call, a small service, or a signal.

use super::kernel::Kernel;
use super::signals::{Detail, Info, Signal, code, context};
use super::syscalls::transfer_directly;
use super::task::clock::Clocks;
use crate::cpu::{ConditionCodes, Register};
use crate::ieee::Exceptions;
use crate::isa::Instruction;
use crate::memory::Fault;
use crate::{Address, Guest, Trap, Width};

const BREAKPOINT: u8 = 1;
const DIVISION_BY_ZERO: u8 = 2;
const FLUSH_WINDOWS: u8 = Instruction::FLUSH_TRAP;
const SYSTEM_CALL_32: u8 = Instruction::CALL_TRAPS[0];
const OLD_SYSTEM_CALL_64: u8 = 0x11;
const GET_CONDITION_CODES: u8 = 0x20;
const SET_CONDITION_CODES: u8 = 0x21;
const GET_PSR: u8 = 0x22;
const SYSTEM_CALL_64: u8 = Instruction::CALL_TRAPS[1];
const GET_CONTEXT: u8 = 0x6e;
const SET_CONTEXT: u8 = 0x6f;

impl Kernel {
    /// Acts on a trap of the current thread.
    pub fn handle_trap(&mut self, trap: Trap) {
        let pc = self.guest.cpu.pc;
        let (signal, code, address) = match trap {
            Trap::Software(number) => return self.software_trap(number).unwrap_or_else(|trap| self.handle_trap(trap)),
            Trap::ReadClock(destination) => {
                // The dynamic loader times itself in every program.
                if !self.space.loader.contains(&pc) {
                    self.stopwatch.read(self.guest.instructions);
                }
                read_clock(&mut self.guest, &self.clocks, Register::new(destination));
                return self.guest.cpu.advance();
            }
            Trap::Memory(fault) if self.grow_down_to(fault.address) || self.follow_growth(fault.address) => return,
            Trap::Memory(fault) if self.space.is_past_end(fault) || self.is_cut(fault) => {
                (Signal::BUS, code::BUS_ADRERR, fault.address)
            }
            Trap::Memory(fault) => (Signal::SEGV, self.segmentation_code(fault.address), fault.address),
            Trap::Misaligned(address) => (Signal::BUS, code::BUS_ADRALN, address),
            Trap::BadAddressSpace(address) => (Signal::SEGV, code::SEGV_MAPERR, address),
            Trap::Illegal => (Signal::ILL, code::ILL_ILLOPC, pc),
            Trap::Privileged => (Signal::ILL, code::ILL_PRVOPC, pc),
            Trap::DivisionByZero => (Signal::FPE, code::FPE_INTDIV, pc),
            Trap::TagOverflow => (Signal::EMT, code::EMT_TAGOVF, pc),
            Trap::Ieee(exception) => (Signal::FPE, ieee_code(exception), pc),
            Trap::InvalidFloatRegister => (Signal::FPE, code::FPE_FLTUNK, pc),
            Trap::UnimplementedFloat | Trap::FloatSequence | Trap::Vectored(_) | Trap::Request => {
                unreachable!("only a bare processor takes {trap:?}")
            }
        };
        self.force_signal(Info::fault(signal, code, address));
    }

    fn software_trap(&mut self, number: u8) -> Result<(), Trap> {
        let cpu = &mut self.guest.cpu;
        let memory = &mut self.guest.memory;
        let pc = cpu.pc;
        let g1 = Register::global(1);
        match (number, cpu.width) {
            (SYSTEM_CALL_32, _) => self.begin_traced_call(Width::Bits32),
            (SYSTEM_CALL_64 | OLD_SYSTEM_CALL_64, _) => self.begin_traced_call(Width::Bits64),
            (FLUSH_WINDOWS, _) => {
                context::flush_windows(cpu, memory)?;
                cpu.advance();
            }
            (GET_CONDITION_CODES, _) => {
                cpu.registers.set(g1, cpu.cc.icc().into());
                cpu.advance();
            }
            (SET_CONDITION_CODES, _) => {
                cpu.cc = ConditionCodes::literal(cpu.cc.xcc() << 4 | cpu.registers[g1] as u8 & 0xf);
                cpu.advance();
            }
            (GET_PSR, _) => {
                cpu.registers.set(Register::out(0), context::psr(cpu).into());
                cpu.advance();
            }
            (GET_CONTEXT, Width::Bits64) => context::get(cpu, memory, self.threads.current().mask)?,
            (SET_CONTEXT, Width::Bits64) => context::set(cpu, memory, &mut self.threads.current_mut().mask)?,
            (BREAKPOINT, _) => self.force_signal(Info::fault(Signal::TRAP, code::TRAP_BRKPT, pc)),
            (DIVISION_BY_ZERO, _) => return Err(Trap::DivisionByZero),
            _ => self.force_signal(Info {
                signal: Signal::ILL,
                code: code::ILL_ILLTRP,
                detail: Detail::Trap { pc, number },
            }),
        }
        Ok(())
    }

    /// Whether the flags allow the access of a `fault`, so that another process must have cut its page from its file.
    fn is_cut(&self, Fault { address, access }: Fault) -> bool {
        self.guest.memory.check(address, 1, access).is_ok()
    }

    fn segmentation_code(&self, address: Address) -> i32 {
        let memory = &self.guest.memory;
        let is_mapped = address.0 < memory.size() && memory.is_mapped(address..address + 1);
        if is_mapped { code::SEGV_ACCERR } else { code::SEGV_MAPERR }
    }
}

/// The [`Guest::light_trap_handler`] of a process that has the host's clocks.
pub(super) fn handle_light_trap(guest: &mut Guest, instruction: Instruction) -> Result<(), Trap> {
    match instruction {
        Instruction::ReadState { rd, .. } => read_clock(guest, &Clocks::Host, rd),
        Instruction::TrapIf { number, .. } if number.immediate as u8 != FLUSH_WINDOWS => {
            let number = number.immediate as u8;
            let table = if number == SYSTEM_CALL_32 { Width::Bits32 } else { Width::Bits64 };
            transfer_directly(guest, table).ok_or(Trap::Software(number))?;
        }
        _ => context::flush_windows(&mut guest.cpu, &mut guest.memory)?,
    }
    Ok(())
}

/// Reads `%tick` or `%stick`.
fn read_clock(guest: &mut Guest, clocks: &Clocks, destination: Register) {
    guest.cpu.registers.set(destination, clocks.ticks(guest.instructions));
}

/// Whether `trap` only moves registers, and so maps no file and starts no thread.
pub(super) fn keeps_mappings(trap: Trap) -> bool {
    matches!(trap, Trap::Software(FLUSH_WINDOWS | GET_CONTEXT | SET_CONTEXT) | Trap::ReadClock(_))
}

fn ieee_code(exception: Exceptions) -> i32 {
    match exception {
        Exceptions::INVALID => code::FPE_FLTINV,
        Exceptions::OVERFLOW => code::FPE_FLTOVF,
        Exceptions::UNDERFLOW => code::FPE_FLTUND,
        Exceptions::DIVISION_BY_ZERO => code::FPE_FLTDIV,
        _ => code::FPE_FLTRES,
    }
}
