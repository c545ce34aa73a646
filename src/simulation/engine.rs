//! The choice between the two engines.

use resparc_runtime::interpreter::{self, Interpreter};
use resparc_runtime::{
    Address, BoardObserver, Engine as _, Guest, Resumption, RunLimit, SharedEngine, StackFence, Trap,
};
use resparc_translator::{HostError, Instrument, Tiering, Translator, dump};
use serde::{Deserialize, Serialize};

/// How instructions are executed. The choice changes the speed of a run, and nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Engine {
    /// A JIT translates hot code to host code. This is the default.
    Translator(Tiering),
    /// Everything is interpreted.
    Interpreter,
}

impl Default for Engine {
    fn default() -> Self {
        Self::Translator(Tiering::default())
    }
}

impl Engine {
    /// The same engine, but one that starts no thread.
    pub(crate) fn on_one_core(mut self) -> Self {
        if let Self::Translator(tiering) = &mut self {
            tiering.in_background = false;
        }
        self
    }
}

/// The translator or the interpreter, with the instrument that it reports to.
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

    pub fn into_instrument(self) -> I {
        match self {
            Self::Translator(translator) => translator.instrument,
            Self::Interpreter(interpreter) => interpreter.observer,
        }
    }

    /// Runs to the limit, to a block that starts at one of `breakpoints`, or until `%sp` has crossed the guest's fence.
    /// The translator may also return before a block that was a breakpoint in an earlier call.
    pub fn run_to(&mut self, breakpoints: &[Address], guest: &mut Guest, limit: RunLimit) -> Result<(), Trap> {
        match self {
            Self::Translator(translator) => {
                breakpoints.iter().for_each(|&pc| translator.break_at(guest, pc));
                if guest.fence != StackFence::OPEN {
                    translator.check_stack_fence();
                }
                translator.run(guest, limit)
            }
            Self::Interpreter(interpreter) => {
                while !limit.is_reached(guest.instructions)
                    && !breakpoints.contains(&guest.cpu.pc)
                    && !guest.has_crossed_fence()
                {
                    interpreter.run(guest, RunLimit { pause: guest.instructions + 1, ..limit })?;
                }
                Ok(())
            }
        }
    }

    /// Interprets one block, whether or not it is a breakpoint.
    pub fn step(&mut self, guest: &mut Guest, stop: u64) -> Result<(), Trap> {
        interpreter::forget_remapped_code(guest, self.instrument());
        interpreter::run_block(guest, self.instrument(), stop).map(drop)
    }

    pub fn translator(&self) -> Option<&Translator<I>> {
        match self {
            Self::Translator(translator) => Some(translator),
            Self::Interpreter(_) => None,
        }
    }
}

impl<I: Instrument> resparc_runtime::Engine for AnyEngine<I> {
    fn run(&mut self, guest: &mut Guest, limit: RunLimit) -> Result<(), Trap> {
        match self {
            Self::Translator(translator) => translator.run(guest, limit),
            Self::Interpreter(interpreter) => interpreter.run(guest, limit),
        }
    }

    fn resume(&mut self, guest: &Guest, resumption: Resumption) {
        self.instrument().resume(guest, resumption);
    }

    fn board_observer(&mut self) -> Option<&mut dyn BoardObserver> {
        self.instrument().board_observer()
    }

    fn take_cycles(&mut self, guest: &Guest) -> Option<u64> {
        self.instrument().take_cycles(guest)
    }

    fn reset(&mut self, guest: &mut Guest) {
        match self {
            Self::Translator(translator) => translator.reset(guest),
            Self::Interpreter(interpreter) => interpreter.reset(guest),
        }
    }

    fn share(&mut self, guest: &mut Guest) -> Option<Box<dyn SharedEngine + '_>> {
        match self {
            // A dump must see each mapping before its code runs.
            _ if dump::is_on() => None,
            Self::Translator(translator) => translator.share(guest),
            Self::Interpreter(interpreter) => interpreter.share(guest),
        }
    }

    fn yields(&self, keeps_mappings: bool) -> bool {
        match self {
            _ if keeps_mappings => false,
            Self::Translator(translator) => translator.instrument.follows_mappings() || dump::is_on(),
            Self::Interpreter(interpreter) => interpreter.observer.follows_mappings(),
        }
    }
}
