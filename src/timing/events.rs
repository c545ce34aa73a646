//! Turning blocks into events. A micro-op sequence is an event of its own, and cuts its block in two.

use resparc_runtime::code::Block;
use resparc_runtime::{Address, MicroOps};
use resparc_translator::Prediction;
use resparc_uarch::{Access, Event, Flow, Queues};

use super::operations::variant;

/// Queues an event for each block that the interpreter or a trace reports.
pub(crate) struct EventWriter {
    pub queues: Box<Queues>,
    /// How many instructions of the current block are queued already.
    queued: u8,
    /// Whether a prefetch instruction has an access.
    pub prefetches: bool,
}

impl EventWriter {
    pub fn new(prefetches: bool) -> Self {
        Self { queues: Queues::new(), queued: 0, prefetches }
    }

    #[inline]
    pub fn prefetch(&mut self, address: Address) {
        if self.prefetches {
            self.queues.push_access(Access::prefetch(address.0));
        }
    }

    pub fn micro_ops(&mut self, start: Address, pc: Address, sequence: MicroOps) {
        let before = ((pc - start) / 4) as u8;
        if before > self.queued {
            self.queues.push_event(Event::new(
                (start + 4 * u64::from(self.queued)).0,
                before - self.queued,
                0,
                Flow::Sequential,
            ));
        }
        self.queues.push_event(Event::new(pc.0, 1, variant(sequence), Flow::Sequential));
        self.queued = before;
    }

    /// Like [`Self::block`], with the event at hand that is `usual` for it: whole, not mispredicted, and with no known target.
    #[inline(always)]
    pub fn block_with(&mut self, usual: Event, block: &Block, prediction: Prediction) -> bool {
        if prediction.mispredicted | prediction.knows_target | (self.queued > 0) {
            return self.block(*block, prediction);
        }
        self.queues.push_event(usual);
        false
    }

    /// Queues the rest of a block, and tells whether it was mispredicted.
    #[inline(always)]
    pub fn block(&mut self, block: Block, Prediction { mispredicted, knows_target, .. }: Prediction) -> bool {
        let queued = std::mem::take(&mut self.queued);
        if block.length <= queued {
            return false;
        }
        let rest = Block { start: block.start + 4 * u64::from(queued), length: block.length - queued, ..block };
        self.queues.push_event(resparc_translator::event(rest, mispredicted, knows_target));
        mispredicted
    }
}
