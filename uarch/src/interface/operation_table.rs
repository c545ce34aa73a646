//! The operations of every event seen so far, numbered so that a configuration can name them briefly.

use std::ops::{Index, Range};

use rustc_hash::FxHashMap;

use super::by_address::ByAddress;
use super::operation::{Operation, Program};
use super::queues::Event;

/// The most forgotten operations that are kept, or as many as there are others.
const MAX_FORGOTTEN: usize = 1 << 16;

/// A core's memory of what the [`Program`] has described. Indexing it by a number gives that operation.
#[derive(Debug, Default)]
pub struct OperationTable {
    operations: Vec<Operation>,
    /// The address of each operation's instruction.
    addresses: Vec<u64>,
    events: FxHashMap<Event, Range<u32>>,
    /// The keys of `events`.
    by_address: ByAddress<Event>,
    /// How many of the operations belong to events that were forgotten.
    forgotten: usize,
}

impl OperationTable {
    /// The numbers of the operations of `event`.
    pub fn operations(&mut self, event: Event, program: &dyn Program) -> Range<u32> {
        let describe = || {
            let start = self.operations.len() as u32;
            if event != Event::END {
                program.describe(event, &mut self.operations);
            }
            self.by_address.insert(event, event.code());
            let new = &self.operations[start as usize..];
            self.addresses.extend(new.iter().map(|operation| event.address() + u64::from(operation.offset)));
            start..self.operations.len() as u32
        };
        self.events.entry(event.code()).or_insert_with(describe).clone()
    }

    /// The address of the instruction that the operation with this number belongs to.
    pub fn address(&self, index: u32) -> u64 {
        self.addresses[index as usize]
    }

    /// Forgets the events that begin in `starts`. Their operations keep their numbers, so every configuration stays valid.
    pub(crate) fn forget(&mut self, starts: Range<u64>) {
        for event in self.by_address.take(starts) {
            self.forgotten += self.events.remove(&event).map_or(0, |numbers| numbers.len());
        }
    }

    /// Whether forgotten operations take so much of the table that it should be started afresh.
    pub(crate) fn is_mostly_forgotten(&self) -> bool {
        self.forgotten > MAX_FORGOTTEN.max(self.operations.len() / 2)
    }

    /// Numbers an operation of the `old` table, as one that belongs to no known event.
    pub fn inherit(&mut self, old: &Self, index: u32) -> u32 {
        self.operations.push(old[index]);
        self.addresses.push(old.address(index));
        self.operations.len() as u32 - 1
    }
}

impl Index<u32> for OperationTable {
    type Output = Operation;

    #[inline]
    fn index(&self, index: u32) -> &Operation {
        &self.operations[index as usize]
    }
}
