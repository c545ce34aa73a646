//! Replay, compiled replay and the detailed model agree on random programs and random machines.
//!
//! `RESPARC_SEEDS=N` has each test run N cases.

mod guests;
mod machines;
mod made_up;
#[path = "../support/mod.rs"]
mod support;

/// How many cases a test runs, which is `usual` unless more are asked for.
fn cases(usual: u32) -> u32 {
    std::env::var("RESPARC_SEEDS").map_or(usual, |cases| cases.parse().unwrap())
}
