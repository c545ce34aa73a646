//! Hot steps of the action cache, in a form that a compiler can turn into host code.
//!
//! A [`Chain`] becomes one function, which replays one step from one configuration. It ends with a tail call through
//! the *cell* of the next configuration. Whatever it does not know, it leaves to plain replay: it brings the [`Frame`] up
//! to date and returns an [`Exit`]. For an event that it does not know, that is the exit of the step before.

mod frame;

pub use frame::{Frame, layout};

pub use crate::caches::{Guard, Guards, TlbGuard};
pub use crate::interface::question::{Advance, Answer, PackedAnswer, Question};
use crate::{Access, Event};

/// The hot steps of one configuration.
#[derive(Clone, Debug)]
pub struct Chain {
    /// Where the chain's code will go.
    pub cell: Cell,
    /// The step for each event, hottest first.
    pub steps: Vec<(Event, Node)>,
    /// What makes a question a plain hit.
    pub guards: Guards,
}

/// The rest of a step.
#[derive(Clone, Debug)]
pub enum Node {
    /// The step goes on with a question.
    Ask(Ask),
    /// The step is over.
    End(End),
}

/// A question, and what follows its usual answers.
#[derive(Clone, Debug)]
pub struct Ask {
    /// What the step asks.
    pub question: Question,
    /// For a load, which of the accesses just before it are stores in flight: bit 0 stands for the nearest.
    pub stores: u16,
    /// The rest of the step for each known answer, hottest first.
    pub answers: Vec<(PackedAnswer, Node)>,
    /// What to return for any other answer, which goes to [`layout::ANSWER`].
    pub otherwise: Exit,
}

/// The end of a step.
#[derive(Clone, Copy, Debug)]
pub struct End {
    /// How far the frame moves on, besides its one event.
    pub advance: Advance,
    /// Which of [`layout::VISITS`] counts this step.
    pub counter: u32,
    /// The cell of the next configuration.
    pub next: Cell,
    /// Whether to return at once, because the step makes the events that are left obsolete.
    pub stops: bool,
    /// What to return if the step `stops`, or if the next event has no compiled step.
    pub exit: Exit,
}

/// An index into [`layout::CELLS`]. A cell holds the address of a chain's code, or else [`Compiler::empty_chain`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cell(pub u16);

/// Where plain replay takes over. The word means nothing to a compiler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Exit(pub u64);

/// The function that calls the code of a chain, with the values for the first three fields of its frame and the exit
/// of the step before.
pub type EntryPoint = unsafe extern "C" fn(
    frame: *mut Frame,
    event: *const Event,
    access: *const Access,
    now: u64,
    Exit,
    code: usize,
) -> Exit;

/// What a compiler has to report.
#[derive(Clone, Copy, Debug)]
pub enum Progress {
    /// No chain has been finished.
    None,
    /// The code for this cell is ready at this address.
    Compiled(Cell, usize),
    /// The compiler can finish nothing more until it is cleared.
    Stuck,
}

/// Turns chains into host code, at once or later.
///
/// # Safety
///
/// Until the next [`clear`](Self::clear), calling the [`entry`](Self::entry) with a reported address must do what the
/// chain describes, and nothing else.
pub unsafe trait Compiler: std::fmt::Debug {
    /// Asks for the code of a chain.
    fn submit(&mut self, chain: Chain);

    /// Takes the next report.
    fn progress(&mut self) -> Progress;

    /// Frees all code, and abandons the chains that were not yet reported.
    fn clear(&mut self);

    /// The way into the compiler's code, which lasts as long as the compiler.
    fn entry(&self) -> EntryPoint;

    /// The code of a chain with no steps, which lasts as long as the compiler.
    fn empty_chain(&self) -> usize;
}
