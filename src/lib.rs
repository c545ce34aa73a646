//! A fast SPARC Linux simulator with cycle-exact out-of-order timing.
//!
//! ```
//! use resparc::{Launch, Options, Simulation, Timing};
//!
//! let launch = Launch { repeatable: true, ..Launch::default() };
//! let (mut options, mut timing) = (Options::default(), Timing::default());
//! options.max_instructions = Some(100_000);
//! timing.machine.set("l1d.size", 32 << 10)?;
//!
//! let outcome = Simulation::new(resparc::demo(), launch).time(&options, &timing, &mut ())?;
//! assert_eq!(outcome.statistics.count("target.instructions"), Some(100_000));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod active;
pub mod cache;
mod container;
mod conveyor;
mod demo;
mod engine;
mod gdb;
pub mod machine_file;
pub mod parallel;
pub mod profile;
pub mod quantity;
mod region;
pub mod report;
mod run;
mod simulation;
pub mod snapshot;
mod statistics;
mod table;
mod text_file;
mod timing;
pub mod trace;

pub use demo::demo;
pub use engine::Engine;
pub use region::Region;
pub use resparc_runtime::linux::{Crash, Halt, Launch};
pub use resparc_runtime::loader::{LoadError, Program};
pub use resparc_translator::{HostError, Tiering};
pub use resparc_uarch::machine::{Policy, PredictorKind, SettingError};
pub use resparc_uarch::{Machine, Predictor};
pub use simulation::{Ending, Error, Monitor, Options, Outcome, Simulation, Timing};
pub use statistics::{Interval, Statistics};
pub use timing::Pipeview;
