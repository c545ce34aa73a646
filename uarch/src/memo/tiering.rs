//! Which steps are compiled, and when.
//!
//! Plain replay reports a step each time that it has visited it for one more *period*. The step is then compiled, from the point at
//! which plain replay has just taken it over. So the way that gets hot first is tested first, and steps that follow each other lie
//! together.

use std::num::NonZeroU32;

use super::action::{Action, Arena, Link};
use super::step_counters::StepCounters;
use crate::Event;
use crate::caches::world::World;
use crate::chain::{Ask, Chain, Code, Compiler, End, EntryPoint, Exit, Frame, Full, Guards, Start};
use crate::interface::question::{Advance, FetchPath, PackedAnswer};

/// The most questions in a chain. With few MSHRs and a long queue, the retries in a step run into thousands, and would fill the
/// space for code.
const MAX_QUESTIONS: usize = 512;

/// Where plain replay goes on after compiled code.
#[derive(Clone, Copy, Debug)]
pub(super) enum Resume {
    /// After a step, in this configuration.
    After(Link, FetchPath),
    /// In a step from this configuration, after a question whose answer the code lacks.
    Answered(Link, Link),
}

/// The compiled chains of one action cache.
#[derive(Debug)]
pub(super) struct Chains {
    compiler: Box<dyn Compiler>,
    entry: EntryPoint,
    frame: Box<Frame>,
    /// The code of the current configuration, if a step that stopped has told it.
    next: Option<Code>,
    /// Where plain replay has taken over the current step.
    start: Start,
    /// The configurations that were given code.
    entered: Vec<Link>,
    /// The end of the step that each of the frame's counters counts.
    counted: Vec<Link>,
    /// Chains compiled, including those that were cleared.
    pub compiled: u64,
}

impl Chains {
    pub fn new(mut compiler: Box<dyn Compiler>, guards: Guards) -> Self {
        Self {
            entry: compiler.start(guards),
            compiler,
            frame: Frame::new(),
            next: None,
            start: Start::Configuration,
            entered: Vec::new(),
            counted: Vec::new(),
            compiled: 0,
        }
    }

    /// Runs the code of the `current` configuration, if it has any.
    ///
    /// # Safety
    ///
    /// `world` must have the caches of the guards, and [`Event::IMPOSSIBLE`] must follow the events in memory. If the
    /// configuration has changed since a step that stopped, the chains must have been told to [`leave`](Self::leave).
    #[inline(always)]
    pub unsafe fn run(&mut self, current: Link, arena: &Arena, events: &mut &[Event], world: &mut World<'_>) -> Resume {
        let Some(code) = self.next.take().or_else(|| arena.code(current)) else {
            self.start = Start::Configuration;
            return Resume::After(current, FetchPath::default());
        };
        // SAFETY: the arena holds only code that the compiler has given since it was cleared. The caller vouches for the rest.
        let exit = unsafe { self.frame.run(self.entry, code, events, world) };
        let Frame { fork, path, answer, .. } = *self.frame;
        match exit {
            Exit::Stopped(configuration) => {
                self.next = NonZeroU32::new(answer.0 as u32).map(Code);
                Resume::After(Link(configuration), path)
            }
            Exit::Unlinked(configuration) => {
                self.start = Start::Configuration;
                if let Some(code) = arena.code(Link(configuration)) {
                    self.compiler.link(fork, code);
                }
                Resume::After(Link(configuration), path)
            }
            Exit::Event(configuration) => {
                self.start = Start::Event(fork);
                Resume::After(Link(configuration), path)
            }
            Exit::Answer(configuration, question) => {
                self.start = Start::Answer(fork, question, answer);
                Resume::Answered(Link(configuration), Link(question))
            }
        }
    }

    /// Forgets where the last step that stopped has led.
    pub fn leave(&mut self) {
        self.next = None;
    }

    /// The answer that goes with [`Resume::Answered`].
    #[inline(always)]
    pub fn answer(&self) -> PackedAnswer {
        self.frame.answer
    }

    /// The fetches, loads and stores that hit without a call to the caches.
    pub fn hits(&self) -> [u64; 3] {
        self.frame.hits
    }

    pub fn forget_hits(&mut self) {
        self.frame.hits = [0; 3];
    }

    /// Learns that plain replay has visited the current step, which ends at `end`, for another period.
    pub fn report(&mut self, configuration: Link, end: Link, arena: &mut Arena, step_counters: &mut StepCounters) {
        let is_wanted = match self.start {
            // The step that has just been linked has left this one to plain replay, whether or not it has code.
            Start::Configuration => arena.code(configuration).is_none(),
            Start::Event(fork) | Start::Answer(fork, ..) => self.compiler.has_room_at(fork),
        };
        let Some(chain) = is_wanted.then(|| self.chain(configuration, end, arena)).flatten() else { return };
        let has_counter = self.counted.len() < Frame::COUNTERS;
        let Ok(code) = (if has_counter { self.compiler.compile(&chain) } else { Err(Full) }) else {
            return self.clear(arena, step_counters);
        };
        if let Start::Configuration = chain.start {
            arena.set_code(configuration, Some(code));
            self.entered.push(configuration);
        }
        self.counted.push(end);
        self.compiled += 1;
    }

    /// Moves the visits of compiled steps to the step counters.
    pub fn settle(&mut self, step_counters: &mut StepCounters) {
        for (&end, visits) in self.counted.iter().zip(&mut self.frame.visits).filter(|(_, visits)| **visits > 0) {
            step_counters.add(end, std::mem::take(visits));
        }
    }

    /// Forgets the code of a `configuration`, one of whose steps has been [dropped](Arena::drop_step).
    pub fn retire(&mut self, configuration: Link, arena: &mut Arena, step_counters: &mut StepCounters) {
        let Some(code) = arena.code(configuration) else { return };
        arena.set_code(configuration, None);
        if self.compiler.retire(configuration.0, code).is_err() {
            self.clear(arena, step_counters);
        }
    }

    /// Forgets all chains.
    pub fn clear(&mut self, arena: &mut Arena, step_counters: &mut StepCounters) {
        self.settle(step_counters);
        self.leave();
        for configuration in self.entered.drain(..) {
            arena.set_code(configuration, None);
        }
        self.counted.clear();
        self.compiler.clear();
    }

    /// The part of the current step that plain replay has taken, unless it is too long to compile.
    fn chain(&self, configuration: Link, end: Link, arena: &Arena) -> Option<Chain> {
        let Action::End { cycles, accesses, path, next, .. } = arena[end] else { unreachable!("a step has an end") };
        let mut asks = Vec::new();
        let event = arena.walk_back(end, |link, answer| {
            let (question, stores) = arena[link].question();
            asks.push(Ask { question, number: link.0, stores, answer });
        });
        if let Start::Answer(_, question, _) = self.start {
            asks.truncate(asks.iter().position(|ask| ask.number == question).expect("the step has asked it"));
        }
        asks.reverse();
        let advance = Advance { cycles, accesses, path };
        let end = End { advance, counter: self.counted.len() as u32, next: next.0, code: arena.code(next) };
        let fits = asks.len() <= MAX_QUESTIONS && i32::try_from(cycles).is_ok();
        fits.then_some(Chain { configuration: configuration.0, event, start: self.start, asks, end })
    }
}
