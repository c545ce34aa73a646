//! The state that compiled chains work on, and the helpers that they call when a question is no plain hit.

use std::num::NonZeroUsize;

use super::{EntryPoint, Exit, PackedAnswer};
use crate::caches::Hierarchy;
use crate::caches::world::World;
use crate::interface::cycle::Cycle;
use crate::{Access, Event};

/// What a world holds, as pointers, and the tables that link and count chains.
#[derive(Debug)]
#[repr(C)]
pub struct Frame {
    event: *const Event,
    access: *const Access,
    now: Cycle,
    pub(crate) hits: [u64; 3],
    pub(crate) answer: PackedAnswer,
    caches: *mut Hierarchy,
    clearances: *const u16,
    /// The code of the current configuration, if the last chain has left it here.
    pub(crate) next: Option<NonZeroUsize>,
    helpers: [usize; 6],
    pub(crate) cells: [usize; Self::CELLS],
    pub(crate) visits: [u64; Self::COUNTERS],
}

/// The offsets of what compiled code uses in a [`Frame`]. Arrays of three are for a fetch, a load and a store.
pub mod layout {
    use std::mem::offset_of;

    use super::Frame;

    /// The address of the step's event.
    pub const EVENT: usize = offset_of!(Frame, event);
    /// The address of the access in slot 0.
    pub const ACCESS: usize = offset_of!(Frame, access);
    /// The cycle at which the step starts.
    pub const NOW: usize = offset_of!(Frame, now);
    /// Three counts of the questions that passed their guards.
    pub const HITS: usize = offset_of!(Frame, hits);
    /// An answer that a chain does not know.
    pub const ANSWER: usize = offset_of!(Frame, answer);
    /// The sum of this word and a quarter of an access's host address is the address of its clearance: how many of the accesses just
    /// before it are known not to feed it, in 16 bits.
    pub const CLEARANCES: usize = offset_of!(Frame, clearances);
    /// The helpers: C functions that return the answers to the kinds of [`Question`](crate::Question), in their order. They take
    /// the frame, which must be up to date, and then the question's fields, each in 64 bits. A fetch has its address for its offset.
    pub const HELPERS: usize = offset_of!(Frame, helpers);
    /// Where a step that stops puts the content of its next cell.
    pub const NEXT: usize = offset_of!(Frame, next);
    /// The cells, each with the address of the code of a chain.
    pub const CELLS: usize = offset_of!(Frame, cells);
    /// How often each compiled step was taken.
    pub const VISITS: usize = offset_of!(Frame, visits);
}

impl Frame {
    pub(crate) const CELLS: usize = 1 << u16::BITS;
    pub(crate) const COUNTERS: usize = 1 << 17;

    pub(crate) fn new() -> Box<Self> {
        // SAFETY: every field is made of integers and raw pointers.
        let mut frame = unsafe { Box::<Self>::new_zeroed().assume_init() };
        let helpers = [fetch as *const (), load as _, store as _, prefetch as _, store_set as _, violation as _];
        frame.helpers = helpers.map(|helper| helper.expose_provenance());
        frame
    }

    /// Runs chains from `code` on, and moves `events` and `world` past the steps that they finish. If they do nothing
    /// at all, it returns `idle`.
    ///
    /// # Safety
    ///
    /// `code`, and all that is in the cells, must be live code of the compiler that gave `entry`, for the caches of
    /// `world`. `code` must be that of the current configuration, and [`Event::IMPOSSIBLE`] must follow the events.
    #[inline(always)]
    pub(crate) unsafe fn run(
        &mut self,
        entry: EntryPoint,
        code: usize,
        idle: Exit,
        events: &mut &[Event],
        world: &mut World<'_>,
    ) -> Exit {
        let (queued, accesses) = (events.as_ptr(), world.accesses.as_ptr());
        self.caches = &raw mut *world.caches;
        self.clearances = world.clearances.as_ptr().wrapping_byte_sub(accesses.addr() / 4);
        // SAFETY: the caller vouches for the code. It reads the accesses that its steps read when they were recorded,
        // which by the contract of `Core` are among those that the queue keeps.
        let exit = unsafe { entry(self, queued, accesses.wrapping_add(world.base), world.now.number(), idle, code) };
        *events = &events[(self.event.addr() - queued.addr()) / size_of::<Event>()..];
        (world.now, world.base) = (self.now, (self.access.addr() - accesses.addr()) / size_of::<Access>());
        exit
    }
}

unsafe extern "C" fn fetch(frame: &mut Frame, cycle: u64, address: u64) -> PackedAnswer {
    // SAFETY: only chains call this, while `Frame::run` lends them the caches.
    unsafe { (*frame.caches).fetch_in_full(address, frame.now + cycle as u32).into() }
}

unsafe extern "C" fn load(frame: &mut Frame, cycle: u64, slot: isize, older: usize) -> PackedAnswer {
    // SAFETY: only chains call this, while `Frame::run` lends them the caches and the accesses in flight.
    let (caches, load, older, clearance) = unsafe {
        let load = frame.access.offset(slot);
        let clearance = frame.clearances.wrapping_byte_add(load.addr() / 4);
        (&mut *frame.caches, *load, std::slice::from_raw_parts(load.sub(older), older), *clearance)
    };
    caches
        .conflict(load, older, clearance)
        .unwrap_or_else(|| caches.load_in_full(load, frame.now + cycle as u32))
        .into()
}

unsafe extern "C" fn store(frame: &mut Frame, cycle: u64, slot: isize) -> PackedAnswer {
    // SAFETY: only chains call this, while `Frame::run` lends them the caches and the accesses in flight.
    unsafe { (*frame.caches).store_in_full(*frame.access.offset(slot), frame.now + cycle as u32).into() }
}

unsafe extern "C" fn prefetch(frame: &mut Frame, cycle: u64, slot: isize) -> PackedAnswer {
    // SAFETY: only chains call this, while `Frame::run` lends them the caches and the accesses in flight.
    unsafe { (*frame.caches).prefetch((*frame.access.offset(slot)).address(), frame.now + cycle as u32).into() }
}

unsafe extern "C" fn store_set(frame: &mut Frame, cycle: u64, site: u64) -> PackedAnswer {
    // SAFETY: only chains call this, while `Frame::run` lends them the caches.
    unsafe { (*frame.caches).store_sets.set_of(site as u16, frame.now + cycle as u32).into() }
}

unsafe extern "C" fn violation(frame: &mut Frame, cycle: u64, load: u64, store: u64) -> PackedAnswer {
    // SAFETY: only chains call this, while `Frame::run` lends them the caches.
    unsafe { (*frame.caches).store_sets.join([load as u16, store as u16], frame.now + cycle as u32).into() }
}
