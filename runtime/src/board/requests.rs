//! What the board does for each request of the processor.

use super::bus::Slave;
use super::cache_control::FREEZE_ON_INTERRUPT;
use super::devices::Irqmp;
use super::state::Leon3;
use crate::cpu::{Request, TrapType, configuration};
use crate::interpreter::asi;
use crate::memory::Access;
use crate::{Address, Engine};

/// The address spaces of the caches' tags and data.
const DIAGNOSTIC_SPACES: std::ops::RangeInclusive<u8> = 0x0c..=0x0f;
/// The bit of an MMU's control register that turns it on.
const MMU_ENABLE: u64 = 1;

impl Leon3 {
    /// Serves a `request` of the current instruction. Returns the reply, or the trap that the instruction takes instead.
    pub(super) fn serve(&mut self, request: Request, engine: &mut dyn Engine) -> Result<u64, TrapType> {
        match request {
            Request::Load { space: None, address, size } => return self.load(address, size, engine),
            Request::Store { space: None, address, size, value } => self.store(address, size, value, engine),
            Request::Load { space: Some(space), address, size } => {
                return Ok(narrowed(self.load_internal(space, address, engine), address, size));
            }
            Request::Store { space: Some(space), address, value, .. } => {
                self.store_internal(space, address, value, engine);
            }
            Request::Flush => self.flush([true; 2], engine),
            Request::ReadCounter => return Ok(self.counter_flag | self.clock.forecast(engine, &self.guest).executes),
            Request::WriteCounter(high) => self.counter_flag = u64::from(high >> 31) << 63,
            Request::PowerDown => {
                self.power_down = Some(self.guest.cpu.pc);
                self.quiet_until = 0;
            }
            Request::Configure(new) => self.configure(new),
            Request::Unmask { delay } => self.unmask(delay),
        }
        Ok(0)
    }

    /// Has the board look for an interrupt once the current instruction and so many more have retired.
    fn unmask(&mut self, delay: u8) {
        let supervisor = self.guest.cpu.privileged();
        // An interrupt that is let in already must not be put off again and again.
        if !self.interrupt.is_some_and(|line| supervisor.accepts(line)) {
            self.shielded_until = self.guest.instructions + 1 + u64::from(delay);
        }
        self.quiet_until = self.quiet_until.min(self.guest.instructions + 1);
    }

    fn load(&mut self, address: u32, size: u8, engine: &mut dyn Engine) -> Result<u64, TrapType> {
        let mut value = 0;
        for word in words(address, size) {
            let Some((slave, now)) = self.reach(word, Access::Read, engine) else {
                self.warn(format_args!(
                    "a load from {address:#x}, where there is nothing, takes {}",
                    TrapType::DATA_ACCESS
                ));
                return Err(TrapType::DATA_ACCESS);
            };
            value = value << 32 | narrowed(self.bus.read(slave, now), address, size);
        }
        Ok(value)
    }

    fn store(&mut self, address: u32, size: u8, value: u64, engine: &mut dyn Engine) {
        let parts = match size {
            1 => [u32::from(value as u8) * 0x0101_0101, 0],
            2 => [u32::from(value as u16) * 0x0001_0001, 0],
            4 => [value as u32, 0],
            _ => [(value >> 32) as u32, value as u32],
        };
        for (word, part) in words(address, size).zip(parts) {
            let Some((slave, now)) = self.reach(word, Access::Write, engine) else { return self.refuse_store(address) };
            if matches!(slave, Slave::Irqmp(offset) if Irqmp::starts_another_processor(offset, part)) {
                self.warn(format_args!("the program starts a second processor, and the board has only one"));
            }
            self.bus.write(slave, part, now);
        }
    }

    /// Finds what answers for the word at `address`, and brings the devices to the time of the access if that matters.
    fn reach(&mut self, address: u32, access: Access, engine: &mut dyn Engine) -> Option<(Slave, u64)> {
        let slave = self.bus.decode(address)?;
        let (verb, latency) =
            if access == Access::Write { ("store to", self.clock.write_latency()) } else { ("load from", 0) };
        if slave == Slave::EmptySlot {
            self.warn(format_args!("a {verb} {address:#x} finds no device in that slot of the APB"));
        }
        if !self.bus.needs_time(slave) {
            return Some((slave, 0));
        }
        let now = self.clock.forecast(engine, &self.guest).accesses + latency;
        self.bus.wake_until(now);
        self.quiet_until = 0;
        Some((slave, now))
    }

    fn refuse_store(&mut self, address: u32) {
        let is_prom = !self.guest.memory.protection(Address(address.into())).is_empty();
        let place = if is_prom { "which is in the PROM" } else { "where there is nothing" };
        if self.guest.cpu.privileged().configuration & configuration::IGNORE_STORE_ERRORS == 0 {
            self.warn(format_args!("a store to {address:#x}, {place}, takes {}", TrapType::DATA_STORE));
            (self.has_store_error, self.quiet_until) = (true, 0);
        } else {
            self.warn(format_args!("a store to {address:#x}, {place}, is lost"));
        }
    }

    fn load_internal(&mut self, space: u8, address: u32, engine: &mut dyn Engine) -> u32 {
        match space {
            asi::CACHE_REGISTERS => self.caches.read(address & !3, self.clock.forecast(engine, &self.guest).follows),
            asi::MMU_REGISTERS => 0,
            _ => {
                self.warn_of_space(space);
                0
            }
        }
    }

    fn store_internal(&mut self, space: u8, address: u32, value: u64, engine: &mut dyn Engine) {
        match space {
            asi::CACHE_REGISTERS if address == 0 => {
                if value as u32 & FREEZE_ON_INTERRUPT != 0 && self.clock.is_timed() {
                    self.warn(format_args!("the caches are to freeze on an interrupt, which is not timed"));
                }
                let flushed = self.caches.write(value as u32);
                self.flush(flushed, engine);
                // With its cache off, a processor sees each store to code at once.
                self.guest.code.synchronize(&mut self.guest.memory);
            }
            asi::FLUSH => self.flush([true; 2], engine),
            asi::FLUSH_DATA => self.flush([false, true], engine),
            asi::MMU_REGISTERS if address == 0 && value & MMU_ENABLE != 0 => {
                self.warn(format_args!("the program turns on an MMU, and the processor has none"));
            }
            asi::CACHE_REGISTERS | asi::MMU_REGISTERS => {}
            _ => self.warn_of_space(space),
        }
    }

    fn warn_of_space(&mut self, space: u8) {
        let what =
            if DIAGNOSTIC_SPACES.contains(&space) { "a cache's tags or data, which are not kept" } else { "nothing" };
        self.warn(format_args!("address space {space:#x} holds {what}: loads give 0, and stores are lost"));
    }

    /// Flushes the instruction cache, the data cache, or both.
    fn flush(&mut self, caches: [bool; 2], engine: &mut dyn Engine) {
        if caches != [false; 2] {
            self.caches.flush(caches, self.clock.forecast(engine, &self.guest).follows);
        }
        if caches[0] {
            self.guest.code.synchronize(&mut self.guest.memory);
        }
    }

    fn configure(&mut self, new: u32) {
        let changed = new ^ self.guest.cpu.privileged().configuration;
        if changed & (configuration::NO_PREDICTION | configuration::NO_SPECULATIVE_REFILL) != 0 && self.clock.is_timed()
        {
            self.warn(format_args!("%asr17 changes how branches are predicted, which is timed as the machine says"));
        }
    }
}

/// The addresses of the words that an access touches.
fn words(address: u32, size: u8) -> impl Iterator<Item = u32> {
    (0..u32::from(size.div_ceil(4))).map(move |index| (address & !3) + 4 * index)
}

/// The part of a `word` that a load of `size` bytes at `address` takes.
fn narrowed(word: u32, address: u32, size: u8) -> u64 {
    let bits = 8 * u32::from(size.min(4));
    u64::from(word << (8 * (address % 4)) >> (32 - bits))
}
