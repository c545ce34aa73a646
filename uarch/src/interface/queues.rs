//! What a front end tells the timing model: the blocks that it executed, and the addresses that they touched.

use super::append_buffer::{AppendBuffer, Record};

/// How fetch goes on after a block, on the path that the predictor chose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// Fetch goes on with the next instructions.
    Sequential,
    /// Fetch goes on at a target that decode computes.
    Direct,
    /// Fetch goes on at a target that is known once the latest [`Class::Jump`](crate::Class::Jump) has executed.
    Indirect,
    /// Fetch goes on at a target that the BTB or the return stack has predicted, in the next cycle.
    Predicted,
}

/// A run of consecutive instructions that was executed, and the outcome of the branch that ends it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Event(u64);

impl Event {
    /// No instruction follows: the program has ended, or a wrong path can go no further.
    pub const END: Self = Self(0);
    /// An event that no front end queues.
    pub(crate) const IMPOSSIBLE: Self = Self::END.mispredicted();
    const OUTCOME_BITS: u64 = 7;

    /// A block of `length` instructions, at least one, from an `address` of 48 bits. The `variant`, below 32, is for the
    /// [`Program`](crate::Program) to tell apart different work at one address.
    #[inline]
    pub const fn new(address: u64, length: u8, variant: u8, flow: Flow) -> Self {
        Self(address << 16 | (length as u64) << 8 | (variant as u64) << 3 | (flow as u64) << 1)
    }

    /// Says that the latest branch, or the target of the latest jump, was mispredicted, so that what follows this block is a wrong path.
    #[inline]
    #[must_use]
    pub const fn mispredicted(self) -> Self {
        Self(self.0 | 1)
    }

    /// The address of the first instruction.
    #[inline]
    pub const fn address(self) -> u64 {
        self.0 >> 16
    }

    /// The number of instructions.
    pub const fn length(self) -> u8 {
        (self.0 >> 8) as u8
    }

    /// The number that tells apart different work at one address.
    pub const fn variant(self) -> u8 {
        self.0 as u8 >> 3
    }

    /// The word that the queue holds.
    #[inline]
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// How fetch goes on after the block.
    #[inline]
    pub const fn flow(self) -> Flow {
        match self.0 >> 1 & 3 {
            0 => Flow::Sequential,
            1 => Flow::Direct,
            2 => Flow::Indirect,
            _ => Flow::Predicted,
        }
    }

    /// Whether a wrong path follows the block.
    #[inline]
    pub const fn is_mispredicted(self) -> bool {
        self.0 & 1 != 0
    }

    /// What all events with the same operations have in common.
    #[inline]
    pub(crate) const fn code(self) -> Self {
        Self(self.0 & !Self::OUTCOME_BITS)
    }
}

/// A load or a store that was executed. A prefetch is a load of one byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Access(u64);

impl Access {
    /// How far up the word the address lies. The bits below hold the size and the direction.
    pub const ADDRESS_SHIFT: u32 = 8;

    /// An access to `size` bytes, fewer than 128, at an `address` of 56 bits.
    #[inline]
    pub const fn new(address: u64, size: u64, is_store: bool) -> Self {
        Self(address << Self::ADDRESS_SHIFT | size << 1 | is_store as u64)
    }

    /// The access of a prefetch instruction.
    #[inline]
    pub const fn prefetch(address: u64) -> Self {
        Self::new(address, 1, false)
    }

    /// The word that the queue holds.
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// The address of the access's first byte.
    #[inline]
    pub const fn address(self) -> u64 {
        self.0 >> Self::ADDRESS_SHIFT
    }

    /// Whether this is a store to any byte that `load` reads.
    #[inline]
    pub(crate) const fn feeds(self, load: Self) -> bool {
        self.feeding(load) < 0
    }

    /// Whether any of `older` [feeds](Self::feeds) this load. It has no branch, so the host tests several at a time.
    #[inline]
    pub(crate) fn is_fed_by_any(self, older: &[Self]) -> bool {
        older.iter().fold(0, |any, access| any | access.feeding(self)) < 0
    }

    /// A number that is negative if this is a store, and each of the two accesses starts before the other ends.
    #[inline(always)]
    const fn feeding(self, load: Self) -> i64 {
        let before_end = self.address().wrapping_sub(load.address() + load.size());
        let after_start = load.address().wrapping_sub(self.address() + self.size());
        (self.0 << 63 & before_end & after_start) as i64
    }

    /// Whether this access has all the bytes of `other`.
    #[inline]
    pub(crate) const fn covers(self, other: Self) -> bool {
        self.address() <= other.address() && other.address() + other.size() <= self.address() + self.size()
    }

    /// Whether the access writes.
    #[inline]
    pub const fn is_store(self) -> bool {
        self.0 & 1 != 0
    }

    /// The number of bytes accessed.
    #[inline]
    pub const fn size(self) -> u64 {
        (self.0 as u8 >> 1) as u64
    }
}

// SAFETY: an event is one integer.
unsafe impl Record for Event {}
// SAFETY: an access is one integer.
unsafe impl Record for Access {}

const EVENTS: usize = 1 << 13;
const ACCESSES: usize = 1 << 14;
/// The accesses that can still be in flight when the queues have been consumed.
const IN_FLIGHT: usize = 2 * crate::machine::MAX_IN_FLIGHT as usize;
/// The entries that are kept free for one more block, whatever it does.
const RESERVE: usize = 2048;

/// A position in the queue of accesses.
#[derive(Clone, Copy, Debug)]
pub struct AccessMark(usize);

/// Events and accesses in program order. Translated code appends to both in place.
#[derive(Debug)]
pub struct Queues {
    /// The accesses before this one belong to events that were consumed.
    pub(crate) consumed: usize,
    /// How many accesses have been dropped from the front.
    dropped: usize,
    events: AppendBuffer<Event, EVENTS>,
    pub(crate) accesses: AppendBuffer<Access, ACCESSES>,
}

impl Queues {
    /// The [free space](Self::free_space) that consuming the queues is sure to leave, with some to spare.
    pub const RUN_AHEAD: usize = 4096;

    /// Empty queues.
    pub fn new() -> Box<Self> {
        let events = AppendBuffer::new(Event::END);
        let accesses = AppendBuffer::new(Access(0));
        Box::new(Self { consumed: 0, dropped: 0, events, accesses })
    }

    /// How many more instructions fit, if each adds at most one event and one access. Beyond that there is always space
    /// for one block with up to 2048 of each.
    #[inline]
    pub fn free_space(&self) -> usize {
        self.events.free_space().min(self.accesses.free_space()).saturating_sub(RESERVE)
    }

    /// Appends an event, whose accesses are already queued.
    #[inline]
    pub fn push_event(&mut self, event: Event) {
        self.events.push(event);
    }

    /// Appends an access.
    #[inline]
    pub fn push_access(&mut self, access: Access) {
        self.accesses.push(access);
    }

    /// Says that no instruction follows those queued: the program has ended, or a wrong path can go no further.
    pub fn push_end(&mut self) {
        self.push_event(Event::END);
    }

    /// Names the position of the next access.
    #[inline]
    pub fn mark(&self) -> AccessMark {
        AccessMark(self.dropped + self.accesses.len())
    }

    /// Has the accesses since `mark`, which must be consumed and still in flight, queued a second time. Their events
    /// must then be [skipped](Self::skip_events).
    #[inline]
    pub fn rewind(&mut self, AccessMark(mark): AccessMark) {
        self.accesses.set_len(mark - self.dropped);
    }

    /// Drops the first `count` events, but not their accesses.
    #[inline]
    pub fn skip_events(&mut self, count: usize) {
        if count > 0 {
            let len = self.events.len();
            self.events.storage_mut().copy_within(count..len, 0);
            self.events.set_len(len - count);
        }
    }

    /// Empties queues that no model consumes, and returns the accesses that they held.
    #[inline]
    pub fn take_accesses(&mut self) -> &[Access] {
        self.events.clear();
        self.accesses.take()
    }

    /// The buffers of events and of accesses, for translated code to append to in place.
    #[inline]
    pub fn buffers(&mut self) -> (&mut AppendBuffer<Event, EVENTS>, &mut AppendBuffer<Access, ACCESSES>) {
        (&mut self.events, &mut self.accesses)
    }

    /// Puts an event that no chain knows after the last, so that chains need not look for the end.
    #[inline]
    pub(crate) fn seal(&mut self) {
        let len = self.events.len();
        self.events.storage_mut()[len] = Event::IMPOSSIBLE;
    }

    #[inline]
    pub(crate) fn events(&self) -> &[Event] {
        &self.events
    }

    /// Drops all events, and all accesses but the latest of the first `consumed`.
    #[inline]
    pub(crate) fn release(&mut self, mut consumed: usize) {
        if consumed > ACCESSES - EVENTS {
            self.accesses.storage_mut().copy_within(consumed - IN_FLIGHT..consumed, 0);
            self.dropped += consumed - IN_FLIGHT;
            consumed = IN_FLIGHT;
        }
        self.events.clear();
        self.accesses.set_len(consumed);
        self.consumed = consumed;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_store_feeds_the_loads_that_share_a_byte_with_it() {
        let store = Access::new(100, 4, true);
        let feeds = |address, size| store.feeds(Access::new(address, size, false));
        assert!(feeds(100, 1) && feeds(103, 1) && feeds(96, 8) && feeds(102, 2));
        assert!(!feeds(99, 1) && !feeds(104, 4) && !feeds(92, 8));
        assert!(!Access::new(100, 4, false).feeds(Access::new(100, 4, false)));
    }

    #[test]
    fn a_store_covers_the_loads_that_lie_within_it() {
        let covers = |address, size| Access::new(100, 4, true).covers(Access::new(address, size, false));
        assert!(covers(100, 4) && covers(100, 1) && covers(102, 2));
        assert!(!covers(96, 8) && !covers(100, 8) && !covers(104, 1));
    }
}
