//! Where a call's frame stands, seen from the frame that runs.
//!
//! Code can leave a frame without returning from it: by `longjmp`, an exception, a non-local goto or `setcontext`. All of
//! those move `%sp`, so the verdict rests on `%sp`, `%fp` and the frames that they lead to, and needs no symbol.

use resparc_runtime::code::MAX_BLOCK_LENGTH;
use resparc_runtime::cpu::{Caller, Register};
use resparc_runtime::isa::{Instruction, Test, decode};
use resparc_runtime::memory::Memory;
use resparc_runtime::{Address, Guest};

/// The most frames that are followed, since those of a damaged stack can form a circle.
const MAX_DEPTH: usize = 1 << 22;

/// Where a call stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// The call runs with no frame of its own: it is a leaf, has only just begun, or is making a tail call.
    Frameless,
    /// The call's frame runs, or is among the callers of the frame that does.
    Active,
    /// Another stack runs, as that of a coroutine, and the call may yet go on.
    Suspended,
    /// One of the call's own callers runs, so the call is over.
    Left,
}

/// Where the call that was made by `caller` stands now.
pub(super) fn standing(caller: Caller, guest: &Guest) -> Standing {
    let Guest { cpu, memory, .. } = guest;
    let stack = cpu.location().stack;
    if stack == caller.stack {
        return if holds_return_address(caller, guest) && !is_unwinding(guest) {
            Standing::Frameless
        } else {
            Standing::Left
        };
    }
    if on_one_stack(cpu.backtrace(memory), memory).any(|frame| frame == caller) {
        return Standing::Active;
    }
    // A frame that has used `alloca` since the call has another `%sp` now, but the same caller.
    let innermost = cpu.backtrace(memory).next();
    let mut callers = on_one_stack(caller.chain(memory), memory).skip(1);
    if callers.any(|outer| outer.stack == stack || Some(outer) == innermost) {
        Standing::Left
    } else {
        Standing::Suspended
    }
}

/// Ends a chain at the first frame of a coroutine, whose `%fp` can lead into the stack of the code that made it.
fn on_one_stack(chain: impl Iterator<Item = Caller>, memory: &Memory) -> impl Iterator<Item = Caller> {
    let mut goes_on = true;
    chain.take(MAX_DEPTH).take_while(move |caller| std::mem::replace(&mut goes_on, has_called(caller.site, memory)))
}

/// Whether a return address comes from a call at `site`, or from the kernel, whose handlers return to a system call.
fn has_called(site: Address, memory: &Memory) -> bool {
    let instruction_at = |pc: Address| pc.is_aligned(4).then(|| memory.fetch(pc).ok()).flatten().map(decode);
    matches!(instruction_at(site), Some(Instruction::Call { .. } | Instruction::JumpLink { rd: Register::LINK, .. }))
        || matches!(instruction_at(site + 12), Some(Instruction::TrapIf { .. }))
}

/// Whether the frame that runs could return to `caller`. A leaf keeps the address in `%o7`, or aside while it calls.
fn holds_return_address(caller: Caller, Guest { cpu, .. }: &Guest) -> bool {
    let mut unwindowed = (1..16).map(|number| cpu.width.address(cpu.registers[Register::new(number)]));
    unwindowed.any(|value| value == caller.site)
}

/// Whether the next block gives up a window before it takes one, as a `longjmp` does that restores in a loop.
fn is_unwinding(Guest { cpu, memory, .. }: &Guest) -> bool {
    let mut is_delay_slot = false;
    for pc in (0..MAX_BLOCK_LENGTH as u64).map(|index| cpu.pc + 4 * index) {
        let Ok(instruction) = memory.fetch(pc).map(decode) else { break };
        match instruction {
            Instruction::Restore { .. } => return true,
            Instruction::Save { .. } | Instruction::Branch { test: Test::Always, annul: true, .. } => break,
            _ if is_delay_slot => break,
            _ => is_delay_slot = instruction.is_delayed(),
        }
    }
    false
}
