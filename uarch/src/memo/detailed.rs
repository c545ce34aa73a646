//! Any [`Core`] behind one type, so that neither the action cache nor the model is generic.
//!
//! A step in detail costs one dynamic call. Behind it the core's code is compiled for each port, so questions stay inline.

use super::recorder::Recorder;
use crate::caches::world::World;
use crate::stats::sums::Sums;
use crate::{Advance, Core, Counters, Event, Port, Program};

/// [`Core::step`] for each port, as methods that a trait object can have. Each adds its step to `sums`.
pub(crate) trait AnyCore: Core {
    /// Takes the world's event, and gets the answers from the world.
    fn step_plain(&mut self, program: &dyn Program, world: &mut World<'_>, sums: &mut Sums) -> Advance;

    /// Takes the world's event, and has the questions recorded.
    fn step_recorded(
        &mut self,
        program: &dyn Program,
        recorder: &mut Recorder<'_, '_>,
        sums: &mut Sums,
    ) -> (Advance, Counters);

    /// Takes `event` through any port, at the price of a dynamic call for each use of that port.
    fn step_through(&mut self, event: Event, program: &dyn Program, port: &mut dyn Port, sums: &mut Sums) -> Advance;
}

impl<C: Core> AnyCore for C {
    fn step_plain(&mut self, program: &dyn Program, world: &mut World<'_>, sums: &mut Sums) -> Advance {
        step(self, world.event, program, world, sums).0
    }

    fn step_recorded(
        &mut self,
        program: &dyn Program,
        recorder: &mut Recorder<'_, '_>,
        sums: &mut Sums,
    ) -> (Advance, Counters) {
        step(self, recorder.world.event, program, recorder, sums)
    }

    fn step_through(
        &mut self,
        event: Event,
        program: &dyn Program,
        mut port: &mut dyn Port,
        sums: &mut Sums,
    ) -> Advance {
        step(self, event, program, &mut port, sums).0
    }
}

#[inline(always)]
fn step(
    core: &mut impl Core,
    event: Event,
    program: &dyn Program,
    port: &mut impl Port,
    sums: &mut Sums,
) -> (Advance, Counters) {
    core.log().clear();
    let (advance, counters) = core.step(event, program, port);
    debug_assert_eq!(
        u64::from(advance.cycles),
        counters.cycles() + counters.uncounted_cycles,
        "each cycle has one cause"
    );
    sums.add(&counters, core.log());
    (advance, counters)
}
