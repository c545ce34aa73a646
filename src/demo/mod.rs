//! The built-in program. `demo.elf` is assembled from `demo.s`, and a test checks that the two agree.

use crate::Program;

/// A small SPARC V8 program that needs no C library: it counts primes, and then makes many recursive calls.
pub fn demo() -> Program {
    Program::from_bytes("demo", include_bytes!("demo.elf").as_slice()).expect("the demo is a valid program")
}
