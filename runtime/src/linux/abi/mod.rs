//! The numbers and layouts by which a SPARC program talks to Linux, and their translation to the host's.

pub mod errno;
pub mod flags;
pub mod netlink;
pub mod shape;
mod structures;

pub use structures::{StructReader, StructWriter, read_string};
