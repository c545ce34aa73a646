//! Caches on a thread of their own. That needs a filter, so that the guest waits for no state, and rules out
//! attributing misses.

use super::CacheStatistics;
use super::request::Request;
use super::simulator::Caches;
use crate::Engine;
use crate::active::{Filter, Kind, Reference, References, Simulator, States};
use crate::support::batch_thread::{BatchQueue, Consumer};

const BATCH_LENGTH: usize = 1 << 15;

pub(crate) struct ThreadedCaches {
    block_size: u64,
    filter: Option<Filter>,
    caches: BatchQueue<Caches>,
}

impl ThreadedCaches {
    pub fn new(caches: Caches, engine: Engine) -> Self {
        Self { block_size: caches.block_size(), filter: caches.filter(), caches: BatchQueue::new(caches, engine) }
    }

    pub fn finish(mut self) -> Vec<CacheStatistics> {
        self.caches.drain().finish()
    }
}

impl Simulator for ThreadedCaches {
    fn block_size(&self) -> u64 {
        self.block_size
    }

    fn needs(&self, _: u8, _: Kind) -> bool {
        unreachable!("the filter decides")
    }

    fn filter(&self) -> Option<Filter> {
        self.filter
    }

    #[inline(always)]
    fn handle(&mut self, reference: Reference, _: &mut States) {
        self.handle_all([reference].into_iter());
    }

    #[inline(always)]
    fn handle_all(&mut self, references: impl ExactSizeIterator<Item = Reference>) -> bool {
        self.caches.batch.extend(references.map(|reference| reference.block | reference.kind as u64));
        if self.caches.batch.len() >= BATCH_LENGTH {
            self.caches.send();
        }
        true
    }

    fn exit(&mut self, references: References, states: &States) {
        self.caches.drain().exit(references, states);
    }
}

impl Consumer for Caches {
    /// Each word is a block's address, with the kind of reference in its two low bits.
    type Batch = Vec<u64>;

    fn consume(&mut self, batch: &mut Vec<u64>) {
        if self.serve_plainly(batch) {
            return batch.clear();
        }
        for word in batch.drain(..) {
            let (kind, block) = (Kind::ALL[word as usize & 3], word & !3);
            self.poll(&Request { kind, address: block, pc: 0, block }, &mut ());
        }
    }
}
