//! A radix tree from page numbers to values.

use std::ops::Range;

const BITS: u32 = 9;
const FANOUT: usize = 1 << BITS;
/// Three levels cover the pages of a 1 TiB address space.
const KEYS: u64 = 1 << (3 * BITS);

type Level<T> = Box<[Option<T>; FANOUT]>;

/// A map from page numbers to values, in three levels that are allocated on demand.
pub(super) struct Tree<T> {
    root: Level<Level<Level<T>>>,
}

impl<T> Default for Tree<T> {
    fn default() -> Self {
        Self { root: level() }
    }
}

impl<T> Tree<T> {
    #[inline]
    pub fn get(&self, key: u64) -> Option<&T> {
        let [high, middle, low] = digits(key);
        self.root.get(high)?.as_ref()?[middle].as_ref()?[low].as_ref()
    }

    #[inline]
    pub fn get_mut(&mut self, key: u64) -> Option<&mut T> {
        self.leaf(key)?.as_mut()
    }

    /// The value at `key`. `create` must fail for a key that the tree cannot hold.
    #[inline]
    pub fn get_or_try_insert<E>(&mut self, key: u64, create: impl FnOnce() -> Result<T, E>) -> Result<&mut T, E> {
        if self.get(key).is_none() {
            self.insert(key, create()?);
        }
        Ok(self.get_mut(key).expect("the value is there or was just inserted"))
    }

    pub fn remove(&mut self, key: u64) -> Option<T> {
        self.leaf(key)?.take()
    }

    /// The keys in `range` that have a value.
    pub fn keys_in(&self, range: Range<u64>) -> Vec<u64> {
        let range = range.start..range.end.min(KEYS);
        let leaves = (range.start >> BITS..range.end.div_ceil(FANOUT as u64)).filter(|&leaf| {
            let [high, middle, _] = digits(leaf << BITS);
            self.root[high].as_ref().is_some_and(|level| level[middle].is_some())
        });
        let keys = leaves.flat_map(|leaf| (leaf << BITS).max(range.start)..((leaf + 1) << BITS).min(range.end));
        keys.filter(|&key| self.get(key).is_some()).collect()
    }

    #[cold]
    fn insert(&mut self, key: u64, value: T) {
        let [high, middle, low] = digits(key);
        self.root[high].get_or_insert_with(level)[middle].get_or_insert_with(level)[low] = Some(value);
    }

    #[inline]
    fn leaf(&mut self, key: u64) -> Option<&mut Option<T>> {
        let [high, middle, low] = digits(key);
        Some(&mut self.root.get_mut(high)?.as_mut()?[middle].as_mut()?[low])
    }
}

fn level<T>() -> Level<T> {
    Box::new([const { None }; FANOUT])
}

#[inline]
fn digits(key: u64) -> [usize; 3] {
    [(key >> (2 * BITS)) as usize, (key >> BITS) as usize % FANOUT, key as usize % FANOUT]
}
