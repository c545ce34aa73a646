//! A working-set meter, on Active Memory: how many pages a program executes, reads and writes in each stretch of its run.
//!
//! `cargo run --release --example working_set [PROGRAM [ARGS]]` runs a SPARC program, or the demo.

use resparc::active::{Kind, Reference, Simulator, States};
use resparc::{Launch, Options, Program, Simulation};

/// A page's state has a bit for each kind of reference that it has seen in this stretch. Only the first calls the handler.
#[derive(Default)]
pub struct WorkingSet {
    /// The pages whose state is not 0.
    pages: Vec<u64>,
    /// For each stretch, the pages that saw each kind of reference.
    pub stretches: Vec<[u64; 3]>,
}

impl Simulator for WorkingSet {
    fn block_size(&self) -> u64 {
        8192
    }

    fn needs(&self, state: u8, kind: Kind) -> bool {
        state & 1 << kind as u8 == 0
    }

    fn handle(&mut self, Reference { kind, block, .. }: Reference, states: &mut States) {
        if states.get(block) == 0 {
            self.pages.push(block);
        }
        states.update(block, |state| state | 1 << kind as u8);
        self.stretches.last_mut().expect("the first stretch starts with the run")[kind as usize] += 1;
    }

    fn period(&self) -> Option<u64> {
        Some(1_000_000)
    }

    fn tick(&mut self, _: u64, states: &mut States) {
        self.pages.drain(..).for_each(|page| states.set(page, 0));
        self.stretches.push([0; 3]);
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let program = arguments.first().map_or(Ok(resparc::demo()), Program::open)?;
    let (launch, mut meter) = (Launch::repeatable().with_arguments(arguments), WorkingSet::default());
    Simulation::new(program, launch).watch(&Options::default(), &mut meter, &mut ())?;
    eprintln!("million instructions   pages read   written   executed");
    for (stretch, [read, written, executed]) in meter.stretches.iter().enumerate() {
        eprintln!("{stretch:>20} {read:>12} {written:>9} {executed:>10}");
    }
    Ok(())
}
