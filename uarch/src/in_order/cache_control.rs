//! The state of both caches that a program controls.

use serde::{Deserialize, Serialize};

use crate::{Fill, Side};

/// For each cache, the bit of the control register that has it looked up, the one that has it filled, and the one that flushes it.
const LOOKS_UP: [u32; 2] = [1 << 0, 1 << 2];
const FILLS: [u32; 2] = [1 << 1, 1 << 3];
const FLUSHES: [u32; 2] = [1 << 21, 1 << 22];
/// The bit that has a miss in the instruction cache fetch the rest of its line.
const BURSTS: u32 = 1 << 16;
/// The cycles that a flush takes beyond one for each set.
const FLUSH_OVERHEAD: u32 = 3;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct CacheControl {
    register: u32,
    /// The cycles until the flush of each cache is over.
    flushing: [u32; 2],
}

impl Default for CacheControl {
    /// Both caches on, with bursts, as a loader leaves them.
    fn default() -> Self {
        Self { register: LOOKS_UP[0] | LOOKS_UP[1] | FILLS[0] | FILLS[1] | BURSTS, flushing: [0; 2] }
    }
}

impl CacheControl {
    pub fn pass_cycle(&mut self) {
        self.flushing = self.flushing.map(|cycles| cycles.saturating_sub(1));
    }

    /// Sets the register to `value`, and tells for each cache whether that asks for a flush.
    pub fn write(&mut self, value: u32) -> [bool; 2] {
        self.register = value & !(FLUSHES[0] | FLUSHES[1]);
        FLUSHES.map(|bit| value & bit != 0)
    }

    /// Starts to flush a cache of so many `sets`, unless it is being flushed. Tells whether it has.
    pub fn start_flush(&mut self, side: Side, sets: u32) -> bool {
        let cycles = &mut self.flushing[side as usize];
        let is_idle = *cycles == 0;
        if is_idle {
            *cycles = sets + FLUSH_OVERHEAD;
        }
        is_idle
    }

    pub fn has_instructions(self) -> bool {
        self.looks_up(Side::Instructions)
    }

    pub fn fills_instructions(self) -> bool {
        self.fills(Side::Instructions)
    }

    pub fn has_bursts(self) -> bool {
        self.register & BURSTS != 0 && self.register & LOOKS_UP[0] != 0
    }

    pub fn instruction_fill(self) -> Fill {
        match (self.fills_instructions(), self.has_bursts()) {
            (false, _) => Fill::Nothing,
            (true, false) => Fill::Word,
            (true, true) => Fill::Rest,
        }
    }

    pub fn looks_up(self, side: Side) -> bool {
        self.register & LOOKS_UP[side as usize] != 0 && self.flushing[side as usize] == 0
    }

    pub fn fills(self, side: Side) -> bool {
        self.looks_up(side) && self.register & FILLS[side as usize] != 0
    }
}
