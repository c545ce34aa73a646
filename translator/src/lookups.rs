//! Active Memory as an instrument: what the interpreter and translated code must agree on to make the same calls.
//!
//! Translated code may go back to a restart point that lies before a call of the handler, and a call must not be made
//! twice. So references are numbered, each call notes its number, and the interpreter passes over the lookups up to the
//! last one noted. Those after it called nothing and changed nothing, and are simply made again.

use std::sync::Arc;

use resparc_runtime::linux::Atlas;
use resparc_runtime::memory::Access;
use resparc_runtime::{Address, Burst, Guest, Observer};
use resparc_uarch::active::{ActiveMemory, Description, Kind, MAX_QUEUED, Simulator, Table, Test};

use crate::probes::Instrument;
use crate::site::Pending;

/// Where translated code looks up the state of a block. It changes the speed of a run, and nothing else.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lookup {
    /// After each reference, as Fast-Cache does.
    #[default]
    Inline,
    /// In a small routine that all references share, as Fast-Cache-Indirect does.
    Indirect,
    /// In Rust, after a full call on every reference.
    Call,
}

/// The instrument that feeds a simulator.
pub struct Watcher<'a, S> {
    /// The simulator and its states.
    pub memory: ActiveMemory<'a, S>,
    /// The account of its lookups.
    pub lookups: Lookups,
    /// The names that the simulator was last given.
    pub atlas: Option<Arc<Atlas>>,
    /// How many accesses of a block transfer are still to come.
    burst: u8,
}

/// The account of lookups, which both engines keep.
#[derive(Debug)]
pub struct Lookups {
    pub(crate) table: Table,
    pub(crate) placement: Lookup,
    /// By [`Kind`].
    pub counts: [u64; 3],
    /// The instruction that the interpreter is executing.
    pub(crate) pc: Address,
    /// Of the references since translated code was entered, the number of the last that called out, in a [`Tally`].
    pub(crate) handled: Box<i64>,
    /// How many lookups the interpreter must pass over.
    repeats: u64,
}

/// The word in the pinned register of a region with lookups: the budget of instructions on top, and below it the counts
/// of fetches, of stores, and of all references. So one addition charges them all.
#[derive(Clone, Copy)]
pub(crate) struct Tally(pub i64);

impl Tally {
    /// The most instructions that fit, if each makes a fetch and the eight accesses of a block transfer.
    pub const MAX_ALLOWANCE: u64 = (1 << 14) - 1;
    const STORES: u32 = 18;
    const FETCHES: u32 = Self::STORES + 17;
    const BUDGET: u32 = Self::FETCHES + 14;

    pub fn new(budget: i64) -> Self {
        Self(budget << Self::BUDGET)
    }

    /// What charges `pending`.
    pub fn price(pending: Pending) -> i64 {
        let [loads, stores, fetches] = pending.references.map(i64::from);
        let counts = loads + stores + fetches + (stores << Self::STORES) + (fetches << Self::FETCHES);
        counts - (i64::from(pending.instructions) << Self::BUDGET)
    }

    fn field(self, start: u32, end: u32) -> u64 {
        (self.0 as u64 & ((1 << end) - 1)) >> start
    }
}

const _: () = assert!(9 * Tally::MAX_ALLOWANCE <= MAX_QUEUED as u64);

impl Lookups {
    /// Whether translated code must wait, because the interpreter has yet to reach the last call that it made.
    pub(crate) fn is_repeating(&self) -> bool {
        self.repeats > 0
    }

    /// Takes in the counts of translated code that has stopped at a site. Returns what is left of its budget there.
    pub(crate) fn settle(&mut self, tally: Tally, pending: Pending) -> i64 {
        let tally = Tally(tally.0.wrapping_add(Tally::price(pending)));
        let all = tally.field(0, Tally::STORES);
        let (stores, fetches) =
            (tally.field(Tally::STORES, Tally::FETCHES), tally.field(Tally::FETCHES, Tally::BUDGET));
        for (count, more) in self.counts.iter_mut().zip([all - stores - fetches, stores, fetches]) {
            *count += more;
        }
        self.repeats = Tally(std::mem::take(&mut *self.handled)).field(0, Tally::STORES).saturating_sub(all);
        tally.0 >> Tally::BUDGET
    }
}

/// Whether the instruction at `pc`, in the basic block at `start`, makes a lookup.
#[inline(always)]
pub(crate) fn is_fetch_looked_up(table: &Table, start: Address, pc: Address) -> bool {
    table.tests[Kind::Fetch as usize] != Test::Never && (pc == start || pc.is_aligned(1 << table.block_shift))
}

impl<'a, S: Simulator> Watcher<'a, S> {
    /// An instrument that has seen nothing yet.
    pub fn new(mut memory: ActiveMemory<'a, S>, placement: Lookup) -> Self {
        let table = memory.table();
        let lookups = Lookups { table, placement, counts: [0; 3], pc: Address(0), handled: Box::new(0), repeats: 0 };
        Self { memory, lookups, atlas: None, burst: 0 }
    }

    #[inline(always)]
    fn refer(&mut self, kind: Kind, address: Address, size: u64) {
        self.lookups.counts[kind as usize] += 1;
        match self.lookups.repeats {
            0 => self.memory.refer(kind, address.0, size, self.lookups.pc.0),
            _ => self.lookups.repeats -= 1,
        }
    }
}

impl<S: Simulator> Observer for Watcher<'_, S> {
    #[inline(always)]
    fn fetch(&mut self, start: Address, pc: Address) {
        self.lookups.pc = pc;
        if is_fetch_looked_up(&self.lookups.table, start, pc) {
            self.refer(Kind::Fetch, pc, 4);
        }
    }

    /// The first doubleword of a block transfer is reported last. A simulator gets them in the order of their addresses.
    #[inline(always)]
    fn access(&mut self, access: Access, address: Address, size: u64) {
        let kind = if access == Access::Write { Kind::Store } else { Kind::Load };
        match self.burst {
            0 => return self.refer(kind, address, size),
            1 => (0..8).for_each(|part| self.refer(kind, address + part * size, size)),
            _ => {}
        }
        self.burst -= 1;
    }

    fn burst(&mut self, _: Address, _: Address, burst: Burst) {
        self.burst = if matches!(burst, Burst::BlockLoad | Burst::BlockStore) { 8 } else { 0 };
    }
}

impl<S: Simulator> Instrument for Watcher<'_, S> {
    #[inline(always)]
    fn lookups(&mut self) -> Option<&mut Lookups> {
        Some(&mut self.lookups)
    }

    #[inline(always)]
    fn handle(&mut self, kind: Kind, is_looked_up: bool, address: u64, description: Description) {
        match is_looked_up {
            true => self.memory.act(kind, address, description),
            false => self.memory.refer(kind, address, description.size(), description.pc()),
        }
    }

    fn make_room(&mut self, _: &mut Guest) {
        self.memory.flush();
    }

    fn follows_mappings(&self) -> bool {
        self.memory.wants_symbols()
    }
}
