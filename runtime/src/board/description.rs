//! What a board is made of, and whether its parts fit together.

use std::fmt;
use std::ops::{Range, RangeInclusive};

use super::cache_control::CacheShape;
use super::device::Device;

/// The size of the APB bridge's area, and of each slot in it.
pub(super) const APB_SIZE: u32 = 1 << 20;
pub(super) const SLOT_SIZE: u32 = 256;
/// Where the plug-and-play records lie: those of the APB within its area, and those of the AHB.
pub(super) const APB_RECORDS: u32 = 0xff000;
pub(super) const AHB_RECORDS: u32 = 0xffff_f000;

const MIB: u32 = 1 << 20;
/// What the size of a memory is a multiple of: the page of [`Memory`](crate::memory::Memory).
const GRAIN: u32 = crate::memory::PAGE_SIZE as u32;
const LINES: RangeInclusive<u8> = 1..=15;

/// A LEON3 board. The default has the addresses and interrupt lines of QEMU's `leon3_generic`.
#[derive(Debug)]
#[non_exhaustive]
pub struct Board {
    /// The cycles in a second. Without it, a timed run takes its machine's `core.frequency`, and any other 50 MHz.
    pub frequency: Option<u64>,
    /// Whether the processor has a floating-point unit.
    pub fpu: bool,
    /// The RAM.
    pub ram: Area,
    /// The PROM, which a program cannot write. Its size may be 0.
    pub prom: Area,
    /// The address of the APB bridge, whose 1 MiB hold the three devices below.
    pub apb: u32,
    /// The APBUART, which is the guest's standard input and output.
    pub uart: Uart,
    /// The address of the IRQMP.
    pub irqmp: u32,
    /// The GPTIMER.
    pub timer: Timers,
    pub(super) attached: Vec<Attached>,
}

/// Where a memory lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Area {
    /// The address of the first byte, a multiple of 1 MiB.
    pub address: u32,
    /// The size in bytes, a multiple of 8 KiB.
    pub size: u32,
}

/// Where a UART is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Uart {
    /// The address of the UART's registers.
    pub address: u32,
    /// The UART's interrupt line, from 1 to 15.
    pub interrupt: u8,
}

/// The shape of a unit of timers, and where it is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// The address of the unit's registers.
    pub address: u32,
    /// The interrupt line of the first timer, from 1 to 15.
    pub interrupt: u8,
    /// The number of timers, from 1 to 7.
    pub count: u8,
    /// Whether each further timer has the next line. If not, they all share one.
    pub separate_interrupts: bool,
}

/// What a processor's registers say of its timing.
#[derive(Clone, Copy, Debug)]
pub struct Processor {
    /// The cycles in a second.
    pub frequency: u64,
    /// The instruction cache and the data cache.
    pub caches: [CacheShape; 2],
    /// Whether a load's result is two cycles late.
    pub has_long_load_delay: bool,
    /// Whether branches are predicted.
    pub predicts: bool,
}

/// A device of the user's.
pub(super) struct Attached {
    pub addresses: RangeInclusive<u32>,
    pub interrupt: Option<u8>,
    pub device: Box<dyn Device>,
}

/// Why a board cannot be built. It displays as one line that names the setting.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct LayoutError {
    /// What the keys of the settings at fault start with.
    #[doc(hidden)]
    pub keys: Vec<&'static str>,
    message: String,
}

impl Default for Board {
    fn default() -> Self {
        Self {
            frequency: None,
            fpu: true,
            ram: Area { address: 0x4000_0000, size: 64 * MIB },
            prom: Area { address: 0, size: 8 * MIB },
            apb: 0x8000_0000,
            uart: Uart { address: 0x8000_0100, interrupt: 3 },
            irqmp: 0x8000_0200,
            timer: Timers { address: 0x8000_0300, interrupt: 6, count: 2, separate_interrupts: true },
            attached: Vec::new(),
        }
    }
}

impl Board {
    /// The frequencies that a board can have. The loader must be able to divide one down to 1 MHz.
    pub const FREQUENCIES: RangeInclusive<u64> = 1_000_000..=65_536_000_000;

    /// Adds a `device` with registers at `addresses`, which may lie in a free part of the APB's area or anywhere else that is free. It
    /// can raise the `interrupt` line, from 1 to 15.
    pub fn attach(&mut self, addresses: RangeInclusive<u32>, interrupt: Option<u8>, device: impl Device + 'static) {
        self.attached.push(Attached { addresses, interrupt, device: Box::new(device) });
    }

    /// Tells whether every setting is within its limits, and no two parts overlap.
    pub fn validate(&self) -> Result<(), LayoutError> {
        let Self { ram, prom, apb, uart, irqmp, timer, .. } = *self;
        let frequency = self.frequency.unwrap_or(*Self::FREQUENCIES.start());
        require(Self::FREQUENCIES.contains(&frequency), "frequency", "from 1MHz to 65536MHz")?;
        require(ram.size > 0, "ram.size", "more than 0")?;
        for (area, [address, size]) in [(ram, ["ram.address", "ram.size"]), (prom, ["prom.address", "prom.size"])] {
            require(area.address.is_multiple_of(MIB), address, "a multiple of 1MiB")?;
            require(area.size.is_multiple_of(GRAIN), size, "a multiple of 8KiB")?;
        }
        require(apb.is_multiple_of(MIB), "apb.address", "a multiple of 1MiB")?;
        let slots = [("uart.address", uart.address), ("irqmp.address", irqmp), ("timer.address", timer.address)];
        for (key, address) in slots {
            let is_slot = address.wrapping_sub(apb) < APB_RECORDS && address.is_multiple_of(SLOT_SIZE);
            let rule =
                format!("a multiple of 0x100 from {apb:#x} to {:#x}, in the APB's area", apb + APB_RECORDS - SLOT_SIZE);
            require(is_slot, key, &rule).map_err(|error| LayoutError { keys: vec![key, "apb."], ..error })?;
        }
        require(LINES.contains(&uart.interrupt), "uart.interrupt", "from 1 to 15")?;
        require((1..=7).contains(&timer.count), "timer.count", "from 1 to 7")?;
        let last = 15 - if timer.separate_interrupts { timer.count - 1 } else { 0 };
        let rule = format!("from 1 to {last}, so that each timer has its line");
        require((1..=last).contains(&timer.interrupt), "timer.interrupt", &rule)
            .map_err(|error| LayoutError { keys: vec!["timer.interrupt", "timer.count"], ..error })?;
        for Attached { addresses, interrupt, .. } in &self.attached {
            let is_words = !addresses.is_empty() && addresses.start() % 4 == 0 && addresses.end() % 4 == 3;
            require(is_words, "the addresses of a device", "whole words")?;
            require(interrupt.is_none_or(|line| LINES.contains(&line)), "the interrupt of a device", "from 1 to 15")?;
        }
        self.check_overlaps()
    }

    fn check_overlaps(&self) -> Result<(), LayoutError> {
        let part = |name, start: u32, size: u32| (name, u64::from(start)..u64::from(start) + u64::from(size));
        let memories = [
            part("ram", self.ram.address, self.ram.size),
            part("prom", self.prom.address, self.prom.size),
            ("the AHB's plug-and-play area", AHB_RECORDS.into()..u64::MAX),
        ];
        let devices = [
            part("uart", self.uart.address, SLOT_SIZE),
            part("irqmp", self.irqmp, SLOT_SIZE),
            part("timer", self.timer.address, SLOT_SIZE),
            part("the APB's plug-and-play area", self.apb + APB_RECORDS, APB_SIZE - APB_RECORDS),
        ];
        let attached = (self.attached.iter()).map(|attached| {
            ("a device", u64::from(*attached.addresses.start())..u64::from(*attached.addresses.end()) + 1)
        });
        check_apart(memories.iter().cloned().chain([part("apb", self.apb, APB_SIZE)]).collect())?;
        check_apart(memories.into_iter().chain(devices).chain(attached).collect())
    }
}

impl Area {
    /// Whether all of `addresses` lie in the area.
    pub(super) fn holds(self, addresses: &Range<u64>) -> bool {
        u64::from(self.address) <= addresses.start && addresses.end <= u64::from(self.address) + u64::from(self.size)
    }
}

impl fmt::Debug for Attached {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a device at {:#x?}", self.addresses)
    }
}

fn require(holds: bool, key: &'static str, rule: &str) -> Result<(), LayoutError> {
    holds.then_some(()).ok_or_else(|| LayoutError { keys: vec![key], message: format!("{key} must be {rule}") })
}

fn check_apart(mut parts: Vec<(&'static str, Range<u64>)>) -> Result<(), LayoutError> {
    parts.retain(|(_, addresses)| !addresses.is_empty());
    parts.sort_by_key(|(_, addresses)| addresses.start);
    match parts.array_windows().find(|[(_, low), (_, high)]| low.end > high.start) {
        Some([(low, _), (high, addresses)]) => Err(LayoutError {
            keys: vec![low, high],
            message: format!("{low} and {high} overlap at {:#x}", addresses.start),
        }),
        None => Ok(()),
    }
}
