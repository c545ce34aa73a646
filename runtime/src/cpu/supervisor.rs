//! The privileged state of a bare LEON3: its status registers, and how it enters and leaves a trap.

use super::{ConditionCodes, Cpu, Pins, Register, Registers, TrapType};
use crate::{Address, Width};

/// The implementation and the version in `%psr`.
const IDENTITY: u32 = 0xf3 << 24;
const CODES_SHIFT: u32 = 20;
const ENABLE_FLOAT: u32 = 1 << 12;
const LEVEL_SHIFT: u32 = 8;
const SUPERVISOR: u32 = 1 << 7;
const PREVIOUS_SUPERVISOR: u32 = 1 << 6;
const ENABLE_TRAPS: u32 = 1 << 5;
const WINDOW_POINTER: u32 = 31;

/// The bits of `%tbr` that hold the address of the trap table.
const TABLE: u32 = !0xfff;
/// The level of interrupt that `%psr` cannot mask.
const NON_MASKABLE: u8 = 15;

/// The fields of `%asr17`, the processor's configuration.
pub mod configuration {
    /// Branches are not predicted.
    pub const NO_PREDICTION: u32 = 1 << 27;
    /// The processor has `casa`.
    pub const COMPARE_AND_SWAP: u32 = 1 << 26;
    /// A miss on a predicted path starts no refill.
    pub const NO_SPECULATIVE_REFILL: u32 = 1 << 25;
    /// A store that the bus refuses takes no trap.
    pub const IGNORE_STORE_ERRORS: u32 = 1 << 14;
    /// Every trap enters at the start of the table.
    pub const SINGLE_VECTOR: u32 = 1 << 13;
    /// A load's result is two cycles late.
    pub const LONG_LOAD_DELAY: u32 = 1 << 12;
    /// The processor has a floating-point unit.
    pub const FLOAT_UNIT: u32 = 1 << 10;
    /// The processor multiplies and divides.
    pub const MULTIPLIER: u32 = 1 << 8;
    /// The fields that a program can change.
    pub const WRITABLE: u32 = NO_PREDICTION | NO_SPECULATIVE_REFILL | IGNORE_STORE_ERRORS | SINGLE_VECTOR;
}

/// What a bare processor has beyond the state of a user program.
#[derive(Clone, Debug)]
pub struct Supervisor {
    /// The fields of `%psr` that lie nowhere else: the interrupt level, the modes, and whether traps are enabled.
    status: u32,
    /// `%tbr`.
    pub(crate) trap_base: u32,
    /// `%asr17`, whose fields are in [`configuration`].
    pub(crate) configuration: u32,
    /// `%fq`: the address and the word of the floating-point operation that has trapped, until a handler has stored them.
    pub(crate) float_queue: Option<u64>,
    /// The processor's connection to its board.
    pub pins: Pins,
}

impl Supervisor {
    /// Whether the processor is in supervisor mode.
    #[inline]
    pub fn is_privileged(&self) -> bool {
        self.status & SUPERVISOR != 0
    }

    /// Whether a trap would enter its handler, rather than halt the processor.
    #[inline]
    pub fn has_traps_enabled(&self) -> bool {
        self.status & ENABLE_TRAPS != 0
    }

    /// Whether the processor would take an interrupt at this `level` now.
    pub(crate) fn accepts(&self, level: u8) -> bool {
        self.has_traps_enabled() && (level == NON_MASKABLE || level > (self.status >> LEVEL_SHIFT) as u8 & 15)
    }
}

impl Cpu {
    /// A LEON3 with this `configuration`, as a loader leaves it: in supervisor mode and window 0, with window 1 invalid, with traps and
    /// any floating-point unit enabled, and about to execute `entry`.
    pub fn bare(windows: usize, configuration: u32, entry: Address) -> Self {
        let configuration = configuration | (windows as u32 - 1);
        let supervisor =
            Supervisor { status: 0, trap_base: 0, configuration, float_queue: None, pins: Pins::default() };
        let mut cpu = Self::new(Width::Bits32, windows, entry);
        cpu.registers = Registers::in_ring(windows);
        cpu.supervisor = Some(supervisor);
        cpu.fpu.set_version(2);
        cpu.set_status(ENABLE_FLOAT | SUPERVISOR | PREVIOUS_SUPERVISOR | ENABLE_TRAPS);
        cpu.set_invalid_windows(2);
        cpu
    }

    /// Whether this is a processor on a board, rather than one that runs a process.
    #[inline]
    pub fn is_bare(&self) -> bool {
        self.supervisor.is_some()
    }

    /// The privileged state of a bare processor.
    #[inline]
    pub(crate) fn privileged(&mut self) -> &mut Supervisor {
        self.supervisor.as_mut().expect("only a bare processor has privileged state")
    }

    /// Whether this is a bare processor whose traps are disabled, as they are while a handler moves the windows.
    #[inline]
    pub fn has_traps_disabled(&self) -> bool {
        self.supervisor.as_ref().is_some_and(|supervisor| !supervisor.has_traps_enabled())
    }

    /// The first address of a bare processor's RAM, and its size.
    pub fn ram(&self) -> (u32, u32) {
        self.supervisor.as_ref().map_or((0, 0), |supervisor| supervisor.pins.ram)
    }

    /// `%psr` of a bare processor.
    pub fn status(&self) -> u32 {
        let modes = self.supervisor.as_ref().map_or(0, |supervisor| supervisor.status);
        let float = if self.fpu.is_disabled { 0 } else { ENABLE_FLOAT };
        IDENTITY | u32::from(self.cc.icc()) << CODES_SHIFT | float | modes | self.registers.window_pointer() as u32
    }

    /// Writes `%psr` of a bare processor. Tells whether it has, which it does unless `value` names a window that it lacks.
    pub fn set_status(&mut self, value: u32) -> bool {
        let window = (value & WINDOW_POINTER) as usize;
        if window >= self.registers.windows() {
            return false;
        }
        let supervisor = self.privileged();
        supervisor.status = value & (15 << LEVEL_SHIFT | SUPERVISOR | PREVIOUS_SUPERVISOR | ENABLE_TRAPS);
        let has_float_unit = supervisor.configuration & configuration::FLOAT_UNIT != 0;
        self.fpu.is_disabled = !has_float_unit || value & ENABLE_FLOAT == 0;
        self.cc = ConditionCodes::literal((value >> CODES_SHIFT) as u8 & 15);
        self.registers.set_window_pointer(window);
        true
    }

    /// `%wim` of a bare processor.
    pub fn invalid_windows(&self) -> u32 {
        self.registers.invalid_windows()
    }

    /// Writes `%wim` of a bare processor.
    pub fn set_invalid_windows(&mut self, mask: u32) {
        self.registers.set_invalid_windows(mask);
    }

    /// `%tbr` of a bare processor.
    pub fn trap_base(&self) -> u32 {
        self.supervisor.as_ref().map_or(0, |supervisor| supervisor.trap_base)
    }

    /// Writes the address of the trap table to `%tbr` of a bare processor.
    pub fn set_trap_base(&mut self, value: u32) {
        let supervisor = self.privileged();
        supervisor.trap_base = value & TABLE | supervisor.trap_base & !TABLE;
    }

    /// Where a bare processor's handler of a `trap` starts.
    #[inline]
    pub fn handler_of(&self, trap: TrapType) -> Address {
        let is_single = self.supervisor.as_ref().is_some_and(|it| it.configuration & configuration::SINGLE_VECTOR != 0);
        Address((self.trap_base() & TABLE | if is_single { 0 } else { u32::from(trap.0) << 4 }).into())
    }

    /// Has a bare processor enter the handler of a `trap` at the current instruction. Traps must be enabled.
    #[inline]
    pub fn enter_trap(&mut self, trap: TrapType) {
        let handler = self.handler_of(trap);
        let supervisor = self.privileged();
        supervisor.pins.clear();
        let previous = if supervisor.is_privileged() { PREVIOUS_SUPERVISOR } else { 0 };
        supervisor.status = supervisor.status & !(ENABLE_TRAPS | PREVIOUS_SUPERVISOR) | SUPERVISOR | previous;
        supervisor.trap_base = supervisor.trap_base & TABLE | u32::from(trap.0) << 4;
        let window = self.registers.window_pointer().checked_sub(1).unwrap_or(self.registers.windows() - 1);
        self.registers.set_window_pointer(window);
        self.registers.set(Register::local(1), self.pc.0);
        self.registers.set(Register::local(2), self.npc.0);
        self.jump(handler);
    }

    /// The trap that `rett` would take, but for a misaligned target.
    pub(crate) fn check_return_from_trap(&mut self) -> Result<(), TrapType> {
        let supervisor = self.privileged();
        match (supervisor.is_privileged(), supervisor.has_traps_enabled()) {
            (false, _) => Err(TrapType::PRIVILEGED_INSTRUCTION),
            (true, true) => Err(TrapType::ILLEGAL_INSTRUCTION),
            (true, false) => self.registers.next_window(false).map(drop),
        }
    }

    /// Goes back to the window and the mode from before a trap, and enables traps.
    pub(crate) fn return_from_trap(&mut self) -> Result<(), TrapType> {
        self.registers.turn(false)?;
        let supervisor = self.privileged();
        let mode = if supervisor.status & PREVIOUS_SUPERVISOR == 0 { 0 } else { SUPERVISOR };
        supervisor.status = supervisor.status & !SUPERVISOR | mode | ENABLE_TRAPS;
        Ok(())
    }
}
