//! The action cache: memoized steps of the core.
//!
//! It records what crosses a core's [`Port`](crate::Port), and knows none of the core's rules. When replay meets an event
//! or an answer that it has not seen, the core is put back in the configuration that the step started from and runs
//! the step in detail, with the answers that the world has already given.

mod action;
pub mod chain;
mod configurations;
mod detailed;
mod forecasts;
mod governor;
mod recorder;
mod replay;
mod step_counters;
mod tiering;

use std::ops::Range;

use action::{Action, Arena, Link};
use configurations::Configurations;
pub(crate) use detailed::AnyCore;
use forecasts::Forecasts;
use governor::Decision;
pub(crate) use governor::Governor;
use recorder::{Recorder, branch};
use replay::Surprise;
use serde::{Deserialize, Serialize};
use step_counters::StepCounters;
use tiering::Chains;

use crate::caches::world::World;
use crate::chain::{Compiler, Guards};
use crate::interface::by_address::ByAddress;
use crate::stats::sums::Sums;
use crate::{Answer, Counters, Event, FetchPath, Forecast, Outlook, Program};

/// The largest action cache: the most bytes whose actions a link can tell apart, with a margin for the step that goes over.
pub const MAX_MEMO_LIMIT: u64 = 60 << 30;

/// The most visits that a step gathers in the arena, where they have 32 bits.
const MAX_PERIOD: u32 = 1 << 31;

/// Facts about the action cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MemoCounters {
    /// Instructions that retired in steps that ran in detail.
    pub detailed_instructions: u64,
    /// Instructions that retired in steps that were replayed.
    pub replayed_instructions: u64,
    /// Configurations recorded, including those that were flushed.
    pub configurations: u64,
    /// Actions recorded, including those that were flushed.
    pub actions: u64,
    /// The most memory that the cache has used.
    pub bytes: u64,
    /// How often the cache was emptied.
    pub flushes: u64,
    /// Chains that were compiled to host code.
    pub chains: u64,
}

/// The action cache of one core.
#[derive(Debug)]
pub(crate) struct Memo {
    arena: Arena,
    configurations: Configurations,
    step_counters: StepCounters,
    /// The configuration and the header of each step, by its event.
    steps: ByAddress<(Link, Link)>,
    forecasts: Forecasts,
    chains: Option<Chains>,
    pub governor: Governor,
    /// One less than the visits after which a step is added to the sums, and reported to the chains.
    period_mask: u32,
    /// The configuration that the next step starts from.
    current: Link,
    /// The configuration that the core is in. Replay moves on without it.
    core_at: Link,
    limit: u64,
    /// The counts up to the latest flush.
    flushed: MemoCounters,
    /// A buffer for the answers of a step that is run again.
    script: Vec<Answer>,
}

impl Memo {
    /// An empty cache of at most `limit` bytes, which starts from the core's configuration.
    pub fn new(core: &dyn AnyCore, limit: u64) -> Self {
        let mut memo = Self {
            arena: Arena::new(),
            configurations: Configurations::default(),
            step_counters: StepCounters::default(),
            steps: ByAddress::default(),
            forecasts: Forecasts::default(),
            chains: None,
            governor: Governor::default(),
            period_mask: MAX_PERIOD - 1,
            current: Link::UNKNOWN,
            core_at: Link::UNKNOWN,
            limit: limit.min(MAX_MEMO_LIMIT),
            flushed: MemoCounters::default(),
            script: Vec::new(),
        };
        memo.start_from(core);
        memo
    }

    /// Has hot steps compiled, for caches with these `guards`. The cache must not have replayed anything yet.
    pub fn compile_with(&mut self, compiler: Box<dyn Compiler>, guards: Guards, period: u32) {
        self.chains = Some(Chains::new(compiler, guards));
        self.period_mask = period.clamp(2, MAX_PERIOD).next_power_of_two() - 1;
    }

    /// Whether the cache wants to [run](Self::run) the next `steps`. If not, the caller must run them on the core.
    #[inline(always)]
    pub fn wants(&mut self, steps: usize, core: &mut dyn AnyCore) -> bool {
        let decision = self.governor.decide(steps);
        match decision {
            Decision::Work | Decision::Rest => {}
            Decision::Pause => self.catch_up(core),
            Decision::Resume => self.start_from(core),
        }
        matches!(decision, Decision::Work | Decision::Resume)
    }

    /// Takes a step for each event of [sealed](crate::Queues::seal) queues, up to the first that resolves a mispredict.
    /// The steps that run in detail add their statistics to `detailed`.
    #[inline]
    pub fn run(
        &mut self,
        mut events: &[Event],
        world: &mut World<'_>,
        core: &mut dyn AnyCore,
        program: &dyn Program,
        detailed: &mut Sums,
    ) -> FetchPath {
        loop {
            let queued = events.len();
            let outcome = self.replay(&mut events, world);
            self.governor.replayed(queued - events.len());
            let surprise = match outcome {
                Ok(path) => return path,
                Err(surprise) => surprise,
            };
            let path = self.record(surprise, world, core, program, detailed);
            events = &events[1..];
            if events.is_empty() || path.recovered() {
                return path;
            }
        }
    }

    /// The core's forecast for an `outlook`, which leaves the `world` as it is. The cache must not be resting.
    #[inline]
    pub fn foresee(
        &mut self,
        outlook: Outlook,
        world: &mut World<'_>,
        core: &mut dyn AnyCore,
        program: &dyn Program,
    ) -> Forecast {
        let key = (self.current, outlook);
        if let Some(forecast) = self.forecasts.recall(&key, world) {
            return forecast;
        }
        self.learn_forecast(key, world, core, program)
    }

    #[cold]
    fn learn_forecast(
        &mut self,
        key @ (_, outlook): (Link, Outlook),
        world: &mut World<'_>,
        core: &mut dyn AnyCore,
        program: &dyn Program,
    ) -> Forecast {
        self.catch_up(core);
        let forecast = self.forecasts.learn(key, world, |port| core.foresee(&outlook.events, program, port));
        if self.size() >= self.limit {
            self.flush(core, |_| {});
        }
        forecast
    }

    /// Drops the steps whose events begin in `starts`. No other step depends on what those events stand for: a configuration names
    /// its operations by number, and new code gets new numbers.
    pub fn forget_steps(&mut self, starts: Range<u64>) {
        for (configuration, header) in self.steps.take(starts) {
            self.arena.drop_step(configuration, header);
            if let Some(chains) = &mut self.chains {
                chains.retire(configuration, &mut self.arena, &mut self.step_counters);
            }
        }
    }

    /// Empties the cache. `change` may alter the core, which is brought up to date first.
    pub fn flush(&mut self, core: &mut dyn AnyCore, change: impl FnOnce(&mut dyn AnyCore)) {
        self.catch_up(core);
        change(core);
        self.flushed = MemoCounters { flushes: self.flushed.flushes + 1, ..self.counters() };
        if let Some(chains) = &mut self.chains {
            chains.clear(&mut self.arena, &mut self.step_counters);
        }
        self.step_counters.settle(&mut self.arena);
        self.step_counters.clear();
        self.arena.clear();
        self.configurations.clear();
        self.steps = ByAddress::default();
        self.forecasts = Forecasts::default();
        self.current = Link::UNKNOWN;
        self.governor.flushed();
        self.start_from(core);
    }

    /// Forgets the counts of the replayed steps, and goes on from the core's configuration. What was recorded and compiled stays.
    pub fn restart(&mut self, core: &dyn AnyCore) {
        self.replayed().counters = Counters::default();
        if let Some(chains) = &mut self.chains {
            chains.forget_hits();
        }
        self.start_from(core);
    }

    /// The statistics of all steps that were replayed.
    pub fn replayed(&mut self) -> &mut Sums {
        if let Some(chains) = &mut self.chains {
            chains.settle(&mut self.step_counters);
        }
        self.step_counters.settle(&mut self.arena);
        &mut self.step_counters.sums
    }

    /// The fetches, loads and stores that compiled code has answered itself.
    pub fn hits(&self) -> [u64; 3] {
        self.chains.as_ref().map(Chains::hits).unwrap_or_default()
    }

    /// The cache's counts, but for those of instructions.
    pub fn counters(&self) -> MemoCounters {
        MemoCounters {
            configurations: self.flushed.configurations + self.configurations.len() as u64,
            actions: self.flushed.actions + self.arena.len() as u64,
            bytes: self.flushed.bytes.max(self.size()),
            chains: self.chains.as_ref().map_or(0, |chains| chains.compiled),
            ..self.flushed
        }
    }

    /// Runs the current step in detail, and records it from the `surprise` on.
    #[inline(never)]
    fn record(
        &mut self,
        surprise: Surprise,
        world: &mut World<'_>,
        core: &mut dyn AnyCore,
        program: &dyn Program,
        detailed: &mut Sums,
    ) -> FetchPath {
        self.catch_up(core);
        self.governor.recorded();
        let event = world.event;
        if let Surprise::Answer(question, answer) = surprise {
            self.script.push(answer);
            self.arena.walk_back(question, |_, answer| self.script.push(answer.into()));
            branch(&mut self.arena, question, answer);
        } else {
            self.steps.insert(event, (self.current, self.arena.end()));
            self.arena.push_alternative(self.current, Action::take(event));
        }
        let mut recorder = Recorder { arena: &mut self.arena, script: &mut self.script, world };
        let (advance, counters) = core.step_recorded(program, &mut recorder, detailed);
        world.follow(advance);

        // A new configuration's first step is the next to be recorded, so it will lie right after this one.
        self.current = self.configurations.intern(core, self.arena.end().next());
        self.core_at = self.current;
        let end = self.arena.push(Action::end(advance, self.current));
        self.step_counters.push(end, &counters, core.log());
        if self.size() >= self.limit {
            self.flush(core, |_| {});
        }
        advance.path
    }

    /// Goes on from where the core has got to.
    #[cold]
    pub fn start_from(&mut self, core: &dyn AnyCore) {
        // A configuration that is left before its first step needs a header, or it would share its link with the next.
        if self.current == self.arena.end() {
            self.arena.push(Action::take(Event::IMPOSSIBLE));
        }
        if let Some(chains) = &mut self.chains {
            chains.leave();
        }
        self.current = self.configurations.intern(core, self.arena.end());
        self.core_at = self.current;
    }

    /// Brings the core up to date, so that it can take steps by itself until [`Self::start_from`].
    #[inline(never)]
    pub fn catch_up(&mut self, core: &mut dyn AnyCore) {
        if self.core_at != self.current {
            core.restore(self.configurations.get(self.current));
            self.governor.restored();
            self.core_at = self.current;
        }
    }

    fn size(&self) -> u64 {
        (self.arena.size()
            + self.configurations.size()
            + self.step_counters.size()
            + self.steps.size()
            + self.forecasts.size()) as u64
    }
}
