//! One entry to translated code, and taking over from it.

use resparc_runtime::{Guest, Trap, interpreter};

use super::Translator;
use crate::backend::code_cache::Code;
use crate::instrument::active_memory::lookups::Fuel;
use crate::instrument::hooks::{InlineKind, Instrument};
use crate::instrument::lease::Lease;
use crate::instrument::path_counts::LoggedCalls;
use crate::region::counters::ExitCause;
use crate::region::exits::{ExitReason, Pending, Resume, SideExit};
use crate::region::helpers::Helpers;
use crate::region::scratch;

/// What stands for a side exit where a jump or a return has found no region.
const LEFT: SideExit =
    SideExit { reason: ExitReason::Depart, resume: Resume::Stored, pending: Pending::NONE, path: None };

impl<I: Instrument> Translator<I> {
    /// Runs translated code, at most until the count of instructions is `horizon`, and leaves the guest between two blocks. If the
    /// instrument's buffers are too full for a region, interprets one block instead.
    pub(super) fn enter(&mut self, code: Code, guest: &mut Guest, horizon: u64, stop: u64) -> Result<(), Trap> {
        self.instrument.make_room(guest);
        let inline = self.kind.borrow_from(&mut self.instrument);
        let has_lookups = inline.kind() == InlineKind::Lookups;
        let counts_paths = inline.kind().counts_paths();
        let lease = Lease::begin(inline, guest, horizon - guest.instructions);
        if lease.max_instructions <= self.overshoot {
            return self.finish_block(guest, 0, stop, ExitCause::Budget);
        }
        let budget = (lease.max_instructions - self.overshoot) as i64;
        let pinned = if has_lookups { Fuel::new(budget).0 } else { budget };
        scratch::hand_over(guest);
        let has_float_lease = scratch::has_float_lease(guest);
        let mut helpers = Helpers {
            instrument: &mut self.instrument,
            kind: self.kind,
            lease,
            regions: &self.regions,
            call_outs: &mut self.counters.call_outs,
            has_float_lease,
        };
        let context = (&raw mut helpers).cast();
        // SAFETY: `run` has dropped every region that was made for another target or from forgotten code. The code overshoots
        // its budget by no more than was kept back, so it stays within the lease. The helpers get the context that they expect,
        // which outlives the call.
        let stopped = unsafe { self.host.enter(code, &self.regions, guest, pinned, (Helpers::<I>::call_out, context)) };

        let had_float_lease = helpers.has_float_lease;
        let side_exit = stopped.side_exit.map_or(LEFT, |side_exit| self.regions[side_exit]);
        scratch::take_back(guest);
        scratch::age_float_lease(guest);
        lease.end(self.kind.borrow_from(&mut self.instrument), guest, side_exit.pending);
        let left = match self.kind.borrow_from(&mut self.instrument).lookups() {
            Some(lookups) => lookups.absorb(Fuel(stopped.budget), side_exit.pending),
            None => stopped.budget - i64::from(side_exit.pending.instructions),
        };
        if counts_paths {
            let logged = LoggedCalls { first: lease.first_call, start_budget: budget as i32, end_budget: left as i32 };
            self.instrument.calls_logged(logged);
            if let Some(path) = side_exit.path {
                path.visit();
            }
        }
        let retired = (budget - left) as u64;
        guest.instructions += retired;
        self.counters.instructions += retired;
        let cause = match side_exit.reason {
            ExitReason::Depart if left >= 0 => ExitCause::Untranslated,
            ExitReason::Hot => ExitCause::Untranslated,
            ExitReason::Depart | ExitReason::Yield => ExitCause::Budget,
            _ if stopped.has_faulted => ExitCause::Fault,
            ExitReason::Restart => ExitCause::Guard,
            _ => ExitCause::Unsupported,
        };
        self.counters.side_exits[cause as usize] += 1;
        self.is_at_head = true;
        let done = side_exit.resume.apply(&mut guest.cpu);

        if cause == ExitCause::Budget && self.hotness.is_sample_due(guest.instructions) {
            let entry = stopped.side_exit.map_or(guest.cpu.pc, |side_exit| self.regions.entry_of(side_exit.region()));
            self.sample(guest, entry);
        }
        if let (Some(hot), ExitReason::Hot) = (stopped.side_exit, side_exit.reason) {
            self.ask_for_region(guest, hot.region());
        }
        if let (Some(restart), ExitReason::Restart) = (stopped.side_exit, side_exit.reason) {
            // Without the lease, the first result fails its guard.
            if had_float_lease || stopped.has_faulted {
                self.count_restart(guest, restart);
            }
            scratch::renew_float_lease(guest);
        }
        match cause {
            ExitCause::Untranslated | ExitCause::Budget => Ok(()),
            _ => self.finish_block(guest, done, stop, cause),
        }
    }

    /// Interprets the rest of a block, of which translated code has executed `done` instructions.
    fn finish_block(&mut self, guest: &mut Guest, done: u8, stop: u64, cause: ExitCause) -> Result<(), Trap> {
        let first = guest.instructions;
        let outcome = interpreter::finish_block(guest, &mut self.instrument, done.into(), stop);
        self.counters.interpreted[cause as usize] += guest.instructions - first;
        outcome
    }
}
