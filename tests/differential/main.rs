//! Runs random programs on the interpreter, on the translator and under QEMU, and compares all of their state.
//!
//! `RESPARC_SEEDS` chooses the programs: a count such as `2000`, or a range such as `17..18`. A failure names the seed
//! and the first thing that differs; a program that ran as a process stays on disk.

mod hot_loops;
mod lockstep;
mod quirks;
mod runner;
#[path = "../support/seeds.rs"]
mod seeds;

use resparc_generator::{Fault, Isa, Program, Recipe};
use rustix::process::Signal;

use lockstep::Setup;
use runner::{Case, Runner};
use seeds::seeds;

#[test]
fn the_interpreter_agrees_with_qemu() {
    for seed in seeds(200) {
        for isa in Isa::ALL {
            let program = Recipe { for_qemu: true, ..Recipe::new(isa) }.from_seed(seed);
            Case::new(&format!("qemu-{seed}"), program).compare(&[Runner::Qemu], None);
        }
    }
}

/// The programs of this test also use what QEMU gets wrong.
#[test]
fn the_translator_agrees_with_the_interpreter() {
    for seed in seeds(40) {
        for isa in Isa::ALL {
            let program = Recipe::new(isa).from_seed(seed);
            Case::new(&format!("engines-{seed}"), program).compare(&Runner::TRANSLATORS, None);
        }
    }
}

#[test]
fn each_trap_ends_a_program_by_its_signal() {
    for seed in seeds(3) {
        for (n, (fault, isa)) in (0..).zip(Fault::ALL.into_iter().flat_map(|fault| Isa::ALL.map(|isa| (fault, isa)))) {
            let program = Recipe { for_qemu: true, fault: Some(fault), ..Recipe::new(isa) }.from_seed(seed << 8 | n);
            let runners = Runner::TRANSLATORS.into_iter().chain(qemu_delivers(fault).then_some(Runner::Qemu));
            Case::new(&format!("{fault:?}-{seed}"), program).compare(&Vec::from_iter(runners), Some(signal(fault)));
        }
    }
}

/// The signal that Linux sends for `fault`.
fn signal(fault: Fault) -> Signal {
    match fault {
        Fault::MisalignedAccess | Fault::MisalignedJump => Signal::BUS,
        Fault::UnmappedAccess | Fault::UnmappedJump | Fault::UnmappedSpill => Signal::SEGV,
        Fault::DivisionByZero | Fault::Ieee => Signal::FPE,
        Fault::Illegal | Fault::Privileged => Signal::ILL,
        Fault::Breakpoint => Signal::TRAP,
        // The host has no SIGEMT, and this stands in for it.
        Fault::TagOverflow => Signal::STKFLT,
    }
}

/// Whether QEMU delivers the signal for `fault`. It exits with "Unhandled trap" at a misaligned jump, ignores a failed
/// spill, and hangs at a tag overflow.
fn qemu_delivers(fault: Fault) -> bool {
    !matches!(fault, Fault::MisalignedJump | Fault::UnmappedSpill | Fault::TagOverflow)
}

#[test]
fn the_engines_agree_at_every_limit_and_trap() {
    let mut translated = 0;
    for seed in seeds(120) {
        let fault = Fault::ALL.get(seed as usize % (2 * Fault::ALL.len())).copied();
        let program = Recipe { fault, ..Recipe::new(Isa::ALL[seed as usize % 3]) }.from_seed(seed);
        translated += in_lockstep(&program, seed);
    }
    assert!(translated > 0, "nothing ran as translated code");
}

/// Flipped bits reach the encodings, addresses and jumps that the generator keeps clear of.
#[test]
fn the_engines_agree_on_damaged_programs() {
    for seed in seeds(60) {
        let mut program = Recipe::new(Isa::ALL[seed as usize % 3]).from_seed(seed);
        let text = &mut program.text.bytes;
        for n in 0..12 {
            let bit = scatter(seed << 4 | n) as usize % (8 * text.len());
            text[bit / 8] ^= 1 << (bit % 8);
        }
        in_lockstep(&program, seed);
    }
}

fn in_lockstep(program: &Program, seed: u64) -> u64 {
    let setup = Setup::new(scatter(seed) as u8);
    lockstep::run(program, setup).unwrap_or_else(|difference| panic!("seed {seed}, {setup:?}: {difference}"))
}

/// Scatters consecutive numbers, by Fibonacci hashing.
fn scatter(n: u64) -> u32 {
    (n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}
