//! The host's floating-point control and status register, MXCSR, standing in for the guest's `%fsr`.
//!
//! x86-64 has SPARC's four rounding directions, and accrues the same five exceptions. While translated code runs, MXCSR has the
//! guest's direction and no flag that the guest has not accrued. Whenever Rust runs, it rounds to nearest.
//!
//! An operation that traps must accrue nothing. So the flags that one could raise are *watched*: they start clear, the operation that
//! sets one is left to the interpreter, and they do not count.

use resparc_runtime::cpu::Cpu;
use resparc_runtime::ieee::{Exceptions, Rounding};

/// All exceptions masked, rounding to nearest, and no flag set.
const DEFAULT: u32 = 0x1f80;
const ROUNDING: u32 = 0x6000;
/// The flag for a subnormal operand, which SPARC lacks.
const SUBNORMAL: u32 = 2;

/// MXCSR for each rounding direction and set of accrued exceptions, at the index that has the first in bits 6 and 5, and the second below.
pub(crate) static STATUSES: [u32; 128] = {
    let mut statuses = [0; 128];
    let mut index = 0;
    while index < statuses.len() {
        let direction = match Rounding::from_field(index as u64 >> 5) {
            Rounding::Nearest => 0,
            Rounding::Down => 0x2000,
            Rounding::Up => 0x4000,
            Rounding::Zero => 0x6000,
        };
        statuses[index] = DEFAULT | direction | flags_of(Exceptions::from_bits_truncate(index as u8)) | SUBNORMAL;
        index += 1;
    }
    statuses
};

/// The bits of the exceptions for each value of MXCSR's six flags.
pub(crate) static EXCEPTIONS: [u8; 64] = {
    let mut exceptions = [0; 64];
    let mut flags = 0;
    while flags < exceptions.len() {
        exceptions[flags] = exceptions_of(flags as u32).bits();
        flags += 1;
    }
    exceptions
};

/// The exceptions that an operation of `cpu` could raise as it traps, as far as they matter.
#[inline]
pub(super) fn watched(cpu: &Cpu) -> Exceptions {
    let enabled = cpu.fpu.enabled();
    let out_of_range = Exceptions::OVERFLOW | Exceptions::UNDERFLOW;
    // A result that is out of range is also inexact.
    if enabled.contains(Exceptions::INEXACT) {
        enabled | out_of_range
    } else if enabled.intersects(out_of_range) {
        enabled | (Exceptions::INEXACT - cpu.fpu.accrued())
    } else {
        enabled
    }
}

/// Sets the host up to compute for `cpu`. Reading MXCSR is slower than writing it.
#[inline]
pub(super) fn lend(cpu: &Cpu) {
    let accrued = cpu.fpu.accrued() - watched(cpu);
    write(STATUSES[(cpu.float_mode().rounding as usize) << 5 | usize::from(accrued.bits())]);
}

/// Gives the host back to Rust. If translated code `has_computed`, `cpu` accrues what the host has.
#[inline]
pub(super) fn reclaim(cpu: &mut Cpu, has_computed: bool) {
    if has_computed {
        cpu.fpu.accrue(exceptions_of(read()) - watched(cpu));
    }
    if cpu.float_mode().rounding != Rounding::Nearest {
        write(DEFAULT);
    }
}

/// Calls Rust from the midst of translated code, so that neither sees the other's rounding or flags.
#[inline(always)]
pub(super) fn aside(call: impl FnOnce()) {
    let saved = read();
    if saved & ROUNDING != 0 {
        write(saved & !ROUNDING);
    }
    call();
    write(saved);
}

/// The host's flags for `exceptions`. From the lowest bit up, it has invalid, subnormal, division by zero, overflow, underflow and inexact.
#[inline]
pub(crate) const fn flags_of(exceptions: Exceptions) -> u32 {
    let bits = exceptions.bits() as u32;
    bits >> 4 & 1 | (bits & 2) << 1 | bits & 8 | (bits & 4) << 2 | (bits & 1) << 5
}

/// The inverse of [`flags_of`].
#[inline]
const fn exceptions_of(flags: u32) -> Exceptions {
    Exceptions::from_bits_truncate(
        ((flags & 1) << 4 | flags >> 1 & 2 | flags & 8 | flags >> 2 & 4 | flags >> 5 & 1) as u8,
    )
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn read() -> u32 {
    let mut value = 0;
    // SAFETY: this stores four bytes to `value`.
    unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut value, options(nostack)) };
    value
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn write(value: u32) {
    // SAFETY: no reserved bit is set and no exception unmasked, and no Rust code computes before the direction is restored.
    unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const value, options(nostack)) };
}

/// No translator can be made on another host.
#[cfg(not(target_arch = "x86_64"))]
fn read() -> u32 {
    DEFAULT
}

#[cfg(not(target_arch = "x86_64"))]
fn write(_: u32) {}
