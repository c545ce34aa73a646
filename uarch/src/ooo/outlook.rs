//! Estimates of the time that the operations in the ROB will take, and would take with perfect caches. They change nothing in the
//! pipeline, and follow from its configuration alone.

use super::OooCore;
use super::dynamic_op::Stage;
use super::in_flight::Sequence;
use crate::interface::cycle::Cycle;
use crate::{Class, Stall};

/// The oldest operation, and those that will retire behind it before the next that may miss. Times are in parts of cycles.
pub(super) struct Convoy {
    /// The time that they take to retire at full width.
    pub retiring: u64,
    /// The time from the completion of the oldest to that of them all.
    pub tail: u64,
    /// The time that they would take with perfect caches.
    pub ideal: u64,
}

impl OooCore {
    /// The convoy of the oldest operation, which must have issued.
    pub(super) fn convoy(&mut self) -> Convoy {
        let (first, in_flight) = (self.in_flight.head, &self.in_flight);
        let last =
            in_flight.mispredicts.first().map_or(in_flight.decoded, |&(last, _)| in_flight.decoded.min(last + 1));
        let (time, index) = (in_flight[first].time, in_flight[first].index);
        let may_miss = |sequence: &Sequence| {
            let entry = &in_flight[*sequence];
            let is_repeat = entry.index == index && entry.stage != Stage::Issued && entry.operation.class.is_memory();
            is_repeat || entry.missed && !entry.is_complete(time)
        };
        let end = (first + 1..last).find(may_miss).unwrap_or(last);
        let pace = self.step.ideal_pace.unwrap_or_else(|| self.ideal_cycles(last) * Stall::PARTS / (last - first));
        self.step.ideal_pace = Some(pace);
        Convoy {
            retiring: (end - first) * Stall::PARTS / self.slots(),
            tail: u64::from(self.longest_chain(end, Some(time))) * Stall::PARTS,
            ideal: (end - first) * pace,
        }
    }

    /// The cycles that the operations before `end` would take with perfect caches: the longest of their chain of dependences, their
    /// time on the busiest units, and their fetch.
    fn ideal_cycles(&mut self, end: Sequence) -> u64 {
        let mut counts = [0; Class::COUNT];
        for sequence in self.in_flight.head..end {
            counts[self.in_flight[sequence].operation.class as usize] += 1;
        }
        self.longest_chain(end, None).max(self.units.busiest(&counts)).max(self.fetch_cycles(end)).into()
    }

    /// The cycles of the longest chain among the operations before `end`, if no further access misses. They count from the cycle
    /// `since`, or else as if nothing had issued yet.
    fn longest_chain(&mut self, end: Sequence, since: Option<Cycle>) -> u32 {
        let Self { in_flight, units, chain_ends: ends, .. } = self;
        ends.clear();
        for sequence in in_flight.head..end {
            let entry = &in_flight[sequence];
            ends.push(match since {
                Some(since) if entry.stage == Stage::Issued => entry.time.since(since),
                _ => {
                    // A producer that has retired lies beyond the ends.
                    let end = |age: usize| ends.get(age).copied().unwrap_or(0);
                    let stored = in_flight.store_of(entry).map_or(0, |store| end((store - in_flight.head) as usize));
                    in_flight.producers_of(entry).map(end).fold(stored, u32::max) + units.latency(entry.operation.class)
                }
            });
        }
        ends.iter().copied().max().unwrap_or(0)
    }

    /// The cycles that the front end takes for the operations before `end`, if each target that can be is predicted.
    fn fetch_cycles(&self, end: Sequence) -> u32 {
        let first = self.in_flight.head;
        let (core, predictor) = (&self.machine.core, &self.machine.predictor);
        let bubble = if predictor.target_buffer > 0 { 0 } else { predictor.taken_bubble };
        let (mut cycles, mut run, mut previous) = (0, 0, self.table.address(self.in_flight[first].index));
        for address in (first..end).map(|sequence| self.table.address(self.in_flight[sequence].index)) {
            // An annulled delay slot leaves a gap of one instruction.
            if address.wrapping_sub(previous) > 8 {
                cycles += u32::div_ceil(std::mem::take(&mut run), core.fetch_width) + bubble;
            }
            (run, previous) = (run + 1, address);
        }
        (cycles + run / core.fetch_width).max(((end - first) / self.slots()) as u32)
    }
}
