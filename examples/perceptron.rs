//! A branch predictor of your own: Jiménez and Lin's perceptron, against the default two-bit counters.
//!
//! `cargo run --release --example perceptron [PROGRAM [ARGS]]` times a SPARC program, or the demo, with each.

use std::error::Error;
use std::ffi::OsString;

use resparc::{Launch, Options, Predictor, Program, Simulation, Timing};

const HISTORY: usize = 24;
const PERCEPTRONS: usize = 256;
/// An output that is right and further than this from zero needs no more training.
const THRESHOLD: i32 = 60;

/// A branch is predicted by a weighted vote of the latest outcomes.
pub struct Perceptrons {
    weights: Vec<[i8; HISTORY + 1]>,
    /// A constant 1 for the bias, and then 1 or -1 for each outcome, the latest first.
    inputs: [i8; HISTORY + 1],
}

impl Default for Perceptrons {
    fn default() -> Self {
        Self { weights: vec![[0; _]; PERCEPTRONS], inputs: [1; _] }
    }
}

impl Perceptrons {
    fn index(address: u64) -> usize {
        address as usize / 4 % PERCEPTRONS
    }

    fn output(&self, address: u64) -> i32 {
        let weights = self.weights[Self::index(address)];
        weights.into_iter().zip(self.inputs).map(|(weight, input)| i32::from(weight) * i32::from(input)).sum()
    }
}

impl Predictor for Perceptrons {
    fn predict(&self, address: u64) -> bool {
        self.output(address) >= 0
    }

    fn train(&mut self, address: u64, taken: bool) {
        let outcome = if taken { 1 } else { -1 };
        if self.output(address) * i32::from(outcome) <= THRESHOLD {
            for (weight, input) in self.weights[Self::index(address)].iter_mut().zip(self.inputs) {
                *weight = weight.saturating_add(outcome * input);
            }
        }
        self.inputs[1..].rotate_right(1);
        self.inputs[1] = outcome;
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<OsString> = std::env::args_os().skip(1).collect();
    let perceptrons: Box<dyn Predictor> = Box::new(Perceptrons::default());
    for (name, predictor) in [("two-bit counters", None), ("perceptrons", Some(perceptrons))] {
        let program = arguments.first().map_or(Ok(resparc::demo()), Program::open)?;
        let launch = Launch::repeatable().with_arguments(&arguments);
        let mut simulation = Simulation::new(program, launch);
        simulation.predictor = predictor;
        let outcome = simulation.time(&Options::default(), &Timing::default(), &mut ())?;
        println!("\nWith {name}:\n{}", outcome.statistics);
    }
    Ok(())
}
