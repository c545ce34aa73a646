//! The fast path for the blocks that translated code queues. It writes the same numbers as [`Encoder::block`], which is its plain twin.
//!
//! A first pass looks each block up in a direct-mapped table, and lists its index and the origins of its accesses. A second encodes those
//! lists. Neither has a branch that depends on which way the guest has branched, or on how far apart its addresses lie.

use std::mem;

use resparc_runtime::code::MAX_BLOCK_LENGTH;
use resparc_runtime::{Address, Width};
use resparc_translator::TracedBlock;
use resparc_uarch::{Access, Event, has_avx2, with_avx2};

use super::encoder::Encoder;
use crate::support::container::Problem;
use crate::trace::codec::accesses::Origin;
use crate::trace::codec::dynamic_block::{BlockOutcome, Label};
use crate::trace::codec::state::{CodecState, GuestView};
use crate::trace::format::Stream;

const ENTRIES: usize = 1 << 15;
/// The most origins in an entry, which then fills a line of the host's cache.
const INLINE_ORIGINS: usize = 8;
/// The most events of one first pass.
const RUN: usize = 512;
/// The most accesses in a block.
const MAX_ACCESSES: usize = 2 * MAX_BLOCK_LENGTH;
/// The most bytes that a block in the table adds to a chunk.
const MAX_BLOCK_BYTES: usize = Stream::MAX_NUMBER_BYTES * (1 + MAX_ACCESSES);

/// The dynamic blocks that were queued lately.
pub(super) struct RecentBlocks {
    entries: Box<[Entry; ENTRIES]>,
    /// The entries in use, and the epoch in which the words of their blocks were compared with memory.
    filled: Vec<u16>,
    epoch: u64,
    lists: Box<Lists>,
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Entry {
    /// The origins of the first accesses.
    origins: [Origin; INLINE_ORIGINS],
    block: TracedBlock,
    /// The node that the block starts from, and the node that it leads to.
    node: u32,
    next: u32,
    listing: Listed,
}

/// What the first pass lists. Any position that [`Listed`] can give lies in these, which spares the tests of bounds.
struct Lists {
    path: [u8; 4 * RUN + 2],
    origins: [Origin; (1 << 16) + MAX_ACCESSES],
}

/// The counts of accesses, bytes of the path and instructions in some blocks, in 16 bits each, so that one addition sums them all. For
/// one block, the top 16 bits are its bytes.
#[derive(Clone, Copy, Default)]
struct Listed(u64);

impl Listed {
    fn block(accesses: usize, path: [u8; 2], bytes: usize, instructions: u8) -> Self {
        const { assert!(RUN * MAX_ACCESSES < 1 << 16) };
        Self(
            accesses as u64
                | (bytes as u64) << 16
                | u64::from(instructions) << 32
                | u64::from(u16::from_le_bytes(path)) << 48,
        )
    }

    fn accesses(self) -> usize {
        usize::from(self.0 as u16)
    }

    fn bytes(self) -> usize {
        (self.0 >> 16) as usize % (4 * RUN)
    }

    fn instructions(self) -> u64 {
        u64::from((self.0 >> 32) as u16)
    }

    fn path(self) -> [u8; 2] {
        ((self.0 >> 48) as u16).to_le_bytes()
    }
}

/// What is left to encode of the queues.
pub(super) struct Backlog<'a> {
    pub events: &'a [Event],
    pub accesses: &'a [Access],
}

impl RecentBlocks {
    pub fn new() -> Self {
        let Ok(entries) = vec![Entry::default(); ENTRIES].try_into() else { unreachable!("the lengths agree") };
        Self {
            entries,
            filled: Vec::new(),
            epoch: 0,
            lists: Box::new(Lists { path: [0; _], origins: [Origin::default(); _] }),
        }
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
        self.follow_epoch(encoder.epoch);
        if encoder.label == encoder.state.label() && self.encode_known(encoder, backlog) {
            return Ok(true);
        }
        let mut events = backlog.events.iter();
        let Some(block) = TracedBlock::take(&mut events) else { return Ok(false) };
        backlog.events = events.as_slice();
        let start = encoder.label.pc;
        let outcome = BlockOutcome { length: block.length(), taken: block.is_taken(), target: block.target() };
        let (node, index) = encoder.block(outcome, backlog.accesses, |pc| word(start, pc))?;
        let (dynamic, next) = &encoder.state.nodes[node].blocks[index];
        let accesses = dynamic.accesses.origins().len();
        backlog.accesses = &backlog.accesses[accesses..];
        encoder.label = Label { pc: width.address(dynamic.next.pc.0), npc: width.address(dynamic.next.npc.0) };
        let (bytes, length) = Stream::encode(index as i64);
        // A transfer that wraps around needs a directive after it.
        if encoder.label == dynamic.next && length <= 2 {
            let mut origins = dynamic.accesses.origins();
            let entry = Entry {
                origins: std::array::from_fn(|_| origins.next().unwrap_or_default()),
                block,
                node: node as u32,
                next: *next as u32,
                listing: Listed::block(accesses, [bytes[0], bytes[1]], length, block.length()),
            };
            self.follow_epoch(encoder.epoch);
            if mem::replace(&mut self.entries[slot(block)], entry).block == TracedBlock::default() {
                self.filled.push(slot(block) as u16);
            }
        }
        Ok(true)
    }

    /// Empties the table if code may have changed since it was filled.
    fn follow_epoch(&mut self, epoch: u64) {
        if mem::replace(&mut self.epoch, epoch) != epoch {
            for slot in self.filled.drain(..) {
                self.entries[usize::from(slot)] = Entry::default();
            }
        }
    }

    /// Encodes blocks for as long as they are in the table and cannot fill the chunk, and tells whether there were any.
    fn encode_known(&mut self, encoder: &mut Encoder, backlog: &mut Backlog<'_>) -> bool {
        let Encoder { chunk, label, state, .. } = encoder;
        let length = (chunk.free_space() / MAX_BLOCK_BYTES).min(RUN).min(backlog.events.len());
        let mut events = &backlog.events[..length];
        let listed = at_full_speed(
            #[inline(always)]
            || self.list(state, &mut events),
        );
        let (queued, later) = backlog.accesses.split_at(listed.accesses());
        let GuestView { sites, windows, .. } = &mut state.view;
        let differences = self.lists.origins.iter().zip(queued).map(
            #[inline(always)]
            |(origin, access)| access.address().wrapping_sub(origin.follow(access.address(), sites, windows)) as i64,
        );
        at_full_speed(
            #[inline(always)]
            || chunk.addresses.put_all(differences),
        );
        chunk.path.bytes.extend(&self.lists.path[..listed.bytes()]);
        chunk.instructions += listed.instructions();
        *label = state.label();
        *backlog = Backlog { events: &backlog.events[length - events.len()..], accesses: later };
        listed.bytes() > 0
    }

    /// The first pass, which takes the blocks that it lists out of `events`.
    #[inline(always)]
    fn list(&mut self, state: &mut CodecState, events: &mut &[Event]) -> Listed {
        let (entries, Lists { path, origins }) = (&*self.entries, &mut *self.lists);
        let mut listed = Listed::default();
        let mut here = state.here as u32;
        let mut rest = events.iter();
        loop {
            let mut after = rest.clone();
            let Some(block) = TracedBlock::take(&mut after) else { break };
            let entry = &entries[slot(block)];
            if entry.block != block || entry.node != here {
                break;
            }
            path[listed.bytes()..][..2].copy_from_slice(&entry.listing.path());
            let places = &mut origins[listed.accesses()..][..MAX_ACCESSES];
            places[..INLINE_ORIGINS].copy_from_slice(&entry.origins);
            if entry.listing.accesses() > INLINE_ORIGINS {
                list_all_origins(state, entry, places);
            }
            listed.0 = listed.0.wrapping_add(entry.listing.0);
            (here, rest) = (entry.next, after);
        }
        (state.here, *events) = (here as usize, rest.as_slice());
        listed
    }
}

#[cold]
#[inline(never)]
fn list_all_origins(state: &CodecState, entry: &Entry, places: &mut [Origin]) {
    let index = Stream::decode_short(entry.listing.path());
    let (dynamic, _) = &state.nodes[entry.node as usize].blocks[index];
    for (place, origin) in places.iter_mut().zip(dynamic.accesses.origins()) {
        *place = origin;
    }
}

/// Does `work` with the later instructions of the host, if it has them.
#[inline(always)]
fn at_full_speed<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the host has the extensions.
    if has_avx2() { unsafe { with_avx2(work) } } else { work() }
}

#[inline(always)]
fn slot(block: TracedBlock) -> usize {
    (block.hash() >> (u64::BITS - ENTRIES.ilog2())) as usize
}
