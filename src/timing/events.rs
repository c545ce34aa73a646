//! Turning blocks into events. A micro-op sequence is an event of its own, and cuts its block in two.

use std::mem;

use resparc_runtime::code::Block;
use resparc_runtime::{Address, MicroOps};
use resparc_translator::{Prediction, cutting_events, event, rest};
use resparc_uarch::{Access, Event, Queues};

/// Queues an event for each block that the interpreter or a trace reports.
pub(crate) struct EventWriter {
    pub queues: Box<Queues>,
    /// Whether a prefetch instruction has an access.
    pub prefetches: bool,
}

impl EventWriter {
    pub fn new(prefetches: bool) -> Self {
        Self { queues: Queues::new(), prefetches }
    }

    #[inline]
    pub fn prefetch(&mut self, address: Address) {
        if self.prefetches {
            self.queues.push_access(Access::prefetch(address.0));
        }
    }

    pub fn micro_ops(&mut self, start: Address, pc: Address, sequence: MicroOps) {
        let index = ((pc - start) / 4) as u8;
        let cut = mem::replace(&mut self.queues.cut, index);
        cutting_events(start, cut, index, sequence).for_each(|event| self.queues.push_event(event));
    }

    /// Like [`Self::block`], with the event at hand that is `usual` for it: whole, not mispredicted, and with no known target.
    #[inline(always)]
    pub fn block_with(&mut self, usual: Event, block: &Block, prediction: Prediction) -> bool {
        if prediction.mispredicted | prediction.knows_target | (self.queues.cut > 0) {
            return self.block(*block, prediction);
        }
        self.queues.push_event(usual);
        false
    }

    /// Queues the rest of a block, and tells whether it was mispredicted.
    #[inline(always)]
    pub fn block(&mut self, block: Block, Prediction { mispredicted, knows_target, .. }: Prediction) -> bool {
        let cut = mem::take(&mut self.queues.cut);
        if block.length <= cut {
            return false;
        }
        self.queues.push_event(event(rest(block, cut), mispredicted, knows_target));
        mispredicted
    }
}
