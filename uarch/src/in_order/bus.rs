//! The one bus that both caches share, and how long each holds the pipeline for it.
//!
//! A word takes a cycle and its wait states. The instruction cache goes first, unless an atomic operation has locked the bus.

use serde::{Deserialize, Serialize};

use super::loss::Loss;

/// What the data cache wants of the bus.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Transfer {
    pub direction: Direction,
    pub words: u32,
    pub wait_states: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Direction {
    Write,
    Read {
        /// Whether the bus stays locked until the next write.
        locks: bool,
        /// Whether the pipeline moves on by one stage with the first of two words.
        is_split: bool,
        /// Whether the cache holds the pipeline for a further cycle.
        lingers: bool,
    },
}

/// A refill of the instruction cache. Its words *stream* to decode as they come, for as long as fetch takes each in time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Refill {
    words_left: u32,
    /// The cycles until the next word comes, once the bus has been granted.
    next_word: Option<u32>,
    /// Whether fetch waits for the next word.
    is_awaited: bool,
    /// Whether fetch has fallen out of step, and so waits for the end.
    is_lost: bool,
    /// Whether the refill has started in this cycle.
    is_new: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Bus {
    /// The cycles until the bus is free, and until the data cache can use it again.
    busy: u32,
    data_busy: u32,
    is_locked: bool,
    refill: Option<Refill>,
    /// Whether fetch has asked for a streamed word in this cycle.
    is_streaming: bool,
    /// The transfers that wait for the bus, the oldest first. A write comes with whether it waits for the buffer too.
    waiting: [Option<(Transfer, bool)>; 2],
    /// The cycles for which each cache still holds the pipeline.
    instruction_hold: u32,
    data_hold: u32,
    /// What `data_hold` becomes when the pipeline has taken the first word of a split read.
    second_word: Option<u32>,
    /// Why the data cache holds the pipeline until the bus is granted, if it does.
    blockage: Option<Loss>,
}

impl Bus {
    pub fn pass_cycle(&mut self) {
        let next_word = self.refill.as_mut().and_then(|refill| refill.next_word.as_mut());
        let timers = [&mut self.busy, &mut self.data_busy, &mut self.instruction_hold, &mut self.data_hold];
        for timer in timers.into_iter().chain(next_word).chain(&mut self.second_word) {
            *timer = timer.saturating_sub(1);
        }
    }

    /// Why the pipeline is held in this cycle, if it is.
    pub fn hold(&self) -> Option<Loss> {
        let awaits_refill = self.refill.is_some_and(|refill| refill.is_awaited || refill.is_lost);
        let instructions = (awaits_refill || self.instruction_hold > 0).then_some(Loss::InstructionCache);
        instructions.or(self.blockage).or((self.data_hold > 0).then_some(Loss::Load))
    }

    /// Learns that the pipeline moves on.
    pub fn release_second_word(&mut self) {
        self.data_hold = self.second_word.take().unwrap_or(self.data_hold);
    }

    pub fn is_refilling(&self) -> bool {
        self.refill.is_some()
    }

    pub fn start_refill(&mut self, words: u32) {
        self.refill =
            Some(Refill { words_left: words, next_word: None, is_awaited: true, is_lost: false, is_new: true });
    }

    /// Has fetch take the next word of the refill.
    pub fn stream(&mut self) {
        self.is_streaming = true;
    }

    /// Learns that fetch does not go on with the next word.
    pub fn leave_line(&mut self) {
        self.refill.iter_mut().for_each(|refill| refill.is_lost = true);
    }

    pub fn request(&mut self, transfer: Transfer) {
        let is_write = transfer.direction == Direction::Write;
        let finds_buffer_full = is_write && (self.waiting[0].is_some() || self.data_busy > 1);
        self.blockage = if is_write { finds_buffer_full.then_some(Loss::Store) } else { Some(Loss::Load) };
        self.waiting[usize::from(self.waiting[0].is_some())] = Some((transfer, finds_buffer_full));
    }

    /// Ends an atomic operation that writes nothing.
    pub fn unlock(&mut self) {
        self.is_locked = false;
    }

    /// The cycles until a transfer that was requested in this cycle would start.
    pub fn wait_for_data(&self) -> u32 {
        let ahead = self.waiting[0].map_or(0, |(transfer, _)| transfer.words * (1 + transfer.wait_states) + 1);
        self.busy.max(self.data_busy).max(1) + ahead
    }

    /// Does the work of a cycle, after the stages have done theirs. Unless the cache `keeps_bursts`, one that fetch has left is cut short.
    pub fn work(&mut self, wait_states: u32, keeps_bursts: bool) {
        self.follow_refill(1 + wait_states, keeps_bursts);
        if let [Some((Transfer { direction: Direction::Write, .. }, awaits_buffer)), behind] = &mut self.waiting {
            *awaits_buffer &= self.data_busy > 1;
            if !*awaits_buffer && behind.is_none() {
                self.blockage = None;
            }
        }
        if self.busy <= 1 {
            self.grant(wait_states);
        }
    }

    fn follow_refill(&mut self, word_time: u32, keeps_bursts: bool) {
        let is_streaming = std::mem::take(&mut self.is_streaming);
        let Some(refill) = &mut self.refill else { return };
        if std::mem::take(&mut refill.is_new) || refill.next_word != Some(0) {
            refill.is_awaited |= is_streaming;
            return;
        }
        if !refill.is_awaited && !is_streaming {
            refill.is_lost = true;
            if !keeps_bursts && refill.words_left > 2 {
                self.busy -= (refill.words_left - 2) * word_time;
                refill.words_left = 2;
            }
        }
        (refill.is_awaited, refill.next_word) = (false, Some(word_time));
        refill.words_left -= 1;
        if refill.words_left == 0 {
            (self.refill, self.instruction_hold) = (None, 2);
        }
    }

    /// Gives the bus to a cache that wants it, from the next cycle on.
    fn grant(&mut self, wait_states: u32) {
        if let Some(refill) = self.refill.as_mut().filter(|refill| refill.next_word.is_none() && !self.is_locked) {
            refill.next_word = Some(2 + wait_states);
            self.busy = 1 + refill.words_left * (1 + wait_states);
            return;
        }
        let Some((transfer, _)) = self.waiting[0].filter(|_| self.data_busy <= 1) else { return };
        self.waiting = [self.waiting[1], None];
        let locks = matches!(transfer.direction, Direction::Read { locks: true, .. });
        let duration = 1 + u32::from(locks) + transfer.words * (1 + transfer.wait_states);
        self.data_busy = duration + 1;
        self.busy = duration + u32::from(std::mem::replace(&mut self.is_locked, locks));
        if let Direction::Read { is_split, lingers, .. } = transfer.direction {
            (self.data_hold, self.blockage) = (self.busy + 1 + u32::from(lingers), None);
            if is_split {
                self.second_word = Some(std::mem::replace(&mut self.data_hold, self.busy - transfer.wait_states));
            }
        }
    }
}
