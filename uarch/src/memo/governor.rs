//! When to stop recording for a while.
//!
//! To record a step costs more than just to run it, which is wasted if the configurations hardly repeat or the limit is
//! too small for them. So the action cache keeps an account of the time that it has saved. When that is overdrawn it
//! *rests*: the pipeline runs without it, and a small share of that time is granted for the next attempt.
//!
//! The account counts steps rather than reading a clock, so that runs repeat.

/// The time of a step in detail. The other amounts are cautious measurements against it.
const STEP: i64 = 16;
/// What a replayed step saves.
const REPLAY: i64 = STEP * 5 / 8;
/// What recording adds to a step, and what bringing the pipeline up to date before it does.
const RECORD: i64 = 2 * STEP;
const RESTORE: i64 = 2 * STEP;
const FLUSH: i64 = 4 * STEP;
/// What a step at rest grants. It bounds the loss of a run in which nothing repeats.
const GRANT: i64 = STEP / 8;
/// The balance with which an attempt starts.
const STAKE: i64 = 2000 * RECORD;
/// Savings beyond this are not gambled on a later phase of the program.
const CEILING: i64 = 256 * STAKE;

#[derive(Debug)]
pub(crate) struct Governor {
    balance: i64,
    stake: i64,
    is_resting: bool,
}

/// What the action cache does with the next steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Work,
    Pause,
    Rest,
    Resume,
}

impl Default for Governor {
    fn default() -> Self {
        Self::with_stake(STAKE)
    }
}

impl Governor {
    pub fn with_stake(stake: i64) -> Self {
        Self { balance: stake, stake, is_resting: false }
    }

    /// Decides on the next `steps`.
    #[inline(always)]
    pub(super) fn judge(&mut self, steps: usize) -> Verdict {
        if !self.is_resting && self.balance >= 0 {
            return Verdict::Work;
        }
        let was_resting = std::mem::replace(&mut self.is_resting, self.balance < self.stake);
        if !self.is_resting {
            return Verdict::Resume;
        }
        self.balance += GRANT * steps as i64;
        if was_resting { Verdict::Rest } else { Verdict::Pause }
    }

    #[inline(always)]
    pub(super) fn replayed(&mut self, steps: usize) {
        self.balance += REPLAY * steps as i64;
    }

    pub(super) fn recorded(&mut self) {
        self.balance = self.balance.min(CEILING) - RECORD;
    }

    pub(super) fn restored(&mut self) {
        self.balance -= RESTORE;
    }

    pub(super) fn flushed(&mut self) {
        self.balance -= FLUSH;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of a million steps, those at rest, if each recorded step is then replayed so many times.
    fn steps_at_rest(replays: usize) -> usize {
        let (mut governor, mut steps, mut at_rest) = (Governor::default(), 0, 0);
        while steps < 1_000_000 {
            if let Verdict::Work | Verdict::Resume = governor.judge(1) {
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

    /// Sixteen steps at rest pay for one that is recorded, so 16 in 17 are at rest, give or take a stake.
    #[test]
    fn recording_that_never_pays_lives_on_its_grant() {
        assert!(steps_at_rest(0).abs_diff(941_176) <= 2000);
    }
}
