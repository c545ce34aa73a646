//! Small loops whose cycles are derived from the rules in docs/timing-model.md.
//!
//! Each loop runs twice, for different numbers of iterations, so that its start and its end cancel. Every iteration
//! ends with `subcc`, `bne` and `nop`, and starts a line of the instruction cache.

mod later_cores;
mod r10000;
#[path = "../support/mod.rs"]
mod support;

use serde_json::Value;
use support::{Isa, Source, measure};

#[derive(Clone, Copy)]
struct Loop<'a> {
    setup: &'a str,
    body: &'a str,
    settings: &'a [&'a str],
    iterations: u64,
}

fn repeating(body: &str) -> Loop<'_> {
    Loop { setup: "", body, settings: &[], iterations: 1024 }
}

impl Loop<'_> {
    fn cycles(self) -> f64 {
        self.each("/target/cycles")
    }

    /// How much one iteration adds to a statistic.
    fn each(self, pointer: &str) -> f64 {
        let [fewer, more] =
            [1, 2].map(|times| self.run(times * self.iterations).pointer(pointer).unwrap().as_f64().unwrap());
        (more - fewer) / self.iterations as f64
    }

    fn run(self, iterations: u64) -> Value {
        let Self { setup, body, .. } = self;
        let text = format!(
            "
            .register %g2, #scratch
            .global _start
            _start: set data, %g2; mov 1, %o0; mov 1, %o1
                    {setup}
                    set {iterations}, %g1
                    ba loop; nop
            .align 64
            loop:   {body}
                    subcc %g1, 1, %g1; bne loop; nop
                    mov 1, %g1; clr %o0; ta 0x6d
            leaf:   retl; nop
            .section .bss
            .align 8192
            data:   .skip 4 << 20"
        );
        let settings: Vec<_> = self.settings.iter().flat_map(|setting| ["--set", setting]).collect();
        measure("time", &settings, &Source::new("loop.S", &text).build(Isa::V9)).1
    }
}

fn times(count: usize, instructions: &str) -> String {
    format!("{instructions};").repeat(count)
}

/// Links `nodes` doublewords, `stride` bytes apart, into a ring that `%o0` points into.
fn ring(nodes: u32, stride: u32) -> String {
    format!(
        "set {nodes}, %o1; set {stride}, %o3; mov %g2, %o0
         1: add %o0, %o3, %o2; stx %o2, [%o0]; deccc %o1; bne 1b; mov %o2, %o0
         sub %o0, %o3, %o0; stx %g2, [%o0]; mov %g2, %o0"
    )
}
