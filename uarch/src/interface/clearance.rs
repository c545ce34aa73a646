//! Clearances, which spare a load the search of a long store queue.
//!
//! The *clearance* of an access is a number of accesses just before it, of which none is a store to any of its bytes. It need not be
//! the greatest such number, so 0 is always right.

use super::access::Access;

/// The bytes whose stores are not told apart.
const GRANULE: u64 = 8;
const SLOTS: usize = 4096;
/// More accesses than a squash can take back.
const MAX_SQUASHED: u32 = 1 << 16;

/// The position of the latest store to each granule, by a hash of its address. Positions count accesses, and wrap.
///
/// A store that is squashed stays here. It has replaced only older stores, so it can make a clearance shorter but never longer.
#[derive(Debug)]
pub(super) struct LatestStores([u32; SLOTS]);

impl LatestStores {
    pub fn new() -> Self {
        Self([0; _])
    }

    /// Takes in the `access` at `position`, and returns its clearance. All accesses before it must have been taken in.
    #[inline(always)]
    pub fn admit(&mut self, access: Access, position: u32) -> u16 {
        let (first, size) = (access.address() / GRANULE, access.size());
        let mut clearance = self.admit_granule(first, access.is_store(), position);
        if access.address() % GRANULE + size > GRANULE {
            std::hint::cold_path();
            for granule in first + 1..(access.address() + size).div_ceil(GRANULE) {
                clearance = clearance.min(self.admit_granule(granule, access.is_store(), position));
            }
        }
        clearance.min(u16::MAX.into()) as u16
    }

    #[inline(always)]
    fn admit_granule(&mut self, granule: u64, is_store: bool, position: u32) -> u32 {
        let latest = &mut self.0[(granule ^ granule >> SLOTS.ilog2()) as usize % SLOTS];
        let distance = position.wrapping_sub(*latest).wrapping_add(MAX_SQUASHED);
        *latest = std::hint::select_unpredictable(is_store, position, *latest);
        distance.saturating_sub(MAX_SQUASHED + 1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_clearance_reaches_back_to_the_latest_store_to_the_same_bytes() {
        let mut stores = LatestStores::new();
        let accesses = [(64, true), (72, true), (64, false), (72, false), (64, true), (64, false)];
        let mut positions = 100..;
        let clearances = accesses
            .map(|(address, is_store)| stores.admit(Access::new(address, 8, is_store), positions.next().unwrap()));
        assert_eq!(clearances[2..], [1, 1, 3, 0]);
    }

    proptest! {
        #[test]
        fn no_store_within_a_clearance_feeds_its_access(
            first in prop::sample::select(&[0, u32::MAX - 50][..]),
            accesses in prop::collection::vec((0..64u64, 1..20u64, any::<bool>(), prop::option::weighted(0.1, 0..9usize)), 0..200),
        ) {
            let (mut stores, mut queue) = (LatestStores::new(), Vec::<Access>::new());
            for (address, size, is_store, squashed) in accesses {
                queue.truncate(queue.len().saturating_sub(squashed.unwrap_or(0)));
                let access = Access::new(address, size, is_store);
                let clearance = stores.admit(access, first.wrapping_add(queue.len() as u32));
                prop_assert!(!queue.iter().rev().take(clearance.into()).any(|older| older.feeds(access)));
                queue.push(access);
            }
        }
    }
}
