//! Lets the fuzzer steer the program generator, and compares the translator with the interpreter.
//!
//! `cargo fuzz run -s none engines`

#![no_main]

#[path = "../../tests/differential/lockstep.rs"]
mod lockstep;

use libfuzzer_sys::fuzz_target;
use resparc_generator::{Fault, Isa, Recipe};

use lockstep::Setup;

fuzz_target!(|input: &[u8]| {
    let &[isa, fault, setup, ref choices @ ..] = input else { return };
    let isa = Isa::ALL[usize::from(isa) % Isa::ALL.len()];
    let fault = Fault::ALL.get(usize::from(fault % 32)).copied();
    let (program, setup) = (Recipe { fault, ..Recipe::new(isa) }.from_bytes(choices), Setup::new(setup));
    if let Err(difference) = lockstep::run(&program, setup) {
        panic!("{isa:?}, {setup:?}: {difference}");
    }
});
