//! The architectural state of one thread.
//!
//! Translated code reads and writes these structures in place, through the offsets in [`layout`].

mod backtrace;
mod condition_codes;
mod fpu;
pub mod fsr;
pub mod layout;
mod pins;
mod registers;
mod ring;
mod state;
mod supervisor;
mod trap_type;

pub use backtrace::Caller;
pub use condition_codes::{ConditionCodes, Derivation};
pub use fpu::{FloatRegister, Fpu};
pub use pins::{Pins, Request};
pub(crate) use registers::View;
pub use registers::{Register, Registers, SaveArea};
use serde::{Deserialize, Serialize};
pub use state::{CpuState, WindowRow};
pub use supervisor::{Supervisor, configuration};
pub use trap_type::TrapType;

use crate::ieee::{Mode, Rounding};
use crate::{Address, Width};

/// The no-fault address space, which Linux puts in `%asi` at the start of a program.
const INITIAL_ASI: u8 = 0x82;
const GSR_INTERVAL_MODE: u64 = 1 << 27;

/// A SPARC V9 processor as a user program sees it, or a bare LEON3. The latter ignores the upper half of each register.
#[derive(Clone, Debug)]
#[repr(C)]
pub struct Cpu {
    /// `%ccr`. It and the global registers come first, where translated code reaches them with its shortest instructions.
    pub cc: ConditionCodes,
    /// The integer registers.
    pub registers: Registers,
    /// The instruction to execute.
    pub pc: Address,
    /// The instruction to execute after the one at `pc`: `pc + 4` except in a delay slot.
    pub npc: Address,
    /// `%y`.
    pub y: u32,
    /// `%asi`.
    pub asi: u8,
    /// The width of addresses.
    pub width: Width,
    /// `%gsr`, the status register of VIS.
    pub gsr: u64,
    /// The floating-point registers and their status.
    pub fpu: Fpu,
    /// The privileged state, if the processor is a bare one.
    pub supervisor: Option<Supervisor>,
}

/// The program counter and the stack pointer, which tell one thread and one frame from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    /// The next instruction.
    pub pc: Address,
    /// `%sp`, with its bias.
    pub stack: Address,
}

impl Cpu {
    /// Like `clone_from`, but copies the many kilobytes only once.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        const { assert!(!std::mem::needs_drop::<Self>()) };
        // SAFETY: a processor is plain data, and the two references cannot overlap.
        unsafe { std::ptr::copy_nonoverlapping(other, self, 1) };
    }

    /// The processor's program counter and stack pointer.
    #[inline]
    pub fn location(&self) -> Location {
        Location { pc: self.pc, stack: self.width.address(self.registers[Register::STACK]) }
    }

    /// A processor with `windows` register windows, about to execute `entry`.
    pub fn new(width: Width, windows: usize, entry: Address) -> Self {
        Self {
            pc: entry,
            npc: entry + 4,
            cc: ConditionCodes::literal(0),
            y: 0,
            asi: INITIAL_ASI,
            width,
            gsr: 0,
            fpu: Fpu::default(),
            supervisor: None,
            registers: Registers::new(windows),
        }
    }

    /// How floating-point operations round: as `%fsr` says, unless interval arithmetic has put a direction in `%gsr`.
    #[inline]
    pub fn float_mode(&self) -> Mode {
        let mode = self.fpu.mode();
        if self.gsr & GSR_INTERVAL_MODE == 0 {
            mode
        } else {
            Mode { rounding: Rounding::from_field(self.gsr >> 25), ..mode }
        }
    }

    /// Steps over the current instruction.
    #[inline]
    pub fn advance(&mut self) {
        self.jump(self.npc);
    }

    /// Continues at `target` at once, with no delay slot.
    #[inline]
    pub fn jump(&mut self, target: Address) {
        self.pc = target;
        self.npc = target + 4;
    }
}
