//! What the stages hold.

use serde::{Deserialize, Serialize};

use super::bus::Bus;
use super::cache_control::CacheControl;
use super::loss::Loss;
use super::scoreboard::Scoreboard;
use super::work::{Beat, Owner, Settings, Work};
use crate::{Counters, Fate, Port, StepLog};

/// What a stage holds: work, or else a bubble with its cause.
pub(super) type Latch<T> = Result<T, Loss>;

/// The configuration of the core. Each time in it is a number of cycles that are still to pass.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Pipeline {
    pub fetch: Fetch,
    pub decode: Latch<Work>,
    pub access: Latch<Beat>,
    pub execute: Latch<Beat>,
    pub memory: Latch<Beat>,
    pub exception: Latch<Beat>,
    pub scoreboard: Scoreboard,
    pub caches: CacheControl,
    pub bus: Bus,
    /// The accesses that have been fetched, and have not reached the memory stage.
    pub unasked: u8,
    /// The latest instruction that has reached the exception stage.
    pub latest: Option<Owner>,
    /// Whether what is fetched from now on is counted.
    pub is_counting: bool,
}

impl Default for Pipeline {
    fn default() -> Self {
        Self {
            fetch: Fetch::default(),
            decode: Err(Loss::Jump),
            access: Err(Loss::Jump),
            execute: Err(Loss::Jump),
            memory: Err(Loss::Jump),
            exception: Err(Loss::Jump),
            scoreboard: Scoreboard::default(),
            caches: CacheControl::default(),
            bus: Bus::default(),
            unasked: 0,
            latest: None,
            is_counting: true,
        }
    }
}

impl Pipeline {
    /// The beats beyond decode, the oldest first.
    pub fn beats(&self) -> impl Iterator<Item = &Beat> {
        [&self.exception, &self.memory, &self.execute, &self.access].into_iter().flatten()
    }

    /// The counted operations that have been fetched, and have neither retired nor been squashed.
    pub fn in_flight(&self) -> usize {
        let ends = self.beats().filter(|beat| beat.is_last).map(|beat| beat.owner);
        ends.chain(self.decode.iter().map(|work| work.owner)).filter(|owner| owner.is_counted).count()
    }

    /// Clears what no later cycle looks at, so that more ways lead to the same configuration: the returns of many functions, say. The
    /// addresses beyond decode serve only to attribute costs.
    pub fn forget_the_past(&mut self, keeps_owners: bool) {
        for beat in [&mut self.exception, &mut self.memory].into_iter().flatten() {
            (beat.late, beat.extends_dividend) = (None, false);
        }
        if let Ok(beat) = &mut self.exception {
            beat.sets_codes = false;
        }
        if keeps_owners {
            return;
        }
        let beats = [&mut self.exception, &mut self.memory, &mut self.execute, &mut self.access].into_iter().flatten();
        let decoded = self.decode.iter_mut().filter(|work| !work.needs_address()).map(|work| &mut work.owner);
        beats.map(|beat| &mut beat.owner).chain(&mut self.latest).chain(decoded).for_each(|owner| owner.address = 0);
    }

    pub fn has_trap(&self) -> bool {
        let fates = self.beats().map(|beat| beat.fate).chain(self.decode.iter().map(|work| work.operation.fate));
        fates.into_iter().any(|fate| fate == Fate::Traps)
    }
}

/// Where fetch stands, beyond the next instruction of the program.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Fetch {
    /// An annulled delay slot that is still to be fetched.
    pub annulled: Option<u64>,
    /// The next word of a path that was guessed wrongly.
    pub wrong_path: Option<u64>,
    pub retry: Retry,
    /// Whether a trap has squashed a guess, which then still blocks the first word of the handler.
    pub is_guess_left: bool,
    /// The latest word that has hit. The rest of its line needs no question.
    pub latest_hit: Option<u64>,
}

/// How far fetch has got after a miss that could start no refill.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Retry {
    #[default]
    None,
    /// The word at this address is fetched in vain.
    After(u64),
    /// The word that has missed is fetched again.
    Again,
}

impl Fetch {
    /// Has the next word asked for, whichever line it lies in.
    pub fn forget_hit(&mut self) {
        self.latest_hit = None;
    }
}

/// The pipeline during one step.
pub(super) struct Run<'a, P> {
    pub settings: &'a Settings,
    pub pipeline: &'a mut Pipeline,
    pub port: &'a mut P,
    pub log: &'a mut StepLog,
    pub counters: Counters,
    /// The cycles of the step so far.
    pub cycle: u32,
    /// The accesses that the step has fetched.
    pub entered: i16,
    /// The work that fetch is to take next.
    pub next: Option<Work>,
}

impl<'a, P: Port> Run<'a, P> {
    pub fn new(settings: &'a Settings, pipeline: &'a mut Pipeline, port: &'a mut P, log: &'a mut StepLog) -> Self {
        Self { settings, pipeline, port, log, counters: Counters::default(), cycle: 0, entered: 0, next: None }
    }
}
