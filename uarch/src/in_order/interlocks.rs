//! What makes an instruction wait in decode.

use super::pipeline::{Latch, Pipeline};
use super::work::{Beat, Kind, Settings, Work};
use crate::Role;

impl Pipeline {
    /// Whether the next beat of the `work` in decode must wait.
    pub fn is_locked(&self, work: &Work, settings: &Settings) -> bool {
        let is_first = work.issued == 0;
        self.awaits_register(work, settings)
            || self.awaits_codes(work, settings)
            || is_first && (self.awaits_divider(work) || self.scoreboard.holds_up(&work.operation, settings))
            || self.awaits_prediction(work, settings)
    }

    /// If the codes are not ready for a branch in decode, whether they come too late for register access too.
    pub fn pending_codes(&self) -> Option<bool> {
        match (self.access, self.execute) {
            (Ok(Beat { sets_codes: true, .. }), _) => Some(true),
            (_, Ok(beat @ Beat { sets_codes: true, .. })) => Some(beat.sets_codes_late()),
            _ => None,
        }
    }

    fn awaits_register(&self, work: &Work, settings: &Settings) -> bool {
        let has_long_delay = settings.own.load_delay > 1;
        let needs = |name| match work.issued {
            0 => work.operation.sources().any(|source| source == name),
            number => work.data(number) == Some(name),
        };
        // The earlier beats of the same operation are no reason to wait.
        let has_ended = self.access.is_ok_and(|beat| beat.is_last);
        let nearest = self.access.ok().filter(|_| has_ended).and_then(|beat| beat.late);
        let is_late_load = |beat: &Beat| has_long_delay && beat.kind.accesses() > 0 && (beat.is_last || has_ended);
        let second = self.execute.ok().filter(is_late_load).and_then(|beat| beat.late);
        nearest.into_iter().chain(second).any(needs)
            || has_long_delay && work.issued == 0 && nearest.is_some() && nearest == work.data(1)
    }

    fn awaits_codes(&self, work: &Work, settings: &Settings) -> bool {
        let cannot_guess = work.operation.role == Role::AwaitsCodes;
        let is_late = |latch: Latch<Beat>| latch.is_ok_and(|beat| beat.sets_codes_late());
        (cannot_guess || work.branches_on_codes())
            && (is_late(self.access)
                || is_late(self.memory)
                || (cannot_guess || !settings.own.prediction) && self.pending_codes().is_some())
    }

    fn awaits_divider(&self, work: &Work) -> bool {
        let extends = |latch: Latch<Beat>| latch.is_ok_and(|beat| beat.extends_dividend);
        work.kind == Kind::Divide
            && (extends(self.access)
                || extends(self.execute)
                || self.access.is_ok_and(|beat| beat.kind == Kind::Divide))
    }

    /// Whether `work` is a jump whose delay slot starts a line, on a path that is still a guess.
    fn awaits_prediction(&self, work: &Work, settings: &Settings) -> bool {
        let ends_line = (work.owner.address / 4 + 1).is_multiple_of(settings.words[0].into());
        let prediction = self.execute.ok().and_then(|beat| beat.prediction);
        work.kind.is_indirect() && ends_line && prediction.is_some_and(|prediction| prediction.resolves_late)
    }
}
