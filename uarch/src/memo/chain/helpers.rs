//! The functions that compiled chains call when a question is no plain hit.

use std::slice;

use super::PackedAnswer;
use crate::caches::Hierarchy;
use crate::interface::cycle::Cycle;
use crate::{Access, Fill, Queues, Side};

/// A C function that returns a [`PackedAnswer`]. It takes [`layout::CACHES`](super::layout::CACHES), a subject, the cycle of the
/// question from the start of the run, and for some helpers a further number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Helper {
    /// The subject is the address that is fetched.
    Fetch,
    /// The subject points to a load in the queue that no store feeds.
    Load,
    /// The subject points to any load in the queue, and the number is that of the older accesses to search.
    Search,
    /// The subject points to a store in the queue.
    Store,
    /// The subject points to a prefetch in the queue.
    Prefetch,
    /// The subject is a site.
    StoreSet,
    /// The subject is the site of the load, and the number that of the store.
    Violation,
    /// The subject is the address of an instruction, and the number a [`Fill`].
    Instruction,
    /// The subject points to an access in the queue, and the number is a [`Fill`].
    Data,
    /// The subject is the number of a [`Side`].
    Invalidate,
}

impl Helper {
    /// Every helper, in the order of its number.
    pub const ALL: [Self; 10] = [
        Self::Fetch,
        Self::Load,
        Self::Search,
        Self::Store,
        Self::Prefetch,
        Self::StoreSet,
        Self::Violation,
        Self::Instruction,
        Self::Data,
        Self::Invalidate,
    ];

    /// The host address of the function.
    pub fn address(self) -> usize {
        let function = match self {
            Self::Fetch => fetch as *const (),
            Self::Load => load as _,
            Self::Search => search as _,
            Self::Store => store as _,
            Self::Prefetch => prefetch as _,
            Self::StoreSet => store_set as _,
            Self::Violation => violation as _,
            Self::Instruction => instruction as _,
            Self::Data => data as _,
            Self::Invalidate => invalidate as _,
        };
        function.expose_provenance()
    }
}

extern "C" fn fetch(caches: &mut Hierarchy, address: u64, now: Cycle) -> PackedAnswer {
    caches.fetch_in_full(address, now)
}

extern "C" fn load(caches: &mut Hierarchy, load: &Access, now: Cycle) -> PackedAnswer {
    caches.load_in_full(*load, now)
}

unsafe extern "C" fn search(caches: &mut Hierarchy, load: *const Access, now: Cycle, older: usize) -> PackedAnswer {
    // SAFETY: only chains call this, with a load in the queue and older accesses that are still there.
    let (load, older, clearance) = unsafe {
        (*load, slice::from_raw_parts(load.sub(older), older), *load.byte_offset(Queues::TO_CLEARANCE).cast::<u64>())
    };
    caches.conflict(load, older, clearance as u16).unwrap_or_else(|| caches.load(load, now)).into()
}

extern "C" fn store(caches: &mut Hierarchy, store: &Access, now: Cycle) -> PackedAnswer {
    caches.store_in_full(*store, now)
}

extern "C" fn prefetch(caches: &mut Hierarchy, prefetch: &Access, now: Cycle) -> PackedAnswer {
    caches.prefetch(prefetch.address(), now).into()
}

extern "C" fn store_set(caches: &mut Hierarchy, site: u64, now: Cycle) -> PackedAnswer {
    caches.store_sets.set_of(site as u16, now).into()
}

extern "C" fn violation(caches: &mut Hierarchy, load: u64, now: Cycle, store: u64) -> PackedAnswer {
    caches.store_sets.join([load as u16, store as u16], now).into()
}

extern "C" fn instruction(caches: &mut Hierarchy, address: u64, _: Cycle, fill: Fill) -> PackedAnswer {
    caches.blocking().instruction(address as u32, fill).into()
}

extern "C" fn data(caches: &mut Hierarchy, access: &Access, _: Cycle, fill: Fill) -> PackedAnswer {
    caches.blocking().data(*access, fill).into()
}

extern "C" fn invalidate(caches: &mut Hierarchy, side: u64) -> PackedAnswer {
    caches.blocking().invalidate([Side::Instructions, Side::Data][side as usize]).into()
}
