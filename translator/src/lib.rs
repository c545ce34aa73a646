//! The engine that translates hot SPARC code to host code with Cranelift.
//!
//! The interpreter runs first and counts blocks. Around a hot one, a *region* of blocks is planned, compiled on a second
//! thread, and linked to the others by tail calls. Translated code handles what is common, and hands everything else
//! to the interpreter: one instruction at a time, or from a restart point after a fault. So only the interpreter ever
//! raises a trap, and when a region arrives makes no difference to the guest.
//!
//! It also compiles two things for the timing model: hot replay [chains](ChainCompiler), and wrong paths as [`Scouts`].
//!
//! This crate is a part of `resparc`, whose library is the stable face.

mod compiler;
mod emit;
mod engine;
mod host;
mod links;
mod lookups;
mod mission;
mod orders;
mod plan;
mod probes;
mod regions;
mod replay;
mod scouts;
mod scratch;
mod services;
mod site;
mod taps;
mod tiering;
mod watcher;
mod worker;
mod workshop;

pub use engine::{Translator, TranslatorCounters};
pub use host::HostError;
pub use lookups::Lookup;
pub use mission::Fork;
pub use probes::{Branches, Instrument, Probes, Reports, event};
pub use regions::Placement;
pub use replay::ChainCompiler;
pub use scouts::{Route, Scout, Scouts};
pub use taps::{Crossing, Path, Tap, Tapper};
pub use tiering::Tiering;
pub use watcher::Watcher;
pub use worker::{Worker, with_signals_blocked};
