//! The port through which a step is recorded.

use super::action::{Action, Arena, Link};
use crate::caches::world::World;
use crate::interface::question::PackedAnswer;
use crate::{Answer, Port, Question};

/// Starts the sequence that follows a new `answer` to `question`.
pub(super) fn branch(arena: &mut Arena, question: Link, answer: Answer) {
    let header = Action::Upon { answer: PackedAnswer::from(answer).into(), question, other: Link::UNKNOWN };
    if answer == Answer::Hit {
        arena[question.next()] = Action::Detour { target: arena.push(header).next() };
    } else {
        arena.push_alternative(question, header);
    }
}

/// Gives the core the answers of its script, and then asks the world and records what was asked.
pub(crate) struct Recorder<'a, 'w> {
    pub(super) arena: &'a mut Arena,
    /// The answers that replay has already got from the world, latest first.
    pub(super) script: &'a mut Vec<Answer>,
    pub(super) world: &'a mut World<'w>,
}

impl Port for Recorder<'_, '_> {
    fn ask(&mut self, question: Question) -> Answer {
        self.script.pop().unwrap_or_else(|| {
            let link = self.arena.push(Action::ask(question, self.world.stores(question)));
            let answer = self.world.ask(question);
            if answer != Answer::Hit {
                self.arena.push(Action::Detour { target: Link::UNKNOWN });
                branch(self.arena, link, answer);
            }
            answer
        })
    }
}
