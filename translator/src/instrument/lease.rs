//! Lending an instrument's buffers to translated code, for one entry.
//!
//! Invariant: whenever translated code runs, each buffer has space for all that it can append before it next returns or
//! calls out. For each of its instructions, a block appends at most one event, one access and one call record, or
//! [`MAX_REFERENCES`] filter misses. Nothing here trusts the instrument.

use resparc_runtime::Guest;
use resparc_runtime::code::MAX_BLOCK_LENGTH;
use resparc_uarch::{AppendBuffer, Queues, Record};

use super::active_memory::lookups::{Fuel, MAX_REFERENCES};
use super::hooks::Inline;
use super::path_counts::CallBuffer;
use crate::region::exits::Pending;
use crate::region::scratch::ScratchWord;

/// The terms on which translated code has the buffers.
#[derive(Clone, Copy)]
pub(crate) struct Lease {
    /// The most instructions that translated code may execute.
    pub max_instructions: u64,
    /// The call log, if any. Translated code keeps its tail in a register across call-outs, so it must stay the same.
    call_log: *const CallBuffer,
    /// The length of the call log at the entry.
    pub first_call: usize,
}

/// How far translated code can run after a call-out before it returns, or calls out for a block.
#[derive(Clone, Copy)]
pub(crate) enum Until {
    EndOfBlock,
    EndOfBudget,
}

impl Lease {
    /// Gives translated code the tails of the buffers, for as many of the `wanted` instructions as they have space for.
    #[inline(always)]
    pub fn begin(mut inline: Inline<'_>, guest: &mut Guest, wanted: u64) -> Self {
        let mut lease =
            Self { max_instructions: wanted.min(i64::MAX as u64), call_log: std::ptr::null(), first_call: 0 };
        match &mut inline {
            Inline::Nothing | Inline::Events(_) => {}
            Inline::Paths { calls, .. } => {
                lease.limit(calls.free_space());
                lease.call_log = &raw const **calls;
                lease.first_call = calls.len();
                lend(calls, ScratchWord::LogTail.of(guest), 0);
            }
            Inline::Lookups { misses, .. } => {
                lease.limit(Fuel::MAX_INSTRUCTIONS);
                if let Some(misses) = misses {
                    lease.limit(misses.free_space() / MAX_REFERENCES);
                }
            }
        }
        if let Some(events) = inline.events() {
            lease.limit(events.queues.free_space().min(Queues::RUN_AHEAD));
            lend_queues(events.queues, guest, Pending::default());
        }
        lease
    }

    /// Takes in the events and accesses that translated code has queued, before a call-out reaches the instrument.
    #[inline(always)]
    pub fn suspend(self, inline: Inline<'_>, guest: &mut Guest, pending: Pending) {
        if let Some(events) = inline.events() {
            events.queues.cut = events.queues.cut.max(pending.cut);
            let (events, accesses) = events.queues.buffers();
            reclaim(events, *ScratchWord::EventTail.of(guest), pending.events);
            reclaim(accesses, *ScratchWord::AccessTail.of(guest), pending.accesses);
        }
    }

    /// Gives translated code the new tails after a call-out, and tells whether the queues have space for it to go on.
    #[inline(always)]
    #[must_use]
    pub fn resume(self, inline: Inline<'_>, guest: &mut Guest, pending: Pending, until: Until) -> bool {
        if let Inline::Paths { calls, .. } = &inline {
            assert!(std::ptr::eq(&**calls, self.call_log), "an instrument must not replace its call log in a call-out");
        }
        let Some(events) = inline.events() else { return true };
        lend_queues(events.queues, guest, pending);
        match until {
            Until::EndOfBudget => events.queues.free_space() as u64 >= self.max_instructions,
            Until::EndOfBlock => {
                let (events, accesses) = events.queues.buffers();
                events.free_space() > 0 && accesses.free_space() >= MAX_BLOCK_LENGTH
            }
        }
    }

    /// Takes in all that translated code has appended, once it has returned.
    #[inline(always)]
    pub fn end(self, mut inline: Inline<'_>, guest: &mut Guest, pending: Pending) {
        if let Inline::Paths { calls, .. } = &mut inline {
            reclaim(calls, *ScratchWord::LogTail.of(guest), pending.calls);
        }
        self.suspend(inline, guest, pending);
    }

    #[inline(always)]
    fn limit(&mut self, instructions: usize) {
        self.max_instructions = self.max_instructions.min(instructions as u64);
    }
}

#[inline(always)]
fn lend_queues(queues: &mut Queues, guest: &mut Guest, pending: Pending) {
    let (events, accesses) = queues.buffers();
    lend(events, ScratchWord::EventTail.of(guest), pending.events);
    lend(accesses, ScratchWord::AccessTail.of(guest), pending.accesses);
}

/// Sets `tail` so that the next record goes `pending` records beyond it.
#[inline(always)]
fn lend<T: Record, const N: usize>(buffer: &mut AppendBuffer<T, N>, tail: &mut u64, pending: i16) {
    *tail = buffer.tail().wrapping_offset(-isize::from(pending)).expose_provenance() as u64;
}

/// Ends `buffer` at `pending` records beyond the host address `tail`.
#[inline(always)]
fn reclaim<T: Record, const N: usize>(buffer: &mut AppendBuffer<T, N>, tail: u64, pending: i16) {
    buffer.set_tail(std::ptr::without_provenance_mut::<T>(tail as usize).wrapping_offset(pending.into()));
}
