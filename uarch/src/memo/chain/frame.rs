//! The state that compiled chains work on.

use super::{Code, EntryPoint, Exit, Fork, PackedAnswer};
use crate::caches::Hierarchy;
use crate::caches::world::World;
use crate::interface::cycle::Cycle;
use crate::{Access, Event, FetchPath};

/// What a world holds, as pointers, and what chains count and leave behind.
#[derive(Debug)]
#[repr(C)]
pub struct Frame {
    event: *const Event,
    access: *const Access,
    now: Cycle,
    pub(crate) hits: [u64; 3],
    pub(crate) answer: PackedAnswer,
    caches: *mut Hierarchy,
    pub(crate) fork: Fork,
    pub(crate) path: FetchPath,
    pub(crate) visits: [u64; Self::COUNTERS],
}

/// The offsets of what compiled code uses in a [`Frame`].
pub mod layout {
    use std::mem::offset_of;

    use super::Frame;

    /// The address of the step's event.
    pub const EVENT: usize = offset_of!(Frame, event);
    /// The address of the access in slot 0.
    pub const ACCESS: usize = offset_of!(Frame, access);
    /// The cycle at which the step starts.
    pub const NOW: usize = offset_of!(Frame, now);
    /// The counts of the fetches, the loads and the stores that passed their guards.
    pub const HITS: [usize; 3] = [offset_of!(Frame, hits), offset_of!(Frame, hits) + 8, offset_of!(Frame, hits) + 16];
    /// The word that goes with an [`Exit`](crate::chain::Exit).
    pub const ANSWER: usize = offset_of!(Frame, answer);
    /// The first argument of each [`Helper`](crate::chain::Helper).
    pub const CACHES: usize = offset_of!(Frame, caches);
    /// The [`Fork`](crate::chain::Fork) of an exit, in 32 bits.
    pub const FORK: usize = offset_of!(Frame, fork);
    /// At an exit between two steps, the [byte](crate::FetchPath::bits) of the latest step's path, or 0 if no step was taken.
    pub const PATH: usize = offset_of!(Frame, path);
    /// How often each compiled step was taken.
    pub const VISITS: usize = offset_of!(Frame, visits);
    /// The distance from an access in the queue to the word with its clearance: how many of the accesses just before it are known not
    /// to feed it.
    pub const TO_CLEARANCE: isize = crate::Queues::TO_CLEARANCE;
}

impl Frame {
    pub(crate) const COUNTERS: usize = 1 << 19;

    pub(crate) fn new() -> Box<Self> {
        // SAFETY: every field is made of integers and raw pointers.
        unsafe { Box::<Self>::new_zeroed().assume_init() }
    }

    /// Runs chains from `code` on, and moves `events` and `world` past the steps that they finish.
    ///
    /// # Safety
    ///
    /// `code` must be live code of the compiler that gave `entry`, for the caches of `world` and the current configuration.
    /// [`Event::IMPOSSIBLE`] must follow the events.
    #[inline(always)]
    pub(crate) unsafe fn run(
        &mut self,
        entry: EntryPoint,
        Code(code): Code,
        events: &mut &[Event],
        world: &mut World<'_>,
    ) -> Exit {
        let (queued, accesses) = (events.as_ptr(), world.queues.first_access());
        self.caches = &raw mut *world.caches;
        // SAFETY: the caller vouches for the code. It reads the accesses that its steps read when they were recorded,
        // which by the contract of `Core` are among those that the queue keeps.
        let exit = unsafe { entry(self, queued, accesses.wrapping_add(world.base), world.now.number(), code.get()) };
        *events = &events[(self.event.addr() - queued.addr()) / size_of::<Event>()..];
        (world.now, world.base) = (self.now, (self.access.addr() - accesses.addr()) / size_of::<Access>());
        Exit::from_bits(exit)
    }
}
