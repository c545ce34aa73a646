//! Small parts that several features share, and that know nothing of simulation.

pub mod atomic_file;
pub(crate) mod batch_thread;
pub(crate) mod container;
pub mod quantity;
pub(crate) mod settings_file;
pub(crate) mod table;
pub(crate) mod text_file;
