//! The fast path for the blocks that translated code queues. It writes the same numbers as [`Encoder::block`], which is its plain twin.
//!
//! A first pass looks each block up in a direct-mapped table, and lists its index and the origins of its accesses. A second encodes those
//! lists. Neither has a branch that depends on which way the guest went, or on how far apart its addresses lie.

use resparc_runtime::code::MAX_BLOCK_LENGTH;
use resparc_runtime::{Address, Width};
use resparc_translator::TracedBlock;
use resparc_uarch::{Access, Event};

use super::encoder::Encoder;
use crate::support::container::Problem;
use crate::trace::codec::accesses::Origin;
use crate::trace::codec::dynamic_block::{BlockOutcome, Label};
use crate::trace::codec::state::GuestView;
use crate::trace::format::Stream;

const ENTRIES: usize = 1 << 14;
/// The most origins in an entry, which then fills a line of the host's cache.
const INLINE_ORIGINS: usize = 6;
/// The numbers after which the first pass gives way to the second.
const RUN: usize = 1024;
/// The most accesses in a block.
const MAX_ACCESSES: usize = 2 * MAX_BLOCK_LENGTH;

/// The dynamic blocks that were queued lately.
pub(super) struct RecentBlocks {
    entries: Box<[Entry; ENTRIES]>,
    indices: Box<[u32; RUN]>,
    origins: Box<[Origin; RUN + MAX_ACCESSES]>,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Entry {
    block: TracedBlock,
    /// The epoch in which the block's words were compared with memory.
    epoch: u64,
    /// The node that the block starts from, its index there, and the node that it leads to.
    node: u32,
    index: u32,
    next: u32,
    accesses: u32,
    /// The origins of the first accesses.
    origins: [Origin; INLINE_ORIGINS],
}

/// What is left to encode of the queues.
pub(super) struct Backlog<'a> {
    pub events: &'a [Event],
    pub accesses: &'a [Access],
}

impl RecentBlocks {
    pub fn new() -> Self {
        let Ok(entries) = vec![Entry::default(); ENTRIES].try_into() else { unreachable!("the lengths agree") };
        Self { entries, indices: Box::new([0; _]), origins: Box::new([Origin::default(); _]) }
    }

    /// Encodes the first blocks of `backlog`, and none after one that fills the chunk. Tells whether there were any. `word` reads the
    /// code of the block that starts at its first argument.
    pub fn encode(
        &mut self,
        encoder: &mut Encoder,
        backlog: &mut Backlog<'_>,
        width: Width,
        word: impl Fn(Address, Address) -> u32,
    ) -> Result<bool, Problem> {
        if encoder.label == encoder.state.label() && self.encode_known(encoder, backlog) {
            return Ok(true);
        }
        let Some(block) = TracedBlock::take(&mut backlog.events) else { return Ok(false) };
        let start = encoder.label.pc;
        let outcome = BlockOutcome { length: block.length(), taken: block.is_taken(), target: block.target() };
        let (node, index) = encoder.block(outcome, backlog.accesses, |pc| word(start, pc))?;
        let (dynamic, next) = &encoder.state.nodes[node].blocks[index];
        let accesses = dynamic.accesses.origins().len();
        backlog.accesses = &backlog.accesses[accesses..];
        encoder.label = Label { pc: width.address(dynamic.next.pc.0), npc: width.address(dynamic.next.npc.0) };
        // A transfer that wraps around needs a directive after it.
        if encoder.label == dynamic.next {
            let [node, index, next, accesses] = [node, index, *next, accesses].map(|number| number as u32);
            let mut origins = dynamic.accesses.origins();
            let origins = std::array::from_fn(|_| origins.next().unwrap_or_default());
            self.entries[slot(block)] = Entry { block, epoch: encoder.epoch, node, index, next, accesses, origins };
        }
        Ok(true)
    }

    /// Encodes blocks for as long as they are in the table, and tells whether the first was.
    #[inline(never)]
    fn encode_known(&mut self, encoder: &mut Encoder, backlog: &mut Backlog<'_>) -> bool {
        let Encoder { chunk, label, state, epoch, .. } = encoder;
        let most_numbers = chunk.free_space().div_ceil(Stream::MAX_NUMBER_BYTES).min(RUN);
        let (mut blocks, mut accesses, mut instructions) = (0, 0, 0);
        let (mut here, mut rest) = (state.here, backlog.events);
        while blocks + accesses < most_numbers {
            let mut after = rest;
            let Some(block) = TracedBlock::take(&mut after) else { break };
            let entry = &self.entries[slot(block)];
            if entry.block != block || entry.node as usize != here || entry.epoch != *epoch {
                break;
            }
            self.indices[blocks] = entry.index;
            self.origins[accesses..][..INLINE_ORIGINS].copy_from_slice(&entry.origins);
            if entry.accesses as usize > INLINE_ORIGINS {
                let (dynamic, _) = &state.nodes[here].blocks[entry.index as usize];
                for (place, origin) in self.origins[accesses..].iter_mut().zip(dynamic.accesses.origins()) {
                    *place = origin;
                }
            }
            blocks += 1;
            accesses += entry.accesses as usize;
            instructions += u64::from(block.length());
            (here, rest) = (entry.next as usize, after);
        }

        let GuestView { sites, windows, .. } = &mut state.view;
        let (queued, later) = backlog.accesses.split_at(accesses);
        chunk.path.put_all(self.indices[..blocks].iter().map(|&index| index.into()));
        chunk.addresses.put_all(self.origins.iter().zip(queued).map(|(origin, access)| {
            access.address().wrapping_sub(origin.follow(access.address(), sites, windows)) as i64
        }));
        chunk.instructions += instructions;
        state.here = here;
        *label = state.label();
        *backlog = Backlog { events: rest, accesses: later };
        blocks > 0
    }
}

#[inline(always)]
fn slot(block: TracedBlock) -> usize {
    (block.hash() >> (u64::BITS - ENTRIES.ilog2())) as usize
}
