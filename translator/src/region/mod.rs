//! The JIT for guest code: it plans, compiles, links and runs regions.

pub(crate) mod activation;
mod bridge;
pub(crate) mod counters;
mod deferred;
pub(crate) mod emit;
pub(crate) mod engine;
pub(crate) mod exits;
pub(crate) mod faults;
mod feedback;
pub(crate) mod helpers;
pub(crate) mod host;
pub(crate) mod host_float;
pub(crate) mod hotness;
pub(crate) mod intrinsic;
pub(crate) mod links;
pub(crate) mod plan;
pub(crate) mod rewrite;
pub(crate) mod scratch;
pub(crate) mod stubs;
pub(crate) mod table;
mod template;
