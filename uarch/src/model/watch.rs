//! Watching the pipeline at work. A watched model runs in detail and takes notes; that changes none of its counts.

use super::{Model, Totals};
use crate::caches::Hierarchy;
use crate::pipeline::{Change, Pipeline};
use crate::port::{Answer, Port, Question, World};
use crate::{CacheCounters, Counters, Event, Program, Progress, Queues};

/// Something that has happened to an operation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    /// When, counting from the model's first fetch.
    pub cycle: u64,
    /// To which of the operations that are in flight according to the notes so far. The oldest is at 0.
    pub position: usize,
    /// What.
    pub progress: Progress,
    /// If it has retired, the counts up to that moment, with the whole of its cycle.
    pub totals: Option<Box<Totals>>,
}

#[derive(Debug)]
pub(super) struct Watch {
    notes: Vec<Note>,
    /// The operations in flight at the latest note.
    length: usize,
    /// What the totals hold beyond the counts of the detailed steps and those that the caches keep themselves.
    elsewhere: Totals,
}

impl Model {
    /// Starts taking notes, and returns how many operations are in flight. The queues must be empty.
    pub fn start_watching(&mut self) -> usize {
        self.memo.iter_mut().for_each(|memo| memo.lend(&mut self.pipeline));
        let elsewhere = self.totals().since(&Totals::of(self.detailed, &self.caches));
        self.watch.insert(Box::new(Watch { notes: Vec::new(), length: self.pipeline.length(), elsewhere })).length
    }

    /// Goes back to full speed. The notes that were not taken out are lost.
    pub fn stop_watching(&mut self) {
        if self.watch.take().is_some() {
            self.memo.iter_mut().for_each(|memo| memo.take_back(&self.pipeline));
        }
    }

    /// Whether it takes notes.
    pub fn is_watched(&self) -> bool {
        self.watch.is_some()
    }

    /// Takes out the notes so far, oldest first.
    pub fn notes(&mut self) -> impl Iterator<Item = Note> {
        self.watch.iter_mut().flat_map(|watch| watch.notes.drain(..))
    }

    /// [`Self::consume`] with notes.
    #[cold]
    pub(super) fn consume_watched(&mut self, queues: &mut Queues, program: &dyn Program) -> usize {
        let Self { pipeline, caches, detailed, watch: Some(watch), .. } = self else { unreachable!("it is watched") };
        let world =
            World { caches, accesses: &queues.accesses, base: queues.consumed, now: self.now, event: Event::END };
        let mut witness = Witness { world, detailed, watch };
        for &event in queues.events() {
            witness.world.event = event;
            let (advance, counters) = pipeline.step(event, program, &mut witness);
            witness.world.follow(advance);
            witness.detailed.add(&counters, 1);
            self.depth = advance.path.depth();
            if advance.path.recovered() {
                break;
            }
        }
        let World { now, base, .. } = witness.world;
        self.now = now;
        queues.release(base);
        self.depth
    }
}

struct Witness<'a> {
    world: World<'a>,
    detailed: &'a mut Counters,
    watch: &'a mut Watch,
}

impl Port for Witness<'_> {
    fn ask(&mut self, question: Question) -> Answer {
        self.world.ask(question)
    }

    fn witness(&mut self, pipeline: &Pipeline, change: Change) {
        let Watch { notes, length, elsewhere } = self.watch;
        let (cycle, step) = pipeline.step_so_far();
        let cycle = elsewhere.pipeline.cycles() + self.detailed.cycles() + u64::from(cycle);
        pipeline.explain(change, self.world.event, *length, |position, progress| {
            let totals = (progress == Progress::Retired).then(|| {
                let mut counters = *self.detailed;
                counters.add(&step, 1);
                Box::new(Totals::of(counters, self.world.caches).combine(elsewhere, u64::wrapping_add))
            });
            notes.push(Note { cycle, position, progress, totals });
        });
        *length = pipeline.length();
    }
}

impl Totals {
    /// What has been counted since the `earlier` totals.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        self.combine(earlier, |now, then| now - then)
    }

    /// The sum of two stretches.
    #[must_use]
    pub fn plus(&self, other: &Self) -> Self {
        self.combine(other, u64::saturating_add)
    }

    fn of(pipeline: Counters, caches: &Hierarchy) -> Self {
        let ([l1i, l1d, l2], [itlb_misses, dtlb_misses]) = (caches.counters(Default::default()), caches.tlb_misses());
        Self { pipeline, l1i, l1d, l2, itlb_misses, dtlb_misses }
    }

    fn combine(&self, other: &Self, with: fn(u64, u64) -> u64) -> Self {
        let cache = |a: CacheCounters, b: CacheCounters| CacheCounters {
            accesses: with(a.accesses, b.accesses),
            misses: with(a.misses, b.misses),
            writebacks: with(a.writebacks, b.writebacks),
            prefetches: with(a.prefetches, b.prefetches),
        };
        let (a, b) = (self.pipeline, other.pipeline);
        Self {
            pipeline: Counters {
                instructions: with(a.instructions, b.instructions),
                wrong_path_instructions: with(a.wrong_path_instructions, b.wrong_path_instructions),
                branches: with(a.branches, b.branches),
                mispredicts: with(a.mispredicts, b.mispredicts),
                cycles_by_cause: std::array::from_fn(|cause| with(a.cycles_by_cause[cause], b.cycles_by_cause[cause])),
            },
            l1i: cache(self.l1i, other.l1i),
            l1d: cache(self.l1d, other.l1d),
            l2: cache(self.l2, other.l2),
            itlb_misses: with(self.itlb_misses, other.itlb_misses),
            dtlb_misses: with(self.dtlb_misses, other.dtlb_misses),
        }
    }
}
