//! One entry to translated code, and taking over from it.

use resparc_runtime::{Guest, Trap, interpreter};

use super::Translator;
use super::runner::Runner;
use crate::backend::code_cache::Code;
use crate::instrument::hooks::Instrument;
use crate::region::counters::ExitCause;

impl<I: Instrument> Translator<I> {
    #[inline(always)]
    pub(super) fn runner(&mut self) -> Runner<'_, I> {
        let Self { instrument, counters, kind, overshoot, host, regions, .. } = self;
        Runner { instrument, counters, activation: host.activation, kind: *kind, overshoot: *overshoot, host, regions }
    }

    /// Runs translated code, at most until the count of instructions is `horizon`, and leaves the guest between two blocks. If the
    /// instrument's buffers are too full for a region, interprets one block instead.
    pub(super) fn enter(&mut self, code: Code, guest: &mut Guest, horizon: u64, stop: u64) -> Result<(), Trap> {
        self.instrument.make_room(guest);
        let Some(stopped) = self.runner().run(code, guest, horizon) else {
            return self.finish_block(guest, 0, stop, ExitCause::Budget);
        };
        self.is_at_head = true;
        if stopped.cause == ExitCause::Budget && self.hotness.is_sample_due(guest.instructions) {
            let entry = stopped.sampled(&self.regions, guest);
            self.sample(guest, entry);
        }
        if let Some(template) = stopped.hot {
            self.ask_for_region(guest, template);
        }
        if let Some(restart) = stopped.restart {
            self.count_restart(guest, restart);
        }
        if stopped.needs_interpreter() { self.finish_block(guest, stopped.done, stop, stopped.cause) } else { Ok(()) }
    }

    /// Interprets the rest of a block, of which translated code has executed `done` instructions.
    fn finish_block(&mut self, guest: &mut Guest, done: u8, stop: u64, cause: ExitCause) -> Result<(), Trap> {
        let first = guest.instructions;
        let outcome = interpreter::finish_block(guest, &mut self.instrument, done.into(), stop);
        self.counters.interpreted[cause as usize] += guest.instructions - first;
        outcome
    }
}
