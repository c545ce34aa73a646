//! The reasons for which the processor hands control to the kernel, or to its board.

use crate::Address;
use crate::cpu::TrapType;
use crate::ieee::Exceptions;
use crate::memory::Fault;

/// A trap. Every trap is precise: `pc` and `npc` name the instruction, which has changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    /// A taken `Tcc`, with its number. The instruction counts as retired; the kernel steps over it.
    Software(u8),
    /// `rd %tick` or `rd %stick`, with the number of its destination. It counts as retired; the kernel, which owns
    /// the clock, writes the register and steps over it.
    ReadClock(u8),
    /// A fetch, load, store, spill or fill that the page's protection forbids.
    Memory(Fault),
    /// An access or a jump to an address that is not a multiple of its size.
    Misaligned(Address),
    /// An access through an address space that does not exist, or that this instruction cannot use.
    BadAddressSpace(Address),
    /// A word that is no instruction.
    Illegal,
    /// An instruction or address space that is reserved for the kernel.
    Privileged,
    /// Integer division by zero.
    DivisionByZero,
    /// `taddcctv` or `tsubcctv` overflowed.
    TagOverflow,
    /// An IEEE exception whose trap is enabled. Exactly one is set.
    Ieee(Exceptions),
    /// A quad register whose number is not a multiple of four.
    InvalidFloatRegister,
    /// A floating-point operation that a bare processor lacks.
    UnimplementedFloat,
    /// A bare processor's `std %fq`, with nothing in the queue.
    FloatSequence,
    /// Any other trap that only a bare processor takes. That includes its `Tcc`, which does not retire.
    Vectored(TrapType),
    /// A bare processor has left a [request](crate::cpu::Request) for its board.
    Request,
}

impl Trap {
    /// Whether the instruction that raised this trap counts as retired.
    pub const fn retires(self) -> bool {
        matches!(self, Self::Software(_) | Self::ReadClock(_))
    }
}

impl From<Fault> for Trap {
    fn from(fault: Fault) -> Self {
        Self::Memory(fault)
    }
}

impl From<TrapType> for Trap {
    fn from(trap: TrapType) -> Self {
        Self::Vectored(trap)
    }
}
