//! Sets with too many ways to search. Each has a hash table, which grows as it fills.

use indexmap::IndexMap;
use lru::LruCache;
use resparc_uarch::Lcg;
use rustc_hash::FxBuildHasher;

use super::sets::Change;
use super::spec::Cache;
use crate::machine::Policy;

/// The most ways that are searched: about where a hash table becomes faster than a search that misses.
const MAX_SEARCHED: u64 = 64;

/// The sets of a cache with many ways. Each set maps the word of a clean line to its dirty bit.
pub(super) struct HashedSets {
    ways: usize,
    promotes: bool,
    sets: Vec<Set>,
}

enum Set {
    /// The lines in order of use, or of arrival.
    Ordered(LruCache<u64, u64, FxBuildHasher>),
    /// The lines by way, for random replacement.
    Placed(IndexMap<u64, u64, FxBuildHasher>),
}

impl HashedSets {
    pub fn suits(cache: &Cache) -> bool {
        cache.ways > MAX_SEARCHED && cache.policy.module().is_none()
    }

    pub fn new(cache: &Cache) -> Self {
        let set = |_| match cache.policy {
            Policy::Random => Set::Placed(IndexMap::default()),
            _ => Set::Ordered(LruCache::unbounded_with_hasher(FxBuildHasher)),
        };
        Self {
            ways: cache.ways as usize,
            promotes: cache.policy == Policy::Lru,
            sets: (0..cache.sets).map(set).collect(),
        }
    }

    /// Accesses a line, with the same effect on its set as a search would have.
    #[inline(never)]
    pub fn access(&mut self, set: usize, word: u64, dirty_bit: u64, allocates: bool, rng: &mut Lcg) -> Change {
        let whole = |(word, dirty_bit): (u64, u64)| word | dirty_bit;
        let (set, ways) = (&mut self.sets[set], self.ways);
        let (top, found) = match set {
            Set::Ordered(lines) if self.promotes => (lines.peek_mru().map(|(&top, _)| top), lines.get_mut(&word)),
            Set::Ordered(lines) => (None, lines.peek_mut(&word)),
            Set::Placed(lines) => (None, lines.get_mut(&word)),
        };
        if let Some(old) = found {
            *old |= dirty_bit;
            return Change {
                was_there: true,
                line: word | *old,
                victim: 0,
                stale: top.filter(|&top| top != word).unwrap_or(0),
            };
        }
        let victim = match set {
            _ if !allocates => return Change::default(),
            Set::Ordered(lines) => {
                let victim = (lines.len() == ways).then(|| lines.pop_lru()).flatten();
                lines.put(word, dirty_bit);
                victim.map_or(0, whole)
            }
            Set::Placed(lines) => {
                // The new line comes last, and so takes the victim's way.
                lines.insert(word, dirty_bit);
                (lines.len() > ways).then(|| lines.swap_remove_index(rng.below(ways))).flatten().map_or(0, whole)
            }
        };
        Change { was_there: false, line: word | dirty_bit, victim, stale: top.unwrap_or(victim) }
    }
}
