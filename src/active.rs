//! Active Memory: write a simulator of a memory system, and pay only for the references that it must act on.
//!
//! Implement [`Simulator`], and give it to [`Simulation::watch`](crate::Simulation::watch).
//!
//! ```
//! use resparc::active::{Kind, Reference, Simulator, States};
//! use resparc::{Launch, Options, Simulation};
//!
//! /// Counts the pages that are written.
//! struct DirtyPages(u64);
//!
//! impl Simulator for DirtyPages {
//!     fn block_size(&self) -> u64 {
//!         8192
//!     }
//!
//!     fn needs(&self, state: u8, kind: Kind) -> bool {
//!         kind == Kind::Store && state == 0
//!     }
//!
//!     fn handle(&mut self, reference: Reference, states: &mut States) {
//!         self.0 += 1;
//!         states.set(reference.block, 1);
//!     }
//! }
//!
//! let mut pages = DirtyPages(0);
//! Simulation::new(resparc::demo(), Launch::default()).watch(&Options::default(), &mut pages, &mut ())?;
//! assert!(pages.0 > 0);
//! # Ok::<(), resparc::Error>(())
//! ```

pub use resparc_translator::Lookup;
pub use resparc_uarch::active::{ActiveError, Filter, Kind, Reference, References, Simulator, States, Symbols};
