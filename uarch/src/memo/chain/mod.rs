//! Hot steps of the action cache, in a form that a compiler can turn into host code.
//!
//! Code grows one [`Chain`] at a time. A chain is one way through a step, from where the code so far has left it to its end, and it
//! goes straight on to the code of the next configuration. Whatever it does not know, it leaves to plain replay: it brings the
//! [`Frame`] up to date, and returns an [`Exit`] with the [`Fork`] at which a further chain can be attached.

mod frame;
mod helpers;

use std::num::NonZeroU32;

pub use frame::{Frame, layout};
pub use helpers::Helper;

pub use crate::caches::{Guard, Guards, ShortcutGuard};
pub use crate::interface::question::{Advance, Answer, PackedAnswer, Question};
use crate::{Access, Event};

/// The rest of one step, with one answer to each question.
#[derive(Clone, Debug)]
pub struct Chain {
    /// The number of the configuration that the step starts from.
    pub configuration: u32,
    /// The event that the step takes.
    pub event: Event,
    /// Where the chain starts.
    pub start: Start,
    /// The questions from there on.
    pub asks: Vec<Ask>,
    /// What follows them.
    pub end: End,
}

/// Where a chain starts.
#[derive(Clone, Copy, Debug)]
pub enum Start {
    /// The chain is the first of its configuration.
    Configuration,
    /// The chain is for an event that the configuration's code lacks.
    Event(Fork),
    /// The chain is for this answer, which the code lacks, to the question with this number.
    Answer(Fork, u32, PackedAnswer),
}

/// A question, and the answer with which a chain goes on.
#[derive(Clone, Copy, Debug)]
pub struct Ask {
    /// What the step asks.
    pub question: Question,
    /// The question's number, for [`Exit::Answer`].
    pub number: u32,
    /// For a load, which of the accesses just before it are stores in flight: bit 0 stands for the nearest.
    pub stores: u16,
    /// The answer that is expected.
    pub answer: PackedAnswer,
}

/// The end of a step.
#[derive(Clone, Copy, Debug)]
pub struct End {
    /// How far the frame moves on, besides its one event. If the step has recovered, the chain [stops](Exit::Stopped).
    pub advance: Advance,
    /// Which of [`layout::VISITS`] counts this step.
    pub counter: u32,
    /// The number of the next configuration.
    pub next: u32,
    /// The code of the next configuration, if it has any.
    pub code: Option<Code>,
}

/// A place at which compiled code can be entered between two steps: a distance in bytes from the start of all code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub NonZeroU32);

impl Code {
    /// The code of a configuration starts at a multiple of this.
    pub const ALIGNMENT: u32 = 4;
    /// The most bytes of code.
    pub const LIMIT: u32 = Self::ALIGNMENT << 24;
}

/// The place at which compiled code has given up. The word means something only to the compiler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Fork(pub u32);

/// Why compiled code returns. Each variant has the number of the current configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// A step has made the events that are left obsolete. [`layout::ANSWER`] has the [`Code`] at which to go on.
    Stopped(u32),
    /// A step has led to a configuration that it has no [link](Compiler::link) to.
    Unlinked(u32),
    /// The configuration has no chain for the next event.
    Event(u32),
    /// The question with the second number has no chain for the answer in [`layout::ANSWER`].
    Answer(u32, u32),
}

impl Exit {
    /// The high half of the word of the question with number 0.
    const QUESTIONS: u32 = 3;

    /// The word that compiled code returns. It has the configuration in its low half.
    pub fn bits(self) -> u64 {
        let (configuration, detail) = match self {
            Self::Stopped(configuration) => (configuration, 0),
            Self::Unlinked(configuration) => (configuration, 1),
            Self::Event(configuration) => (configuration, 2),
            Self::Answer(configuration, question) => (configuration, Self::QUESTIONS + question),
        };
        u64::from(detail) << 32 | u64::from(configuration)
    }

    #[inline(always)]
    fn from_bits(word: u64) -> Self {
        let configuration = word as u32;
        match (word >> 32) as u32 {
            0 => Self::Stopped(configuration),
            1 => Self::Unlinked(configuration),
            2 => Self::Event(configuration),
            detail => Self::Answer(configuration, detail - Self::QUESTIONS),
        }
    }
}

/// The function that runs chains from `code` on, with the values for the first three fields of the frame. It returns an [`Exit`].
pub type EntryPoint =
    unsafe extern "C" fn(frame: *mut Frame, event: *const Event, access: *const Access, now: u64, code: u32) -> u64;

/// The compiler has no space left, until it is cleared.
#[derive(Clone, Copy, Debug)]
pub struct Full;

/// Turns chains into host code, at once.
///
/// # Safety
///
/// Until the next [`clear`](Self::clear), calling the entry point with a [`Code`] that the compiler has given must do what the chains
/// describe, and nothing else. A call that fails must leave the code as it was.
pub unsafe trait Compiler: std::fmt::Debug {
    /// Prepares for caches with these `guards`, and returns the way into the code. It is called once, before any other method.
    fn start(&mut self, guards: Guards) -> EntryPoint;

    /// Whether a further chain may start at `fork`.
    fn has_room_at(&self, fork: Fork) -> bool;

    /// Compiles a chain, whose fork is that of the latest exit, and returns where it starts. No cycle in it exceeds [`i32::MAX`].
    fn compile(&mut self, chain: &Chain) -> Result<Code, Full>;

    /// Has the step that was [unlinked](Exit::Unlinked) at `fork` go on to `code`.
    fn link(&mut self, fork: Fork, code: Code);

    /// Has all steps that lead to the `code` of a `configuration` be unlinked.
    fn retire(&mut self, configuration: u32, code: Code) -> Result<(), Full>;

    /// Frees the code of all chains.
    fn clear(&mut self);
}
