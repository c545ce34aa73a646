//! Replay: the hot loop. It follows recorded actions, and never looks at a configuration.

use super::Memo;
use super::action::{Action, Link};
use crate::Event;
use crate::port::{Advance, Answer, Path, Port, Question, World};

/// Why replay stopped.
pub(super) enum Stop {
    /// It has taken every event that counts.
    Done(Path),
    /// The current configuration has never taken the current event.
    NewEvent,
    /// The question at this link has never had this answer.
    NewAnswer(Link, Answer),
}

impl Memo {
    /// Replays steps, and removes the events that it has finished from the front of `events`.
    #[inline]
    pub(super) fn replay(&mut self, events: &mut &[Event], world: &mut World<'_>) -> Stop {
        let arena = &mut self.arena;
        let mut latest = Path::default();
        while let [event, rest @ ..] = *events {
            world.event = *event;
            let Some(mut link) = arena.step(self.current, *event) else {
                return Stop::NewEvent;
            };
            loop {
                let (answer, other) = match arena[link] {
                    Action::Fetch { cycle, offset, other } => (world.ask(Question::Fetch { cycle, offset }), other),
                    Action::Load { cycle, slot, older, other } => {
                        (world.ask(Question::Load { cycle, slot, older }), other)
                    }
                    Action::Store { cycle, slot, other } => (world.ask(Question::Store { cycle, slot }), other),
                    Action::End { cycles, accesses, path, next, ref mut visits } => {
                        let wrapped;
                        (*visits, wrapped) = visits.overflowing_add(1);
                        if wrapped {
                            self.tallies.carry(link);
                        }
                        world.follow(Advance { cycles, accesses, path });
                        (self.current, latest) = (next, path);
                        break;
                    }
                    Action::Detour { run: Link::UNKNOWN } => return Stop::NewAnswer(link.previous(), Answer::Hit),
                    Action::Detour { run } => {
                        link = run;
                        continue;
                    }
                    Action::Unknown | Action::Take { .. } | Action::Upon { .. } => unreachable!("a run has one header"),
                };
                link = match answer {
                    Answer::Hit => link.next(),
                    _ => match arena.alternative(link, other, answer.into()) {
                        Some(run) => run,
                        None => return Stop::NewAnswer(link, answer),
                    },
                };
            }
            *events = if latest.recovered() { &[] } else { rest };
        }
        Stop::Done(latest)
    }
}
