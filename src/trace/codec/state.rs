//! What the writer and the reader of a trace both know at each point of it. They change it in the same way, so that the
//! trace need hold only what neither could tell.

use std::collections::BTreeMap;

use resparc_runtime::Address;
use resparc_runtime::code::{MAX_BLOCK_LENGTH, NoRoom, Resurrected, Word};

use super::accesses::StaticAccesses;
use super::dynamic_block::{BlockOutcome, DynamicBlock, Label};
use super::sites::Sites;
use super::windows::Windows;
use crate::support::container::Problem;

pub(crate) const TOO_MUCH_CODE: Problem =
    Problem::Unfit("it has more than 256 MiB of code, or 4 million distinct blocks and ways out of them");

/// How many threads' windows are told apart.
pub(crate) const THREADS: usize = 1024;
/// The most labels and dynamic blocks together.
const CAPACITY: usize = 4_000_000;

/// The state that the encoder and the decoder keep in step.
pub(crate) struct CodecState {
    pub view: GuestView,
    /// The node at which the program is.
    pub here: NodeId,
    pub nodes: Vec<Node>,
    ids: BTreeMap<Label, NodeId>,
    blocks: usize,
    thread: usize,
    /// The windows of each thread, out of date for the current one.
    threads: Vec<Windows>,
    windows: u32,
}

/// The part of the codec's state that a wrong path needs: the code, the latest addresses and the register windows.
pub(crate) struct GuestView {
    pub code: Resurrected,
    pub sites: Sites,
    pub windows: Windows,
    /// Whether prefetch instructions have addresses.
    pub has_prefetches: bool,
}

pub(crate) type NodeId = usize;

pub(crate) struct Node {
    pub label: Label,
    /// The dynamic blocks that start at the label, in the order of their definition, each with the node that follows
    /// it.
    pub blocks: Vec<(DynamicBlock, NodeId)>,
}

impl CodecState {
    /// The state at address 0, on a machine with so many `windows`. All of `code` must be foreseen.
    pub fn new(code: Resurrected, windows: u32, has_prefetches: bool) -> Self {
        let label = Label::at(Address(0));
        let fresh = Windows::new(windows, code.architecture);
        Self {
            view: GuestView { code, sites: Sites::default(), windows: fresh.clone(), has_prefetches },
            here: 0,
            nodes: vec![Node { label, blocks: Vec::new() }],
            ids: [(label, 0)].into(),
            blocks: 0,
            thread: 0,
            threads: vec![fresh],
            windows,
        }
    }

    #[inline]
    pub fn label(&self) -> Label {
        self.nodes[self.here].label
    }

    /// The word at `pc`, if this trace has given it.
    pub fn word(&self, pc: Address) -> Option<u32> {
        self.view.code.word(pc).filter(|word| !word.is_foreseen).map(|word| word.bits)
    }

    /// Takes in a word. If the trace has given one for `pc` before, the labels from which a block can reach it lose
    /// their dynamic blocks.
    pub fn learn(&mut self, pc: Address, bits: u32) -> Result<(), Problem> {
        if self.word(pc).is_some() {
            let first = |pc| Label { pc, npc: Address(0) };
            let reach = first(Address(pc.0.saturating_sub(4 * (MAX_BLOCK_LENGTH as u64 - 1))))..first(pc + 4);
            for (_, &node) in self.ids.range(reach) {
                self.blocks -= std::mem::take(&mut self.nodes[node].blocks).len();
            }
        }
        self.view.code.insert(pc, Word { bits, is_foreseen: false }).map_err(|NoRoom| TOO_MUCH_CODE)
    }

    /// Adds a dynamic block to the current label. `size` is passed to [`StaticAccesses::new`].
    pub fn define(&mut self, outcome: BlockOutcome, size: impl FnMut(u64) -> u64) -> Result<(), Problem> {
        const IMPOSSIBLE: Problem = Problem::Corrupt("a block does not agree with its code");
        let label = self.label();
        let is_known = label.addresses(outcome.length).all(|pc| self.word(pc).is_some());
        if !is_known || !(1..=MAX_BLOCK_LENGTH).contains(&outcome.length.into()) {
            return Err(IMPOSSIBLE);
        }
        let GuestView { code, sites, has_prefetches, .. } = &mut self.view;
        let accesses = StaticAccesses::new(code, label.addresses(outcome.length), sites, *has_prefetches, size)
            .ok_or(IMPOSSIBLE)?;
        let dynamic = DynamicBlock::new(code, label, outcome, accesses).ok_or(IMPOSSIBLE)?;
        let next = self.node(dynamic.next)?;
        self.nodes[self.here].blocks.push((dynamic, next));
        self.blocks += 1;
        Ok(())
    }

    pub fn go_to(&mut self, label: Label) -> Result<(), Problem> {
        self.node(label).map(|node| self.here = node)
    }

    /// Goes on with the windows of `thread`, which is below [`THREADS`].
    pub fn switch_to(&mut self, thread: usize) {
        self.threads
            .resize(self.threads.len().max(thread + 1), Windows::new(self.windows, self.view.code.architecture));
        self.threads[std::mem::replace(&mut self.thread, thread)].clone_from(&self.view.windows);
        self.view.windows.clone_from(&self.threads[thread]);
    }

    pub fn thread(&self) -> usize {
        self.thread
    }

    fn node(&mut self, label: Label) -> Result<NodeId, Problem> {
        if self.nodes.len() + self.blocks >= CAPACITY {
            return Err(TOO_MUCH_CODE);
        }
        Ok(*self.ids.entry(label).or_insert_with(|| {
            self.nodes.push(Node { label, blocks: Vec::new() });
            self.nodes.len() - 1
        }))
    }
}
