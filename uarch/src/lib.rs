//! The timing of an out-of-order processor, for any instruction set.
//!
//! A front end describes instructions as [`Operation`]s and pushes what it executed into [`Queues`]. The [`Model`]
//! consumes them: in detail the first time that it meets a situation, and by replay from then on.
//!
//! [`active`] is for simulators of the memory system alone.
//!
//! This crate is a part of `resparc`, whose library is the stable face.

pub mod active;
mod caches;
mod census;
pub mod chain;
mod counters;
mod cycle;
mod dice;
mod ledger;
pub mod machine;
mod memo;
mod model;
mod operation;
mod pipeline;
mod prediction;
mod question;
mod queues;
mod world;

pub use caches::CacheCounters;
pub use census::Census;
pub use counters::{Cause, Counters};
pub use dice::Dice;
pub use ledger::{Account, Item, Ledger};
pub use machine::Machine;
pub use memo::{MAX_MEMO_LIMIT, MemoCounters};
pub use model::{Model, Note, Totals};
pub use operation::{Class, Name, Operation, Program};
pub use pipeline::Progress;
pub use prediction::{Bimodal, Directions, Predictor, Targets, Transfer};
pub use queues::{Access, Event, Flow, Mark, Queues};
