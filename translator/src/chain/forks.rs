//! Where the ways through a step part: the tests of an event or an answer.
//!
//! The first few alternatives each start with their test, which goes on to the next one if it fails. So a branch that goes either
//! way costs one jump. The tests of all further alternatives lie in *lists*, so that a long search touches few lines.
//!
//! A jump through a register can be followed by hundreds of events. After the first list, those are spread over a *table* of jumps by
//! their hash, and each of its slots is a fork of its own.

use resparc_uarch::Event;
use resparc_uarch::chain::{self, Code, PackedAnswer};

use super::section::{Jump, Section};

/// The alternatives that start with their own test.
pub(super) const UNLISTED: u32 = 3;
/// The tests in one list.
pub(super) const LIST_LENGTH: u32 = 4;
/// The events that a fork tests before it goes on to a table.
pub(super) const UNHASHED: u32 = UNLISTED + LIST_LENGTH;
/// The count of alternatives that a slot of a table starts from, which tells it from any other fork.
pub(super) const IN_TABLE: u32 = 32;
/// The slots of a table, as a power of two, and the factor of the hash that picks one.
pub(super) const TABLE_BITS: u32 = 8;
pub(super) const HASH_FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;
/// The most bytes of a test and its branch.
pub(super) const TEST_SIZE: u32 = 20;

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
