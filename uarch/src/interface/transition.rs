//! What a pipeline trace says of one operation.

use super::operation::Class;

/// A move of an operation on its way through the pipeline. One that retires or is squashed gives up its position to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the fields are described with their variants")]
pub enum Transition {
    /// The operation has entered the fetch buffer, for the instruction at `address`. If it is not that instruction itself,
    /// it is further work such as a spill.
    Fetched { address: u64, class: Class, is_instruction: bool, is_on_wrong_path: bool },
    /// The operation needs the result of the one at this position among those in flight, where the oldest is at 0.
    Needs(usize),
    /// The operation has entered an issue queue.
    Queued,
    /// The operation is complete after `latency` cycles, which may be 0, and which a cache or TLB miss has lengthened if
    /// it `missed`.
    Issued { latency: u32, missed: bool },
    /// A load waits for an older store.
    AwaitsStore,
    /// A load or store waits for an MSHR, a translation or the store buffer.
    AwaitsMemory,
    /// The operation is to be fetched again, since it is or follows a load that has passed a store to its bytes.
    Refetched,
    /// The operation has reached a stage of an in-order core.
    Entered(Stage),
    /// The operation has retired.
    Retired,
    /// The operation was on a wrong path, which has ended, or a trap has taken its place.
    Squashed,
}

/// A stage of an in-order core, after fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the stages have their names in LEON3's manual")]
pub enum Stage {
    Decode,
    RegisterAccess,
    Execute,
    Memory,
    Exception,
}
