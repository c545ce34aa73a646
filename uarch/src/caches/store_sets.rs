//! Store sets, after Chrysos and Emer: the loads and stores that have depended on each other.
//!
//! The table belongs to the world and not to the core, so that what it learns is no part of a configuration.

use crate::Answer;
use crate::interface::cycle::Cycle;
use crate::machine::StoreSetTable;

#[derive(Debug)]
pub(crate) struct StoreSets {
    /// The set of the instructions at each index, or 0 if they are in none.
    sets: Box<[u32]>,
    lifetime: u32,
    /// When the table is next cleared.
    expiry: Cycle,
}

impl StoreSets {
    pub fn new(&StoreSetTable { entries, lifetime }: &StoreSetTable) -> Self {
        Self { sets: vec![0; entries.max(1) as usize].into(), lifetime, expiry: Cycle::default() }
    }

    pub fn clear(&mut self) {
        self.expiry = Cycle::default();
    }

    /// Answers [`Question::StoreSet`](crate::Question::StoreSet).
    #[inline]
    pub fn set_of(&mut self, site: u16, now: Cycle) -> Answer {
        self.age(now);
        match self.sets[self.index(site)] {
            0 => Answer::Hit,
            set => Answer::StoreSet(set),
        }
    }

    /// Answers [`Question::Violation`](crate::Question::Violation), by putting both `sites` in the lower of their sets. If neither has
    /// one, the first gives its name to a new one.
    pub fn join(&mut self, sites: [u16; 2], now: Cycle) -> Answer {
        self.age(now);
        let indices = sites.map(|site| self.index(site));
        let known = indices.iter().map(|&index| self.sets[index]).filter(|&set| set > 0).min();
        for index in indices {
            self.sets[index] = known.unwrap_or(indices[0] as u32 + 1);
        }
        Answer::Hit
    }

    #[inline]
    fn age(&mut self, now: Cycle) {
        if now >= self.expiry {
            self.sets.fill(0);
            self.expiry = now + self.lifetime;
        }
    }

    #[inline]
    fn index(&self, site: u16) -> usize {
        usize::from(site) & (self.sets.len() - 1)
    }
}
