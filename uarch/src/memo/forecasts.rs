//! Memoized forecasts. A board asks for one at each instruction in the last cycles before an interrupt.

use rustc_hash::FxHashMap;

use super::action::Link;
use crate::caches::world::World;
use crate::{Answer, Forecast, Outlook, Port, Question};

/// The latest forecast for each configuration and outlook, with the answers that it rests on.
#[derive(Debug, Default)]
pub(super) struct Forecasts {
    known: FxHashMap<(Link, Outlook), (Forecast, Dialogue)>,
}

type Dialogue = Vec<(Question, Answer)>;

/// The port that takes down what a core asks.
struct Witness<'a, 'w>(&'a mut World<'w>, Dialogue);

impl Forecasts {
    /// The forecast that was made for `key`, if the `world` still gives the same answers. The world does not change.
    #[inline]
    pub fn recall(&self, key: &(Link, Outlook), world: &mut World<'_>) -> Option<Forecast> {
        let (forecast, dialogue) = self.known.get(key)?;
        let holds = dialogue.iter().all(|&(question, answer)| answer == Answer::Hit && world.surely_hits(question))
            || world.on_trial(|world| dialogue.iter().all(|&(question, answer)| world.ask(question) == answer));
        holds.then_some(*forecast)
    }

    /// Keeps the forecast that `foresee` makes.
    pub fn learn(
        &mut self,
        key: (Link, Outlook),
        world: &mut World<'_>,
        foresee: impl FnOnce(&mut dyn Port) -> Forecast,
    ) -> Forecast {
        let (forecast, dialogue) = world.on_trial(|world| {
            let mut witness = Witness(world, Vec::new());
            (foresee(&mut witness), witness.1)
        });
        self.known.insert(key, (forecast, dialogue));
        forecast
    }

    /// The memory in use, if each forecast has a few questions.
    pub fn size(&self) -> usize {
        self.known.capacity() * size_of::<((Link, Outlook), (Forecast, Dialogue))>()
            + self.known.len() * 4 * size_of::<(Question, Answer)>()
    }
}

impl Port for Witness<'_, '_> {
    fn ask(&mut self, question: Question) -> Answer {
        let answer = self.0.ask(question);
        self.1.push((question, answer));
        answer
    }
}
