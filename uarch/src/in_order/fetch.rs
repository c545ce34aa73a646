//! The fetch stage: which word it asks the instruction cache for, and what it does at a miss.
//!
//! While a branch is a guess, a miss starts no refill. Fetch goes on in vain for one more word, and then tries again.

use super::loss::Loss;
use super::pipeline::{Fetch, Latch, Retry, Run};
use super::work::{Beat, Kind, Work};
use crate::{Answer, Fate, Fill, Port, Question};

/// What the instruction that leaves decode has fetch do.
#[derive(Clone, Copy, Default)]
pub(super) struct Redirect {
    /// Where fetch goes after the delay slot.
    pub target: Option<u64>,
    /// Whether that is a wrong guess.
    pub is_wrong: bool,
    /// The delay slot, if it is annulled.
    pub annulled: Option<u64>,
}

/// Why a word is fetched.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Program,
    Annulled,
    WrongPath,
    InVain,
}

impl<P: Port> Run<'_, P> {
    /// Does the work of fetch for a cycle. Returns what enters decode, unless an instruction `holds` that.
    pub fn fetch(&mut self, holds: bool, redirect: Redirect) -> Option<Latch<Work>> {
        let pipeline = &mut *self.pipeline;
        pipeline.fetch.annulled = redirect.annulled.or(pipeline.fetch.annulled);
        let is_indirect = |latch: Latch<Beat>| latch.is_ok_and(|beat| beat.kind.is_indirect());
        let awaits_target = is_indirect(pipeline.access) || is_indirect(pipeline.execute);
        let jumps = pipeline.execute.is_ok_and(|beat| beat.kind.is_indirect() || beat.kind == Kind::ReturnFromTrap);
        let recovers = self.resolve_branch();

        let fetched = match (holds, awaits_target, recovers) {
            (true, ..) => None,
            (_, true, _) => Some(Err(Loss::Jump)),
            (_, _, true) => {
                self.probe_in_vain();
                Some(Err(Loss::Mispredict))
            }
            _ => Some(self.fetch_word(redirect)),
        };
        let fetch = &mut self.pipeline.fetch;
        if recovers {
            (fetch.wrong_path, fetch.retry) = (None, Retry::None);
        }
        if redirect.is_wrong {
            fetch.wrong_path = redirect.target;
        }
        if jumps || recovers || redirect.target.is_some() {
            self.pipeline.bus.leave_line();
        }
        fetched
    }

    /// Does the work of fetch in the cycle in which a trap empties the stages. A guess no longer keeps its target from a refill.
    pub fn fetch_during_trap(&mut self) {
        let guess = self.pipeline.access.ok().and_then(|beat| beat.prediction);
        if let Some(target) = guess.map(|guess| guess.target)
            && !self.pipeline.bus.is_refilling()
            && self.pipeline.caches.has_instructions()
            && !self.hits(target, self.pipeline.caches.instruction_fill())
        {
            self.start_refill(target);
        }
        self.pipeline.fetch =
            Fetch { is_guess_left: guess.is_some(), latest_hit: self.pipeline.fetch.latest_hit, ..Fetch::default() };
        self.pipeline.bus.leave_line();
    }

    /// Tells whether a guess proves wrong in this cycle.
    fn resolve_branch(&mut self) -> bool {
        let pipeline = &mut *self.pipeline;
        let mut wrong = None;
        for (latch, is_late) in [(&mut pipeline.access, false), (&mut pipeline.execute, true)] {
            if let Ok(beat) = latch
                && beat.prediction.take_if(|guess| guess.is_wrong && guess.resolves_late == is_late).is_some()
            {
                wrong = Some(*beat);
            }
        }
        wrong.inspect(|&branch| self.count_mispredict(branch)).is_some()
    }

    /// The word that fetch is at, if there is any.
    fn wanted(&self) -> Option<(u64, Purpose)> {
        match self.pipeline.fetch {
            Fetch { wrong_path: Some(address), annulled: None, .. } => Some((address, Purpose::WrongPath)),
            Fetch { retry: Retry::After(address), .. } => Some((address, Purpose::InVain)),
            Fetch { annulled: Some(address), .. } => Some((address, Purpose::Annulled)),
            _ => self.next.map(|work| (work.owner.address, Purpose::Program)),
        }
    }

    /// Has the cache see the address of a fetch that is called off.
    fn probe_in_vain(&mut self) {
        if let Some((address, _)) = self.wanted()
            && !self.pipeline.bus.is_refilling()
            && self.pipeline.caches.has_instructions()
        {
            self.hits(address, Fill::Probe);
        }
    }

    fn fetch_word(&mut self, redirect: Redirect) -> Latch<Work> {
        let (address, purpose) = self.wanted().ok_or(Loss::Trap)?;
        let pipeline = &mut *self.pipeline;
        let is_on = pipeline.caches.has_instructions();
        let is_guess = [pipeline.access, pipeline.execute].iter().flatten().any(|beat| beat.prediction.is_some());
        let is_blocked =
            (is_guess | std::mem::take(&mut pipeline.fetch.is_guess_left)) && (is_on || purpose == Purpose::WrongPath);
        let is_second_try = pipeline.fetch.retry == Retry::Again;
        pipeline.fetch.retry = if let Retry::After(_) = pipeline.fetch.retry { Retry::Again } else { Retry::None };
        let fill = if is_blocked { Fill::Probe } else { pipeline.caches.instruction_fill() };

        if pipeline.bus.is_refilling() {
            pipeline.bus.stream();
            if purpose == Purpose::InVain {
                pipeline.bus.leave_line();
            }
        } else if !(is_on && self.hits(address, fill)) {
            if !is_blocked {
                self.start_refill(address);
                if is_second_try || purpose == Purpose::InVain {
                    self.pipeline.bus.leave_line();
                }
            } else if matches!(purpose, Purpose::Program | Purpose::Annulled) {
                self.pipeline.fetch.retry = Retry::After(redirect.target.unwrap_or(address + 4));
                return Err(Loss::InstructionCache);
            }
        }
        self.count_fetch(purpose == Purpose::WrongPath);
        self.deliver(address, purpose)
    }

    /// Moves on past the word at `address`, and returns what decode makes of it.
    fn deliver(&mut self, address: u64, purpose: Purpose) -> Latch<Work> {
        match purpose {
            Purpose::InVain => Err(Loss::InstructionCache),
            Purpose::Annulled => {
                self.pipeline.fetch.annulled = None;
                Err(Loss::Jump)
            }
            Purpose::WrongPath => {
                self.pipeline.fetch.wrong_path = Some(address + 4);
                Err(Loss::Mispredict)
            }
            Purpose::Program => {
                let work = self.next.take().expect("the program's word is that of the next work");
                let accesses = if work.operation.fate == Fate::Retires { work.kind.accesses() } else { 0 };
                self.pipeline.unasked += accesses;
                self.entered += i16::from(accesses);
                self.trace_fetch(&work);
                Ok(work)
            }
        }
    }

    /// Whether the instruction cache has the word at `address`.
    fn hits(&mut self, address: u64, fill: Fill) -> bool {
        let line = 4 * u64::from(self.settings.words[0]);
        let latest = &mut self.pipeline.fetch.latest_hit;
        if latest.is_some_and(|latest| latest <= address && latest / line == address / line) {
            return true;
        }
        let is_hit = self.port.ask(Question::Instruction { address: address as u32, fill }) == Answer::Hit;
        // Without bursts, a valid word says nothing of the next.
        *latest = (is_hit && self.pipeline.caches.has_bursts()).then_some(address);
        is_hit
    }

    fn start_refill(&mut self, address: u64) {
        let line = self.settings.words[0];
        let words = if self.pipeline.caches.has_bursts() { line - address as u32 / 4 % line } else { 1 };
        self.pipeline.bus.start_refill(words);
        self.count_refill(address);
    }
}
