//! What only a bare LEON3 executes: the privileged registers, the alternate address spaces, and accesses that leave memory for the bus.

use super::Executor;
use super::transfer::extend;
use crate::cpu::{Pins, Register, Request, TrapType, configuration};
use crate::isa::{Operands, Space, Special, Transfer};
use crate::memory::{Access, Fault};
use crate::{Address, Observer, Route, Trap};

/// LEON3's address spaces that are not those of ordinary accesses.
pub mod asi {
    /// Memory, with a miss in the data cache.
    pub const FORCE_MISS: u8 = 0x01;
    /// The control register of the caches at address 0, and their shapes at 8 and 12.
    pub const CACHE_REGISTERS: u8 = 0x02;
    /// A store flushes both caches.
    pub const FLUSH: u8 = 0x10;
    /// A store flushes the data cache.
    pub const FLUSH_DATA: u8 = 0x11;
    /// The registers of a memory management unit.
    pub const MMU_REGISTERS: u8 = 0x19;
    /// Memory, past the memory management unit and the data cache.
    pub const BYPASS: u8 = 0x1c;
}

/// The instructions after a write of `%psr` that have passed the stage in which interrupts are attached.
const STATUS_DELAY: u8 = 2;

const CONFIGURATION: u8 = 17;
const POWER_DOWN: u8 = 19;
const COUNTER_HIGH: u8 = 22;
const COUNTER_LOW: u8 = 23;

impl<O: Observer> Executor<'_, O> {
    #[inline(never)]
    pub(super) fn read_special(&mut self, register: Special, rd: Register) -> Result<(), Trap> {
        if !matches!(register, Special::Ancillary(_)) {
            self.require_privilege()?;
        }
        let value = match register {
            Special::Psr => self.cpu.status(),
            Special::Wim => self.cpu.invalid_windows(),
            Special::Tbr => self.cpu.trap_base(),
            Special::Ancillary(CONFIGURATION) => self.cpu.privileged().configuration,
            Special::Ancillary(COUNTER_HIGH) => (self.pins().ask_once(Request::ReadCounter)? >> 32) as u32,
            Special::Ancillary(COUNTER_LOW) => self.pins().ask_once(Request::ReadCounter)? as u32,
            Special::Ancillary(_) => self.cpu.y,
        };
        self.cpu.registers.set(rd, value.into());
        Ok(())
    }

    #[inline(never)]
    pub(super) fn write_special(&mut self, register: Special, operands: Operands) -> Result<(), Trap> {
        self.require_privilege()?;
        let (a, b) = self.read(operands);
        let value = (a ^ b) as u32;
        match register {
            Special::Psr => {
                self.announce_unmasking(STATUS_DELAY)?;
                if !self.cpu.set_status(value) {
                    return Err(Trap::Illegal);
                }
            }
            Special::Wim => self.cpu.set_invalid_windows(value),
            Special::Tbr => self.cpu.set_trap_base(value),
            Special::Ancillary(CONFIGURATION) => {
                let old = self.cpu.privileged().configuration;
                let new = old & !configuration::WRITABLE | value & configuration::WRITABLE;
                self.pins().ask_once(Request::Configure(new))?;
                self.cpu.privileged().configuration = new;
            }
            Special::Ancillary(POWER_DOWN) => _ = self.pins().ask_once(Request::PowerDown)?,
            Special::Ancillary(COUNTER_HIGH) => _ = self.pins().ask_once(Request::WriteCounter(value))?,
            Special::Ancillary(_) => {}
        }
        Ok(())
    }

    /// Executes `rett`, and returns its target.
    #[inline(never)]
    pub(super) fn return_from_trap(&mut self, target: Operands) -> Result<Address, Trap> {
        self.cpu.check_return_from_trap()?;
        let target = self.aligned_address(target, 4)?;
        self.announce_unmasking(0)?;
        self.cpu.return_from_trap()?;
        Ok(target)
    }

    /// Executes a transfer that only a bare processor has.
    #[inline(never)]
    pub(super) fn supervisor_transfer(&mut self, op: Transfer, space: Space, at: Operands) -> Result<(), Trap> {
        if space == Space::Flush {
            self.pins().ask_once(Request::Flush)?;
            self.observer.routed_access(Route::Flush, Access::Write, Address(0), op.size());
            return Ok(());
        }
        self.require_privilege()?;
        let Space::Alternate(number) = space else { return self.store_float_queue(at) };
        let address = self.aligned_address(at, op.size())?;
        let is_in_memory = self.memory.check(address, op.size(), Access::Read).is_ok();
        match number {
            asi::FORCE_MISS | asi::BYPASS if is_in_memory && !op.stores() => {
                let value = self.memory.load_sized(address, op.size())?;
                self.observer.routed_access(Route::Refill, Access::Read, address, op.size());
                self.put_loaded(op, value);
                Ok(())
            }
            asi::FORCE_MISS | asi::BYPASS | 0x08..=0x0b => self.plain_transfer(op, at),
            _ => self.transfer_on_board(op, Some(number), address),
        }
    }

    /// Has the board serve a load for which there is no memory. Any other processor takes the `fault`.
    #[cold]
    pub(super) fn load_from_bus(&mut self, address: Address, size: u64, fault: Fault) -> Result<u64, Trap> {
        let pins = &mut self.cpu.supervisor.as_mut().ok_or(fault)?.pins;
        let value = pins.ask_once(Request::Load { space: None, address: address.0 as u32, size: size as u8 })?;
        self.observer.routed_access(Route::Device, Access::Read, address, size);
        Ok(value)
    }

    /// Has the board serve a store for which there is no writable memory. Any other processor takes the `fault`.
    #[cold]
    pub(super) fn store_to_bus(&mut self, address: Address, size: u64, value: u64, fault: Fault) -> Result<(), Trap> {
        let pins = &mut self.cpu.supervisor.as_mut().ok_or(fault)?.pins;
        pins.ask_once(Request::Store { space: None, address: address.0 as u32, size: size as u8, value })?;
        self.observer.routed_access(Route::Device, Access::Write, address, size);
        Ok(())
    }

    /// Has the board serve any integer transfer, on the bus or in an address `space` of the processor's own.
    #[cold]
    pub(super) fn transfer_on_board(&mut self, op: Transfer, space: Option<u8>, at: Address) -> Result<(), Trap> {
        let (address, size) = (at.0 as u32, op.size() as u8);
        let loads = !op.stores() || op.exchanged().is_some();
        let old = if loads { self.pins().ask(0, Request::Load { space, address, size })? } else { 0 };
        let stored = self.stored_value(op, old);
        if let Some(value) = stored {
            self.pins().ask(loads.into(), Request::Store { space, address, size, value })?;
        }
        self.pins().clear();

        let route = if space.is_some() { Route::Internal } else { Route::Device };
        if loads {
            self.observer.routed_access(route, Access::Read, at, op.size());
            self.put_loaded(op, old);
        }
        if op.stores() {
            let (route, subject) = match (space, stored) {
                (Some(asi::CACHE_REGISTERS), Some(value)) if address == 0 => (Route::CacheControl, value as u32),
                (Some(asi::FLUSH), _) => (Route::Flush, 0),
                (Some(asi::FLUSH_DATA), _) => (Route::FlushData, 0),
                _ => (route, address),
            };
            self.observer.routed_access(route, Access::Write, Address(subject.into()), op.size());
        }
        Ok(())
    }

    /// What an integer transfer writes, where memory has held `old`.
    fn stored_value(&self, op: Transfer, old: u64) -> Option<u64> {
        let word = |register: Register| extend(self.cpu.registers[register], 4, false);
        match op {
            Transfer::Store { rd, .. } | Transfer::Swap { rd } => Some(word(rd)),
            Transfer::StorePair { rd } => Some(word(rd) << 32 | word(rd.partner())),
            Transfer::LoadAndSetByte { .. } => Some(0xff),
            Transfer::CompareAndSwap { rd, expected, .. } => (old == word(expected)).then(|| word(rd)),
            _ => None,
        }
    }

    /// Puts what an integer transfer has read in its registers.
    fn put_loaded(&mut self, op: Transfer, value: u64) {
        let registers = &mut self.cpu.registers;
        match op {
            Transfer::Load { size, signed, rd } => registers.set(rd, extend(value, size, signed)),
            Transfer::LoadPair { rd } => {
                registers.set(rd, value >> 32);
                registers.set(rd.partner(), value & 0xffff_ffff);
            }
            _ => op.exchanged().into_iter().for_each(|rd| registers.set(rd, value)),
        }
    }

    /// Executes `std %fq`.
    fn store_float_queue(&mut self, at: Operands) -> Result<(), Trap> {
        self.require_float_unit()?;
        let address = self.aligned_address(at, 8)?;
        let entry = self.cpu.privileged().float_queue.ok_or(Trap::FloatSequence)?;
        self.store_plain(address, 8, entry)?;
        self.cpu.privileged().float_queue = None;
        self.cpu.fpu.set_queue_not_empty(false);
        Ok(())
    }

    /// Gives the board its turn before an instruction that may let in a trap which is waiting, `delay` instructions later.
    fn announce_unmasking(&mut self, delay: u8) -> Result<(), Trap> {
        let pins = self.pins();
        if pins.is_trap_waiting || pins.has_reply() {
            pins.ask_once(Request::Unmask { delay }).map(drop)
        } else {
            Ok(())
        }
    }

    pub(super) fn require_privilege(&mut self) -> Result<(), Trap> {
        if self.cpu.privileged().is_privileged() { Ok(()) } else { Err(Trap::Privileged) }
    }

    #[inline(always)]
    pub(super) fn require_float_unit(&self) -> Result<(), Trap> {
        if self.cpu.fpu.is_disabled { Err(TrapType::FLOAT_DISABLED.into()) } else { Ok(()) }
    }

    fn pins(&mut self) -> &mut Pins {
        &mut self.cpu.privileged().pins
    }
}
