//! Turning blocks into events. A micro-op sequence is an event of its own, and cuts its block in two.

use std::mem;

use resparc_runtime::code::Block;
use resparc_runtime::{Address, MicroOps, Route, memory};
use resparc_translator::{Prediction, cutting_events, event, outcome_event, rest};
use resparc_uarch::{Access, Event, Flow, Machine, Queues};

use super::roles::variant;
use super::shadow::Shadow;

/// What stands in the queue for an access of a bare processor that takes a `route` of its own.
pub(crate) fn routed(route: Route, access: memory::Access, address: Address, size: u64) -> Access {
    let route = match route {
        Route::Refill => resparc_uarch::Route::Refill,
        Route::Device => resparc_uarch::Route::Device,
        Route::Internal => resparc_uarch::Route::Internal,
        Route::CacheControl => resparc_uarch::Route::Control,
        Route::Flush => resparc_uarch::Route::Flush,
        Route::FlushData => resparc_uarch::Route::FlushData,
    };
    Access::routed(route, address.0 as u32, size, access == memory::Access::Write)
}

/// Queues an event for each block that the interpreter or a trace reports.
pub(crate) struct EventWriter {
    pub queues: Box<Queues>,
    /// Whether a prefetch instruction has an access.
    pub prefetches: bool,
    /// Whether the core is in order, and so is told the outcomes of branches.
    pub is_in_order: bool,
}

impl EventWriter {
    pub fn new(machine: &Machine) -> Self {
        Self { queues: Queues::new(), prefetches: machine.l1d.software_prefetch, is_in_order: machine.is_in_order() }
    }

    /// Tells an in-order core of a trap.
    pub fn trap(&mut self, shadow: Shadow) {
        shadow.events().into_iter().for_each(|event| self.queues.push_event(event));
    }

    /// Tells an in-order core whether to count what follows.
    pub fn set_counting(&mut self, is_on: bool) {
        let variant = if is_on { variant::START_COUNTING } else { variant::STOP_COUNTING };
        self.queues.push_event(Event::new(0, 1, variant, Flow::Sequential));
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
        if prediction.mispredicted | prediction.knows_target | (self.queues.cut > 0) | self.is_in_order {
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
        let rest = rest(block, cut);
        self.queues.push_event(if self.is_in_order {
            outcome_event(rest)
        } else {
            event(rest, mispredicted, knows_target)
        });
        mispredicted
    }
}
