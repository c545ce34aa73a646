//! What `ptrace` and `/proc` give a debugger: the state that the kernel keeps for it, and the requests that it can make.

mod calls;
pub mod debugger;
mod files;
mod requests;
