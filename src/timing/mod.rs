//! The timing model's front end: it queues what the guest executes, and runs the wrong paths that the model asks for.
//!
//! The guest runs ahead of the model until it mispredicts or the queues fill. At a mispredict the model catches up, and
//! then takes wrong-path blocks until the branch resolves.

mod custom;
mod events;
mod feeder;
mod intervals;
mod operations;
mod pipeview;
mod wrong_path;

use std::ops::Range;

pub(crate) use custom::Custom;
pub(crate) use events::EventWriter;
pub(crate) use feeder::Feeder;
pub(crate) use intervals::Intervals;
pub(crate) use operations::{CCR, FCC, describe, stored};
use resparc_runtime::code::Block;
use resparc_runtime::memory::Access;
use resparc_runtime::{Address, Guest, MicroOps, Observer, Speculation, System};
use resparc_translator::{CompiledWrongPaths, EventInstrumentation, Inline, Instrument};
use resparc_uarch::PcCosts;

use crate::simulation::driver::{Driver, Tool};
use crate::simulation::engine::AnyEngine;
use crate::statistics::Timed;
use crate::{Clock, Engine, Error, Monitor, Options, Outcome, Timing, machine};

/// The tool that times a guest.
pub(crate) struct Timer {
    feeder: Feeder,
    speculation: Speculation,
    /// The compiled wrong paths, if the engine and the predictor allow any.
    wrong_paths: Option<CompiledWrongPaths>,
    /// The `pc` and `npc` before each block of the wrong path that is being interpreted.
    trail: Vec<(Address, Address)>,
    /// The length of the trail at each checkpoint, which is at a mispredict that has not resolved.
    checkpoints: Vec<usize>,
    clock: Clock,
    /// The cycles that the guest's clocks have been told of.
    cycles_taken: u64,
}

impl Timer {
    /// A timer with cold caches. The `custom` modules take the place of the machine's. Hot replay chains and wrong paths
    /// are compiled as eagerly as `engine` has guest code translated.
    pub fn new(timing: &Timing, custom: Custom, engine: Engine) -> Result<Self, Error> {
        let (mut feeder, mut wrong_paths) = (Feeder::new(timing, custom)?, None);
        if let Engine::Translator(tiering) = engine {
            feeder.compile_with(tiering)?;
            wrong_paths = CompiledWrongPaths::new(tiering, feeder.call_outs(), &feeder.predictors)?;
        }
        Ok(Self {
            feeder,
            speculation: Speculation::default(),
            wrong_paths,
            trail: Vec::new(),
            checkpoints: Vec::new(),
            clock: timing.clock,
            cycles_taken: 0,
        })
    }

    /// Times the last `length` of the instructions that `options` skip, and lets the pipeline drain. Nothing of them is
    /// counted, but the caches and predictors keep what they have learnt.
    pub fn warm_up(
        engine: &mut AnyEngine<Self>,
        run: &mut Driver<impl System>,
        options: &Options,
        length: u64,
        monitor: &mut dyn Monitor,
    ) -> Result<(), Error> {
        if length > 0 {
            engine.instrument().feeder.start_warmup();
            run.warm_up(engine, options, length, monitor)?;
            engine.instrument().feeder.end_warmup(&run.system as &dyn System);
        }
        Ok(())
    }

    /// Starts again from cold, with intervals that end at `edges`. See [`Feeder::restart`].
    pub fn restart(&mut self, edges: Vec<u64>) {
        self.feeder.restart(edges);
    }

    /// Has the model attribute cycles, mispredicts and misses to instructions.
    pub fn start_attributing_costs(&mut self) {
        self.feeder.model.start_attributing_costs();
    }

    /// Lets the pipeline drain, and adds the counts and the view of the pipeline to the outcome of the run.
    pub fn conclude(&mut self, run: &Driver<impl System>, outcome: &mut Outcome) {
        let (timed, pipeview) = self.feeder.conclude(&run.system as &dyn System, run.measured);
        outcome.statistics.remarks.extend(machine::remarks(&timed.machine));
        outcome.statistics.timed = Some(Timed {
            clock: self.clock,
            scouts: self.wrong_paths.as_ref().map_or(0, CompiledWrongPaths::count),
            ..timed
        });
        outcome.pipeview = pipeview;
        outcome.statistics.remarks.extend(self.clock.remark_on(&run.system));
    }
}

impl Observer for Timer {
    #[inline(always)]
    fn access(&mut self, access: Access, address: Address, size: u64) {
        self.feeder.events.queues.push_access(resparc_uarch::Access::new(address.0, size, access == Access::Write));
    }

    #[inline]
    fn prefetch(&mut self, address: Address) {
        self.feeder.events.prefetch(address);
    }

    fn micro_ops(&mut self, start: Address, pc: Address, sequence: MicroOps) {
        self.feeder.events.micro_ops(start, pc, sequence);
    }

    #[inline]
    fn block(&mut self, guest: &mut Guest, block: Block) {
        let prediction = self.feeder.predictors.resolve(guest, block);
        if self.feeder.events.block(block, prediction) {
            self.speculate(guest, block, prediction.wrong_target);
        } else {
            self.make_room(guest);
        }
    }

    fn code_will_change(&mut self, guest: &mut Guest, starts: Range<Address>) {
        self.feeder.forget_code(&guest.code, starts.clone());
        if let Some(wrong_paths) = &mut self.wrong_paths {
            wrong_paths.forget(starts);
        }
    }
}

impl Instrument for Timer {
    #[inline]
    fn inline(&mut self) -> Inline<'_> {
        let call_outs = self.feeder.call_outs();
        let Feeder { events, predictors, .. } = &mut self.feeder;
        Inline::Events(EventInstrumentation { queues: &mut events.queues, call_outs, predictors: Some(predictors) })
    }

    fn take_cycles(&mut self, guest: &Guest) -> Option<u64> {
        self.feeder.catch_up(&guest.code);
        let now = self.feeder.model.now().number();
        Some(now - std::mem::replace(&mut self.cycles_taken, now))
    }

    #[inline]
    fn make_room(&mut self, guest: &mut Guest) {
        self.feeder.make_room(&guest.code);
    }
}

impl Tool for Timer {
    fn poll(&mut self, system: &dyn System, measured: u64) -> u64 {
        self.feeder.poll(system, measured)
    }

    fn suspend(&mut self, system: &dyn System) {
        self.feeder.drain(system);
    }

    fn take_pc_costs(&mut self, guest: &Guest) -> PcCosts {
        self.feeder.catch_up(&guest.code);
        self.feeder.model.take_pc_costs()
    }
}
