//! Encodes what a guest does as the numbers of a trace.

use resparc_runtime::Address;
use resparc_runtime::code::Resurrected;
use resparc_runtime::isa::Architecture;
use resparc_uarch::Access;
use rustc_hash::FxHashMap;

use crate::support::container::Problem;
use crate::timing::Shadow;
use crate::trace::codec::accesses::Addresses;
use crate::trace::codec::dynamic_block::{BlockOutcome, DynamicBlock, Label};
use crate::trace::codec::sites::{SiteId, Sites};
use crate::trace::codec::state::{CodecState, GuestView, NodeId};
use crate::trace::codec::windows::Frame;
use crate::trace::format::{Chunk, Stream, directive};

pub(crate) struct Encoder {
    /// The chunk that is being filled.
    pub chunk: Chunk,
    /// Where the next block starts.
    pub label: Label,
    pub(super) state: CodecState,
    /// The index of each dynamic block, and the epoch in which its words were last seen to be those in memory.
    checked: FxHashMap<(NodeId, BlockOutcome), (usize, u64)>,
    pub(super) epoch: u64,
}

impl Encoder {
    pub fn new(windows: u32, architecture: Architecture) -> Self {
        let mut code = Resurrected::default();
        code.architecture = architecture;
        Self {
            chunk: Chunk::default(),
            label: Label::at(Address(0)),
            state: CodecState::new(code, windows, true),
            checked: Default::default(),
            epoch: 0,
        }
    }

    /// Appends a block from the current label, and returns its node and its index there. `accesses` starts with one entry for each of
    /// its loads, stores, prefetches and rotations, and `word` reads its code.
    #[inline]
    pub fn block(
        &mut self,
        outcome: BlockOutcome,
        accesses: &[Access],
        word: impl Fn(Address) -> u32,
    ) -> Result<(NodeId, usize), Problem> {
        let label = self.label;
        if label != self.state.label() {
            self.chunk.path.put(directive::GO_TO);
            [label.pc, label.npc].into_iter().for_each(|address| self.chunk.path.put_address(address));
            self.state.go_to(label)?;
        }
        let here = self.state.here;
        let index = match self.checked.get(&(here, outcome)) {
            Some(&(index, epoch))
                if epoch == self.epoch && has_sizes(&self.state.nodes[here].blocks[index].0, accesses) =>
            {
                index
            }
            _ => self.check(outcome, accesses, word)?,
        };
        let (dynamic, next) = &self.state.nodes[here].blocks[index];
        let GuestView { sites, windows, .. } = &mut self.state.view;
        let mut addresses = Differences { accesses: accesses.iter(), sites, stream: &mut self.chunk.addresses };
        dynamic.accesses.play(label.pc, &mut addresses, windows, &mut ());
        self.chunk.path.put(index as i64);
        self.chunk.instructions += u64::from(outcome.length);
        self.state.here = *next;
        Ok((here, index))
    }

    /// Goes on in `thread`, which is below [`THREADS`](crate::trace::codec::state::THREADS).
    pub fn switch_to(&mut self, thread: usize) {
        if thread != self.state.thread() {
            self.chunk.path.put(directive::THREAD);
            self.chunk.path.put(thread as i64);
            self.state.switch_to(thread);
        }
    }

    /// Records that just these windows are resident, the oldest first.
    pub fn reside(&mut self, frames: &[Frame]) {
        self.chunk.path.put(directive::RESIDENT);
        self.chunk.path.put(frames.len() as i64);
        frames.iter().for_each(|frame| self.chunk.path.put(frame.0 as i64));
        self.state.view.windows.reside(frames);
    }

    /// Appends a trap with its `shadow`, whose code `word` reads.
    pub fn trap(&mut self, shadow: Shadow, word: impl Fn(Address) -> Option<u32>) -> Result<(), Problem> {
        for (pc, bits) in shadow.0.into_iter().filter_map(|(pc, _)| Some((pc, word(pc)?))) {
            self.teach(pc, bits)?;
        }
        self.chunk.path.put(directive::TRAP);
        for (pc, is_taken) in shadow.0 {
            self.chunk.path.put_address(pc);
            self.chunk.path.put(is_taken.into());
        }
        Ok(())
    }

    pub fn gap(&mut self) {
        self.chunk.path.put(directive::GAP);
    }

    /// Makes each block be compared with memory once more.
    pub fn distrust_code(&mut self) {
        self.epoch += 1;
    }

    /// Appends the words and the definition of a dynamic block from the current label, as far as they are new, and
    /// returns its index.
    #[cold]
    fn check(
        &mut self,
        outcome: BlockOutcome,
        accesses: &[Access],
        word: impl Fn(Address) -> u32,
    ) -> Result<usize, Problem> {
        self.state.label().addresses(outcome.length).try_for_each(|pc| self.teach(pc, word(pc)))?;
        let blocks = &self.state.nodes[self.state.here].blocks;
        let fits =
            |&index: &usize| blocks.get(index).is_some_and(|(it, _)| it.outcome == outcome && has_sizes(it, accesses));
        let earlier = self.checked.get(&(self.state.here, outcome));
        let known = earlier.and_then(|&(index, _)| [index].into_iter().chain(0..blocks.len()).find(fits));
        let index = known.unwrap_or(blocks.len());
        if known.is_none() {
            self.define(outcome, accesses)?;
        }
        self.checked.insert((self.state.here, outcome), (index, self.epoch));
        Ok(index)
    }

    /// Appends the word at `pc`, unless the trace has it.
    fn teach(&mut self, pc: Address, bits: u32) -> Result<(), Problem> {
        match self.state.word(pc) {
            Some(known) if known == bits => return Ok(()),
            Some(_) => self.distrust_code(),
            None => {}
        }
        self.chunk.path.put(directive::WORD);
        self.chunk.code.put_word(pc, bits);
        self.state.learn(pc, bits)
    }

    fn define(&mut self, outcome: BlockOutcome, accesses: &[Access]) -> Result<(), Problem> {
        let path = &mut self.chunk.path;
        [directive::DEFINE, outcome.length.into(), outcome.taken.into()]
            .into_iter()
            .for_each(|number| path.put(number));
        path.put_address(outcome.target);
        let mut sizes = accesses.iter().map(|access| access.size()).filter(|&size| size > 0);
        self.state.define(outcome, |usual| {
            let size = sizes.next().expect("each load and store has reported an access");
            path.put(size as i64 - usual as i64);
            size
        })
    }
}

#[inline]
fn has_sizes(dynamic: &DynamicBlock, accesses: &[Access]) -> bool {
    dynamic.accesses.sizes().zip(accesses).all(|(size, access)| size == access.size())
}

/// The addresses of a running program. Writes how far each is from the address that the reader expects.
struct Differences<'a> {
    accesses: std::slice::Iter<'a, Access>,
    sites: &'a mut Sites,
    stream: &'a mut Stream,
}

impl Differences<'_> {
    #[inline(always)]
    fn next(&mut self, expected: u64) -> i64 {
        let access = self.accesses.next().expect("the block has these accesses");
        let difference = access.address().wrapping_sub(expected) as i64;
        self.stream.put(difference);
        difference
    }
}

impl Addresses for Differences<'_> {
    #[inline(always)]
    fn access(&mut self, site: SiteId) -> u64 {
        let step = self.next(self.sites[site].last);
        self.sites[site].step(step)
    }

    #[inline]
    fn frame(&mut self, frame: &mut Frame) {
        frame.0 = frame.0.wrapping_add_signed(self.next(frame.0));
    }
}
