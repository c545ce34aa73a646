//! The addresses that the guest's instructions touch, each in one word.

use super::append_buffer::Record;

/// A load or a store that was executed. A prefetch is a load of one byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Access(u64);

/// The way that an access of an in-order core takes, where that is not simply through its data cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// The load reads memory whether or not the cache has its line.
    Refill,
    /// The access goes over the bus to a device.
    Device,
    /// The access stays in the processor.
    Internal,
    /// The store writes the control register of the caches. Its value takes the place of its address.
    Control,
    /// The store flushes both caches.
    Flush,
    /// The store flushes the data cache.
    FlushData,
}

impl Route {
    pub(crate) const ALL: [Self; 6] =
        [Self::Refill, Self::Device, Self::Internal, Self::Control, Self::Flush, Self::FlushData];
    /// The bits of the caches' control register that bear on timing.
    pub(crate) const CONTROL_BITS: u32 = 0x61_000f;
    /// How far up an address its route lies. No line has such an address, so a routed access passes no guard.
    const SHIFT: u32 = 48;
}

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

    /// An access that takes a `route` of its own. Only an in-order core knows such accesses.
    pub const fn routed(route: Route, address: u32, size: u64, is_store: bool) -> Self {
        Self::new((route as u64 + 1) << Route::SHIFT | address as u64, size, is_store)
    }

    /// The access's route, if it has one of its own.
    #[inline]
    pub fn route(self) -> Option<Route> {
        Route::ALL.get(((self.address() >> Route::SHIFT) as usize).wrapping_sub(1)).copied()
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

// SAFETY: an access is one integer.
unsafe impl Record for Access {}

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
