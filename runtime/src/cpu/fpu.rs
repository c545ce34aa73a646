//! The floating-point registers, `%fsr` and `%fprs`.

use super::fsr::{ACCRUED_SHIFT, CONTROL_MASK, ENABLED_SHIFT, FCC_SHIFTS, ROUNDING_SHIFT, TRAP_TYPE_SHIFT};
use crate::Trap;
use crate::ieee::{Exceptions, Mode, Precision, Rounding};

/// A floating-point register, by the number of its first 32-bit word: 0 to 63.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FloatRegister(u8);

impl FloatRegister {
    /// `%f0` to `%f63`.
    pub const fn new(number: u8) -> Self {
        Self(number & 63)
    }

    /// The register's number, from 0 to 63.
    pub const fn number(self) -> u8 {
        self.0
    }

    /// The bits that a write to this register sets in `%fprs`: enabled, and its half of the file dirty.
    pub const fn fprs_bits(self) -> u8 {
        FPRS_ENABLED | 1 << (self.0 / 32)
    }

    /// The index of the doubleword that holds this register.
    const fn doubleword(self) -> usize {
        (self.0 / 2 % 32) as usize
    }
}

const FPRS_ENABLED: u8 = 4;

const IEEE_TRAP_TYPE: u8 = 1;
const VERSION_SHIFT: u32 = 17;
const QUEUE_NOT_EMPTY: u32 = 1 << 13;

/// The floating-point unit.
#[derive(Clone, Debug, Default)]
#[repr(C)]
pub struct Fpu {
    /// `%fcc0` to `%fcc3`: 0 equal, 1 less, 2 greater, 3 unordered.
    pub fcc: [u8; 4],
    /// `%fprs`.
    pub fprs: u8,
    /// The current exceptions in bits 4 to 0, and the trap type above them.
    pub(super) current: u8,
    /// Whether every instruction of the unit traps, as it can on a bare processor.
    pub is_disabled: bool,
    pub(super) control: u32,
    pub(super) doubles: [u64; 32],
}

impl Fpu {
    /// Reads a 32-bit register.
    #[inline]
    pub fn single(&self, register: FloatRegister) -> u32 {
        (self.double(register) >> single_shift(register)) as u32
    }

    /// Reads a 64-bit register.
    #[inline]
    pub fn double(&self, register: FloatRegister) -> u64 {
        self.doubles[register.doubleword()]
    }

    /// Reads a register of any precision.
    #[inline]
    pub fn get(&self, precision: Precision, register: FloatRegister) -> u128 {
        match precision {
            Precision::Single => self.single(register).into(),
            Precision::Double => self.double(register).into(),
            Precision::Quad => {
                u128::from(self.double(register)) << 64 | u128::from(self.double(FloatRegister(register.0 + 2)))
            }
        }
    }

    /// Writes a 32-bit register.
    #[inline]
    pub fn set_single(&mut self, register: FloatRegister, value: u32) {
        let shift = single_shift(register);
        self.set_double(register, self.double(register) & !(0xffff_ffff << shift) | u64::from(value) << shift);
    }

    /// Writes a 64-bit register.
    #[inline]
    pub fn set_double(&mut self, register: FloatRegister, value: u64) {
        self.doubles[register.doubleword()] = value;
        self.fprs |= register.fprs_bits();
    }

    /// Writes a register of any precision.
    #[inline]
    pub fn set(&mut self, precision: Precision, register: FloatRegister, value: u128) {
        match precision {
            Precision::Single => self.set_single(register, value as u32),
            Precision::Double => self.set_double(register, value as u64),
            Precision::Quad => {
                self.set_double(register, (value >> 64) as u64);
                self.set_double(FloatRegister(register.0 + 2), value as u64);
            }
        }
    }

    /// The value of `%fsr`.
    pub fn fsr(&self) -> u64 {
        let fcc = self.fcc.iter().zip(FCC_SHIFTS).fold(0, |all, (&fcc, shift)| all | u64::from(fcc) << shift);
        let current = u64::from(self.current);
        fcc | u64::from(self.control) | (current >> 5) << TRAP_TYPE_SHIFT | current & 31
    }

    /// Writes the fields of `%fsr` that `ldx` can.
    pub fn set_fsr(&mut self, value: u64) {
        self.fcc = FCC_SHIFTS.map(|shift| (value >> shift) as u8 & 3);
        self.control = self.control & !CONTROL_MASK | value as u32 & CONTROL_MASK;
        self.current = (self.fsr() >> TRAP_TYPE_SHIFT & 7) as u8 * 32 + (value as u8 & 31);
    }

    /// Writes all fields of `%fsr`.
    pub(super) fn restore_fsr(&mut self, value: u64) {
        self.current = ((value >> TRAP_TYPE_SHIFT & 7) as u8) << 5;
        self.set_fsr(value);
    }

    /// Sets the version of a bare processor's unit. Like the state of the queue, it lies in the control word, and no load changes it.
    pub(super) fn set_version(&mut self, version: u32) {
        self.control |= version << VERSION_SHIFT;
    }

    /// Says whether a bare processor's queue holds an operation.
    pub(crate) fn set_queue_not_empty(&mut self, is_not_empty: bool) {
        self.control = self.control & !QUEUE_NOT_EMPTY | if is_not_empty { QUEUE_NOT_EMPTY } else { 0 };
    }

    /// Sets why the last trap was taken, and leaves the current exceptions alone.
    pub(crate) fn set_trap_type(&mut self, trap_type: u8) {
        self.current = trap_type << 5 | self.current & 31;
    }

    /// Forgets why the last trap was taken, as storing `%fsr` does.
    pub fn clear_trap_type(&mut self) {
        self.current &= 31;
    }

    /// The rounding direction and the treatment of underflow.
    #[inline]
    pub fn mode(&self) -> Mode {
        Mode {
            rounding: Rounding::from_field((self.control >> ROUNDING_SHIFT).into()),
            trap_underflow: self.enabled().contains(Exceptions::UNDERFLOW),
        }
    }

    /// Ends an operation that raised `exceptions`. If this traps, the operation must not write its result.
    #[inline]
    pub fn raise(&mut self, exceptions: Exceptions) -> Result<(), Trap> {
        let trapped = exceptions & self.enabled();
        if trapped.is_empty() {
            self.current = exceptions.bits();
            self.accrue(exceptions);
            return Ok(());
        }
        // An overflow or underflow trap hides the inexactness that comes with it.
        let first = Exceptions::from_bits_truncate(1 << trapped.bits().ilog2());
        self.current = IEEE_TRAP_TYPE << 5 | first.bits();
        Err(Trap::Ieee(first))
    }

    /// The exceptions that have accrued.
    #[inline]
    pub fn accrued(&self) -> Exceptions {
        Exceptions::from_bits_truncate((self.control >> ACCRUED_SHIFT) as u8)
    }

    /// Adds to the accrued exceptions, for operations whose traps are not enabled.
    #[inline]
    pub fn accrue(&mut self, exceptions: Exceptions) {
        self.control |= u32::from(exceptions.bits()) << ACCRUED_SHIFT;
    }

    /// The exceptions that trap.
    #[inline]
    pub fn enabled(&self) -> Exceptions {
        Exceptions::from_bits_truncate((self.control >> ENABLED_SHIFT) as u8)
    }
}

/// How far a 32-bit register is shifted within its doubleword. An even register is the upper half.
#[inline]
const fn single_shift(register: FloatRegister) -> u32 {
    if register.0.is_multiple_of(2) { 32 } else { 0 }
}
