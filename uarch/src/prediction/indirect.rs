//! The predictor of indirect targets, after Seznec's ITTAGE: tagged tables of targets, indexed by ever longer histories.
//!
//! The table with the longest history whose tag matches provides the target. If none matches, the BTB does.

use super::history::{History, HistoryHash, lengths};
use crate::machine::IndirectTables;

const TAG_BITS: u32 = 12;
/// The bits of history that a hash of an indirect target adds. A conditional branch adds one.
const TARGET_BITS: u32 = 4;
const MAX_CONFIDENCE: u8 = 3;

#[derive(Debug)]
pub(super) struct IndirectPredictor {
    /// The tagged tables, the shortest history first.
    tables: Box<[TargetTable]>,
    history: History,
}

#[derive(Debug)]
struct TargetTable {
    entries: Box<[TargetEntry]>,
    hash: HistoryHash,
}

#[derive(Clone, Copy, Debug, Default)]
struct TargetEntry {
    target: u64,
    /// The tag, or 0 if the entry is empty.
    tag: u16,
    /// How many wrong predictions the target survives. An entry with any confidence is not replaced.
    confidence: u8,
}

impl IndirectPredictor {
    /// An untrained predictor, unless the `settings` give it no table.
    pub fn new(&IndirectTables { tables, entries, min_history, max_history }: &IndirectTables) -> Option<Self> {
        let table = |length| TargetTable {
            entries: vec![TargetEntry::default(); entries as usize].into(),
            hash: HistoryHash::new(length, entries, TAG_BITS),
        };
        (tables > 0).then(|| Self {
            tables: lengths(tables, min_history, max_history).map(table).collect(),
            history: History::new(max_history),
        })
    }

    /// The target of the jump at `address`, if a table has one.
    pub fn predict(&self, address: u64) -> Option<u64> {
        let table = &self.tables[self.provider(address)?];
        Some(table.entries[table.hash.index(address)].target)
    }

    /// Learns the target of the jump at `address`. If that `was_known` neither here nor to the BTB, it takes an entry with a longer
    /// history.
    pub fn train(&mut self, address: u64, target: u64, was_known: bool) {
        let provider = self.provider(address);
        if let Some(provider) = provider {
            let entry = self.tables[provider].entry_mut(address);
            match entry.confidence {
                confidence if entry.target == target => entry.confidence = MAX_CONFIDENCE.min(confidence + 1),
                0 => entry.target = target,
                _ => entry.confidence -= 1,
            }
        }
        if !was_known {
            self.allocate(provider.map_or(0, |provider| provider + 1), address, target);
        }
        let hash = target.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (1..=TARGET_BITS).for_each(|bit| self.remember(hash >> (u64::BITS - bit) & 1 != 0));
    }

    /// Adds a bit to the history.
    #[inline]
    pub fn remember(&mut self, bit: bool) {
        self.history.push(bit, self.tables.iter_mut().map(|table| &mut table.hash));
    }

    fn provider(&self, address: u64) -> Option<usize> {
        self.tables.iter().rposition(|table| table.entries[table.hash.index(address)].tag == table.hash.tag(address))
    }

    /// Takes the first entry with no confidence, from table `first` on. Each that it passes over loses some.
    fn allocate(&mut self, first: usize, address: u64, target: u64) {
        for table in &mut self.tables[first..] {
            let tag = table.hash.tag(address);
            let entry = table.entry_mut(address);
            if entry.confidence == 0 {
                return *entry = TargetEntry { target, tag, confidence: 0 };
            }
            entry.confidence -= 1;
        }
    }
}

impl TargetTable {
    fn entry_mut(&mut self, address: u64) -> &mut TargetEntry {
        &mut self.entries[self.hash.index(address)]
    }
}
