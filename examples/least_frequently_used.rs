//! A replacement policy of your own: least frequently used, against the data cache's LRU.
//!
//! `cargo run --release --example least_frequently_used [PROGRAM [ARGS]]` times a SPARC program, or the demo, with each.

use std::error::Error;
use std::ffi::OsString;

use resparc::{Launch, Options, Program, Replacement, Simulation, Timing};

/// Evicts the line with the fewest hits. Each eviction halves the counts of its set, so that old hits fade.
#[derive(Default)]
pub struct LeastFrequentlyUsed {
    /// The hits of each way, by set.
    hits: Vec<Vec<u32>>,
}

impl Replacement for LeastFrequentlyUsed {
    fn start(&mut self, sets: usize, ways: usize) {
        self.hits = vec![vec![0; ways]; sets];
    }

    fn hit(&mut self, set: usize, way: usize) {
        self.hits[set][way] = self.hits[set][way].saturating_add(1);
    }

    fn fill(&mut self, set: usize, way: usize, _address: u64) {
        self.hits[set][way] = 0;
    }

    fn victim(&mut self, set: usize) -> usize {
        let hits = &mut self.hits[set];
        let victim = (0..hits.len()).min_by_key(|&way| hits[way]).unwrap_or(0);
        hits.iter_mut().for_each(|count| *count /= 2);
        victim
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<OsString> = std::env::args_os().skip(1).collect();
    let own: Box<dyn Replacement> = Box::new(LeastFrequentlyUsed::default());
    for (name, policy) in [("LRU", None), ("LFU", Some(own))] {
        let program = arguments.first().map_or(Ok(resparc::demo()), Program::open)?;
        let mut simulation = Simulation::new(program, Launch::repeatable().with_arguments(&arguments));
        simulation.replacement.l1d = policy;
        let outcome = simulation.time(&Options::default(), &Timing::default(), &mut ())?;
        println!("\nWith {name}:\n{}", outcome.statistics);
    }
    Ok(())
}
