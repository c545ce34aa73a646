//! What the writer of a memory-system simulator sees.

use std::sync::Arc;

use super::States;

/// A simulator of a memory system.
///
/// Memory is divided into aligned blocks, each with a byte of state that starts as 0. A reference calls
/// [`handle`](Self::handle) only if the simulator [`needs`](Self::needs) that for its kind and its block's state. Any
/// other reference costs a few host instructions.
///
/// # Panics in a callback
///
/// A panic cannot unwind through translated code. So with the translator, a panic in [`handle`](Self::handle) aborts the
/// process after its message if translated code has made the call, and unwinds if the interpreter has. Which of them makes a
/// call can differ from run to run. With the interpreter as the engine, and in every other method, a panic unwinds out of
/// `Simulation::watch` and ends the run without [`exit`](Self::exit). Under `panic = "abort"`, every panic aborts.
pub trait Simulator {
    /// The bytes in a block: a power of two, up to 1 GiB. It is asked once.
    fn block_size(&self) -> u64;

    /// Whether a reference of this kind to a block in this state calls the handler. It is asked once for each pair.
    ///
    /// A lookup is fastest if the answer has the form `state & BITS == 0`. A kind that no state needs is not looked up.
    fn needs(&self, state: u8, kind: Kind) -> bool;

    /// Deals with a reference. A reference that touches several blocks comes once for each that needs it, lowest first.
    fn handle(&mut self, reference: Reference, states: &mut States);

    /// Handles all `references` that have passed the [filter](Self::filter) at once, if it can do so with no look at the states, and
    /// tells whether it has.
    #[doc(hidden)]
    fn handle_all(&mut self, _references: impl ExactSizeIterator<Item = Reference>) -> bool
    where
        Self: Sized,
    {
        false
    }

    /// A filter that decides which references call the handler, in place of [`needs`](Self::needs). It is asked once.
    ///
    /// The calls then come later than their references, in the same order, and each costs a fraction of what it did.
    fn filter(&self) -> Option<Filter> {
        None
    }

    /// Prepares the simulator and the states, before the program starts.
    fn start(&mut self, _states: &mut States) {}

    /// Tells the simulator that the run has ended, however it did. A process that the program has forked does not call it.
    fn exit(&mut self, _references: References, _states: &States) {}

    /// The measured instructions from one [`tick`](Self::tick) to the next, if the simulator wants any. It is asked once.
    fn period(&self) -> Option<u64> {
        None
    }

    /// Starts a period, before its first instruction, with the number of instructions measured so far. A period is drawn out to
    /// the end of a basic block, which is at most 31 instructions later.
    fn tick(&mut self, _instructions: u64, _states: &mut States) {}

    /// Whether to call [`symbols`](Self::symbols), for which the program's files must be read.
    fn wants_symbols(&self) -> bool {
        false
    }

    /// Gets the names that hold from now on: before the first reference, and whenever the program's layout has changed.
    fn symbols(&mut self, _symbols: Arc<dyn Symbols>) {}
}

/// A kind of reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A read of data.
    Load,
    /// A write of data.
    Store,
    /// The fetch of an instruction that starts either a basic block or a block of memory.
    Fetch,
}

impl Kind {
    /// Every kind of reference.
    pub const ALL: [Self; 3] = [Self::Load, Self::Store, Self::Fetch];
}

/// A reference that needs the handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Reference {
    /// Whether the reference is a load, a store or a fetch.
    pub kind: Kind,
    /// The address of the reference's first byte.
    pub address: u64,
    /// The reference's length in bytes.
    pub size: u64,
    /// The address of the instruction that makes the reference.
    pub pc: u64,
    /// The first byte of the block that this call is for. It is above `address` if the reference started in another.
    pub block: u64,
}

/// All that was measured, whether or not it needed the handler.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct References {
    /// Instructions retired.
    pub instructions: u64,
    /// Loads executed.
    pub loads: u64,
    /// Stores executed.
    pub stores: u64,
}

/// The names of what lies in a program's memory.
pub trait Symbols: Send + Sync {
    /// The demangled name of the function that holds `address`.
    fn function_at(&self, address: u64) -> Option<String>;

    /// The demangled name of the variable that holds `address`. Where there is none, the name of the area in brackets:
    /// `[stack]`, `[heap]`, `[anonymous]` for other memory that the program has mapped, or a file's, as `[libc.so.6]`.
    fn data_at(&self, address: u64) -> &str;
}

/// Two direct-mapped caches of blocks, whose hits a [`Simulator`] does not need.
///
/// A hit in either is a hit on the most recently used line of any cache with that line and at least as many sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Filter {
    /// The blocks in the cache for loads and stores: a power of two up to 2^26, or 0 if none of those is needed.
    pub data_frames: u64,
    /// The blocks in the cache for fetches: a power of two up to 2^26, or 0 if no fetch is needed.
    pub fetch_frames: u64,
    /// Whether the first store to a block that a load has brought in is needed too.
    pub first_stores: bool,
}
