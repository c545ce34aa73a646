//! The choice between the two engines.

use resparc_runtime::interpreter::Interpreter;
use resparc_runtime::{Guest, Horizon, Trap};
use resparc_translator::{HostError, Instrument, Tiering, Translator};

/// How instructions are executed. It changes the speed of a run, and nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// Hot code is translated to host code.
    Translator(Tiering),
    /// Everything is interpreted.
    Interpreter,
}

impl Default for Engine {
    fn default() -> Self {
        Self::Translator(Tiering::default())
    }
}

/// Either engine.
pub(crate) enum AnyEngine<I> {
    Translator(Box<Translator<I>>),
    Interpreter(Interpreter<I>),
}

impl<I: Instrument> AnyEngine<I> {
    pub fn new(engine: Engine, instrument: I) -> Result<Self, HostError> {
        Ok(match engine {
            Engine::Translator(tiering) => Self::Translator(Box::new(Translator::new(instrument, tiering)?)),
            Engine::Interpreter => Self::Interpreter(Interpreter { observer: instrument }),
        })
    }

    pub fn instrument(&mut self) -> &mut I {
        match self {
            Self::Translator(translator) => &mut translator.instrument,
            Self::Interpreter(interpreter) => &mut interpreter.observer,
        }
    }

    pub fn translator(&self) -> Option<&Translator<I>> {
        match self {
            Self::Translator(translator) => Some(translator),
            Self::Interpreter(_) => None,
        }
    }
}

impl<I: Instrument> resparc_runtime::Engine for AnyEngine<I> {
    fn run(&mut self, guest: &mut Guest, horizon: Horizon) -> Result<(), Trap> {
        match self {
            Self::Translator(translator) => translator.run(guest, horizon),
            Self::Interpreter(interpreter) => interpreter.run(guest, horizon),
        }
    }

    fn reset(&mut self, guest: &mut Guest) {
        match self {
            Self::Translator(translator) => translator.reset(guest),
            Self::Interpreter(interpreter) => interpreter.reset(guest),
        }
    }
}
