//! How regions find each other: a jump to a known target is patched in place, and one to a computed target reads the jump cache.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use resparc_runtime::Address;
use rustc_hash::FxHashMap;

use super::exits::RegionId;
use super::intrinsic::Entrance;
use super::stubs::{JUMP_CACHE_MASK, Stub, Stubs};
use crate::backend::code_cache::{Code, CodeCache};

/// The host address of each [`Entrance`] of a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entries {
    pub checked: Code,
    pub direct: Code,
    pub onward: Code,
}

/// A jump or a call from a region to the region of a known block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub from: RegionId,
    /// The host address after the instruction.
    pub end: Code,
    pub entrance: Entrance,
    /// Where the instruction goes while the block has no region.
    pub unlinked: Code,
}

impl Link {
    fn patch(self, cache: &mut CodeCache, entries: Option<Entries>) {
        let entry = entries.map(|entries| match self.entrance {
            Entrance::Checked => entries.checked,
            Entrance::Direct => entries.direct,
            Entrance::Onward => entries.onward,
        });
        cache.patch(self.end, entry.unwrap_or(self.unlinked));
    }
}

pub(crate) struct Links {
    by_target: FxHashMap<Address, Vec<Link>>,
    /// Direct-mapped, and with no tags: each entry is the distance from `base` to some region's checked entry.
    jump_cache: Box<[AtomicU32]>,
    /// The stub that leaves, to which an entry of zero thus leads.
    base: Code,
}

impl Links {
    pub fn new(stubs: Stubs) -> Self {
        // The host provides pages of zeros only as they are touched.
        // SAFETY: zero is a valid value of an atomic integer.
        let jump_cache = unsafe { Box::new_zeroed_slice(JUMP_CACHE_MASK as usize / 4 + 1).assume_init() };
        Self { by_target: FxHashMap::default(), jump_cache, base: stubs.address(Stub::Leave) }
    }

    /// The host address of the jump cache.
    #[inline]
    pub fn jump_cache(&self) -> usize {
        self.jump_cache.as_ptr().expose_provenance()
    }

    /// Takes in a new link to `target`, whose region has `entries` if there is one.
    pub fn add(&mut self, cache: &mut CodeCache, target: Address, link: Link, entries: Option<Entries>) {
        link.patch(cache, entries);
        self.by_target.entry(target).or_default().push(link);
    }

    /// Sends all that goes to `target` to a new region, or to none. Links from regions that are no longer `in_use` are forgotten.
    pub fn redirect(
        &mut self,
        cache: &mut CodeCache,
        target: Address,
        entries: Option<Entries>,
        in_use: impl Fn(RegionId) -> bool,
    ) {
        let links = self.by_target.entry(target).or_default();
        links.retain(|link| in_use(link.from));
        links.iter().for_each(|link| link.patch(cache, entries));
        self.cache(target, entries);
    }

    /// Puts the region of `target` in the jump cache, where another may have taken its place.
    #[inline]
    pub fn cache(&self, target: Address, entries: Option<Entries>) {
        let distance = entries.map_or(0, |entries| entries.checked.0 - self.base.0);
        self.jump_cache[(target.0 as u32 & JUMP_CACHE_MASK) as usize / 4].store(distance as u32, Relaxed);
    }

    /// Forgets every link and every region.
    pub fn clear(&mut self) {
        for target in std::mem::take(&mut self.by_target).into_keys() {
            self.cache(target, None);
        }
    }
}
