//! Which code most deserves the compiler's time.
//!
//! Hot blocks wait for a baseline region, and are ranked by how often they have lately been interpreted for want of one. Regions are
//! ranked by samples: now and then translated code is stopped, and the region at hand is credited with all that ran since the last.

use std::cmp::Reverse;
use std::ops::Range;

use resparc_runtime::Address;
use rustc_hash::FxHashMap;

use super::exits::MAX_STRETCH;

/// The least and the most instructions between two samples.
const SAMPLE_PERIODS: [u64; 2] = [600, 4_000_000];
/// A period is this fraction of the run so far, so that sampling is dense while there is much to learn.
const SAMPLES_PER_RUN: u64 = 64;
/// How many times shorter a period is after a sample that has found code to optimize.
const URGENCY: u64 = 8;
/// The fewest samples that get a region optimized.
const LEAST_SAMPLES: u64 = 2;

#[derive(Default)]
pub(super) struct Hotness {
    /// The hot blocks that have no region, each with its recent entries.
    waiting: FxHashMap<Address, u32>,
    /// The entries of baseline regions, each with its credit of instructions.
    credits: FxHashMap<Address, u64>,
    /// The entries whose credit has earned them an optimized region.
    deserving: Vec<Address>,
    /// The counts of instructions from the last sample to the next.
    period: Range<u64>,
    /// Whether the latest sample has found a region that is not optimized.
    is_learning: bool,
}

impl Hotness {
    /// Counts an entry to a hot block that has no region.
    #[inline]
    pub fn wait(&mut self, pc: Address) {
        *self.waiting.entry(pc).or_default() += 1;
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    pub fn has_deserving(&self) -> bool {
        !self.deserving.is_empty()
    }

    /// Takes the block that has lately waited most. The counts of the others are halved, so that code which no longer runs drops out.
    pub fn most_waiting(&mut self) -> Option<Address> {
        let (&pc, _) = self.waiting.iter().max_by_key(|&(&pc, &count)| (count, Reverse(pc)))?;
        self.waiting.retain(|&other, count| {
            *count /= 2;
            other != pc && *count > 0
        });
        // A map that was once large would be slow to search.
        self.waiting.shrink_to(64);
        Some(pc)
    }

    /// The count of instructions at which the current period of sampling ends. `translated` instructions have run in regions so far.
    #[inline]
    pub fn next_sample(&mut self, now: u64, translated: u64) -> u64 {
        if !self.period.contains(&now) {
            let length = (translated / SAMPLES_PER_RUN).min(SAMPLE_PERIODS[1]);
            let length = if std::mem::take(&mut self.is_learning) { length / URGENCY } else { length };
            self.period = now..now + length.max(SAMPLE_PERIODS[0]);
        }
        self.period.end
    }

    /// Whether translated code that stops at this count of instructions has done so for a sample.
    #[inline]
    pub fn is_sample_due(&self, now: u64) -> bool {
        self.period.end.saturating_sub(now) <= MAX_STRETCH as u64
    }

    /// Credits the baseline region at `entry` with the current period. It deserves to be optimized once it has the `needed` credit.
    pub fn sample(&mut self, entry: Address, needed: u64) {
        self.is_learning = true;
        let period = self.period.end - self.period.start;
        let credit = self.credits.entry(entry).or_default();
        *credit += period;
        if *credit >= needed.max(LEAST_SAMPLES * period) && !self.deserving.contains(&entry) {
            self.deserving.push(entry);
        }
    }

    /// Takes the entry of the region that most deserves to be optimized.
    pub fn most_deserving(&mut self) -> Option<Address> {
        let index = (0..self.deserving.len()).max_by_key(|&index| self.credits[&self.deserving[index]])?;
        let entry = self.deserving.swap_remove(index);
        self.credits.remove(&entry);
        Some(entry)
    }
}
