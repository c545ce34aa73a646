//! Signals: who sends them, where they wait, and what is to happen on each.
//!
//! Masks, queues and timers are all kept here, so a signal that a process causes itself never involves the host, and
//! arrives at a repeatable instruction. Only those from other processes come through [`host`].

mod action;
pub mod arrivals;
pub mod context;
pub mod delivery;
pub mod forwarding;
pub mod host;
mod host_calls;
mod info;
mod number;
mod process;
mod timers;

pub use action::{Action, AlternateStack};
pub use info::{Detail, Info, Pending, code};
pub use number::{Effect, Signal, SignalSet};
pub use process::Signals;
pub use timers::{Setting, Timer, TimerId, Timers};
