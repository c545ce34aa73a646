//! The replacement policies and prefetchers that a user of the library brings.

use super::prefetcher::Prefetcher;
use super::replacement::Replacement;

/// A module for each cache that is not to use the machine's own.
#[derive(Debug)]
#[non_exhaustive]
pub struct PerCache<T: ?Sized> {
    /// The module for the instruction cache.
    pub l1i: Option<Box<T>>,
    /// The module for the data cache.
    pub l1d: Option<Box<T>>,
    /// The module for the second level.
    pub l2: Option<Box<T>>,
    /// The module for the third level.
    pub l3: Option<Box<T>>,
}

impl<T: ?Sized> Default for PerCache<T> {
    fn default() -> Self {
        Self { l1i: None, l1d: None, l2: None, l3: None }
    }
}

impl<T: ?Sized> PerCache<T> {
    /// Which caches have a module, in the order of the fields.
    #[doc(hidden)]
    pub fn present(&self) -> [bool; 4] {
        [&self.l1i, &self.l1d, &self.l2, &self.l3].map(Option::is_some)
    }
}

/// All the modules that take the place of a machine's own.
#[derive(Debug, Default)]
pub struct CacheModules {
    /// The replacement policies.
    pub replacement: PerCache<dyn Replacement>,
    /// The prefetchers.
    pub prefetcher: PerCache<dyn Prefetcher>,
}

/// The modules of one cache.
#[derive(Default)]
pub(super) struct Modules {
    pub replacement: Option<Box<dyn Replacement>>,
    pub prefetcher: Option<Box<dyn Prefetcher>>,
}

impl CacheModules {
    /// The modules of each cache, in the order of the fields of [`PerCache`].
    pub(super) fn by_cache(self) -> [Modules; 4] {
        let Self { replacement, prefetcher } = self;
        [
            (replacement.l1i, prefetcher.l1i),
            (replacement.l1d, prefetcher.l1d),
            (replacement.l2, prefetcher.l2),
            (replacement.l3, prefetcher.l3),
        ]
        .map(|(replacement, prefetcher)| Modules { replacement, prefetcher })
    }
}
