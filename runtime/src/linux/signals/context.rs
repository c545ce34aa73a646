//! A thread's registers as Linux lays them out in memory, and the two traps that save and restore a `ucontext`.

use super::SignalSet;
use crate::cpu::{ConditionCodes, Cpu, FloatRegister, Register, SaveArea};
use crate::linux::abi::StructReader;
use crate::memory::Memory;
use crate::{Address, Trap, Width};

/// The top byte of a `%psr` which says that the processor is a V9, and that `xcc` is in bits 19 to 16.
const PSR_V8PLUS: u32 = 0xff00_0000;
const PSR_SUPERVISOR: u32 = 0x80;

// Offsets in a 64-bit `ucontext`.
const MASK: u64 = 16;
const TSTATE: u64 = 32;
const GLOBALS: u64 = 64;
const OUTS: u64 = 120;
const FRAME: u64 = 184;
const FPU: u64 = 208;
const FPU_IS_VALID: u64 = 498;
const SIZE: u64 = 512;

/// `%g1` to `%g7` and `%o0` to `%o7`: the registers that no save area holds.
pub fn unwindowed() -> impl Iterator<Item = Register> {
    (1..16).map(Register::new)
}

/// The lowest address of the current frame.
pub fn stack_top(cpu: &Cpu) -> Address {
    SaveArea::at(cpu.registers[Register::STACK], cpu.width).start
}

/// Writes every window to the stack, the current one too.
pub fn flush_windows(cpu: &mut Cpu, memory: &mut Memory) -> Result<(), Trap> {
    cpu.registers.flush(memory)?;
    cpu.registers.store_current(memory)
}

/// The condition codes as a V8 `%psr`.
pub fn psr(cpu: &Cpu) -> u32 {
    PSR_V8PLUS | u32::from(cpu.cc.icc()) << 20 | u32::from(cpu.cc.xcc()) << 16 | PSR_SUPERVISOR
}

/// Takes the condition codes from `psr`, and tells whether it came from a V9.
pub fn set_psr(cpu: &mut Cpu, psr: u32) -> bool {
    let is_v8plus = psr & PSR_V8PLUS == PSR_V8PLUS;
    let xcc = if is_v8plus { psr >> 16 & 0xf } else { 0 };
    cpu.cc = ConditionCodes::literal((xcc << 4 | psr >> 20 & 0xf) as u8);
    is_v8plus
}

/// `%ccr` and `%asi` as a `%tstate`.
pub fn tstate(cpu: &Cpu) -> u64 {
    u64::from(cpu.cc.ccr()) << 32 | u64::from(cpu.asi) << 24
}

/// Takes `%ccr` and `%asi` from `tstate`.
pub fn set_tstate(cpu: &mut Cpu, tstate: u64) {
    (cpu.cc, cpu.asi) = (ConditionCodes::literal((tstate >> 32) as u8), (tstate >> 24) as u8);
}

/// Takes `pc` and `npc`, which must be aligned.
pub fn decode_counters(fields: &mut StructReader) -> Result<(Address, Address), Trap> {
    aligned_counters(fields.pointer(), fields.pointer())
}

fn aligned_counters(pc: Address, npc: Address) -> Result<(Address, Address), Trap> {
    if pc.is_aligned(4) && npc.is_aligned(4) { Ok((pc, npc)) } else { Err(Trap::BadAddressSpace(pc)) }
}

/// The 32 doublewords of the floating-point unit.
pub fn float_registers() -> impl Iterator<Item = FloatRegister> {
    (0..64).step_by(2).map(FloatRegister::new)
}

/// Takes the doublewords, and loads those halves of the file that `fprs` calls dirty.
pub fn load_float_registers(cpu: &mut Cpu, fields: &mut StructReader, fprs: u64) {
    for register in float_registers() {
        let value = fields.wide();
        if fprs >> (register.number() / 32) & 1 != 0 {
            cpu.fpu.set_double(register, value);
        }
    }
}

/// The `getcontext` trap. As in Linux, it saves no floating-point state.
pub fn get(cpu: &mut Cpu, memory: &mut Memory, mask: SignalSet) -> Result<(), Trap> {
    flush_windows(cpu, memory)?;
    // A 64-bit `setjmp` comes here, so the structure is filled in place.
    let context = memory.bytes_mut(Address(cpu.registers[Register::out(0)]), SIZE)?;
    context.fill(0);
    let mut put = |offset: u64, values: &[u64]| {
        let fields = context[offset as usize..].as_chunks_mut().0;
        fields.iter_mut().zip(values).for_each(|(field, value)| *field = value.to_be_bytes());
    };
    put(MASK, &[mask.0]);
    put(TSTATE, &[tstate(cpu), cpu.npc.0, (cpu.npc + 4).0, cpu.y.into()]);
    put(GLOBALS, cpu.registers.globals());
    put(OUTS, cpu.registers.outs());
    put(FRAME, &[cpu.registers[Register::FRAME], cpu.registers[Register::input(7)]]);
    cpu.advance();
    Ok(())
}

/// The `setcontext` trap.
pub fn set(cpu: &mut Cpu, memory: &mut Memory, mask: &mut SignalSet) -> Result<(), Trap> {
    flush_windows(cpu, memory)?;
    let address = Address(cpu.registers[Register::out(0)]);
    if !address.is_aligned(8) {
        return Err(Trap::BadAddressSpace(address));
    }
    // A 64-bit `longjmp` comes here, so the structure is copied without an allocation.
    let context: [u8; SIZE as usize] = *memory.bytes(address, SIZE)?.as_array().expect("that many were asked for");
    let field = |offset: u64| u64::from_be_bytes(context.as_chunks().0[offset as usize / 8]);
    let [tstate, pc, npc, y] = [0, 8, 16, 24].map(|offset| field(TSTATE + offset));
    let counters = aligned_counters(Address(pc), Address(npc))?;
    let restores_mask = cpu.registers[Register::out(1)] != 0;
    set_tstate(cpu, tstate);
    (cpu.pc, cpu.npc) = counters;
    cpu.y = y as u32;
    // `%g7` points to the thread's own storage, which does not move with a context.
    for n in 1..7 {
        cpu.registers.set(Register::global(n), field(GLOBALS + 8 * u64::from(n - 1)));
    }
    for n in 0..8 {
        cpu.registers.set(Register::out(n), field(OUTS + 8 * u64::from(n)));
    }
    // `%fp` and `%i7` are the last two words of the new save area.
    memory.write(stack_top(cpu) + 14 * 8, &context[FRAME as usize..][..16])?;
    if restores_mask {
        *mask = SignalSet(field(MASK)).blockable();
    }
    if context[FPU_IS_VALID as usize] != 0 {
        let mut fields = StructReader::new(&context, Width::Bits64);
        let fsr = fields.at(FPU + 256).wide();
        let fprs = fields.wide();
        let gsr = fields.wide();
        load_float_registers(cpu, fields.at(FPU), fprs);
        cpu.fpu.set_fsr(fsr);
        cpu.gsr = gsr;
    }
    cpu.registers.load_current(memory)
}
