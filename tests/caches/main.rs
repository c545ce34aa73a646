//! Active Memory, and the cache simulation that is built on it.

mod active_memory;
mod command;
mod equivalence;
#[path = "../support/first_call.rs"]
mod first_call;
mod plain;
#[path = "../support/mod.rs"]
mod support;

use std::fs;

use resparc::active::Lookup;
use resparc::{Engine, Launch, Options, Program, Simulation, Tiering};
use resparc_generator::{Isa, Recipe};
use resparc_runtime::linux::Process;
use support::Source;

/// The start of a program, which can be run again and again in this process.
#[derive(Clone)]
struct Stretch {
    elf: Vec<u8>,
    instructions: u64,
}

impl Stretch {
    /// A random program, up to the call that would print its state.
    fn random(isa: Isa, seed: u64) -> Self {
        let mut stretch = Self { elf: Recipe { rounds: 8, ..Recipe::new(isa) }.from_seed(seed).elf(), instructions: 0 };
        stretch.instructions = first_call::instructions_before(stretch.program());
        stretch
    }

    fn of(source: &Source, isa: support::Isa, instructions: u64) -> Self {
        Self { elf: fs::read(source.build(isa)).unwrap(), instructions }
    }

    fn simulation(&self) -> Simulation {
        Simulation::new(self.program(), Launch::repeatable())
    }

    fn process(&self) -> Process {
        Process::new(self.program(), self.simulation().launch).unwrap()
    }

    fn program(&self) -> Program {
        Program::from_bytes("/guest", self.elf.clone()).unwrap()
    }

    /// The interpreter, and then translated code with each placement of its lookups.
    fn ways(&self, threshold: u16) -> [Options; 4] {
        let translator = Engine::Translator(Tiering::synchronous(threshold));
        let ways = [
            (Engine::Interpreter, Lookup::Inline),
            (translator, Lookup::Inline),
            (translator, Lookup::Indirect),
            (translator, Lookup::Call),
        ];
        ways.map(|(engine, lookup)| {
            let mut options = Options::default();
            (options.engine, options.lookup, options.max_instructions) = (engine, lookup, Some(self.instructions));
            options
        })
    }
}
