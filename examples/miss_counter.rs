//! The miss counter of Lebeck and Wood's Figure 5: a direct-mapped data cache of 16 KiB, on Active Memory.
//!
//! `cargo run --release --example miss_counter [PROGRAM [ARGS]]` runs a SPARC program, or the demo.

use resparc::active::{Kind, Reference, References, Simulator, States};
use resparc::{Launch, Options, Program, Simulation};

const LINE: u64 = 32;
const INVALID: u8 = 0;
const VALID: u8 = 1;

/// The block in each frame of the cache, and the misses so far.
pub struct MissCounter(pub [Option<u64>; 512], pub u64);

impl Simulator for MissCounter {
    fn block_size(&self) -> u64 {
        LINE
    }

    fn needs(&self, state: u8, kind: Kind) -> bool {
        state == INVALID && kind != Kind::Fetch
    }

    fn handle(&mut self, Reference { block, .. }: Reference, states: &mut States) {
        self.1 += 1;
        if let Some(victim) = self.0[(block / LINE) as usize % self.0.len()].replace(block) {
            states.set(victim, INVALID);
        }
        states.set(block, VALID);
    }

    fn exit(&mut self, references: References, _: &States) {
        eprintln!("{} misses in {} references", self.1, references.loads + references.stores);
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let program = arguments.first().map_or(Ok(resparc::demo()), Program::open)?;
    let launch = Launch::repeatable().with_arguments(arguments);
    Simulation::new(program, launch).watch(&Options::default(), &mut MissCounter([None; _], 0), &mut ())?;
    Ok(())
}
