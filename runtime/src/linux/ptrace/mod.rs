//! What `ptrace` and `/proc` give a debugger: the state that the kernel keeps for it, and the requests that it can make.

mod calls;
pub mod core_map;
pub mod debugger;
mod files;
mod requests;
