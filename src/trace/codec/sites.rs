//! The latest addresses of each load and store. A trace holds their differences, and wrong paths predict from them.

use std::ops::{Index, IndexMut};

use resparc_runtime::Address;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
pub(crate) struct SiteId(pub(super) u32);

/// A static instruction that touches memory. Only the low 56 bits of its addresses count.
#[derive(Clone, Copy, Default)]
pub(crate) struct Site {
    /// The instruction's latest address, or 0 if it has not run.
    pub last: u64,
    /// The latest two differences between its addresses.
    steps: [i64; 2],
}

#[derive(Default)]
pub(crate) struct Sites {
    all: Vec<Site>,
    ids: FxHashMap<Address, SiteId>,
}

impl Site {
    /// Moves the site on by `step`, and returns its new address.
    #[inline(always)]
    pub fn step(&mut self, step: i64) -> u64 {
        *self = Self { last: self.last.wrapping_add_signed(step), steps: [step, self.steps[0]] };
        self.last
    }

    /// The difference that the site has kept twice in a row, or else 0.
    #[inline]
    pub fn stride(&self) -> i64 {
        if self.steps[0] == self.steps[1] { self.steps[0] } else { 0 }
    }
}

impl Sites {
    /// The site of the instruction at `pc`.
    pub fn at(&mut self, pc: Address) -> SiteId {
        *self.ids.entry(pc).or_insert_with(|| {
            self.all.push(Site::default());
            SiteId(self.all.len() as u32 - 1)
        })
    }
}

impl Index<SiteId> for Sites {
    type Output = Site;

    #[inline(always)]
    fn index(&self, SiteId(id): SiteId) -> &Site {
        &self.all[id as usize]
    }
}

impl IndexMut<SiteId> for Sites {
    #[inline(always)]
    fn index_mut(&mut self, SiteId(id): SiteId) -> &mut Site {
        &mut self.all[id as usize]
    }
}
