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

use std::sync::Arc;

use resparc_runtime::linux::{Atlas, Process};
use resparc_runtime::{Address, Width};
pub use resparc_translator::Lookup;
use resparc_translator::{Instrument, Watcher};
use resparc_uarch::active::ActiveMemory;
pub use resparc_uarch::active::{ActiveError, Filter, Kind, Reference, References, Simulator, States, Symbols};

use crate::engine::AnyEngine;
use crate::run::Meter;
use crate::statistics::Watched;
use crate::{Error, Monitor, Options, Outcome, Simulation};

impl Simulation {
    /// Runs the program, with `simulator` watching the references of the instructions that are measured.
    pub fn watch<S: Simulator>(
        self,
        options: &Options,
        simulator: &mut S,
        monitor: &mut dyn Monitor,
    ) -> Result<Outcome, Error> {
        // A 32-bit program may go on to execute a 64-bit one.
        let memory = ActiveMemory::new(simulator, Width::Bits64.memory_size())?;
        let mut engine = AnyEngine::new(options.engine, Watcher::new(memory, options.lookup))?;
        let mut run = self.start()?;
        let ending = run.measure(&mut engine, options, monitor)?;
        let Watcher { memory, lookups, .. } = engine.instrument();
        let [loads, stores, _] = lookups.counts;
        if !run.process.is_child() {
            memory.exit(run.measured, loads, stores);
        }
        let calls = memory.calls();
        let mut outcome = run.outcome(ending, &engine, options);
        outcome.statistics.watched = Some(Watched { loads, stores, calls, caches: Vec::new() });
        Ok(outcome)
    }
}

impl<S: Simulator> Meter for Watcher<'_, S> {
    fn attend(&mut self, process: &Process, measured: u64) -> u64 {
        if self.follows_mappings() && self.atlas.as_ref().is_none_or(|atlas| !process.is_described_by(atlas)) {
            let atlas = self.atlas.insert(Arc::new(process.atlas()));
            self.memory.rename(Arc::new(Names(atlas.clone())));
        }
        self.memory.tick(measured)
    }
}

struct Names(Arc<Atlas>);

impl Symbols for Names {
    fn function_at(&self, address: u64) -> Option<String> {
        self.0.function_at(Address(address))
    }

    fn data_at(&self, address: u64) -> &str {
        self.0.data_at(Address(address))
    }
}
