//! When to stop recording for a while.
//!
//! To record a step costs more than just to run it, which is wasted if the configurations hardly repeat or the limit is
//! too small for them. So the action cache has a *credit*: the time that it has saved. When that is negative it
//! *rests*: the core runs without it, and a small share of that time is credited for the next attempt.
//!
//! The credit counts steps rather than reading a clock, so that runs repeat.

/// The time of a step in detail. The other amounts are cautious measurements against it.
const STEP: i64 = 16;
/// What a replayed step saves.
const REPLAY: i64 = STEP * 5 / 8;
/// What recording adds to a step.
const RECORD: i64 = 2 * STEP;
/// What it takes to bring the core up to date.
const RESTORE: i64 = 2 * STEP;
/// What it takes to empty the action cache.
const FLUSH: i64 = 4 * STEP;
/// The credit for a step at rest, which bounds the loss of a run in which nothing repeats.
const REST_CREDIT: i64 = STEP / 8;
/// The credit with which an attempt starts.
const INITIAL_CREDIT: i64 = 2000 * RECORD;
/// The most credit. Savings beyond it are not gambled on a later phase of the program.
const CEILING: i64 = 256 * INITIAL_CREDIT;

/// The throttle on memoization.
#[derive(Debug)]
pub(crate) struct Governor {
    credit: i64,
    initial_credit: i64,
    is_resting: bool,
}

/// What the action cache does with the next steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Decision {
    /// The action cache goes on replaying and recording.
    Work,
    /// The action cache starts to rest.
    Pause,
    /// The action cache goes on resting.
    Rest,
    /// The action cache ends its rest.
    Resume,
}

impl Default for Governor {
    fn default() -> Self {
        Self::with_initial_credit(INITIAL_CREDIT)
    }
}

impl Governor {
    pub fn with_initial_credit(initial_credit: i64) -> Self {
        Self { credit: initial_credit, initial_credit, is_resting: false }
    }

    /// Decides on the next `steps`.
    #[inline(always)]
    pub(super) fn decide(&mut self, steps: usize) -> Decision {
        if !self.is_resting && self.credit >= 0 {
            return Decision::Work;
        }
        let was_resting = std::mem::replace(&mut self.is_resting, self.credit < self.initial_credit);
        if !self.is_resting {
            return Decision::Resume;
        }
        self.credit += REST_CREDIT * steps as i64;
        if was_resting { Decision::Rest } else { Decision::Pause }
    }

    /// Whether the core runs without the action cache.
    pub fn is_resting(&self) -> bool {
        self.is_resting
    }

    #[inline(always)]
    pub(super) fn replayed(&mut self, steps: usize) {
        self.credit += REPLAY * steps as i64;
    }

    pub(super) fn recorded(&mut self) {
        self.credit = self.credit.min(CEILING) - RECORD;
    }

    pub(super) fn restored(&mut self) {
        self.credit -= RESTORE;
    }

    pub(super) fn flushed(&mut self) {
        self.credit -= FLUSH;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of a million steps are at rest, if each recorded step is then replayed so many times.
    fn steps_at_rest(replays: usize) -> usize {
        let mut governor = Governor::default();
        let mut steps = 0;
        let mut at_rest = 0;
        while steps < 1_000_000 {
            if let Decision::Work | Decision::Resume = governor.decide(1) {
                governor.recorded();
                governor.replayed(replays);
                steps += replays;
            } else {
                at_rest += 1;
            }
            steps += 1;
        }
        at_rest
    }

    #[test]
    fn recording_that_pays_never_rests() {
        assert_eq!(steps_at_rest(4), 0);
    }

    /// Sixteen steps at rest pay for one that is recorded, so 16 in 17 are at rest, give or take the initial credit.
    #[test]
    fn recording_that_never_pays_lives_on_the_credit_for_rest() {
        assert!(steps_at_rest(0).abs_diff(941_176) <= 2000);
    }
}
