//! The policy of the JIT: when code is compiled, on which thread, and how much of it is kept.

use std::sync::LazyLock;
use std::thread;

use serde::{Deserialize, Serialize};

/// When code is translated. The choice changes the speed of a run, and nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tiering {
    /// How often a block is interpreted before a region is made for it. The lower this is, the sooner a region is also optimized.
    pub threshold: u16,
    /// How often a block is interpreted before it gets a template, which is quick to make; or `None` for no templates. Only a plain
    /// run and an untimed profile have any. A template runs ten times as often as [`Self::threshold`] says before it gets a region.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub template_threshold: Option<u16>,
    /// Whether to compile on other threads if the host has cores to spare, and interpret meanwhile. Profiles, cache studies and
    /// recordings of traces then use one more.
    pub in_background: bool,
    /// The bytes of host code at which all regions are dropped. Compiled replay gets as much again, and compiled wrong paths a
    /// further quarter.
    pub capacity: usize,
}

impl Tiering {
    /// Translates a block once it has run `threshold` times, with no template before that, and waits for the compiler. The choice
    /// of regions is then repeatable.
    pub fn synchronous(threshold: u16) -> Self {
        Self { threshold, template_threshold: None, in_background: false, ..Self::default() }
    }

    /// How often a template is entered before it asks for a region. It must get to run between two requests.
    pub(crate) fn template_entries(self) -> i32 {
        (10 * i32::from(self.threshold)).max(1)
    }

    /// How many threads to compile on, up to `most`. Without a spare core, a thread would only take turns with a guest that waits for it.
    pub(crate) fn threads(self, most: usize) -> usize {
        static SPARE_CORES: LazyLock<usize> =
            LazyLock::new(|| thread::available_parallelism().map_or(1, |cores| cores.get() - 1));
        if self.in_background { most.min(*SPARE_CORES) } else { 0 }
    }
}

impl Default for Tiering {
    fn default() -> Self {
        Self { threshold: 200, template_threshold: Some(12), in_background: true, capacity: 64 << 20 }
    }
}
