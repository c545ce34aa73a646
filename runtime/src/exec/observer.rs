//! The hooks through which a tool observes execution.

use std::ops::Range;

use crate::code::Block;
use crate::cpu::SaveArea;
use crate::memory::{Access, Memory};
use crate::{Address, Guest, Trap};

/// A micro-op sequence: the accesses that one instruction makes before, and besides, those that its opcode implies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MicroOps {
    /// The 16 stores of a window spill.
    Spill,
    /// The 16 loads of a window fill.
    Fill,
    /// Seven doublewords of a block load. The instruction's own access is the eighth.
    BlockLoad,
    /// Seven doublewords of a block store. The instruction's own access is the eighth.
    BlockStore,
}

impl MicroOps {
    /// The order in which a block load or store takes its doublewords.
    pub const BLOCK_ORDER: [u8; 8] = [1, 2, 3, 4, 5, 6, 7, 0];
    /// The bytes of a block load or store.
    pub const BLOCK_SIZE: u64 = 64;

    /// How many accesses are reported from the start of the sequence until the instruction is done with it.
    pub const fn accesses(self) -> u8 {
        if matches!(self, Self::Spill | Self::Fill) { 16 } else { Self::BLOCK_ORDER.len() as u8 }
    }
}

/// The way that an access of a bare processor takes, where that is not simply through its data cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// The load reads memory whether or not the cache has its line.
    Refill,
    /// The access goes over the bus to a device.
    Device,
    /// The access stays in the processor: it is to a register of that, or is the store of a comparison that has failed.
    Internal,
    /// The store writes the control register of the caches. Its value is given in place of an address.
    CacheControl,
    /// The store flushes both caches.
    Flush,
    /// The store flushes the data cache.
    FlushData,
}

/// Observes a guest as it runs. Every hook does nothing by default, and then costs nothing.
///
/// What the kernel does on the guest's behalf is not reported.
pub trait Observer {
    /// The instruction at `pc`, in the block at `start`, is about to be executed. It may yet trap.
    #[inline(always)]
    fn fetch(&mut self, _start: Address, _pc: Address) {}

    /// A load or store has succeeded. An atomic operation is a load and then a store.
    #[inline(always)]
    fn access(&mut self, _access: Access, _address: Address, _size: u64) {}

    /// A load or store of a bare processor has succeeded by this `route`. By default, only one that reaches memory counts as an access.
    #[inline(always)]
    fn routed_access(&mut self, route: Route, access: Access, address: Address, size: u64) {
        if route == Route::Refill {
            self.access(access, address, size);
        }
    }

    /// A prefetch instruction has named `address`, which need not be mapped.
    #[inline(always)]
    fn prefetch(&mut self, _address: Address) {}

    /// The instruction at `pc`, in the block at `start`, is about to report the accesses of a micro-op sequence.
    #[inline(always)]
    fn micro_ops(&mut self, _start: Address, _pc: Address, _sequence: MicroOps) {}

    /// The windows rotate: a `save`, `restore`, `return` or `flushw` has made its spills or its fill. `frame` is the
    /// area that `%fp` named before the instruction.
    #[inline(always)]
    fn rotate(&mut self, _frame: SaveArea) {}

    /// Whether the interpreter is to end its block after the instruction that has just retired. No other engine asks.
    #[inline(always)]
    fn ends_block(&self) -> bool {
        false
    }

    /// A block has ended, and `guest` is in the state after it. The block is empty if its first instruction trapped.
    /// The hook may run the guest further, provided that it undoes all that it did.
    #[inline(always)]
    fn block(&mut self, _guest: &mut Guest, _block: Block) {}

    /// The decoded blocks that begin in `starts` are about to be forgotten, between two blocks. Their code can then change with no
    /// further notice.
    fn code_will_change(&mut self, _guest: &mut Guest, _starts: Range<Address>) {}

    /// Bytes that lie in one page, or in two if misaligned, are about to be written. An error prevents the store.
    #[inline(always)]
    fn will_store(&mut self, _memory: &Memory, _address: Address, _size: u64) -> Result<(), Trap> {
        Ok(())
    }

    /// Slots of the register file from `first` on, which hold `values`, may be overwritten from now on.
    #[inline(always)]
    fn will_expose(&mut self, _first: usize, _values: &[u64]) {}

    /// Whether the observer wants to hear of nothing, so that instructions may be executed without it.
    fn is_idle(&self) -> bool {
        false
    }
}

/// The observer that ignores everything.
impl Observer for () {
    fn is_idle(&self) -> bool {
        true
    }
}
