//! The instruction cache. A miss stops fetch, so it has no MSHRs.

use super::cache::{Cache, Hit, Lookup};
use super::level::{Level, Reply, Request, RequestKind};
use super::line::Line;
use super::modules::Modules;
use super::prefetcher::PrefetchUnit;
use crate::interface::cycle::Cycle;
use crate::{Machine, Source};

#[derive(Debug)]
pub(super) struct InstructionCache {
    /// The tags, in which a line is marked once it has been seen to have arrived.
    pub cache: Cache,
    prefetcher: Option<Box<PrefetchUnit>>,
}

impl InstructionCache {
    pub fn new(Machine { l1i, l1i_prefetcher, .. }: &Machine, modules: Modules) -> Self {
        Self {
            cache: Cache::new(l1i.size / l1i.line / l1i.ways, l1i.ways, l1i.line, l1i.policy, modules.replacement),
            prefetcher: PrefetchUnit::new(l1i_prefetcher, modules.prefetcher, l1i.line),
        }
    }

    pub fn clear(&mut self) {
        self.cache.clear();
        self.prefetcher.iter_mut().for_each(|prefetcher| prefetcher.clear());
    }

    /// Whether the cache has two ways under LRU, and no prefetcher.
    pub fn is_classic(&self) -> bool {
        self.cache.is_classic() && self.prefetcher.is_none()
    }

    /// Reads the line of `address` for a fetch at cycle `now`, whose page is `translated` then or later.
    #[inline(always)]
    pub fn read(&mut self, address: u64, now: Cycle, translated: Cycle, below: &mut impl Level) -> Reply {
        let lookup = self.cache.look_up(address);
        let (reply, is_new) = match self.cache.access(lookup, RequestKind::Fetch, translated) {
            Some(Hit { line, is_first_use }) => {
                line.mark_if(line.arrival <= now);
                (Reply { ready: line.arrival.max(translated), source: Source::L2, misses: 0 }, is_first_use)
            }
            None => (fetch(&mut self.cache, address, lookup, translated, 0, below), true),
        };
        if let Some(prefetcher) = self.prefetcher.as_mut().filter(|_| is_new) {
            for ahead in prefetcher.observe(address, !lookup.is_hit()) {
                let lookup = self.cache.look_up(ahead);
                if !lookup.is_hit() {
                    fetch(&mut self.cache, ahead, lookup, translated, Line::PREFETCHED, below);
                }
            }
        }
        reply
    }
}

/// Asks the level below for a line, and gives it these `flags`.
#[inline(always)]
fn fetch(cache: &mut Cache, address: u64, lookup: Lookup, now: Cycle, flags: u64, below: &mut impl Level) -> Reply {
    let reply = below.read(Request { address, bytes: cache.line_size(), now, kind: RequestKind::Fetch });
    cache.fill(lookup, reply.ready, flags);
    Reply { misses: reply.misses << 1 | 1, ..reply }
}
