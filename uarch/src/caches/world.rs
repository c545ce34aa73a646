//! The caches and the queued accesses, which answer a core's questions.

use super::hierarchy::Hierarchy;
use crate::interface::cycle::Cycle;
use crate::interface::question::{Advance, Answer, Question};
use crate::{Access, Event, Port, Queues, Side};

/// The real source of answers, at the start of a step.
pub(crate) struct World<'a> {
    pub caches: &'a mut Hierarchy,
    pub queues: &'a Queues,
    /// The index of the event's first access.
    pub base: usize,
    /// The cycle at which the step starts.
    pub now: Cycle,
    /// The event that the step takes.
    pub event: Event,
}

impl<'a> World<'a> {
    /// The world at cycle `now`, before the first event of the `queues`.
    #[inline(always)]
    pub fn new(caches: &'a mut Hierarchy, queues: &'a Queues, now: Cycle) -> Self {
        Self { caches, queues, base: queues.consumed, now, event: Event::END }
    }

    /// Moves on to the start of the next step.
    #[inline(always)]
    pub fn follow(&mut self, advance: Advance) {
        self.now = self.now + advance.cycles;
        self.base = self.index(advance.accesses);
    }

    /// Which of the 16 accesses before a load are stores in flight, with the nearest in bit 0. Like the question itself,
    /// that follows from the configuration and the event.
    pub fn stores(&self, question: Question) -> u16 {
        let Question::Load { slot, older, .. } = question else { return 0 };
        let index = self.index(slot);
        let nearest = &self.accesses()[index - usize::from(older.min(16))..index];
        nearest.iter().fold(0, |stores, access| stores << 1 | u16::from(access.is_store()))
    }

    /// Lets `work` ask the blocking caches, and then takes back what that has changed.
    pub fn on_trial<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.caches.blocking().begin_trial();
        let result = work(self);
        self.caches.blocking().end_trial();
        result
    }

    /// Whether a shortcut shows that a blocking cache would answer `question` with a hit. Nothing changes.
    #[inline(always)]
    pub fn surely_hits(&mut self, question: Question) -> bool {
        let (side, address) = match question {
            Question::Instruction { address, .. } => (Side::Instructions, address.into()),
            Question::Data { slot, .. } => match self.accesses()[self.index(slot)] {
                access if access.route().is_none() => (Side::Data, access.address()),
                _ => return false,
            },
            _ => return false,
        };
        self.caches.blocking().has_shortcut(side, address)
    }

    #[inline(always)]
    fn accesses(&self) -> &'a [Access] {
        self.queues.accesses.storage()
    }

    #[inline(always)]
    fn index(&self, slot: i16) -> usize {
        self.base.wrapping_add_signed(slot.into())
    }
}

impl Port for World<'_> {
    #[inline(always)]
    fn ask(&mut self, question: Question) -> Answer {
        match question {
            Question::Fetch { cycle, offset } => {
                self.caches.fetch(self.event.address() + u64::from(offset), self.now + cycle)
            }
            Question::Load { cycle, slot, older } => {
                let index = self.index(slot);
                let load = self.accesses()[index];
                let older = &self.accesses()[index - usize::from(older)..index];
                self.caches
                    .conflict(load, older, self.queues.clearances[index] as u16)
                    .unwrap_or_else(|| self.caches.load(load, self.now + cycle))
            }
            Question::Store { cycle, slot } => self.caches.store(self.accesses()[self.index(slot)], self.now + cycle),
            Question::Prefetch { cycle, slot } => {
                self.caches.prefetch(self.accesses()[self.index(slot)].address(), self.now + cycle)
            }
            Question::StoreSet { cycle, site } => self.caches.store_sets.set_of(site, self.now + cycle),
            Question::Violation { cycle, load, store } => self.caches.store_sets.join([load, store], self.now + cycle),
            Question::Instruction { address, fill } => self.caches.blocking().instruction(address, fill),
            Question::Data { slot, fill } => {
                let access = self.accesses()[self.index(slot)];
                self.caches.blocking().data(access, fill)
            }
            Question::Invalidate(side) => self.caches.blocking().invalidate(side),
        }
    }
}
