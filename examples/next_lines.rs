//! A prefetcher of your own: the next few lines, for the data cache of a machine that has none.
//!
//! `cargo run --release --example next_lines [PROGRAM [ARGS]]` times a SPARC program, or the demo, without it and with it.

use std::error::Error;
use std::ffi::OsString;

use resparc::{Launch, Options, Prefetcher, Program, Simulation, Timing};

/// Asks for the lines after each that misses, or that is used for the first time since it was prefetched.
pub struct NextLines {
    count: u64,
    line: u64,
}

impl NextLines {
    /// A prefetcher that stays `count` lines ahead.
    pub fn new(count: u64) -> Self {
        Self { count, line: 0 }
    }
}

impl Prefetcher for NextLines {
    fn start(&mut self, line: u64) {
        self.line = line;
    }

    fn observe(&mut self, address: u64, _missed: bool, requests: &mut Vec<u64>) {
        requests.extend((1..=self.count).map(|lines| address + lines * self.line));
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<OsString> = std::env::args_os().skip(1).collect();
    let own: Box<dyn Prefetcher> = Box::new(NextLines::new(2));
    for (name, prefetcher) in [("no prefetcher", None), ("the next two lines", Some(own))] {
        let program = arguments.first().map_or(Ok(resparc::demo()), Program::open)?;
        let mut simulation = Simulation::new(program, Launch::repeatable().with_arguments(&arguments));
        simulation.prefetcher.l1d = prefetcher;
        let outcome = simulation.time(&Options::default(), &Timing::default(), &mut ())?;
        println!("\nWith {name}:\n{}", outcome.statistics);
    }
    Ok(())
}
