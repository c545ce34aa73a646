//! The input steers the generator of programs, and the translator must do what the interpreter does.

#[path = "../../differential/lockstep.rs"]
mod lockstep;

use lockstep::Setup;
use resparc_generator::{Fault, Isa, Recipe};

pub fn seeds() -> Vec<Vec<u8>> {
    (0..6).map(|seed| super::choices(seed, 600)).collect()
}

pub fn check(input: &[u8]) -> bool {
    let &[isa, fault, setup, ref choices @ ..] = input else { return false };
    let isa = Isa::ALL[usize::from(isa) % Isa::ALL.len()];
    let fault = Fault::ALL.get(usize::from(fault % 32)).copied();
    let (program, setup) = (Recipe { fault, ..Recipe::new(isa) }.from_bytes(choices), Setup::new(setup));
    if let Err(difference) = lockstep::run(&program, setup) {
        panic!("{isa:?}, {setup:?}: {difference}");
    }
    true
}
