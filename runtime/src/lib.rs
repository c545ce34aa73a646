//! Everything that a SPARC Linux program can see: the processor, its memory and the kernel.
//!
//! This crate knows nothing of timing. It is a part of `resparc`, whose library is the stable face.

mod address;
pub mod cpu;
mod guest;
pub mod ieee;
pub mod memory;
mod trap;
pub mod vis;

pub use address::{Address, Width};
pub use guest::{Engine, Guest, Horizon};
pub use trap::Trap;
