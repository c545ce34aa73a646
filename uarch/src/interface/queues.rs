//! What a front end tells the timing model: the blocks that it executed, and the addresses that they touched.

use std::mem::offset_of;
use std::ptr;

use super::access::Access;
use super::append_buffer::{AppendBuffer, Record};
use super::clearance::LatestStores;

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

// SAFETY: an event is one integer.
unsafe impl Record for Event {}

const EVENTS: usize = 1 << 13;
/// The accesses that fit if each instruction has one.
const USUAL_ACCESSES: usize = 1 << 14;
const ACCESSES: usize = USUAL_ACCESSES + SURPLUS;
/// The further accesses of a run ahead in which each instruction has the most.
const SURPLUS: usize = (Queues::MAX_ACCESSES_EACH - 1) * Queues::RUN_AHEAD;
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
    /// How many instructions of the current block have their events already. A micro-op sequence is an event of its own, and cuts its
    /// block in two.
    pub cut: u8,
    /// The accesses before this one belong to events that were consumed.
    pub(crate) consumed: usize,
    /// How many accesses have been dropped from the front.
    dropped: usize,
    events: AppendBuffer<Event, EVENTS>,
    pub(crate) accesses: AppendBuffer<Access, ACCESSES>,
    /// The [clearance](super::clearance) of each access, in a word as wide, so that each lies at the same distance from its access.
    pub(crate) clearances: [u64; ACCESSES],
    /// Whether the clearances are worked out. If not, they are all 0.
    has_clearances: bool,
    latest_stores: LatestStores,
}

impl Queues {
    /// The [free space](Self::free_space) that consuming the queues is sure to leave, with some to spare.
    pub const RUN_AHEAD: usize = 4096;
    /// The most accesses that the instructions of a run ahead may have on average.
    pub const MAX_ACCESSES_EACH: usize = 4;

    /// The bytes from an access to its clearance.
    pub(crate) const TO_CLEARANCE: isize = offset_of!(Self, clearances) as isize - Self::FIRST_ACCESS as isize;
    const FIRST_ACCESS: usize = offset_of!(Self, accesses) + AppendBuffer::<Access, ACCESSES>::FIRST_RECORD;

    /// Empty queues.
    pub fn new() -> Box<Self> {
        let events = AppendBuffer::new(Event::END);
        let accesses = AppendBuffer::new(Access::prefetch(0));
        Box::new(Self {
            cut: 0,
            consumed: 0,
            dropped: 0,
            events,
            accesses,
            clearances: [0; _],
            has_clearances: false,
            latest_stores: LatestStores::new(),
        })
    }

    /// How many more instructions fit, if each adds at most one event and one access. Beyond that there is always space
    /// for the further accesses of one run ahead, and for one block with up to 2048 of each.
    #[inline]
    pub fn free_space(&self) -> usize {
        self.events.free_space().min(self.accesses.free_space().saturating_sub(SURPLUS)).saturating_sub(RESERVE)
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

    /// The events and the accesses of queues that no model consumes.
    #[inline]
    pub fn contents(&self) -> (&[Event], &[Access]) {
        (&self.events, &self.accesses)
    }

    /// Empties queues that no model consumes, but for the latest `kept` accesses.
    #[inline]
    pub fn discard(&mut self, kept: usize) {
        self.events.clear();
        if kept > 0 {
            let len = self.accesses.len();
            self.accesses.storage_mut().copy_within(len - kept..len, 0);
        }
        self.accesses.set_len(kept);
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

    /// Works out the clearances of the accesses that have not been consumed. Call it before each consumption, or never.
    #[inline]
    pub(crate) fn find_clearances(&mut self) {
        self.has_clearances = true;
        let mut position = (self.dropped + self.consumed) as u32;
        for (&access, clearance) in self.accesses[self.consumed..].iter().zip(&mut self.clearances[self.consumed..]) {
            *clearance = self.latest_stores.admit(access, position).into();
            position = position.wrapping_add(1);
        }
    }

    #[inline]
    pub(crate) fn events(&self) -> &[Event] {
        &self.events
    }

    /// The start of the accesses, from which their clearances can be reached too.
    #[inline]
    pub(crate) fn first_access(&self) -> *const Access {
        ptr::from_ref(self).wrapping_byte_add(Self::FIRST_ACCESS).cast()
    }

    /// Drops all events, and all accesses but the latest of the first `consumed`.
    #[inline]
    pub(crate) fn release(&mut self, mut consumed: usize) {
        if consumed > USUAL_ACCESSES - EVENTS {
            self.accesses.storage_mut().copy_within(consumed - IN_FLIGHT..consumed, 0);
            if self.has_clearances {
                self.clearances.copy_within(consumed - IN_FLIGHT..consumed, 0);
            }
            self.dropped += consumed - IN_FLIGHT;
            consumed = IN_FLIGHT;
        }
        self.events.clear();
        self.accesses.set_len(consumed);
        self.consumed = consumed;
    }
}
