//! Where the ways through a step part: the tests of an event or an answer, and the exits for those that have no chain.
//!
//! The first few alternatives each start with their test, which goes on to the next one if it fails. So a branch that goes either
//! way costs one jump. The tests of all further alternatives lie in *lists*, so that a long search touches few lines.

use resparc_uarch::Event;
use resparc_uarch::chain::{self, Code, Exit, PackedAnswer};

use super::section::{Condition, JUMP_SIZE, Jump, Section};
use super::writer::Writer;

/// The alternatives that start with their own test.
const UNLISTED: u32 = 3;
/// The tests in one list.
const LIST_LENGTH: u32 = 4;
/// The most bytes of a test and its branch.
const TEST_SIZE: u32 = 20;

/// The jump that is taken if none of so many `alternatives` applies.
#[derive(Clone, Copy)]
pub(super) struct Fork {
    pub jump: Jump,
    pub alternatives: u32,
}

impl Fork {
    /// The most alternatives that the word of a fork can count.
    pub const MAX_ALTERNATIVES: u32 = u32::MAX / Code::LIMIT;
}

impl From<chain::Fork> for Fork {
    fn from(chain::Fork(word): chain::Fork) -> Self {
        Self { jump: Jump(word % Code::LIMIT), alternatives: word / Code::LIMIT }
    }
}

/// What selects an alternative.
#[derive(Clone, Copy)]
pub(super) enum Key {
    /// The next event.
    Event(Event),
    /// The answer in `rax`.
    Answer(PackedAnswer),
}

impl Key {
    /// Sets the host's flags to equal if this is the event or the answer at hand.
    pub fn test(self, code: &mut Section) {
        match self {
            Self::Event(event) => asm!(code; mov rcx, QWORD event.bits() as i64; cmp rcx, [r12]),
            Self::Answer(PackedAnswer(0)) => asm!(code; test rax, rax),
            Self::Answer(PackedAnswer(word)) => match i32::try_from(word) {
                Ok(short) => asm!(code; cmp rax, short),
                Err(_) => asm!(code; mov rcx, QWORD word as i64; cmp rax, rcx),
            },
        }
    }
}

impl Writer {
    /// Goes on in hot code if `key` applies, and else takes `exit`. So many alternatives have been tested `earlier`.
    pub fn expect(&mut self, key: Key, exit: Exit, earlier: u32) {
        key.test(&mut self.hot);
        let jump = self.hot.branch(Condition::NotEqual, self.cold.here());
        self.exit(exit, Fork { jump, alternatives: earlier + 1 });
    }

    /// Makes the hot code that follows one more alternative at `fork`, for `key`. All others still take `exit`.
    pub fn attach(&mut self, fork: Fork, key: Key, exit: Exit) {
        let Some(listed) = fork.alternatives.checked_sub(UNLISTED) else {
            self.aim_installed(fork.jump, self.hot.here());
            return self.expect(key, exit, fork.alternatives);
        };
        if listed.is_multiple_of(LIST_LENGTH) {
            self.patch.restart(self.cold.here());
            self.cold.reserve(LIST_LENGTH * TEST_SIZE + JUMP_SIZE);
            self.aim_installed(fork.jump, self.patch.start);
        } else {
            self.patch.restart(fork.jump.0 - JUMP_SIZE);
        }
        key.test(&mut self.patch);
        self.patch.branch(Condition::Equal, self.hot.here());
        let jump = self.patch.jump(self.cold.here());
        self.exit(exit, Fork { jump, alternatives: fork.alternatives + 1 });
    }

    /// Writes the cold code that returns `exit`, with the `fork` that leads to it.
    pub fn exit(&mut self, exit: Exit, Fork { jump, alternatives }: Fork) {
        asm!(self.cold
            ; mov rcx, QWORD exit.bits() as i64
            ; mov esi, (alternatives * Code::LIMIT + jump.0 % Code::LIMIT) as i32
        );
        self.cold.jump(self.routines.leave);
    }
}
