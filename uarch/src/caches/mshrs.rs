//! Miss status holding registers (MSHRs), which limit the misses that a cache has outstanding.

use crate::interface::cycle::Cycle;

/// The cycle at which each MSHR becomes free.
#[derive(Debug)]
pub(super) struct Mshrs {
    first_free: Cycle,
    /// The cycles of all but the first, in order from `head` on, in a ring whose length is a power of two.
    ring: Box<[Cycle]>,
    head: usize,
    /// How many of the ring's cycles count.
    others: usize,
}

impl Mshrs {
    /// So many MSHRs, at least one, all free.
    pub fn new(count: u32) -> Self {
        let ring = vec![Cycle::default(); count.next_power_of_two() as usize].into();
        Self { first_free: Cycle::default(), ring, head: 0, others: count as usize - 1 }
    }

    pub fn clear(&mut self) {
        self.first_free = Cycle::default();
        self.ring.fill(Cycle::default());
    }

    #[inline(always)]
    pub fn first_free(&self) -> Cycle {
        self.first_free
    }

    /// Takes the first MSHR to become free, which must be no later than `until`. Few bookings end before an earlier one.
    #[inline(always)]
    pub fn book(&mut self, until: Cycle) {
        debug_assert!(self.first_free <= until);
        let Some(mask) = self.ring.len().checked_sub(1) else { return };
        let mut place = self.head + self.others;
        while place > self.head && self.ring[(place - 1) & mask] > until {
            self.ring[place & mask] = self.ring[(place - 1) & mask];
            place -= 1;
        }
        self.ring[place & mask] = until;
        self.first_free = self.ring[self.head & mask];
        self.head += 1;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_first_to_become_free_is_the_least_of_a_plain_list(count in 1..10u32, waits in prop::collection::vec(0..50u32, 0..99)) {
            let (mut mshrs, mut list) = (Mshrs::new(count), vec![Cycle::default(); count as usize]);
            for wait in waits {
                list[0] = list[0] + wait;
                mshrs.book(list[0]);
                list.sort();
                prop_assert_eq!(mshrs.first_free(), list[0]);
            }
        }
    }
}
