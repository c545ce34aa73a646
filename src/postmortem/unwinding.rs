//! Finds the active calls of the current thread, by its frame pointers and its signal frames.

use std::collections::HashSet;

use resparc_runtime::cpu::{Caller, Register, SaveArea};
use resparc_runtime::linux::SymbolMap;
use resparc_runtime::memory::Memory;
use resparc_runtime::{Address, Guest, Width};

use super::window::has_own_window;

/// The most frames that are followed: more than a stack of 256 MiB can hold.
const MOST_FRAMES: usize = 1 << 22;

/// `mov 101, %g1` and `mov 216, %g1`, which choose `rt_sigreturn` and `sigreturn`.
const RT_SIGRETURN: u32 = 0x8210_2065;
const SIGRETURN: u32 = 0x8210_20d8;
/// `ta 0x10` and `ta 0x6d`, the system calls of each width.
const CALL_32: u32 = 0x91d0_2010;
const CALL_64: u32 = 0x91d0_206d;

/// One step of a backtrace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Frame {
    /// A function, at the instruction that it has stopped at, or at the call that it waits for.
    Code(Address),
    /// The kernel's frame between a signal handler and the code that it has interrupted.
    Signal,
}

/// Why a backtrace goes no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    /// It has reached `main`, or the first function of its thread.
    Outermost,
    Damaged,
    TooDeep,
}

/// Where a thread has stopped, by a crash or for a signal handler.
pub(super) struct Interruption {
    pc: Address,
    npc: Address,
    /// `%o7`, which names the caller of a function that has no window of its own.
    link: Address,
}

/// The frames of the current thread, the innermost first.
pub(super) fn unwind(guest: &Guest, symbols: &SymbolMap) -> (Vec<Frame>, End) {
    let Guest { cpu, memory, .. } = guest;
    let mains = symbols.functions_named("main");
    let mains: Vec<_> = mains.iter().map(|main| symbols.function_containing(main.entry).addresses).collect();
    let mut unwinder = Unwinder { memory, symbols, frames: Vec::new(), signal_frames: HashSet::new() };
    let mut stack = cpu.width.address(cpu.registers[Register::STACK]);
    let link = cpu.width.address(cpu.registers[Register::LINK]);
    unwinder.add_interrupted(Interruption { pc: cpu.pc, npc: cpu.npc, link }, stack);

    let mut callers = cpu.backtrace(memory);
    let mut may_change_stacks = unwinder.frames.contains(&Frame::Signal);
    let end = loop {
        if matches!(unwinder.frames.last(), Some(Frame::Code(pc)) if mains.iter().any(|main| main.contains(pc))) {
            break End::Outermost;
        }
        if unwinder.frames.len() >= MOST_FRAMES {
            break End::TooDeep;
        }
        let Some(caller) = callers.next() else {
            break if Caller::saved_at(stack, memory).is_some() { End::Outermost } else { End::Damaged };
        };
        // The first function of a thread has no caller, whatever its frame pointer is.
        if caller.stack == Address(0) || caller.site == Address(0) {
            break End::Outermost;
        }
        if caller.stack <= stack && !may_change_stacks {
            break End::Damaged;
        }
        stack = caller.stack;
        match interruption_before(caller, memory) {
            Some(interruption) if unwinder.signal_frames.insert(stack) => {
                unwinder.frames.push(Frame::Signal);
                unwinder.add_interrupted(interruption, stack);
                may_change_stacks = true;
            }
            None if memory.fetch(caller.site).is_ok() => {
                unwinder.frames.push(Frame::Code(caller.site));
                may_change_stacks = false;
            }
            _ => break End::Damaged,
        }
    };
    (unwinder.frames, end)
}

struct Unwinder<'a> {
    memory: &'a Memory,
    symbols: &'a SymbolMap,
    frames: Vec<Frame>,
    /// The signal frames that have been passed. Only through one of these can the chain run in a circle.
    signal_frames: HashSet<Address>,
}

impl Unwinder<'_> {
    /// Adds the function that was interrupted with its stack pointer at `stack`, and its caller if the two share a window.
    fn add_interrupted(&mut self, Interruption { pc, npc, link }: Interruption, stack: Address) {
        self.frames.push(Frame::Code(pc));
        if has_own_window(self.memory, &self.symbols.function_containing(pc), pc, npc) {
            return;
        }
        match interruption_before(Caller { stack, site: link }, self.memory) {
            Some(earlier) if self.signal_frames.insert(stack) => {
                self.frames.push(Frame::Signal);
                self.add_interrupted(earlier, stack);
            }
            None if self.memory.fetch(link).is_ok() => self.frames.push(Frame::Code(link)),
            _ => {}
        }
    }
}

/// What a signal has interrupted, if `caller` is the stub that its handler returns to. The offsets are those of Linux's signal frames.
pub(super) fn interruption_before(caller: Caller, memory: &Memory) -> Option<Interruption> {
    let width = memory.width();
    let stub = [8, 12].map(|offset| memory.load::<u32>(caller.site + offset).unwrap_or(0));
    let [pc, npc, link] = match (width, stub) {
        (Width::Bits64, [RT_SIGRETURN, CALL_64]) => [456, 464, 440],
        (Width::Bits32, [RT_SIGRETURN, CALL_32]) => [228, 232, 300],
        (Width::Bits32, [SIGRETURN, CALL_32]) => [100, 104, 172],
        _ => return None,
    };
    let start = SaveArea::at(caller.stack.0, width).start;
    let read = |offset: u64| memory.load_sized(start + offset, width.bytes()).ok().map(Address);
    Some(Interruption { pc: read(pc)?, npc: read(npc)?, link: read(link)? })
}
