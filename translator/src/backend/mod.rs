//! What the compilers share: Cranelift, a thread to run it on, and executable memory.

pub(crate) mod arena;
pub(crate) mod background;
#[macro_use]
pub(crate) mod bytes;
pub(crate) mod code_cache;
pub(crate) mod compiler;
pub(crate) mod decode;
pub(crate) mod error;
pub(crate) mod extensions;
pub(crate) mod queue;
pub(crate) mod thread;
pub(crate) mod tiering;
