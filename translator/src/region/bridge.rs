//! Bridges: the call-outs by which a bare processor gets into a trap handler and out again, and stays in translated code.
//!
//! A bridge interprets the rest of a block and the delay slots after it, up to an instruction at which a region can start. It takes the
//! traps for which a board does nothing but send the processor to their handler. At any other it stops, with that trap still to come.

use resparc_runtime::{Address, Guest, Trap, interpreter};

/// The most instructions that a bridge executes after its block: a `rett` in a delay slot, and the delay slot that it returns to.
pub(crate) const MAX_SLOTS: usize = 2;

/// How a bridge has ended. The guest's `pc` and `npc` are stored.
pub(crate) struct Crossing {
    /// The instructions that have retired since the start of the block. The guest's count does not include them.
    pub retired: u64,
    /// Whether translated code can go on.
    pub goes_on: bool,
}

impl Crossing {
    /// The result of the call-out: `retired`, or its complement if translated code must stop.
    pub fn word(self) -> u64 {
        if self.goes_on { self.retired } else { !self.retired }
    }
}

/// Goes on with a block of which `done` instructions were executed. A handler that `has_code` has run before, so the board would have
/// nothing to say about it.
#[inline(always)]
pub(crate) fn cross(guest: &mut Guest, done: u8, has_code: impl FnOnce(Address) -> bool) -> Crossing {
    let first = guest.instructions;
    let is_in_slot = |guest: &Guest| guest.cpu.npc != guest.cpu.pc + 4;
    let mut outcome = interpreter::finish_block(guest, &mut (), done.into(), u64::MAX);
    for _ in 0..MAX_SLOTS {
        if outcome.is_ok() && is_in_slot(guest) {
            outcome = interpreter::run_block(guest, &mut (), u64::MAX).map(drop);
        }
    }
    let has_arrived = match outcome {
        Ok(()) => !is_in_slot(guest),
        Err(Trap::Vectored(trap)) if !guest.cpu.has_traps_disabled() && has_code(guest.cpu.handler_of(trap)) => {
            guest.cpu.enter_trap(trap);
            true
        }
        Err(_) => false,
    };
    let retired = std::mem::replace(&mut guest.instructions, first) - first;
    Crossing { retired, goes_on: has_arrived && !guest.code.has_forgotten() }
}
