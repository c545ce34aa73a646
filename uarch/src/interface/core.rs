//! The interface of a pipeline. Whatever implements [`Core`] gets replay, compiled chains and the governor.
//!
//! A core takes one event a *step*, and learns of the world only through its [`Port`]. What a step does is a function of
//! the core's *configuration*, the event and the answers, and of nothing else: that is why it can be memoized.

use std::fmt::Debug;
use std::hash::{Hash, Hasher};

use super::operation::Program;
use super::operation_table::OperationTable;
use super::question::{Advance, Answer, Question};
use super::queues::Event;
use super::transition::Transition;
use crate::stats::counters::Counters;
use crate::stats::step_log::StepLog;

/// The timing rules of a pipeline, as a state machine that can be saved and restored between steps.
///
/// # Safety
///
/// Compiled chains read the queued accesses with no bounds check. So an [`Advance`] must count exactly the loads and stores
/// of its event that have entered the core, less those that the step has squashed. A [`Question`] must reach, by its `slot`
/// and its `older`, only accesses that have so entered, and of those only the latest 2048. Both must hold in replay too, so
/// they may depend on no state that [`save`](Self::save) leaves out.
pub unsafe trait Core: Debug {
    /// Fetches the operations of `event`, and runs until fetch is ready for another event. Returns how far the world moves
    /// on, and the step's counts, in which each of those cycles has one cause, and its lost parts their stalls.
    ///
    /// The events after a [mispredicted](Event::is_mispredicted) one are a wrong path, until a step reports that it has
    /// [recovered](crate::FetchPath::new). On [`Event::END`] a core runs until it recovers, or else until it is empty.
    fn step(&mut self, event: Event, program: &dyn Program, port: &mut impl Port) -> (Advance, Counters)
    where
        Self: Sized;

    /// The times of an instruction that would trap if it came next, counted from now. It and its shadow are the `events`, with one
    /// operation each. A core whose instructions have no such times gives zeros.
    fn foresee(&self, _events: &[Event], _program: &dyn Program, _port: &mut dyn Port) -> Forecast {
        Forecast::default()
    }

    /// Appends the configuration to `bytes`: all the state that a later step can depend on. Replay needs configurations to
    /// recur, so times must be relative to the present.
    fn save(&self, bytes: &mut Vec<u8>);

    /// Takes on a configuration that [`save`](Self::save) wrote.
    fn restore(&mut self, bytes: &[u8]);

    /// The table from which the core takes the operations of every event. The model removes the events whose code changes.
    fn table(&mut self) -> &mut OperationTable;

    /// Replaces the table by one that has only the operations which the core still needs. No configuration that was saved before
    /// will be restored again.
    fn renew_table(&mut self);

    /// The number of operations that have been fetched, and neither retired nor squashed.
    fn in_flight(&self) -> usize;

    /// The log in which a step attributes its costs and describes what it squashes. The model empties it before each step.
    fn log(&mut self) -> &mut StepLog;
}

/// An instruction that would trap if it came next, and its shadow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outlook {
    /// The event of each instruction, with one operation.
    pub events: [Event; 5],
    /// The code of each instruction. Equal events with equal code have the same operations.
    pub code: [u32; 5],
}

/// Outlooks with the same ends seldom differ.
impl Hash for Outlook {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.events[0], self.events[4], self.code[0]).hash(state);
    }
}

/// The cycles at which an instruction of an in-order core will do things.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Forecast {
    /// When the instruction leaves the execute stage.
    pub executes: u64,
    /// When it leaves the memory stage. The later cycles are its own.
    pub follows: u64,
    /// When its load or store would start on the bus.
    pub accesses: u64,
}

/// A core's only connection to the world during a step.
pub trait Port {
    /// Answers a question. A step must ask in the order of the questions' cycles.
    fn ask(&mut self, question: Question) -> Answer;

    /// Whether the pipeline is being traced. If not, this is a constant, and the code that it guards costs nothing.
    #[inline(always)]
    fn is_tracing(&self) -> bool {
        false
    }

    /// Reports a transition, in this `cycle` of the step, of the operation at `position` among those in flight, where the
    /// oldest is at 0. The `counters` are the step's so far, without the current cycle.
    ///
    /// Intervals need each [`Transition::Retired`], and the view of the pipeline needs all transitions.
    #[inline(always)]
    fn trace(&mut self, _cycle: u32, _position: usize, _transition: Transition, _counters: &Counters) {}
}

impl Port for &mut dyn Port {
    fn ask(&mut self, question: Question) -> Answer {
        (**self).ask(question)
    }

    fn is_tracing(&self) -> bool {
        (**self).is_tracing()
    }

    fn trace(&mut self, cycle: u32, position: usize, transition: Transition, counters: &Counters) {
        (**self).trace(cycle, position, transition, counters);
    }
}
