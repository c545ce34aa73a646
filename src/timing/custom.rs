//! The parts of a machine that a user of the library brings.

use resparc_uarch::{CacheModules, Machine, Predictor};

use crate::Error;

/// The modules that take the place of a machine's own.
#[derive(Default)]
pub(crate) struct Custom {
    pub predictor: Option<Box<dyn Predictor>>,
    pub caches: CacheModules,
}

impl Custom {
    /// The settings that the modules override, which the statistics show as `custom`.
    pub fn overridden(&self) -> Vec<&'static str> {
        let policies =
            ["l1i.policy", "l1d.policy", "l2.policy", "l3.policy"].into_iter().zip(self.caches.replacement.present());
        let streams =
            ["l1i_prefetcher.streams", "l1d_prefetcher.streams", "prefetcher.streams", "l3_prefetcher.streams"];
        let all = policies.chain(streams.into_iter().zip(self.caches.prefetcher.present()));
        all.chain([("predictor.kind", self.predictor.is_some())])
            .filter_map(|(key, is_custom)| is_custom.then_some(key))
            .collect()
    }

    /// Fails if a module is for a cache that `machine` lacks.
    pub fn check(&self, machine: &Machine) -> Result<(), Error> {
        if machine.is_in_order() && !self.overridden().is_empty() {
            return Err(Error::conflict("a predictor, a policy or a prefetcher of your own", "an in-order core"));
        }
        let has_third = self.caches.replacement.l3.is_some() || self.caches.prefetcher.l3.is_some();
        if has_third && machine.l3.size == 0 {
            return Err(Error::conflict("a module for the third level", "a machine whose l3.size is 0"));
        }
        Ok(())
    }
}
