//! The registers in the order and sizes that gdb expects. To gdb, a V8+ program runs on a V8.

use resparc_runtime::cpu::{Cpu, FloatRegister, Register};
use resparc_runtime::linux::{psr, set_psr, set_tstate, tstate};
use resparc_runtime::{Address, Width};

/// One value in the register packet.
#[derive(Clone, Copy)]
enum Field {
    Integer(Register),
    /// A double register. Below `%f32`, gdb takes it for two single registers.
    Double(FloatRegister),
    Pc,
    Npc,
    Y,
    Psr,
    Tstate,
    Fsr,
    Fprs,
    /// `%wim` or `%tbr`, which a user program does not have.
    Wim,
    Tbr,
    /// `%csr`, which no processor has.
    Absent,
}

impl Field {
    fn all(width: Width) -> impl Iterator<Item = Self> {
        let (floats, controls): (_, &[_]) = match width {
            Width::Bits32 => {
                (32, &[Self::Y, Self::Psr, Self::Wim, Self::Tbr, Self::Pc, Self::Npc, Self::Fsr, Self::Absent])
            }
            Width::Bits64 => (64, &[Self::Pc, Self::Npc, Self::Tstate, Self::Fsr, Self::Fprs, Self::Y]),
        };
        let integers = (0..32).map(Register::new).map(Self::Integer);
        integers.chain((0..floats).step_by(2).map(FloatRegister::new).map(Self::Double)).chain(controls.iter().copied())
    }

    fn size(self, width: Width) -> usize {
        if matches!(self, Self::Double(_)) { 8 } else { width.bytes() as usize }
    }

    fn get(self, cpu: &Cpu) -> u64 {
        let is_bare = cpu.is_bare();
        match self {
            Self::Psr if is_bare => cpu.status().into(),
            Self::Wim if is_bare => cpu.invalid_windows().into(),
            Self::Tbr if is_bare => cpu.trap_base().into(),
            Self::Integer(register) => cpu.registers[register],
            Self::Double(register) => cpu.fpu.double(register),
            Self::Pc => cpu.pc.0,
            Self::Npc => cpu.npc.0,
            Self::Y => cpu.y.into(),
            Self::Psr => psr(cpu).into(),
            Self::Tstate => tstate(cpu),
            Self::Fsr => cpu.fpu.fsr(),
            Self::Fprs => cpu.fpu.fprs.into(),
            Self::Wim | Self::Tbr | Self::Absent => 0,
        }
    }

    fn set(self, cpu: &mut Cpu, value: u64) {
        let is_bare = cpu.is_bare();
        match self {
            Self::Psr if is_bare => _ = cpu.set_status(value as u32),
            Self::Wim if is_bare => cpu.set_invalid_windows(value as u32),
            Self::Tbr if is_bare => cpu.set_trap_base(value as u32),
            Self::Integer(register) => cpu.registers.set(register, value),
            Self::Double(register) => cpu.fpu.set_double(register, value),
            Self::Pc => cpu.pc = Address(value),
            Self::Npc => cpu.npc = Address(value),
            Self::Y => cpu.y = value as u32,
            Self::Psr => _ = set_psr(cpu, value as u32),
            Self::Tstate => set_tstate(cpu, value),
            Self::Fsr => cpu.fpu.set_fsr(value),
            Self::Fprs => cpu.fpu.fprs = value as u8 & 7,
            Self::Wim | Self::Tbr | Self::Absent => {}
        }
    }
}

/// The contents of a register packet.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Packet(Vec<u8>);

impl Packet {
    /// The registers of `cpu`, for a debugger that takes it to have `width`.
    pub fn of(cpu: &Cpu, width: Width) -> Self {
        let bytes = |field: Field| field.get(cpu).to_be_bytes().into_iter().skip(8 - field.size(width));
        Self(Field::all(width).flat_map(bytes).collect())
    }

    /// Writes only the registers that differ, so that the others keep the bits that gdb does not see.
    pub fn apply(&self, cpu: &mut Cpu) {
        let before = Self::of(cpu, self.width());
        for ((field, new), (_, old)) in self.values().zip(before.values()) {
            if new != old {
                field.set(cpu, new);
            }
        }
    }

    fn size(width: Width) -> usize {
        Field::all(width).map(|field| field.size(width)).sum()
    }

    fn width(&self) -> Width {
        if self.0.len() == Self::size(Width::Bits32) { Width::Bits32 } else { Width::Bits64 }
    }

    fn values(&self) -> impl Iterator<Item = (Field, u64)> {
        let (width, mut bytes) = (self.width(), self.0.iter());
        Field::all(width).map(move |field| {
            (field, bytes.by_ref().take(field.size(width)).fold(0, |value, &byte| value << 8 | u64::from(byte)))
        })
    }
}

impl gdbstub::arch::Registers for Packet {
    type ProgramCounter = u64;

    fn pc(&self) -> u64 {
        self.values()
            .find_map(|(field, value)| matches!(field, Field::Pc).then_some(value))
            .expect("both widths have one")
    }

    fn gdb_serialize(&self, write_byte: impl FnMut(Option<u8>)) {
        self.0.iter().copied().map(Some).for_each(write_byte);
    }

    fn gdb_deserialize(&mut self, bytes: &[u8]) -> Result<(), ()> {
        self.0 = bytes.to_vec();
        if bytes.len() == Self::size(self.width()) { Ok(()) } else { Err(()) }
    }
}
