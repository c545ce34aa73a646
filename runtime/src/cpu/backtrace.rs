//! The chain of frames that `%fp` and `%i7` make, through the resident windows and then through the stack.

use std::iter;

use super::registers::{Position, STEP};
use super::{Cpu, Register, SaveArea};
use crate::Address;
use crate::memory::Memory;

/// What a frame knows of its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller {
    /// The caller's `%sp`, with its bias.
    pub stack: Address,
    /// The address of the `call`.
    pub site: Address,
}

impl Caller {
    /// The caller that the save area at the stack pointer `stack` names, if that area can be read.
    pub fn saved_at(stack: Address, memory: &Memory) -> Option<Self> {
        let width = memory.width();
        let area = SaveArea::at(stack.0, width);
        let read = |register: Register| {
            let address = area.words().nth(usize::from(register.number()) - STEP)?;
            let address = Some(address).filter(|address| address.is_aligned(area.word.bytes()))?;
            Some(width.address(memory.load_sized(address, area.word.bytes()).ok()?))
        };
        Some(Self { stack: read(Register::FRAME)?, site: read(Register::input(7))? })
    }

    /// This caller and the callers above it, whose windows must have been flushed.
    ///
    /// The chain ends at a null or unreadable frame. On a damaged stack it may run in a circle.
    pub fn chain(self, memory: &Memory) -> impl Iterator<Item = Self> {
        let chain = iter::successors(Some(self), |caller| Self::saved_at(caller.stack, memory));
        chain.take_while(|caller| caller.stack != Address(0))
    }
}

impl Cpu {
    /// The register of a bare processor that belongs in the word at `address`, if that lies in the save area of a caller whose window is
    /// still in the ring.
    pub fn resident_word(&self, address: Address) -> Option<u32> {
        self.resident_register(address).map(|(calls, register)| self.registers.up_the_ring(calls, register) as u32)
    }

    /// Puts in `bytes`, which were read at `start`, the registers of a bare processor's callers that belong there. A debugger looks for
    /// them on the stack, and the program would notice if they were stored.
    pub fn show_resident_windows(&self, start: Address, bytes: &mut [u8]) {
        if !self.registers.is_ring() {
            return;
        }
        for (offset, byte) in (0..).zip(bytes) {
            let address = start + offset;
            if let Some(word) = self.resident_word(address.align_down(4)) {
                *byte = word.to_be_bytes()[address.0 as usize % 4];
            }
        }
    }

    /// Changes the register that [`Self::resident_word`] reads, if there is one.
    pub fn set_resident_word(&mut self, address: Address, value: u32) {
        if let Some((calls, register)) = self.resident_register(address) {
            let slot = self.registers.slot_up_the_ring(calls, register);
            self.registers.file[slot] = value.into();
        }
    }

    /// The register that belongs at `address`, and how many calls up it is.
    fn resident_register(&self, address: Address) -> Option<(usize, Register)> {
        let registers = &self.registers;
        let callers = if registers.is_ring() { registers.callers_in_ring() } else { 0 };
        (1..=callers).find_map(|calls| {
            let offset = address - self.width.address(registers.up_the_ring(calls, Register::STACK));
            let register = (offset < 4 * STEP as u64).then(|| Register::new(STEP as u8 + offset as u8 / 4))?;
            Some((calls, register))
        })
    }

    /// The callers of the current frame, the innermost first. The chain ends as [`Caller::chain`] does.
    pub fn backtrace<'a>(&'a self, memory: &'a Memory) -> impl Iterator<Item = Caller> {
        let registers = &self.registers;
        let Position { current, oldest, .. } = registers.position;
        let resident = if registers.is_ring() { registers.callers_in_ring() } else { (oldest - current) / STEP };
        let caller_of = move |calls: usize| {
            let read = |register: Register| match registers.is_ring() {
                true => registers.up_the_ring(calls, register),
                false => registers.file[current + STEP * calls + usize::from(register.number())],
            };
            Caller {
                stack: self.width.address(read(Register::FRAME)),
                site: self.width.address(read(Register::input(7))),
            }
        };
        (0..resident).map(caller_of).chain(caller_of(resident).chain(memory))
    }
}
