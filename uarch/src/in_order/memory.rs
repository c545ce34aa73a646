//! The memory stage, and the state of both caches that a program controls.
//!
//! The data cache writes through a buffer of one store, and a store that misses brings in nothing.

use serde::{Deserialize, Serialize};

use super::bus::{Direction, Transfer};
use super::pipeline::Run;
use super::work::{Beat, Kind};
use crate::{Answer, Fate, Fill, Port, Question, Route, Side};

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

    fn looks_up(self, side: Side) -> bool {
        self.register & LOOKS_UP[side as usize] != 0 && self.flushing[side as usize] == 0
    }

    fn fills(self, side: Side) -> bool {
        self.looks_up(side) && self.register & FILLS[side as usize] != 0
    }
}

impl<P: Port> Run<'_, P> {
    /// Does what the memory stage does for `beat`.
    pub fn access_memory(&mut self, beat: Beat) {
        match (beat.kind, beat.number) {
            _ if beat.fate != Fate::Retires => {}
            (Kind::Load | Kind::LoadPair | Kind::Atomic, 0) => self.load(beat),
            (Kind::Store | Kind::StorePair | Kind::Flush, 0) | (Kind::Atomic, 1) => self.store(beat),
            _ => {}
        }
    }

    fn load(&mut self, beat: Beat) {
        let caches = self.pipeline.caches;
        let is_on = caches.looks_up(Side::Data);
        let fill = match (is_on, caches.fills(Side::Data)) {
            (false, _) => Fill::Off,
            (true, false) => Fill::Nothing,
            (true, true) => Fill::Line,
        };
        // The cache needs a cycle to turn to an access that follows at once.
        let is_followed = self.pipeline.execute.is_ok_and(|next| next.number == 0 && next.kind.accesses() > 0);
        let is_present = match self.ask_about_access(fill) {
            Answer::Hit if is_on && beat.kind != Kind::Atomic => return self.count_access(beat, false, true),
            Answer::Routed(Route::Device, _) => {
                let direction = Direction::Read { locks: false, is_split: false, lingers: is_followed };
                let wait_states = self.settings.own.device_wait_states;
                return self.pipeline.bus.request(Transfer { direction, words: 1, wait_states });
            }
            Answer::Hit | Answer::Routed(Route::Refill, 1) => is_on,
            Answer::Miss | Answer::Routed(Route::Refill, _) => false,
            _ => return,
        };
        self.count_access(beat, false, false);
        let reads_line = is_present || fill == Fill::Line;
        let is_split = beat.kind == Kind::LoadPair && !reads_line;
        let lingers = is_followed || beat.kind != Kind::Load && reads_line;
        self.pipeline.bus.request(Transfer {
            direction: Direction::Read { locks: beat.kind == Kind::Atomic, is_split, lingers },
            words: if reads_line { self.settings.words[1] } else { 1 + u32::from(is_split) },
            wait_states: self.settings.own.wait_states,
        });
    }

    fn store(&mut self, beat: Beat) {
        let wait_states = match self.ask_about_access(Fill::Nothing) {
            Answer::Routed(Route::Device, _) => self.settings.own.device_wait_states,
            Answer::Routed(Route::Control, value) => {
                self.pipeline.caches.register = value & !(FLUSHES[0] | FLUSHES[1]);
                self.pipeline.fetch.forget_hit();
                return self.flush(FLUSHES.map(|bit| value & bit != 0));
            }
            Answer::Routed(Route::Flush, _) => return self.flush([true, true]),
            Answer::Routed(Route::FlushData, _) => return self.flush([false, true]),
            Answer::Routed(..) => return self.pipeline.bus.unlock(),
            answer => {
                self.count_access(beat, true, answer == Answer::Hit);
                self.settings.own.wait_states
            }
        };
        let words = 1 + u32::from(beat.kind == Kind::StorePair);
        self.pipeline.bus.request(Transfer { direction: Direction::Write, words, wait_states });
    }

    /// Starts to flush each cache that is `wanted`, unless it is being flushed.
    fn flush(&mut self, wanted: [bool; 2]) {
        for side in [Side::Instructions, Side::Data] {
            let cycles = &mut self.pipeline.caches.flushing[side as usize];
            if wanted[side as usize] && *cycles == 0 {
                *cycles = self.settings.sets[side as usize] + FLUSH_OVERHEAD;
                self.port.ask(Question::Invalidate(side));
                self.pipeline.fetch.forget_hit();
            }
        }
    }

    fn ask_about_access(&mut self, fill: Fill) -> Answer {
        let slot = self.entered - i16::from(self.pipeline.unasked);
        self.pipeline.unasked -= 1;
        self.port.ask(Question::Data { slot, fill })
    }
}
