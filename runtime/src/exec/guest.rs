//! A program's processor and memory, and the interface of the engines that run it.

use std::os::fd::RawFd;

use crate::code::Code;
use crate::cpu::{Cpu, Location};
use crate::isa::Instruction;
use crate::memory::Memory;
use crate::{Address, Trap};

/// All that an instruction can read or change.
#[repr(C)]
pub struct Guest {
    /// Scratch words for the engine's own use while it runs. Translated code reaches them as cheaply as it does a
    /// register.
    pub scratch: [u64; 32],
    /// The state of the running thread.
    pub cpu: Cpu,
    /// The address space.
    pub memory: Memory,
    /// The instructions that have been decoded from `memory`.
    pub code: Code,
    /// The instructions retired so far, by all threads.
    pub instructions: u64,
    /// The values of `%sp` that a tool need not hear of.
    pub fence: StackFence,
    /// What an engine may call for a [light trap](Instruction::is_light_trap) and then go on, if nothing observes such traps.
    pub light_trap_handler: Option<LightTrapHandler>,
    /// The files that this handler may read and write.
    pub(crate) direct_files: [Option<DirectFile>; 8],
    /// Where translated code puts the values for which the host has no register.
    pub spill_slots: [u128; 1024],
}

/// Does what the kernel would for a light trap, but leaves `pc` and `npc` alone. If it fails, the trap can still be taken.
type LightTrapHandler = fn(&mut Guest, Instruction) -> Result<(), Trap>;

/// A descriptor of the guest's, and the host's for the same file.
#[derive(Clone, Copy)]
pub(crate) struct DirectFile {
    pub number: u32,
    pub host: RawFd,
    pub is_pipe: bool,
}

impl Guest {
    /// A guest that has not run yet. It is boxed because each move of its 25 KiB would touch new pages of the host's stack.
    pub fn new(cpu: Cpu, memory: Memory) -> Box<Self> {
        Box::new(Self {
            cpu,
            memory,
            code: Code::default(),
            instructions: 0,
            scratch: [0; 32],
            fence: StackFence::OPEN,
            light_trap_handler: None,
            direct_files: Default::default(),
            spill_slots: [0; 1024],
        })
    }

    /// The place among [`Self::direct_files`] for the descriptor with this `number`.
    pub(crate) fn direct_file(&mut self, number: u32) -> &mut Option<DirectFile> {
        let count = self.direct_files.len();
        &mut self.direct_files[number as usize % count]
    }

    /// Whether `%sp` lies outside [`Self::fence`]. In the first part of a bare processor's trap handler, `%sp` means nothing.
    #[inline]
    pub fn has_crossed_fence(&self) -> bool {
        !self.fence.contains(self.cpu.location().stack) && !self.cpu.has_traps_disabled()
    }
}

/// A range of values of `%sp`. An engine that is asked to check the fence returns after any block that leaves `%sp`
/// outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct StackFence {
    /// The lowest `%sp` inside the fence.
    pub low: Address,
    /// The highest `%sp` inside the fence.
    pub high: Address,
}

impl StackFence {
    /// The fence that holds every value.
    pub const OPEN: Self = Self { low: Address(0), high: Address(u64::MAX) };

    /// The fence that holds one value.
    pub fn at(stack: Address) -> Self {
        Self { low: stack, high: stack }
    }

    /// Whether `stack` lies inside the fence.
    #[inline]
    pub fn contains(self, stack: Address) -> bool {
        (self.low..=self.high).contains(&stack)
    }
}

/// How far to run, in values of [`Guest::instructions`]. At a pause or a stop, every engine returns at the same instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RunLimit {
    /// The engine returns at the first end of a block at or after this count. A pause changes no result.
    pub pause: u64,
    /// The engine returns at exactly this count, in the middle of a block if need be.
    pub stop: u64,
    /// Like [`Self::pause`], but the engine may also return a few blocks sooner, which is cheaper.
    pub poll: u64,
}

impl RunLimit {
    /// The limit that is never reached.
    pub const NEVER: Self = Self { pause: u64::MAX, stop: u64::MAX, poll: u64::MAX };

    /// Whether an engine that has retired `instructions` must return.
    #[inline]
    pub fn is_reached(self, instructions: u64) -> bool {
        instructions >= self.nearest()
    }

    /// The least of the counts.
    #[inline]
    pub fn nearest(self) -> u64 {
        self.pause.min(self.stop).min(self.poll)
    }
}

/// What the kernel may have done to the flow of control since an engine last ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resumption {
    /// The thread that is about to run.
    pub thread: i32,
    /// Where the thread stood, if it has just been sent to a signal handler.
    pub interrupted: Option<Location>,
    /// Whether the thread's windows have been flushed, or are new, since it last ran.
    pub has_flushed: bool,
}

/// When the next instruction of a timed, bare processor will do what, in cycles from the start of the run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Forecast {
    /// When the instruction leaves the stage that reads the counter of cycles.
    pub executes: u64,
    /// When the instruction leaves the stage that reaches the caches, and that interrupts are attached in.
    pub follows: u64,
    /// When its load or store would start on the bus.
    pub accesses: u64,
}

/// A tool that follows a board. In each call, the guest stands before its next instruction.
pub trait BoardObserver {
    /// Learns that the next instruction is about to trap, or to be interrupted.
    fn will_trap(&mut self, guest: &mut Guest);

    /// Learns that the instruction at `pc` has had the processor sleep for so many `cycles`.
    fn has_slept(&mut self, _pc: Address, _cycles: u64) {}

    /// Learns that the handler of an interrupt on `line` starts so many `cycles` after that was raised.
    fn has_interrupted(&mut self, _line: u8, _cycles: u64) {}

    /// The cycle at which fetch is ready for the next instruction. Only a tool that times the guest is asked.
    fn now(&mut self, guest: &Guest) -> u64 {
        guest.instructions
    }

    /// The times of the next instruction, which take longer to find than [`Self::now`].
    fn forecast(&mut self, guest: &Guest) -> Forecast {
        let now = self.now(guest);
        Forecast { executes: now, follows: now, accesses: now }
    }
}

/// A way to execute instructions.
pub trait Engine {
    /// Runs until a trap, or else to the `limit`. Between calls the caller may change anything in `guest`.
    fn run(&mut self, guest: &mut Guest, limit: RunLimit) -> Result<(), Trap>;

    /// Tells the engine what the kernel has done to the flow of control, before each [`Self::run`].
    fn resume(&mut self, _guest: &Guest, _: Resumption) {}

    /// The cycles that the guest has taken on this engine since the last call, if the engine times it.
    fn take_cycles(&mut self, _guest: &Guest) -> Option<u64> {
        None
    }

    /// What a board tells of the things that no instruction does, and asks for the time, if the engine's tool wants to know.
    fn board_observer(&mut self) -> Option<&mut dyn BoardObserver> {
        None
    }

    /// Forgets all that belongs to the guest's address space, which is about to be replaced.
    fn reset(&mut self, _guest: &mut Guest) {}

    /// Whether the kernel must return to its own caller after each [`Self::run`], once it has dealt with any trap.
    /// `keeps_mappings` says that the trap is one that neither maps anything nor starts a thread, such as that of `setjmp`.
    fn yields(&self, _keeps_mappings: bool) -> bool {
        false
    }

    /// Makes the engine serve several processors of `guest` at once, if it can. One that observes them cannot.
    fn share(&mut self, _guest: &mut Guest) -> Option<Box<dyn SharedEngine + '_>> {
        None
    }
}

/// An engine that several host threads run at once, each with a [`Guest`] of its own in the same address space.
pub trait SharedEngine: Sync {
    /// The calling thread's way into the engine.
    fn lane(&self) -> Box<dyn Engine + '_>;
}
