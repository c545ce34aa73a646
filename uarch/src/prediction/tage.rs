//! Seznec and Michaud's TAGE: tagged tables indexed by ever longer histories, in front of a table of two-bit counters.
//!
//! The table with the longest history whose tag matches *provides* the prediction, and the next one gives the
//! *alternative*. A mispredict allocates an entry in a table with a longer history than the provider's.

use super::history::{History, HistoryHash, lengths};
use super::{Bimodal, Predictor};
use crate::machine::TageTables;

/// The branches after which every entry's usefulness is halved.
const AGING_PERIOD: u32 = 1 << 18;

/// A TAGE predictor.
#[derive(Debug)]
pub struct Tage {
    base: Bimodal,
    /// The tagged tables, the shortest history first.
    tables: Box<[TaggedTable]>,
    /// The outcomes of the latest branches.
    history: History,
    /// A counter from -8 to 7. Unless it is negative, the alternative has been a better guide than an entry that is new.
    use_alternative: i8,
    branches: u32,
}

#[derive(Debug)]
struct TaggedTable {
    entries: Box<[TaggedEntry]>,
    hash: HistoryHash,
}

#[derive(Clone, Copy, Debug, Default)]
struct TaggedEntry {
    /// The tag, or 0 if the entry is empty.
    tag: u16,
    /// A counter from -4 to 3. Unless it is negative, it predicts taken.
    counter: i8,
    /// From 0 to 3: how often the entry has been right where the alternative was wrong.
    useful: u8,
}

/// What the tables say of one branch.
struct BranchLookup {
    provider: Option<usize>,
    provided: bool,
    alternative: bool,
    is_new: bool,
}

impl Tage {
    pub(super) fn new(base: Bimodal, settings: &TageTables) -> Self {
        let table = |length| TaggedTable {
            entries: vec![TaggedEntry::default(); settings.entries as usize].into(),
            hash: HistoryHash::new(length, settings.entries, settings.tag_bits),
        };
        let tables = lengths(settings.tables, settings.min_history, settings.max_history).map(table).collect();
        Self { base, tables, history: History::new(settings.max_history), use_alternative: 0, branches: 0 }
    }

    pub(super) fn predict(&self, address: u64) -> bool {
        self.choose(&self.look_up(address))
    }

    /// Returns the prediction, and then learns the outcome. The two share one lookup.
    pub(super) fn predict_and_train(&mut self, address: u64, taken: bool) -> bool {
        let lookup = self.look_up(address);
        let prediction = self.choose(&lookup);
        let BranchLookup { provider, provided, alternative, is_new } = lookup;
        match provider {
            Some(provider) => {
                let entry = self.tables[provider].entry_mut(address);
                entry.counter = nudge(entry.counter, taken, 4);
                if provided != alternative {
                    entry.useful =
                        if provided == taken { (entry.useful + 1).min(3) } else { entry.useful.saturating_sub(1) };
                    if is_new {
                        self.use_alternative = nudge(self.use_alternative, alternative == taken, 8);
                    }
                }
            }
            None => self.base.train(address, taken),
        }
        if prediction != taken && provided != taken {
            self.allocate(provider.map_or(0, |provider| provider + 1), address, taken);
        }
        self.remember(taken);
        prediction
    }

    fn look_up(&self, address: u64) -> BranchLookup {
        let tables = self.tables.iter().enumerate().rev();
        let mut matches = tables.filter_map(|(number, table)| Some((number, table.find(address)?)));
        let (provider, runner_up) = (matches.next(), matches.next());
        let says =
            |found: Option<(_, TaggedEntry)>| found.map_or(self.base.predict(address), |(_, entry)| entry.counter >= 0);
        BranchLookup {
            provider: provider.map(|(number, _)| number),
            provided: says(provider),
            alternative: says(runner_up),
            is_new: provider.is_some_and(|(_, entry)| entry.useful == 0 && matches!(entry.counter, -1 | 0)),
        }
    }

    fn choose(&self, lookup: &BranchLookup) -> bool {
        if lookup.is_new && self.use_alternative >= 0 { lookup.alternative } else { lookup.provided }
    }

    /// Takes the first useless entry from table `first` on. If there is none, each of them becomes less useful.
    fn allocate(&mut self, first: usize, address: u64, taken: bool) {
        let tables = &mut self.tables[first..];
        match tables.iter_mut().find(|table| table.entries[table.hash.index(address)].useful == 0) {
            Some(table) => {
                *table.entry_mut(address) =
                    TaggedEntry { tag: table.hash.tag(address), counter: if taken { 0 } else { -1 }, useful: 0 };
            }
            None => tables.iter_mut().for_each(|table| table.entry_mut(address).useful -= 1),
        }
    }

    fn remember(&mut self, taken: bool) {
        self.history.push(taken, self.tables.iter_mut().map(|table| &mut table.hash));
        self.branches = (self.branches + 1) % AGING_PERIOD;
        if self.branches == 0 {
            self.tables.iter_mut().flat_map(|table| &mut table.entries).for_each(|entry| entry.useful /= 2);
        }
    }
}

impl TaggedTable {
    fn find(&self, address: u64) -> Option<TaggedEntry> {
        Some(self.entries[self.hash.index(address)]).filter(|entry| entry.tag == self.hash.tag(address))
    }

    fn entry_mut(&mut self, address: u64) -> &mut TaggedEntry {
        &mut self.entries[self.hash.index(address)]
    }
}

/// Moves a counter that saturates at `-limit` and `limit - 1`.
fn nudge(counter: i8, up: bool, limit: i8) -> i8 {
    (counter + if up { 1 } else { -1 }).clamp(-limit, limit - 1)
}
