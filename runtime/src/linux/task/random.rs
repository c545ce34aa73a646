//! The guest's source of random bytes.

use rustix::io;
use rustix::rand::{GetRandomFlags, getrandom};

/// The host's random bytes, or the same sequence in every run.
pub enum Random {
    Host,
    /// The state of a SplitMix64 generator.
    Fixed(u64),
}

impl Random {
    /// The sequence for a `seed`, or else the host's bytes.
    pub fn new(seed: Option<u64>) -> Self {
        seed.map_or(Self::Host, Self::Fixed)
    }

    /// Overwrites all of `bytes`.
    pub fn fill(&mut self, mut bytes: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Host => {
                while !bytes.is_empty() {
                    let filled = io::retry_on_intr(|| getrandom(&mut *bytes, GetRandomFlags::empty()));
                    bytes = &mut bytes[filled?..];
                }
            }
            Self::Fixed(state) => {
                for chunk in bytes.chunks_mut(8) {
                    chunk.copy_from_slice(&split_mix(state).to_be_bytes()[..chunk.len()]);
                }
            }
        }
        Ok(())
    }

    /// Gives a new process a sequence of its own, lest parent and child choose the same temporary names.
    pub fn diverge(&mut self, process: i32) {
        if let Self::Fixed(state) = self {
            *state = split_mix(state) ^ process as u64;
        }
    }
}

fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mixed = (*state ^ *state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}
