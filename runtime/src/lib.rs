//! Everything that a SPARC program can see: the processor, its memory, and the Linux kernel or a bare board.
//!
//! This crate knows nothing of timing. It is a part of `resparc`, whose library is the stable face.

mod address;
pub mod board;
mod catchpoint;
pub mod code;
mod core_dump;
pub mod cpu;
mod exec;
pub mod ieee;
pub mod isa;
pub mod linux;
pub mod loader;
pub mod memory;
mod printable;
mod system;
pub mod vis;

pub use address::{Address, Width};
pub use catchpoint::{CallFilter, CallStop};
pub use code::reuse::RetainedCode;
pub use exec::guest::{BoardObserver, Engine, Forecast, Guest, Resumption, RunLimit, SharedEngine, StackFence};
pub use exec::interpreter;
pub use exec::observer::{MicroOps, Observer, Route};
pub use exec::speculation::Speculation;
pub use exec::trap::Trap;
pub use printable::{printable, steers_display};
pub use system::{Debuggable, System};
