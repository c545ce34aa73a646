//! Signals: who sends them, where they wait, and how a handler is entered and left.
//!
//! Masks, queues and timers are all kept here, so a signal that a process causes itself never involves the host, and
//! arrives at a repeatable instruction. Only those from other processes come through [`host`].

mod action;
pub mod context;
mod delivery;
mod frame;
pub mod host;
mod info;
mod number;
mod timers;

pub use action::{Action, AlternateStack};
pub use delivery::Signals;
pub use frame::FrameKind;
pub use info::{Detail, Info, Pending, code};
pub use number::{Signal, SignalSet};
pub use timers::{Setting, Timer, TimerId, Timers};
