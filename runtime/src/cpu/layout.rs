//! Where each part of a [`Cpu`] lies, in bytes from its start, for translated code.

use std::mem::offset_of;

use super::{Cpu, FloatRegister, Register, registers};

/// `pc`, 64 bits.
pub const PC: usize = offset_of!(Cpu, pc);
/// `npc`, 64 bits.
pub const NPC: usize = offset_of!(Cpu, npc);
/// The left operand of the condition codes, 64 bits.
pub const CC_LEFT: usize = offset_of!(Cpu, cc.left);
/// The right operand of the condition codes, 64 bits.
pub const CC_RIGHT: usize = offset_of!(Cpu, cc.right);
/// The [`Derivation`](super::Derivation) of the condition codes, 8 bits.
pub const CC_DERIVATION: usize = offset_of!(Cpu, cc.derivation);
/// `%y`, 32 bits.
pub const Y: usize = offset_of!(Cpu, y);
/// `%asi`, 8 bits.
pub const ASI: usize = offset_of!(Cpu, asi);
/// `%gsr`, 64 bits.
pub const GSR: usize = offset_of!(Cpu, gsr);
/// `%fprs`, 8 bits.
pub const FPRS: usize = offset_of!(Cpu, fpu.fprs);
/// Whether the floating-point unit is disabled, 8 bits.
pub const FPU_DISABLED: usize = offset_of!(Cpu, fpu.is_disabled);
/// The four `%fcc`, 8 bits each.
pub const FCC: usize = offset_of!(Cpu, fpu.fcc);
/// The [control word](super::fsr::CONTROL_MASK) of `%fsr`, 32 bits.
pub const FSR_CONTROL: usize = offset_of!(Cpu, fpu.control);
/// The current exceptions of `%fsr`, with the type of the last trap above them, 8 bits.
pub const FSR_CURRENT: usize = offset_of!(Cpu, fpu.current);
/// The bit of `%gsr` that has its rounding direction override that of `%fsr`.
pub const GSR_INTERVAL_MODE: u64 = super::GSR_INTERVAL_MODE;
/// The position of the current window, counted in registers, 64 bits.
pub const WINDOW: usize = offset_of!(Cpu, registers.position.current);
/// The window position at which `save` cannot simply move the window.
pub const SAVE_LIMIT: usize = offset_of!(Cpu, registers.position.floor);
/// The window position at which `restore` cannot simply move the window.
pub const RESTORE_LIMIT: usize = offset_of!(Cpu, registers.position.oldest);
/// The distance from [`SAVE_LIMIT`] to [`RESTORE_LIMIT`], unless the former is cut off at position 0, 64 bits.
pub const WINDOW_SPAN: usize = offset_of!(Cpu, registers.span);
/// The highest position of a window.
pub const TOP_WINDOW: usize = registers::TOP;
/// What `restore` adds to the window position, and `save` subtracts.
pub const WINDOW_STEP: usize = registers::STEP;

/// The offset of an integer register. For a windowed one, add eight times the window's position.
pub const fn register(register: Register) -> usize {
    offset_of!(Cpu, registers.file) + 8 * register.number() as usize
}

/// The offset of a 64-bit floating-point register.
pub const fn double(register: FloatRegister) -> usize {
    offset_of!(Cpu, fpu.doubles) + 8 * (register.number() / 2) as usize
}

/// The offset of a 32-bit floating-point register.
pub const fn single(register: FloatRegister) -> usize {
    let is_upper_half = register.number().is_multiple_of(2);
    double(register) + if is_upper_half == cfg!(target_endian = "little") { 4 } else { 0 }
}
