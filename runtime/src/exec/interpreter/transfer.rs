//! Loads, stores and atomic operations, in every address space that a user program may name.

use super::Executor;
use crate::cpu::{FloatRegister, Register};
use crate::ieee::Precision;
use crate::isa::{Operands, Space, Transfer};
use crate::memory::Access;
use crate::{Address, MicroOps, Observer, Route, Trap};

/// What an address space identifier means. The primary and the secondary context are the same memory.
#[derive(Clone, Copy)]
struct Asi {
    kind: AsiKind,
    little_endian: bool,
}

/// The accesses that an address space allows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AsiKind {
    Plain,
    /// A space for plain loads only.
    Monitor,
    /// A space for loads only, in which one that would fault gives zero.
    NoFault,
    /// What [`Self::NoFault`] is to a misaligned load, which Linux completes with zero.
    Zero,
    /// A space for block-initializing stores, and for `ldda` of two whole registers.
    Twin,
    /// A space for block-initializing stores only.
    Initializing,
    /// `stda` of those lanes of this size that a mask selects.
    Partial(u64),
    /// `ldda` and `stda` of this many bytes.
    Short(u64),
    /// `ldda` and `stda` of eight registers.
    Block,
    /// `stda` of eight registers, in a space that allows no load.
    BlockCommit,
    Unassigned,
}

impl Asi {
    const PRIMARY: Self = Self { kind: AsiKind::Plain, little_endian: false };

    #[inline]
    fn decode(number: u8) -> Result<Self, Trap> {
        let kind = match number & !9 {
            ..0x80 => return Err(Trap::Privileged),
            0x80 => AsiKind::Plain,
            0x82 => AsiKind::NoFault,
            // A load from this space names the address that `mwait` waits on.
            0x84 if number & 8 == 0 => AsiKind::Monitor,
            0xc0 => AsiKind::Partial(1),
            0xc2 => AsiKind::Partial(2),
            0xc4 => AsiKind::Partial(4),
            0xd0 => AsiKind::Short(1),
            0xd2 => AsiKind::Short(2),
            0xe0 if number & 8 == 0 => AsiKind::BlockCommit,
            0xe2 => AsiKind::Twin,
            0xf0 => AsiKind::Block,
            0xf2 => AsiKind::Initializing,
            _ => AsiKind::Unassigned,
        };
        Ok(Self { kind, little_endian: number & 8 != 0 })
    }

    /// Converts `size` bytes between big-endian and this space's order.
    #[inline(always)]
    fn order(self, value: u64, size: u64) -> u64 {
        if self.little_endian { value.swap_bytes() >> (64 - 8 * size) } else { value }
    }

    /// Puts the two words of a pair back in place, after [`Self::order`] has reversed all eight bytes.
    fn order_pair(self, value: u64) -> u64 {
        if self.little_endian { value.rotate_left(32) } else { value }
    }
}

impl<O: Observer> Executor<'_, O> {
    #[inline(always)]
    pub(super) fn load_integer(&mut self, size: u8, signed: bool, rd: Register, at: Operands) -> Result<(), Trap> {
        let address = self.aligned_address(at, size.into())?;
        let value = self.load(Asi::PRIMARY, address, size.into())?;
        self.cpu.registers.set(rd, extend(value, size, signed));
        Ok(())
    }

    #[inline(always)]
    pub(super) fn store_integer(&mut self, size: u8, rd: Register, at: Operands) -> Result<(), Trap> {
        let address = self.aligned_address(at, size.into())?;
        self.store(Asi::PRIMARY, address, size.into(), self.cpu.registers[rd])
    }

    #[inline(never)]
    pub(super) fn transfer(&mut self, op: Transfer, space: Space, at: Operands, pc: Address) -> Result<(), Trap> {
        let asi = Asi::decode(match space.meant_by(op, self.cpu.width) {
            Space::Fixed(number) => number,
            Space::Register => self.cpu.asi,
            Space::Misaligned { in_register } => return self.misaligned_transfer(op, in_register, at),
            Space::Alternate(_) | Space::Flush | Space::FloatQueue => return self.supervisor_transfer(op, space, at),
        })?;
        if op.is_float() && self.cpu.is_bare() {
            // No kernel completes a double that is aligned only to a word.
            self.require_float_unit()?;
            self.aligned_address(at, op.size())?;
        }
        match (asi.kind, op) {
            (AsiKind::Plain, _) => self.ordinary(op, asi, at),
            (AsiKind::Monitor, _) if !op.stores() => self.ordinary(op, asi, at),
            (AsiKind::NoFault, _) if !op.stores() => {
                let address = self.aligned_address(at, 1)?;
                let kind = if address.is_aligned(op.alignment()) { AsiKind::NoFault } else { AsiKind::Zero };
                self.transfer_at(op, Asi { kind, ..asi }, address)
            }
            (AsiKind::Twin, Transfer::LoadPair { rd }) => self.load_twin(asi, rd, at),
            (AsiKind::Twin | AsiKind::Initializing, _) if op.stores() && op.exchanged().is_none() => {
                self.store_initializing(op, asi, at)
            }
            (AsiKind::Short(size), Transfer::LoadFloat { precision: Precision::Double, rd }) => {
                let value = self.load(asi, self.aligned_address(at, size)?, size)?;
                self.cpu.fpu.set_double(rd, value);
                Ok(())
            }
            (AsiKind::Short(size), Transfer::StoreFloat { precision: Precision::Double, rd }) => {
                self.store(asi, self.aligned_address(at, size)?, size, self.cpu.fpu.double(rd))
            }
            (AsiKind::Partial(lane), Transfer::StoreFloat { precision: Precision::Double, rd }) => {
                self.store_partial(asi, lane, rd, at)
            }
            (AsiKind::Block, Transfer::LoadFloat { precision: Precision::Double, rd }) => {
                self.load_block(asi, rd, at, pc)
            }
            (AsiKind::Block | AsiKind::BlockCommit, Transfer::StoreFloat { precision: Precision::Double, rd }) => {
                self.store_block(asi, rd, at, pc)
            }
            _ => Err(Trap::BadAddressSpace(self.aligned_address(at, 1)?)),
        }
    }

    /// Executes a transfer in the primary address space.
    pub(super) fn plain_transfer(&mut self, op: Transfer, at: Operands) -> Result<(), Trap> {
        self.ordinary(op, Asi::PRIMARY, at)
    }

    /// Stores `size` bytes in the primary address space.
    pub(super) fn store_plain(&mut self, address: Address, size: u64, value: u64) -> Result<(), Trap> {
        self.store(Asi::PRIMARY, address, size, value)
    }

    /// Executes an `ldm` or `stm`, in the space that `%asi` names if that is `in_register`.
    fn misaligned_transfer(&mut self, op: Transfer, in_register: bool, at: Operands) -> Result<(), Trap> {
        let asi = if in_register { Asi::decode(self.cpu.asi)? } else { Asi::PRIMARY };
        let address = self.aligned_address(at, 1)?;
        if asi.kind == AsiKind::Plain || asi.kind == AsiKind::NoFault && !op.stores() {
            self.transfer_at(op, asi, address)
        } else {
            Err(Trap::BadAddressSpace(address))
        }
    }

    #[inline(always)]
    fn ordinary(&mut self, op: Transfer, asi: Asi, at: Operands) -> Result<(), Trap> {
        self.transfer_at(op, asi, self.aligned_address(at, op.alignment())?)
    }

    fn transfer_at(&mut self, op: Transfer, asi: Asi, address: Address) -> Result<(), Trap> {
        let size = op.size();
        match op {
            _ if op.exchanged().is_some()
                && self.cpu.is_bare()
                && self.memory.check(address, size, Access::Write).is_err() =>
            {
                self.transfer_on_board(op, None, address)?;
            }
            Transfer::Load { size, signed, rd } => {
                let value = self.load(asi, address, size.into())?;
                self.cpu.registers.set(rd, extend(value, size, signed));
            }
            Transfer::Store { rd, .. } => self.store(asi, address, size, self.cpu.registers[rd])?,
            Transfer::LoadPair { rd } => {
                let pair = asi.order_pair(self.load(asi, address, size)?);
                self.cpu.registers.set(rd, pair >> 32);
                self.cpu.registers.set(rd.partner(), pair & 0xffff_ffff);
            }
            Transfer::StorePair { rd } => {
                let pair = self.cpu.registers[rd] << 32 | self.cpu.registers[rd.partner()] & 0xffff_ffff;
                self.store(asi, address, size, asi.order_pair(pair))?;
            }
            Transfer::LoadAndSetByte { rd } => self.exchange(asi, address, size, rd, |_, _| Some(0xff))?,
            Transfer::Swap { rd } => self.exchange(asi, address, size, rd, |_, new| Some(new))?,
            Transfer::CompareAndSwap { size: bytes, rd, expected } => {
                let expected = extend(self.cpu.registers[expected], bytes, false);
                self.exchange(asi, address, size, rd, |old, new| (old == expected).then_some(new))?;
            }
            Transfer::LoadFloat { precision: Precision::Quad, rd } => self.load_quad(asi, address, rd)?,
            Transfer::StoreFloat { precision: Precision::Quad, rd } => self.store_quad(asi, address, rd)?,
            Transfer::LoadFloat { precision, rd } => {
                let value = self.load(asi, address, size)?;
                self.cpu.fpu.set(precision, rd, value.into());
            }
            Transfer::StoreFloat { precision, rd } => {
                self.store(asi, address, size, self.cpu.fpu.get(precision, rd) as u64)?;
            }
            Transfer::LoadFsr { .. } => {
                let kept = if size == 4 { self.cpu.fpu.fsr() & !0xffff_ffff } else { 0 };
                let value = self.load(asi, address, size)?;
                self.cpu.fpu.set_fsr(kept | value);
            }
            Transfer::StoreFsr { .. } => {
                self.store(asi, address, size, self.cpu.fpu.fsr())?;
                self.cpu.fpu.clear_trap_type();
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn load(&mut self, asi: Asi, address: Address, size: u64) -> Result<u64, Trap> {
        let value = match self.memory.load_sized(address, size) {
            _ if asi.kind == AsiKind::Zero => 0,
            Ok(value) => value,
            Err(_) if asi.kind == AsiKind::NoFault => 0,
            Err(fault) => return self.load_from_bus(address, size, fault),
        };
        self.observer.access(Access::Read, address, size);
        Ok(asi.order(value, size))
    }

    #[inline(always)]
    fn store(&mut self, asi: Asi, address: Address, size: u64, value: u64) -> Result<(), Trap> {
        self.observer.will_store(self.memory, address, size)?;
        if let Err(fault) = self.memory.store_sized(address, size, asi.order(value, size)) {
            return self.store_to_bus(address, size, value, fault);
        }
        self.observer.access(Access::Write, address, size);
        Ok(())
    }

    /// Replaces a value in memory by `update` of it and of `rd`, and puts the old value in `rd`.
    fn exchange(
        &mut self,
        asi: Asi,
        address: Address,
        size: u64,
        rd: Register,
        update: impl Fn(u64, u64) -> Option<u64>,
    ) -> Result<(), Trap> {
        self.observer.will_store(self.memory, address, size)?;
        let new = self.cpu.registers[rd];
        let stored = |old| update(asi.order(old, size), new).map(|new| asi.order(new, size));
        let old = self.memory.update_atomically(address, size, |old| stored(old).unwrap_or(old))?;
        self.observer.access(Access::Read, address, size);
        // Where a comparison fails, a V9 writes the old value back, and a bare processor writes nothing.
        if stored(old).is_none() && self.cpu.is_bare() {
            self.observer.routed_access(Route::Internal, Access::Write, address, size);
        } else {
            self.observer.access(Access::Write, address, size);
        }
        self.cpu.registers.set(rd, asi.order(old, size));
        Ok(())
    }

    fn load_quad(&mut self, asi: Asi, address: Address, rd: FloatRegister) -> Result<(), Trap> {
        let value: u128 = match self.memory.load(address) {
            _ if asi.kind == AsiKind::Zero => 0,
            Err(_) if asi.kind == AsiKind::NoFault => 0,
            loaded => loaded?,
        };
        self.observer.access(Access::Read, address, 16);
        self.cpu.fpu.set(Precision::Quad, rd, if asi.little_endian { value.swap_bytes() } else { value });
        Ok(())
    }

    fn store_quad(&mut self, asi: Asi, address: Address, rd: FloatRegister) -> Result<(), Trap> {
        let value = self.cpu.fpu.get(Precision::Quad, rd);
        self.prepare_to_store(address, 16)?;
        self.memory.store(address, if asi.little_endian { value.swap_bytes() } else { value })?;
        self.observer.access(Access::Write, address, 16);
        Ok(())
    }

    /// Loads a doubleword into `rd`, and the next into its partner.
    fn load_twin(&mut self, asi: Asi, rd: Register, at: Operands) -> Result<(), Trap> {
        let address = self.aligned_address(at, 16)?;
        let both: u128 = self.memory.load(address)?;
        self.observer.access(Access::Read, address, 16);
        self.cpu.registers.set(rd, asi.order((both >> 64) as u64, 8));
        self.cpu.registers.set(rd.partner(), asi.order(both as u64, 8));
        Ok(())
    }

    /// Executes a block-initializing store. One to the start of a line clears that line first, which the observer sees as no access.
    fn store_initializing(&mut self, op: Transfer, asi: Asi, at: Operands) -> Result<(), Trap> {
        let address = self.aligned_address(at, op.alignment())?;
        if let Some(line) = Space::INITIALIZED_LINES.into_iter().find(|&line| address.is_aligned(line)) {
            self.prepare_to_store(address, line)?;
            for offset in (0..line).step_by(8) {
                self.memory.store(address + offset, 0u64)?;
            }
        }
        self.transfer_at(op, asi, address)
    }

    /// Stores the lanes of `rd` that a mask selects. The address is `rs1` alone, and `rs2` holds the mask, whose lowest
    /// bit selects the lowest lane.
    fn store_partial(&mut self, asi: Asi, lane: u64, rd: FloatRegister, at: Operands) -> Result<(), Trap> {
        let address = self.aligned_address(Operands { rs2: Register::ZERO, immediate: 0, ..at }, 8)?;
        self.memory.check(address, 8, Access::Write)?;
        let lanes = (0..8 / lane).filter(|n| self.cpu.registers[at.rs2] >> n & 1 == 1);
        let mask = lanes.fold(0, |mask, n| mask | u64::MAX >> (64 - 8 * lane) << (8 * lane * n));
        let new = self.cpu.fpu.double(rd) & mask;
        let merge = |old| asi.order(asi.order(old, 8) & !mask | new, 8);
        self.observer.will_store(self.memory, address, 8)?;
        if self.memory.is_shared(address) {
            // Another process may be storing to the other lanes.
            self.memory.update_atomically(address, 8, merge)?;
        } else {
            self.memory.store(address, merge(self.memory.load(address)?))?;
        }
        self.observer.access(Access::Write, address, 8);
        Ok(())
    }

    fn load_block(&mut self, asi: Asi, rd: FloatRegister, at: Operands, pc: Address) -> Result<(), Trap> {
        let start = self.block_address(rd, at)?;
        self.memory.check(start, MicroOps::BLOCK_SIZE, Access::Read)?;
        self.observer.micro_ops(self.start, pc, MicroOps::BlockLoad);
        for (address, register) in block_parts(start, rd) {
            let value = self.load(asi, address, 8)?;
            self.cpu.fpu.set_double(register, value);
        }
        Ok(())
    }

    fn store_block(&mut self, asi: Asi, rd: FloatRegister, at: Operands, pc: Address) -> Result<(), Trap> {
        let start = self.block_address(rd, at)?;
        self.prepare_to_store(start, MicroOps::BLOCK_SIZE)?;
        self.observer.micro_ops(self.start, pc, MicroOps::BlockStore);
        block_parts(start, rd)
            .try_for_each(|(address, register)| self.store(asi, address, 8, self.cpu.fpu.double(register)))
    }

    fn block_address(&self, rd: FloatRegister, at: Operands) -> Result<Address, Trap> {
        if rd.number().is_multiple_of(16) { self.aligned_address(at, MicroOps::BLOCK_SIZE) } else { Err(Trap::Illegal) }
    }

    /// Ensures that a store of several doublewords cannot fail halfway.
    fn prepare_to_store(&mut self, start: Address, size: u64) -> Result<(), Trap> {
        self.memory.check(start, size, Access::Write)?;
        (0..size).step_by(8).try_for_each(|offset| self.observer.will_store(self.memory, start + offset, 8))
    }
}

/// The doublewords of a block. The first register comes last, so that the access which counts as the instruction's own
/// is the one that moves `rd`.
fn block_parts(start: Address, rd: FloatRegister) -> impl Iterator<Item = (Address, FloatRegister)> {
    MicroOps::BLOCK_ORDER
        .into_iter()
        .map(move |n: u8| (start + 8 * u64::from(n), FloatRegister::new(rd.number() + 2 * n)))
}

/// Extends the low `size` bytes of `value`.
#[inline(always)]
pub(super) fn extend(value: u64, size: u8, signed: bool) -> u64 {
    let unused = 64 - 8 * u32::from(size);
    if signed { ((value << unused) as i64 >> unused) as u64 } else { value << unused >> unused }
}
