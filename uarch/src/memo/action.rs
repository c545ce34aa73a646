//! The action cache's one flat arena.
//!
//! A step is a *run* of actions: a header, the questions that the pipeline asked, and an end that leads to the next
//! configuration. The action after a question is what follows a hit. Any other answer, and any other event for a
//! configuration, has a run of its own; the headers of such alternatives form a list.

use std::ops::{Index, IndexMut};

use crate::Event;
use crate::port::{Advance, Answer, Path, Question};

/// The position of an action in the arena.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Link(u32);

impl Link {
    /// The position of [`Action::Unknown`], which ends every list.
    pub const UNKNOWN: Self = Self(0);

    #[inline(always)]
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn previous(self) -> Self {
        Self(self.0 - 1)
    }
}

/// In each variant, `other` is the next header in the list of alternatives.
#[derive(Clone, Copy, Debug)]
pub(super) enum Action {
    /// Nothing has been recorded.
    Unknown,
    /// The header of a step that takes `event`.
    Take { event: Event, other: Link },
    /// The header of what follows `answer` to the question before it in the list, which is at `question`.
    Upon { answer: PackedAnswer, question: Link, other: Link },
    /// [`Question::Fetch`].
    Fetch { cycle: u32, offset: u8, other: Link },
    /// [`Question::Load`].
    Load { cycle: u32, slot: i16, older: u16, other: Link },
    /// [`Question::Store`].
    Store { cycle: u32, slot: i16, other: Link },
    /// Follows a question whose first answer was not a hit. What follows a hit is at `run`, or still unknown.
    Detour { run: Link },
    /// The end of a step, with the fields of its [`Advance`], the next configuration, and how often it was replayed.
    End { cycles: u32, accesses: i16, path: Path, next: Link, visits: u32 },
}

const _: () = assert!(size_of::<Action>() == 16);

impl Action {
    pub fn ask(question: Question) -> Self {
        let other = Link::UNKNOWN;
        match question {
            Question::Fetch { cycle, offset } => Self::Fetch { cycle, offset, other },
            Question::Load { cycle, slot, older } => Self::Load { cycle, slot, older, other },
            Question::Store { cycle, slot } => Self::Store { cycle, slot, other },
        }
    }

    pub fn end(Advance { cycles, accesses, path }: Advance, next: Link) -> Self {
        Self::End { cycles, accesses, path, next, visits: 0 }
    }

    fn other_mut(&mut self) -> Option<&mut Link> {
        match self {
            Self::Take { other, .. } | Self::Upon { other, .. } => Some(other),
            Self::Fetch { other, .. } | Self::Load { other, .. } | Self::Store { other, .. } => Some(other),
            Self::Unknown | Self::Detour { .. } | Self::End { .. } => None,
        }
    }
}

/// An [`Answer`] in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct PackedAnswer(u32);

impl From<Answer> for PackedAnswer {
    #[inline(always)]
    fn from(answer: Answer) -> Self {
        Self(match answer {
            Answer::Hit => 0,
            Answer::Delay(cycles) => cycles << 2 | 1,
            Answer::Retry(cycles) => cycles << 2 | 2,
            Answer::After(distance) => distance << 2 | 3,
        })
    }
}

impl From<PackedAnswer> for Answer {
    fn from(PackedAnswer(word): PackedAnswer) -> Self {
        [Self::Hit, Self::Delay(word >> 2), Self::Retry(word >> 2), Self::After(word >> 2)][word as usize & 3]
    }
}

#[derive(Debug)]
pub(super) struct Arena(Vec<Action>);

impl Arena {
    pub fn new() -> Self {
        Self(vec![Action::Unknown])
    }

    pub fn clear(&mut self) {
        self.0.truncate(1);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Where the next action will go.
    pub fn end(&self) -> Link {
        Link(self.0.len() as u32)
    }

    /// The action at `link`. A new configuration's link is the end of the arena, where there is none yet.
    #[inline(always)]
    pub fn get(&self, link: Link) -> Option<&Action> {
        self.0.get(link.0 as usize)
    }

    pub fn push(&mut self, action: Action) -> Link {
        self.0.push(action);
        self.end().previous()
    }

    /// Starts a run, as the last alternative in the list at `first`.
    pub fn push_alternative(&mut self, first: Link, header: Action) -> Link {
        let (new, mut last) = (self.push(header), first);
        while last != new
            && let Some(other) = self[last].other_mut()
        {
            if *other == Link::UNKNOWN {
                *other = new;
            }
            last = *other;
        }
        new
    }

    /// The answers that lead from the start of a step to the question at `link`, latest first.
    pub fn answers_before(&self, mut link: Link, answers: &mut Vec<Answer>) {
        loop {
            link = link.previous();
            match self[link] {
                Action::Take { .. } => return,
                Action::Upon { answer, question, .. } => {
                    answers.push(answer.into());
                    link = question;
                }
                _ => answers.push(Answer::Hit),
            }
        }
    }
}

impl Index<Link> for Arena {
    type Output = Action;

    #[inline(always)]
    fn index(&self, link: Link) -> &Action {
        &self.0[link.0 as usize]
    }
}

impl IndexMut<Link> for Arena {
    #[inline(always)]
    fn index_mut(&mut self, link: Link) -> &mut Action {
        &mut self.0[link.0 as usize]
    }
}
