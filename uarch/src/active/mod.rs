//! Active Memory, after Lebeck and Wood: each reference calls a handler, or not, by the state of its block.
//!
//! This is the plain definition. Translated code makes the same [`Test`] in place, and calls out only where it holds.

mod filter;
mod simulator;
mod states;
mod table;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;

use filter::FilterCaches;
pub use filter::{Admission, MissQueue};
pub use simulator::{Filter, Kind, Reference, References, Simulator, Symbols};
pub use states::States;
pub use table::{Description, Table, Test};

/// The largest block.
const MAX_BLOCK_SIZE: u64 = 1 << 30;

/// Why a simulator cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ActiveError {
    /// The simulator asks for impossible blocks.
    #[error("the simulator's blocks have {0} bytes, which must be a power of two up to 1GiB")]
    BlockSize(u64),
    /// The simulator asks for an impossible filter.
    #[error("the simulator's filter has {0} frames, which must be 0 or a power of two up to 2^26")]
    Frames(u64),
    /// The host refuses the addresses for the simulator's states.
    #[error("cannot reserve addresses for the table of block states: {0}; raise `ulimit -v`")]
    Table(#[from] io::Error),
}

/// A simulator and the states of its blocks.
#[derive(Debug)]
pub struct ActiveMemory<'a, S> {
    simulator: &'a mut S,
    /// The simulator's states. Translated code has their address, so the simulator never gets hold of this view.
    states: States,
    /// The view of the same states that the simulator's callbacks get.
    lent: States,
    /// The simulator's filter, if it has one, and the filter's own states, which then decide on calls.
    filter: Option<(FilterCaches, States)>,
    /// For each kind of reference and each state, whether the handler is needed.
    needs: Box<[[bool; 256]; 3]>,
    /// The simulator's period, and the instruction at which the next starts.
    ticks: Option<(u64, u64)>,
    calls: u64,
}

impl<'a, S: Simulator> ActiveMemory<'a, S> {
    /// Starts a simulator for `size` bytes of addresses.
    pub fn new(simulator: &'a mut S, size: u64) -> Result<Self, ActiveError> {
        let block_size = simulator.block_size();
        if !block_size.is_power_of_two() || block_size > MAX_BLOCK_SIZE {
            return Err(ActiveError::BlockSize(block_size));
        }
        // The first table gets the better address.
        let filter = match simulator.filter() {
            Some(filter) => Some((FilterCaches::new(filter)?, States::new(size, block_size)?)),
            None => None,
        };
        let states = States::new(size, block_size)?;
        let needs = |state, kind| match &filter {
            Some((frames, _)) => frames.needs(state, kind),
            None => simulator.needs(state, kind),
        };
        let needs = Box::new(Kind::ALL.map(|kind| std::array::from_fn(|state| needs(state as u8, kind))));
        let mut lent = states.view();
        simulator.start(&mut lent);
        lent.reclaim(&states);
        let ticks = simulator.period().map(|period| (period.max(1), 0));
        Ok(Self { simulator, states, lent, filter, needs, ticks, calls: 0 })
    }

    /// What compiled code needs for its lookups. The addresses in it are valid until `self` is dropped.
    pub fn table(&mut self) -> Table {
        Table {
            states: self.deciding().address(),
            block_shift: self.states.shift(),
            tests: self.needs.each_ref().map(Test::new),
            admissions: self.filter.as_mut().map(|(frames, _)| Kind::ALL.map(|kind| frames.admission(kind))),
        }
    }

    /// Looks up each block that `size` bytes at `address` touch, and calls the handler for those that need it.
    #[inline(always)]
    pub fn refer(&mut self, kind: Kind, address: u64, size: u64, pc: u64) {
        let is_in_one_block = (address ^ address.wrapping_add(size - 1)) >> self.states.shift() == 0;
        if !is_in_one_block || self.needs[kind as usize][usize::from(self.deciding().get(address))] {
            self.refer_to_each(kind, address, size, pc);
        }
    }

    /// Calls the handler for a reference that lies in one block and has passed its [`Test`]. There must be no filter.
    #[inline(always)]
    pub fn act(&mut self, kind: Kind, address: u64, description: Description) {
        self.handle(description.at(kind, address, &self.states));
    }

    /// The queue that compiled code adds the filter's misses to, if the simulator has a filter.
    #[inline]
    pub fn miss_queue(&self) -> Option<&MissQueue> {
        self.filter.as_ref().map(|(frames, _)| &*frames.queue)
    }

    /// Calls the handler for the references that compiled code has queued.
    #[inline(never)]
    pub fn flush(&mut self) {
        let Self { simulator, states, lent, filter: Some((frames, _)), calls, .. } = self else { return };
        let queued = frames.queue.take();
        *calls += queued.len() as u64;
        let reference = |&[address, word]: &[u64; 2]| Description(word).at(Description(word).kind(), address, states);
        if simulator.handle_all(queued.iter().map(reference)) {
            return;
        }
        for reference in queued.iter().map(reference) {
            simulator.handle(reference, lent);
            lent.reclaim(states);
        }
    }

    /// Whether the simulator wants [symbols](Self::set_symbols).
    pub fn wants_symbols(&self) -> bool {
        self.simulator.wants_symbols()
    }

    /// Gives the simulator the symbols that hold from now on.
    pub fn set_symbols(&mut self, symbols: Arc<dyn Symbols>) {
        self.flush();
        self.simulator.symbols(symbols);
    }

    /// Starts a period if one is due after so many `instructions`. Returns how many more there are until the next.
    pub fn tick(&mut self, instructions: u64) -> u64 {
        self.flush();
        let Some((period, next)) = &mut self.ticks else { return u64::MAX };
        if instructions >= *next {
            self.simulator.tick(instructions, &mut self.lent);
            self.lent.reclaim(&self.states);
            *next = (instructions - instructions % *period).saturating_add(*period);
        }
        *next - instructions
    }

    /// Tells the simulator that the run is over.
    pub fn exit(&mut self, instructions: u64, loads: u64, stores: u64) {
        self.flush();
        self.simulator.exit(References { instructions, loads, stores }, &self.states);
    }

    /// How often the handler has been called.
    pub fn calls(&self) -> u64 {
        self.calls
    }

    #[inline(always)]
    fn handle(&mut self, reference: Reference) {
        self.calls += 1;
        self.simulator.handle(reference, &mut self.lent);
        self.lent.reclaim(&self.states);
    }

    /// The states that decide on calls: the filter's if there is one, and else the simulator's.
    #[inline(always)]
    fn deciding(&self) -> &States {
        self.filter.as_ref().map_or(&self.states, |(_, states)| states)
    }

    #[inline(never)]
    fn refer_to_each(&mut self, kind: Kind, address: u64, size: u64, pc: u64) {
        self.flush();
        let mut block = self.states.block_of(address);
        while let Some(state) = self.deciding().find(block).filter(|_| block < address + size) {
            if self.needs[kind as usize][usize::from(state)] {
                if let Some((frames, states)) = &mut self.filter {
                    frames.admit(kind, block, states);
                }
                self.handle(Reference { kind, address, size, pc, block });
            }
            block += self.states.block_size();
        }
    }
}
