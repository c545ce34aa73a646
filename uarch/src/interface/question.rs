//! The questions that a core asks during a step, their answers, and the summary of the step.
//!
//! A question stands for all that depends on addresses or on the caches. It holds no address of data and no absolute time,
//! so the same step asks the same question whenever it is taken.

use super::access::Route;
use super::culprit::Culprit;

/// A question. Its `cycle` counts from the start of the step, and its `slot` from the first access of the step's event. A
/// *site* is the low bits of an instruction's word address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the fields are described with their variants")]
pub enum Question {
    /// Fetch enters the line that holds the instruction at `offset` from the event's address.
    Fetch { cycle: u32, offset: u8 },
    /// A load issues. Any store among the `older` accesses before it has yet to reach the cache.
    Load { cycle: u32, slot: i16, older: u16 },
    /// A store is about to retire.
    Store { cycle: u32, slot: i16 },
    /// A prefetch instruction issues.
    Prefetch { cycle: u32, slot: i16 },
    /// The core must know the store set of the load or store at `site`.
    StoreSet { cycle: u32, site: u16 },
    /// The load at the site `load` has passed a store that it depends on, at the site `store`. The answer is a hit.
    Violation { cycle: u32, load: u16, store: u16 },
    /// An in-order core looks up the instruction at `address`.
    Instruction { address: u32, fill: Fill },
    /// An in-order core looks up a load or store.
    Data { slot: i16, fill: Fill },
    /// An in-order core empties one of its caches. The answer is a hit.
    Invalidate(Side),
}

/// One of the two caches of an in-order core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Side {
    Instructions,
    Data,
}

/// What a lookup of an in-order core does to its cache at a miss. A hit renews its line, unless the cache is off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Fill {
    /// The cache is off, and does not change.
    Off,
    /// Nothing is brought in.
    Nothing,
    /// Nothing is brought in, but a line is renewed all the same: the one with the right tag, or else that of the first way.
    Probe,
    /// The word is brought in.
    Word,
    /// The word and the rest of its line are brought in.
    Rest,
    /// The whole line is brought in.
    Line,
}

/// The world's answer to a [`Question`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The access is done with no delay, or the instruction is in no store set.
    Hit,
    /// The access is under way, and takes this much longer than a hit. The delay of a store or a prefetch is 0.
    Delay(Wait),
    /// The access is turned away, as for want of an MSHR. Ask again after this wait.
    Retry(Wait),
    /// The load reads what the store this many accesses before it writes, and cannot be forwarded from it.
    After(u32),
    /// The load can take all its bytes from the store this many accesses before it.
    Forward(u32),
    /// The instruction is in the store set with this number.
    StoreSet(u32),
    /// The cache of an in-order core lacks the word.
    Miss,
    /// The access takes a route of its own. The number is 1 for a refill of a line that is there, or the value for a control register.
    Routed(Route, u32),
}

/// The time that an access loses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    /// The cycles that are lost.
    pub cycles: u32,
    /// What they are lost to.
    pub culprit: Culprit,
    /// For a profile, bit 0 tells that the access has missed in the first level, and bit 1 in the second.
    pub misses: u8,
}

impl Answer {
    /// The answer for an access that is under way, and may have lost nothing.
    #[inline(always)]
    pub(crate) fn delay(wait: Wait) -> Self {
        if wait.cycles == 0 && wait.misses == 0 { Self::Hit } else { Self::Delay(wait) }
    }

    #[inline(always)]
    pub(crate) fn retry(cycles: u32, culprit: Culprit) -> Self {
        Self::Retry(Wait { cycles, culprit, misses: 0 })
    }
}

/// An [`Answer`] in 48 bits. From the lowest up, they hold its kind, the misses and the culprit of a wait, and its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct PackedAnswer(pub u64);

impl From<Answer> for PackedAnswer {
    #[inline(always)]
    fn from(answer: Answer) -> Self {
        let details = |wait: Wait| u64::from(wait.culprit.code()) << 8 | u64::from(wait.misses) << 3;
        let (number, kind) = match answer {
            Answer::Hit => (0, 0),
            Answer::Delay(wait) => (wait.cycles, details(wait) | 1),
            Answer::Retry(wait) => (wait.cycles, details(wait) | 2),
            Answer::After(distance) => (distance, 3),
            Answer::Forward(distance) => (distance, 4),
            Answer::StoreSet(set) => (set, 5),
            Answer::Miss => (0, 6),
            Answer::Routed(route, number) => (number, (route as u64) << 8 | 7),
        };
        Self(u64::from(number) << 16 | kind)
    }
}

impl From<PackedAnswer> for Answer {
    #[inline]
    fn from(PackedAnswer(word): PackedAnswer) -> Self {
        let number = (word >> 16) as u32;
        let wait = Wait { cycles: number, culprit: Culprit::from_code((word >> 8) as u8), misses: word as u8 >> 3 };
        match word & 7 {
            0 => Self::Hit,
            1 => Self::Delay(wait),
            2 => Self::Retry(wait),
            3 => Self::After(number),
            4 => Self::Forward(number),
            5 => Self::StoreSet(number),
            6 => Self::Miss,
            _ => Self::Routed(Route::ALL[usize::from((word >> 8) as u8)], number),
        }
    }
}

/// The summary of a step that the world needs in order to follow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Advance {
    /// The cycles that passed.
    pub cycles: u32,
    /// The accesses that entered the pipeline, less those that were squashed.
    pub accesses: i16,
    /// Which path fetch is then on.
    pub path: FetchPath,
}

/// Which path fetch is on after a step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct FetchPath(u8);

impl FetchPath {
    /// A path with `depth` unresolved mispredicts, fewer than 128, after a step that has `recovered` from one or not.
    #[inline]
    pub fn new(depth: usize, recovered: bool) -> Self {
        Self((depth as u8) << 1 | u8::from(recovered))
    }

    /// The byte that stands for the path.
    pub fn bits(self) -> u8 {
        self.0
    }

    /// How many mispredicted branches are unresolved.
    #[inline]
    pub fn depth(self) -> usize {
        usize::from(self.0 >> 1)
    }

    /// Whether a mispredict was resolved in this step, which makes any events that are still queued obsolete.
    #[inline]
    pub fn recovered(self) -> bool {
        self.0 & 1 != 0
    }
}
