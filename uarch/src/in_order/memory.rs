//! The memory stage.
//!
//! The data cache writes through a buffer of one store, and a store that misses brings in nothing.

use super::bus::{Direction, Transfer};
use super::pipeline::Run;
use super::work::{Beat, Kind};
use crate::{Answer, Fate, Fill, Port, Question, Route, Side};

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
                let flushes = self.pipeline.caches.write(value);
                self.pipeline.fetch.forget_hit();
                return self.flush(flushes);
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
            if wanted[side as usize] && self.pipeline.caches.start_flush(side, self.settings.sets[side as usize]) {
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
