//! The pipeline trace. A model that is tracing runs in detail and keeps an event for each transition of each operation.
//! That changes none of its counts.

use super::totals::Totals;
use crate::caches::world::World;
use crate::{Answer, Cause, Counters, Port, Question, Transition};

/// Something that has happened to an operation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StageEvent {
    /// The cycle of the event, counting from the first fetch that is counted.
    pub cycle: u64,
    /// The operation's position among those that are in flight according to the events so far. The oldest is at 0.
    pub position: usize,
    /// What has happened to the operation.
    pub transition: Transition,
    /// If the operation has retired, the counts up to that moment, with the whole of its cycle.
    pub totals: Option<Box<Totals>>,
}

/// A pipeline trace in progress.
#[derive(Debug)]
pub(super) struct Trace {
    /// The events that have not been taken out, oldest first.
    pub events: Vec<StageEvent>,
    /// What the totals hold beyond the counts of the detailed steps and those that the caches keep themselves.
    pub replayed: Totals,
    /// The counts that the events start from.
    pub baseline: Totals,
}

/// The port of one traced step.
pub(super) struct Tracer<'a, 'w> {
    pub world: &'a mut World<'w>,
    /// The counts of the detailed steps before this one.
    pub detailed: Counters,
    pub trace: &'a mut Trace,
}

impl Port for Tracer<'_, '_> {
    fn ask(&mut self, question: Question) -> Answer {
        self.world.ask(question)
    }

    fn is_tracing(&self) -> bool {
        true
    }

    fn trace(&mut self, cycle: u32, position: usize, transition: Transition, step: &Counters) {
        let Trace { events, replayed, baseline } = self.trace;
        let cycle = replayed.pipeline.cycles() + self.detailed.cycles() + u64::from(cycle) - baseline.pipeline.cycles();
        let totals = (transition == Transition::Retired).then(|| {
            let mut counters = self.detailed;
            counters.add(step);
            counters.cycles_by_cause[Cause::Retiring as usize] += 1;
            let detailed = Totals::of(counters, self.world.caches, [0; 3]);
            Box::new(detailed.combine(replayed, u64::wrapping_add).since(baseline))
        });
        events.push(StageEvent { cycle, position, transition, totals });
    }
}
