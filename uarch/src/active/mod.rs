//! Active Memory, after Lebeck and Wood: each reference calls a handler, or not, by the state of its block.
//!
//! This is the plain definition. Translated code makes the same [`Test`] in place, and calls out only where it holds.

mod simulator;
mod states;
#[cfg(test)]
mod tests;

use std::io;

pub use simulator::{Kind, Reference, References, Simulator, Symbols};
pub use states::States;

/// The largest block.
const MAX_BLOCK_SIZE: u64 = 1 << 30;

/// Why a simulator cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ActiveError {
    /// It asks for impossible blocks.
    #[error("the simulator's blocks have {0} bytes, which must be a power of two up to 1GiB")]
    BlockSize(u64),
    /// The host refuses the addresses for its states.
    #[error("cannot reserve addresses for the table of block states: {0}; raise `ulimit -v`")]
    Table(#[from] io::Error),
}

/// A simulator and the states of its blocks.
#[derive(Debug)]
pub struct ActiveMemory<'a, S> {
    /// The simulator.
    pub simulator: &'a mut S,
    states: States,
    /// For each kind of reference and each state, whether the handler is needed.
    needs: Box<[[bool; 256]; 3]>,
    /// The simulator's period, and the instruction at which the next starts.
    ticks: Option<(u64, u64)>,
    /// How often the handler has been called.
    pub calls: u64,
}

/// What compiled code must know to look up a block. Its addresses are the host's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Table {
    /// The address of the first block's state.
    pub states: usize,
    /// An address, shifted right by this, is the number of its block.
    pub block_shift: u32,
    /// For each [`Kind`].
    pub tests: [Test; 3],
}

/// The states in which one kind of reference needs the handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    /// None.
    Never,
    /// All.
    Always,
    /// Those that have none of these bits.
    Lacks(u8),
    /// Those whose byte is not zero, in the list at this address.
    Listed(usize),
}

impl<'a, S: Simulator> ActiveMemory<'a, S> {
    /// Starts a simulator for `size` bytes of addresses.
    pub fn new(simulator: &'a mut S, size: u64) -> Result<Self, ActiveError> {
        let block_size = simulator.block_size();
        if !block_size.is_power_of_two() || block_size > MAX_BLOCK_SIZE {
            return Err(ActiveError::BlockSize(block_size));
        }
        let mut states = States::new(size, block_size)?;
        let needs = Box::new(Kind::ALL.map(|kind| std::array::from_fn(|state| simulator.needs(state as u8, kind))));
        simulator.start(&mut states);
        let ticks = simulator.period().map(|period| (period.max(1), 0));
        Ok(Self { simulator, states, needs, ticks, calls: 0 })
    }

    /// It holds for as long as this does.
    pub fn table(&self) -> Table {
        Table {
            states: self.states.address(),
            block_shift: self.states.shift(),
            tests: self.needs.each_ref().map(test),
        }
    }

    /// Looks up each block that `size` bytes at `address` touch, and calls the handler for those that need it.
    #[inline(always)]
    pub fn refer(&mut self, kind: Kind, address: u64, size: u64, pc: u64) {
        let is_in_one_block = (address ^ address.wrapping_add(size - 1)) >> self.states.shift() == 0;
        if !is_in_one_block || self.needs[kind as usize][usize::from(self.states.get(address))] {
            self.refer_to_each(kind, address, size, pc);
        }
    }

    #[inline(never)]
    fn refer_to_each(&mut self, kind: Kind, address: u64, size: u64, pc: u64) {
        let mut block = self.states.block_of(address);
        while let Some(state) = self.states.find(block).filter(|_| block < address + size) {
            if self.needs[kind as usize][usize::from(state)] {
                self.call(Reference { kind, address, size, pc, block });
            }
            block += self.states.block_size();
        }
    }

    /// Calls the handler for a reference that lies in one block, and that has passed its [`Test`].
    #[inline(always)]
    pub fn act(&mut self, kind: Kind, address: u64, size: u64, pc: u64) {
        self.call(Reference { kind, address, size, pc, block: self.states.block_of(address) });
    }

    /// Starts a period if one is due after so many `instructions`. Returns how many more there are until the next.
    pub fn tick(&mut self, instructions: u64) -> u64 {
        let Some((period, next)) = &mut self.ticks else { return u64::MAX };
        if instructions >= *next {
            self.simulator.tick(instructions, &mut self.states);
            *next = (instructions - instructions % *period).saturating_add(*period);
        }
        *next - instructions
    }

    /// Tells the simulator that the run is over.
    pub fn exit(&mut self, instructions: u64, loads: u64, stores: u64) {
        self.simulator.exit(References { instructions, loads, stores }, &self.states);
    }

    #[inline(always)]
    fn call(&mut self, reference: Reference) {
        self.calls += 1;
        self.simulator.handle(reference, &mut self.states);
    }
}

/// The cheapest test for the states that `needs` lists.
fn test(needs: &[bool; 256]) -> Test {
    let states = || (0..=u8::MAX).zip(needs);
    let bits = !states().filter(|&(_, &is_needed)| is_needed).fold(0, |bits, (state, _)| bits | state);
    match (needs.contains(&true), needs.contains(&false)) {
        (false, _) => Test::Never,
        (_, false) => Test::Always,
        _ if states().all(|(state, &is_needed)| is_needed == (state & bits == 0)) => Test::Lacks(bits),
        _ => Test::Listed(needs.as_ptr().expose_provenance()),
    }
}
