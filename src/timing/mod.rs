//! The timing model's front end: it queues what the guest executes, and runs the wrong paths that the model asks for.
//!
//! The guest runs ahead of the model until it mispredicts or the queues fill. At a mispredict the model catches up, and
//! then takes wrong-path blocks until the branch resolves.

mod intervals;
mod meter;
mod operations;
mod pipeview;
mod prediction;
mod recorder;
mod wrong_path;

pub(crate) use intervals::MAX_INTERVALS;
use meter::Details;
use operations::Operations;
pub use pipeview::Pipeview;
use prediction::Predictors;
use recorder::Recorder;
use resparc_runtime::code::Block;
use resparc_runtime::memory::Access;
use resparc_runtime::{Address, Burst, Guest, Observer, Speculation};
use resparc_translator::{ChainCompiler, HostError, Instrument, Probes, Reports, Scouts, Tiering};
use resparc_uarch::{Ledger, Machine, Model, Predictor, Queues};

use crate::{SettingError, Timing};

/// The observer that times a guest.
pub(crate) struct Timer {
    machine: Machine,
    model: Model,
    recorder: Recorder,
    predictors: Predictors,
    speculation: Speculation,
    details: Details,
    scouts: Option<Scouts>,
    /// The `pc` and `npc` before each block of the wrong path that is being interpreted.
    trail: Vec<(Address, Address)>,
    /// The length of the trail at each checkpoint.
    forks: Vec<usize>,
}

impl Timer {
    /// A `custom` predictor takes the place of the machine's.
    pub fn new(timing: &Timing, custom: Option<Box<dyn Predictor>>) -> Result<Self, SettingError> {
        Ok(Self {
            machine: timing.machine.clone(),
            model: Model::new(&timing.machine, timing.memo_limit)?,
            recorder: Recorder::new(),
            predictors: Predictors::new(&timing.machine, custom),
            speculation: Speculation::default(),
            details: Details::new(timing),
            scouts: None,
            trail: Vec::new(),
            forks: Vec::new(),
        })
    }

    /// Has hot replay chains and wrong paths compiled, as eagerly as `tiering` has guest code translated.
    pub fn compile_with(&mut self, tiering: Tiering) -> Result<(), HostError> {
        self.model.compile_with(Box::new(ChainCompiler::new(tiering)?), tiering.threshold.into());
        self.scouts = Scouts::new(tiering, self.predictors.branches())?;
        Ok(())
    }

    /// Has instructions charged for what they cost.
    pub fn start_billing(&mut self) {
        self.model.start_billing();
    }

    /// Takes out the charges for all that is queued.
    pub fn take_ledger(&mut self, guest: &Guest) -> Ledger {
        self.catch_up(guest);
        self.model.take_ledger()
    }

    /// Returns how many mispredicts are then unresolved.
    fn catch_up(&mut self, guest: &Guest) -> usize {
        self.model.consume(&mut self.recorder.queues, &Operations(&guest.code))
    }
}

impl Observer for Timer {
    #[inline(always)]
    fn access(&mut self, access: Access, address: Address, size: u64) {
        self.recorder.queues.push_access(resparc_uarch::Access::new(address.0, size, access == Access::Write));
    }

    fn burst(&mut self, start: Address, pc: Address, burst: Burst) {
        self.recorder.burst(start, pc, burst);
    }

    #[inline]
    fn block(&mut self, guest: &mut Guest, block: Block) {
        if self.recorder.block(block, self.predictors.resolve(guest, block)) {
            self.speculate(guest, block);
        } else {
            self.make_room(guest);
        }
    }

    fn code_will_change(&mut self, guest: &mut Guest) {
        self.catch_up(guest);
        self.model.forget_code();
        self.scouts.iter_mut().for_each(Scouts::clear);
    }
}

impl Instrument for Timer {
    #[inline]
    fn probes(&mut self) -> Option<Probes<'_>> {
        let reports = Reports { branches: self.predictors.branches(), jumps: self.predictors.need_jumps() };
        Some(Probes { queues: &mut self.recorder.queues, reports })
    }

    #[inline]
    fn make_room(&mut self, guest: &mut Guest) {
        if self.recorder.queues.room() < Queues::RUN_AHEAD {
            self.catch_up(guest);
        }
    }
}
