//! What passes between a front end, a core and the memory system.
//!
//! A front end describes [operations](operation) and fills the [queues]. A [core] takes one event of those a step, and
//! learns all else by asking [questions](question).

pub(crate) mod access;
pub(crate) mod append_buffer;
pub(crate) mod by_address;
mod clearance;
pub(crate) mod core;
pub(crate) mod culprit;
pub(crate) mod cycle;
pub(crate) mod operation;
pub(crate) mod operation_table;
pub(crate) mod question;
pub(crate) mod queues;
pub(crate) mod transition;
