//! What one cycle does to the stages.

use super::fetch::Redirect;
use super::loss::Loss;
use super::pipeline::{Latch, Pipeline, Run};
use super::work::{Beat, Kind, Owner, Prediction, Work};
use crate::{Fate, Forecast, Name, Port, Role, Stage};

impl<P: Port> Run<'_, P> {
    /// Runs until `work` has been fetched, or has proved not to be needed.
    pub fn feed(&mut self, work: Work) {
        if let Role::Counting(is_on) = work.operation.role {
            self.pipeline.is_counting = is_on;
            return;
        }
        let is_shadow = work.operation.fate == Fate::Shadow;
        while !is_shadow && self.pipeline.has_trap() {
            self.tick();
        }
        self.next = Some(Work { owner: Owner { is_counted: self.pipeline.is_counting, ..work.owner }, ..work });
        while self.next.is_some() && (!is_shadow || self.pipeline.has_trap()) {
            self.tick();
        }
        self.next = None;
    }

    /// Runs until the stages are empty. What follows starts with an idle bus.
    pub fn drain(&mut self) {
        while self.pipeline.decode.is_ok() || self.pipeline.beats().next().is_some() {
            self.tick();
        }
        let Pipeline { caches, is_counting, .. } = *self.pipeline;
        *self.pipeline = Pipeline { caches, is_counting, ..Pipeline::default() };
    }

    /// Runs until the first of `works`, which traps, leaves the memory stage. Its times count from the start of the step.
    pub fn foresee(&mut self, works: &mut impl Iterator<Item = Work>) -> Forecast {
        let is_subject = |latch: &Latch<Beat>| latch.is_ok_and(|beat| beat.fate == Fate::Traps && beat.number == 0);
        while self.pipeline.has_trap() {
            self.tick();
        }
        let mut executes = None;
        while !is_subject(&self.pipeline.exception) {
            self.next = self.next.or_else(|| works.next());
            self.tick();
            executes = executes.or(is_subject(&self.pipeline.memory).then_some(self.cycle));
        }
        let follows = u64::from(self.cycle);
        let accesses = follows + u64::from(self.pipeline.bus.wait_for_data());
        Forecast { executes: executes.map_or(follows, u64::from), follows, accesses }
    }

    fn tick(&mut self) {
        self.cycle += 1;
        self.pipeline.bus.pass_cycle();
        self.pipeline.caches.pass_cycle();
        self.pipeline.scoreboard.pass_cycle();
        match self.pipeline.bus.hold() {
            Some(loss) => self.count_cycle(self.owner(), Some(loss)),
            None => self.advance(),
        }
        let keeps_bursts = self.pipeline.caches.fills_instructions();
        self.pipeline.bus.work(self.settings.own.wait_states, keeps_bursts);
    }

    /// Moves every stage on, in a cycle in which no cache holds them.
    fn advance(&mut self) {
        let (owner, loss) = (self.owner(), self.loss());
        self.pipeline.bus.release_second_word();
        let (issued, redirect) = self.issue();
        let holds_decode = self.pipeline.decode.is_ok() && !issued.is_ok_and(|beat| beat.is_last);
        if self.pipeline.exception.is_ok_and(|beat| beat.fate == Fate::Traps) {
            self.take_trap();
        } else {
            let fetched = self.fetch(holds_decode, redirect);
            if let Ok(beat) = self.pipeline.memory {
                self.access_memory(beat);
            }
            self.retire();
            let pipeline = &mut *self.pipeline;
            (pipeline.exception, pipeline.memory) = (pipeline.memory, pipeline.execute);
            (pipeline.execute, pipeline.access) = (pipeline.access, issued);
            if let Some(fetched) = fetched {
                pipeline.decode = fetched;
            }
            if let Ok(beat) = pipeline.exception {
                pipeline.latest = Some(beat.owner);
            }
            self.trace_moves(fetched.is_some());
        }
        self.count_cycle(owner, loss);
    }

    /// Issues the next beat of the work in decode, unless that is locked. With it comes what the work has fetch do.
    fn issue(&mut self) -> (Latch<Beat>, Redirect) {
        let work = match self.pipeline.decode {
            Ok(work) if self.pipeline.is_locked(&work, self.settings) => {
                return (Err(Loss::Interlock), Redirect::default());
            }
            Ok(work) => work,
            Err(loss) => return (Err(loss), Redirect::default()),
        };
        let mut beat = work.beat(self.settings);
        self.pipeline.decode = Ok(Work { issued: work.issued + 1, ..work });
        if let Some(timing) = self.settings.float_timing(work.operation.class) {
            self.pipeline.scoreboard.start(&work.operation, timing);
        }
        if let (Ok(Beat { late, .. }), 0) = (&mut self.pipeline.access, beat.number) {
            *late = late.and_then(|name| after_slide(name, work.operation.slide));
        }

        let mut redirect = Redirect::default();
        let slot = work.owner.address + 4;
        match work.operation.role {
            Role::Skip => redirect.annulled = Some(slot),
            Role::Direct { displacement, annuls } => {
                let target = work.owner.address.wrapping_add_signed(displacement.into());
                let is_conditional = work.kind == Kind::Branch;
                let resolves_late = self.pipeline.pending_codes().filter(|_| work.branches_on_codes());
                beat.prediction =
                    resolves_late.map(|resolves_late| Prediction { target, is_wrong: !work.is_taken, resolves_late });
                redirect.target = (!is_conditional || work.is_taken || beat.prediction.is_some()).then_some(target);
                redirect.annulled = (annuls && !work.is_taken).then_some(slot);
                redirect.is_wrong = beat.prediction.is_some_and(|prediction| prediction.is_wrong);
            }
            _ => {}
        }
        (Ok(beat), redirect)
    }

    /// Empties the stages for the trap that has reached the last of them.
    fn take_trap(&mut self) {
        self.fetch_during_trap();
        self.trace_squash();
        let pipeline = &mut *self.pipeline;
        pipeline.decode = Err(Loss::Trap);
        [pipeline.access, pipeline.execute, pipeline.memory, pipeline.exception] = [Err(Loss::Trap); 4];
    }

    /// Reports each operation that has just reached a stage.
    fn trace_moves(&mut self, has_decoded: bool) {
        if !self.port.is_tracing() {
            return;
        }
        let Pipeline { decode, access, execute, memory, exception, .. } = *self.pipeline;
        let stages = [Stage::Exception, Stage::Memory, Stage::Execute, Stage::RegisterAccess];
        let mut position = 0;
        for (latch, stage) in [exception, memory, execute, access].into_iter().zip(stages) {
            let Some(beat) = latch.ok().filter(|beat| beat.owner.is_counted) else { continue };
            if beat.number == 0 {
                self.trace_entry(position, stage);
            }
            position += usize::from(beat.is_last);
        }
        if has_decoded && decode.is_ok_and(|work| work.owner.is_counted) {
            self.trace_entry(position, Stage::Decode);
        }
    }
}

/// What a register is called once the window has moved by `slide`, if it can still be named.
fn after_slide(name: Name, slide: i8) -> Option<Name> {
    let Name::Windowed(number) = name else { return Some(name) };
    number.checked_add_signed(-slide).filter(|number| (8..32).contains(number)).map(Name::Windowed)
}
