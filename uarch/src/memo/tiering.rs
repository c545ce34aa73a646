//! Which steps are compiled, and when.
//!
//! Plain replay reports a step each time that it has visited it for one more *period*. The step joins the chain of its
//! configuration, which is compiled, or compiled again, once it has been reported often enough to pay for its size.

use rustc_hash::FxHashMap;

use super::action::{Action, Arena, Link};
use super::step_counters::StepCounters;
use crate::Event;
use crate::caches::world::World;
use crate::chain::{Ask, Cell, Chain, Compiler, End, EntryPoint, Exit, Frame, Guards, Node, Progress};
use crate::interface::question::{Advance, FetchPath, PackedAnswer};

/// The reports that pay for compiling a chain.
const CHAIN_REPORTS: usize = 6;
/// The further reports that pay for each step of a chain.
const STEP_REPORTS: usize = 2;
/// The most steps in a chain.
const MAX_STEPS: usize = 64;
/// The most questions in one step of a chain. With few MSHRs and a long queue, the retries in a step run into thousands,
/// and would take the compiler minutes.
const MAX_STEP_QUESTIONS: usize = 256;
/// The most questions in a chain.
const MAX_QUESTIONS: usize = 4096;
/// The most configurations whose reports are counted.
const MAX_CANDIDATES: usize = 1 << 17;

/// Where plain replay goes on after compiled code.
#[derive(Clone, Copy, Debug)]
pub(super) enum Resume {
    /// After a step, in this configuration.
    After(Link, FetchPath),
    /// In a step from this configuration, after a question whose answer the chain lacks.
    Answered(Link, Link),
}

/// The low half of an exit holds the configuration. The high half holds a path, or else a question.
impl From<Resume> for Exit {
    fn from(resume: Resume) -> Self {
        let (configuration, detail) = match resume {
            Resume::After(configuration, path) => (configuration, path.0.into()),
            Resume::Answered(configuration, question) => (configuration, Resume::QUESTIONS + question.0),
        };
        Self(u64::from(detail) << 32 | u64::from(configuration.0))
    }
}

impl From<Exit> for Resume {
    #[inline(always)]
    fn from(Exit(word): Exit) -> Self {
        let configuration = Link(word as u32);
        match (word >> 32) as u32 {
            path @ ..Self::QUESTIONS => Self::After(configuration, FetchPath(path as u8)),
            question => Self::Answered(configuration, Link(question - Self::QUESTIONS)),
        }
    }
}

impl Resume {
    /// More than any path.
    const QUESTIONS: u32 = 1 << u8::BITS;
}

/// The compiled chains of one action cache, and the candidates for more.
#[derive(Debug)]
pub(super) struct Chains {
    compiler: Box<dyn Compiler>,
    entry: EntryPoint,
    empty_chain: usize,
    guards: Guards,
    frame: Box<Frame>,
    candidates: FxHashMap<Link, Candidate>,
    /// The configuration of each cell. The first cell stays empty: it is that of all other configurations.
    cells: Vec<Link>,
    /// The end of the step that each of the frame's counters counts.
    counted: Vec<Link>,
    /// Chains compiled, including those that were cleared.
    pub compiled: u64,
}

/// A configuration with warm steps.
#[derive(Debug, Default)]
struct Candidate {
    /// The end of each step, in the order of their first reports, and its counter once it has been in a chain.
    steps: Vec<(Link, Option<u32>)>,
    /// The number of questions in all the steps.
    questions: usize,
    /// The reports since the configuration's chain was last submitted.
    reports: usize,
    is_submitted: bool,
    /// Whether the chain that is submitted has a step that was dropped since.
    is_obsolete: bool,
}

impl Chains {
    pub fn new(compiler: Box<dyn Compiler>, guards: Guards) -> Self {
        let mut frame = Frame::new();
        let empty_chain = compiler.empty_chain();
        frame.cells[0] = empty_chain;
        Self {
            entry: compiler.entry(),
            empty_chain,
            compiler,
            guards,
            frame,
            candidates: FxHashMap::default(),
            cells: vec![Link::UNKNOWN],
            counted: Vec::new(),
            compiled: 0,
        }
    }

    /// Runs the chain of the `current` configuration, if it has one.
    ///
    /// # Safety
    ///
    /// `world` must have the caches of the guards, and [`Event::IMPOSSIBLE`] must follow the events in memory. If the
    /// configuration has changed since a step that stopped, the chains must have been told to [`leave`](Self::leave).
    #[inline(always)]
    pub unsafe fn run(&mut self, current: Link, arena: &Arena, events: &mut &[Event], world: &mut World<'_>) -> Resume {
        let idle = Resume::After(current, FetchPath::default());
        let known = self.frame.next.take();
        let code = known.map_or_else(|| self.frame.cells[usize::from(arena.cell(current).0)], usize::from);
        if code == self.empty_chain {
            return idle;
        }
        // SAFETY: cells hold only what the compiler has reported since it was cleared. The caller vouches for the rest.
        unsafe { self.frame.run(self.entry, code, idle.into(), events, world) }.into()
    }

    /// Forgets where the last step that stopped has led.
    pub fn leave(&mut self) {
        self.frame.next = None;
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

    /// Learns that plain replay has visited the step that ends at `end` for another period.
    pub fn report(&mut self, configuration: Link, end: Link, arena: &mut Arena, step_counters: &mut StepCounters) {
        let is_full = self.candidates.len() >= MAX_CANDIDATES
            || self.cells.len() + MAX_STEPS >= Frame::CELLS
            || self.counted.len() + MAX_STEPS > Frame::COUNTERS;
        if is_full {
            self.clear(arena, step_counters);
        }
        if self.candidates.entry(configuration).or_default().add_report(end, arena) {
            let chain = self.chain(configuration, arena);
            self.compiler.submit(chain);
        }
        loop {
            match self.compiler.progress() {
                Progress::None => return,
                Progress::Compiled(cell, code) => self.install(cell, code),
                Progress::Stuck => return self.clear(arena, step_counters),
            }
        }
    }

    /// Moves the visits of compiled steps to the step counters.
    pub fn settle(&mut self, step_counters: &mut StepCounters) {
        for (&end, visits) in self.counted.iter().zip(&mut self.frame.visits).filter(|(_, visits)| **visits > 0) {
            step_counters.add(end, std::mem::take(visits));
        }
    }

    /// Forgets the chain and the warm steps of `configuration`, if one of those has been [dropped](Arena::drop_step).
    pub fn forget_dropped_steps(&mut self, configuration: Link, arena: &Arena) {
        let Some(candidate) = self.candidates.get_mut(&configuration) else { return };
        if candidate.steps.iter().any(|&(end, _)| arena.walk_back(end, |_, _| {}) == Event::IMPOSSIBLE) {
            let is_submitted = candidate.is_submitted;
            *candidate = Candidate { is_submitted, is_obsolete: is_submitted, ..Candidate::default() };
            self.frame.cells[usize::from(arena.cell(configuration).0)] = self.empty_chain;
            self.leave();
        }
    }

    /// Forgets all chains.
    pub fn clear(&mut self, arena: &mut Arena, step_counters: &mut StepCounters) {
        self.settle(step_counters);
        self.leave();
        for configuration in self.cells.drain(1..) {
            *arena.cell_mut(configuration).expect("it was given a cell") = Cell::default();
        }
        self.counted.clear();
        self.candidates = FxHashMap::default();
        self.compiler.clear();
    }

    fn install(&mut self, Cell(cell): Cell, code: usize) {
        let candidate = self.candidates.entry(self.cells[usize::from(cell)]).or_default();
        candidate.is_submitted = false;
        if !std::mem::take(&mut candidate.is_obsolete) {
            self.frame.cells[usize::from(cell)] = code;
            self.compiled += 1;
        }
    }

    /// Merges the warm steps of a configuration into one tree for each event.
    fn chain(&mut self, configuration: Link, arena: &mut Arena) -> Chain {
        let mut candidate = self.candidates.remove(&configuration).unwrap_or_default();
        let mut steps = Vec::new();
        for (end, counter) in &mut candidate.steps {
            let counter = *counter.get_or_insert_with(|| {
                self.counted.push(*end);
                self.counted.len() as u32 - 1
            });
            let mut answers = Vec::new();
            let event = arena.walk_back(*end, |question, answer| answers.push((question, answer)));
            let last = Node::End(self.end(*end, counter, arena));
            let node = answers.into_iter().fold(last, |rest, (link, answer)| {
                let ((question, stores), otherwise) = (arena[link].question(), Resume::Answered(configuration, link));
                Node::Ask(Ask { question, stores, answers: vec![(answer, rest)], otherwise: otherwise.into() })
            });
            merge(&mut steps, event, node);
        }
        self.candidates.insert(configuration, candidate);
        Chain { cell: self.cell(configuration, arena), steps, guards: self.guards.clone() }
    }

    fn end(&mut self, end: Link, counter: u32, arena: &mut Arena) -> End {
        let Action::End { cycles, accesses, path, next, .. } = arena[end] else { unreachable!("a step has an end") };
        End {
            advance: Advance { cycles, accesses, path },
            counter,
            next: self.cell(next, arena),
            stops: path.recovered(),
            exit: Resume::After(next, path).into(),
        }
    }

    /// The cell of a configuration, which gets one now unless it has no step yet.
    fn cell(&mut self, configuration: Link, arena: &mut Arena) -> Cell {
        let Some(cell) = arena.cell_mut(configuration) else { return Cell::default() };
        if *cell == Cell::default() {
            *cell = Cell(self.cells.len() as u16);
            self.frame.cells[self.cells.len()] = self.empty_chain;
            self.cells.push(configuration);
        }
        *cell
    }
}

impl Candidate {
    /// Counts a report of a step, and tells whether the chain is to be submitted now.
    fn add_report(&mut self, end: Link, arena: &Arena) -> bool {
        match self.steps.iter().find(|&&(other, _)| other == end) {
            Some((_, None)) => {}
            None if self.steps.len() < MAX_STEPS => {
                let mut questions = 0;
                arena.walk_back(end, |_, _| questions += 1);
                if questions > MAX_STEP_QUESTIONS || self.questions + questions > MAX_QUESTIONS {
                    return false;
                }
                self.steps.push((end, None));
                self.questions += questions;
            }
            // Compiling again would not help this step.
            _ => return false,
        }
        self.reports += 1;
        let is_due = !self.is_submitted && self.reports >= CHAIN_REPORTS + STEP_REPORTS * self.steps.len();
        if is_due {
            (self.reports, self.is_submitted) = (0, true);
        }
        is_due
    }
}

/// Adds what follows `key` to a list of alternatives.
fn merge<K: PartialEq>(alternatives: &mut Vec<(K, Node)>, key: K, node: Node) {
    match (alternatives.iter_mut().find(|(other, _)| *other == key), node) {
        (None, node) => alternatives.push((key, node)),
        (Some((_, Node::Ask(known))), Node::Ask(ask)) => {
            ask.answers.into_iter().for_each(|(answer, rest)| merge(&mut known.answers, answer, rest));
        }
        _ => unreachable!("two steps that start alike differ in an answer"),
    }
}
