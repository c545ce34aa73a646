//! A dynamic block that lies across the start or the end of the stretch that is wanted.
//!
//! A dynamic block can be played only once, since that moves the trace's streams on. So its accesses are kept, and each
//! stretch receives its own share.

use std::ops::Range;

use resparc_runtime::{Address, MicroOps};
use resparc_uarch::Access;

use crate::trace::codec::accesses::AccessSink;
use crate::trace::codec::dynamic_block::DynamicBlock;

pub(crate) struct Straddler {
    /// The node that the dynamic block starts from.
    pub node: usize,
    /// The dynamic block's index in its node.
    pub index: usize,
    /// The instructions before the dynamic block.
    first: u64,
    /// The dynamic block's accesses, each with the address of its instruction.
    kept: Vec<(Address, KeptAccess)>,
}

#[derive(Clone, Copy)]
enum KeptAccess {
    Access(Access),
    Prefetch(Address),
    MicroOps(MicroOps),
}

impl Straddler {
    pub fn new(node: usize, index: usize, first: u64) -> Self {
        Self { node, index, first, kept: Vec::new() }
    }

    /// Passes on the accesses of the `wanted` instructions, as if those were a whole block, and returns their indices.
    pub fn report(&self, wanted: &Range<u64>, dynamic: &DynamicBlock, sink: &mut impl AccessSink) -> Range<u8> {
        let index = |count: u64| count.saturating_sub(self.first).min(dynamic.outcome.length.into()) as u8;
        let indices = index(wanted.start)..index(wanted.end);
        let [start, end] = [indices.start, indices.end].map(|index| dynamic.label.pc + 4 * u64::from(index));
        for &(pc, report) in self.kept.iter().filter(|(pc, _)| (start..end).contains(pc)) {
            match report {
                KeptAccess::Access(access) => sink.access(pc, access),
                KeptAccess::Prefetch(address) => sink.prefetch(pc, address),
                KeptAccess::MicroOps(sequence) => sink.micro_ops(start, pc, sequence),
            }
        }
        indices
    }
}

impl AccessSink for Straddler {
    fn access(&mut self, pc: Address, access: Access) {
        self.kept.push((pc, KeptAccess::Access(access)));
    }

    fn prefetch(&mut self, pc: Address, address: Address) {
        self.kept.push((pc, KeptAccess::Prefetch(address)));
    }

    fn micro_ops(&mut self, _: Address, pc: Address, sequence: MicroOps) {
        self.kept.push((pc, KeptAccess::MicroOps(sequence)));
    }
}
