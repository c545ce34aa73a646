//! Choosing the blocks of a region. A plan holds copies of all that compiling it needs.

use std::collections::BinaryHeap;

use resparc_runtime::code::{Entry, MAX_BLOCK_LENGTH};
use resparc_runtime::isa::{Instruction, Test};
use resparc_runtime::{Address, Guest};
use rustc_hash::FxHashMap;

/// The most instructions in a region, and so the most that can run between two looks at the budget.
pub(crate) const MAX_REGION_LENGTH: usize = 400;

/// The start of a block: `pc`, and `npc` if it is the delay slot of a taken branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Label {
    pub pc: Address,
    pub target: Option<Address>,
}

impl Label {
    pub fn at(pc: Address) -> Self {
        Self { pc, target: None }
    }

    pub fn npc(self) -> Address {
        self.target.unwrap_or(self.pc + 4)
    }
}

/// Where control can go after a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exits {
    One(Label),
    /// Not taken, and taken.
    Two(Label, Label),
    /// To an address in a register.
    Indirect,
    /// The interpreter must run this block.
    Interpret,
}

impl Exits {
    pub fn labels(self) -> impl DoubleEndedIterator<Item = Label> {
        match self {
            Self::One(label) => [Some(label), None],
            Self::Two(first, second) => [Some(first), Some(second)],
            Self::Indirect | Self::Interpret => [None, None],
        }
        .into_iter()
        .flatten()
    }
}

#[derive(Debug)]
pub(crate) struct Node {
    pub label: Label,
    pub entries: Vec<Entry>,
    /// The words that memory must hold, if the code is volatile.
    pub words: Vec<u32>,
    pub exits: Exits,
    pub heat: u16,
}

impl Node {
    fn new(guest: &mut Guest, label: Label) -> Self {
        let mut entries = guest.code.block(&guest.memory, label.pc).unwrap_or_default().to_vec();
        let mut words = guest.code.volatile_words(label.pc);
        if label.target.is_some() {
            entries.truncate(1);
        }
        words.truncate(entries.len());
        Self { label, exits: exits(guest, label, &entries), entries, words, heat: guest.code.heat(label.pc) }
    }

    /// The position of its control transfer, if it has one.
    pub fn transfer(&self) -> Option<usize> {
        self.entries.iter().position(|entry| entry.instruction.transfers_control())
    }

    pub fn end(&self) -> Address {
        self.label.pc + 4 * self.entries.len() as u64
    }
}

fn exits(guest: &Guest, label: Label, entries: &[Entry]) -> Exits {
    let end = label.pc + 4 * entries.len() as u64;
    let Some(index) = entries.iter().position(|entry| entry.instruction.transfers_control()) else {
        return if entries.is_empty() { Exits::Interpret } else { Exits::One(Label::at(label.target.unwrap_or(end))) };
    };
    let relative = |bytes: i64| guest.cpu.width.address((label.pc + 4 * index as u64 + bytes as u64).0);
    let has_slot = index + 1 < entries.len();
    match entries[index].instruction {
        _ if label.target.is_some() => Exits::Interpret,
        Instruction::Branch { test, annul, displacement } if annul || has_slot => {
            let (target, past_slot) = (relative(displacement.into()), Label::at(label.pc + 4 * index as u64 + 8));
            match test {
                Test::Always => Exits::One(Label::at(target)),
                Test::Never => Exits::One(past_slot),
                _ if annul => Exits::Two(past_slot, Label { pc: end, target: (target != end + 4).then_some(target) }),
                _ => Exits::Two(past_slot, Label::at(target)),
            }
        }
        Instruction::Call { displacement } if has_slot => Exits::One(Label::at(relative(4 * i64::from(displacement)))),
        _ if has_slot => Exits::Indirect,
        _ => Exits::Interpret,
    }
}

/// The blocks of a region.
#[derive(Debug)]
pub(crate) struct Plan {
    /// In reverse postorder from the entry: every edge goes forward, except those that close loops.
    pub nodes: Vec<Node>,
    index: FxHashMap<Label, usize>,
}

impl Plan {
    /// Grows a region from `entry` through the blocks that have run, hottest first. It stops at calls, at indirect
    /// jumps, and at blocks for which `is_entry` holds.
    pub fn new(guest: &mut Guest, entry: Address, is_entry: impl Fn(Address) -> bool) -> Self {
        let mut nodes = FxHashMap::default();
        let mut frontier = BinaryHeap::from([(u16::MAX, Label::at(entry))]);
        let mut length = 0;
        while let Some((_, label)) = frontier.pop() {
            if nodes.contains_key(&label) || length + MAX_BLOCK_LENGTH > MAX_REGION_LENGTH {
                continue;
            }
            let node = Node::new(guest, label);
            length += node.entries.len().max(1);
            let calls = node.entries.iter().any(|entry| matches!(entry.instruction, Instruction::Call { .. }));
            for next in node.exits.labels().filter(|_| !calls) {
                match (next.target, guest.code.heat(next.pc)) {
                    (Some(_), _) => frontier.push((u16::MAX, next)),
                    (None, heat) if heat > 0 && !is_entry(next.pc) => frontier.push((heat, next)),
                    (None, _) => {}
                }
            }
            nodes.insert(label, node);
        }
        let mut ordered = Vec::with_capacity(nodes.len());
        visit(Label::at(entry), &mut nodes, &mut ordered);
        ordered.reverse();
        Self { index: ordered.iter().enumerate().map(|(index, node)| (node.label, index)).collect(), nodes: ordered }
    }

    /// The position of the node for `label`, if the region has one.
    pub fn find(&self, label: Label) -> Option<usize> {
        self.index.get(&label).copied()
    }

    /// The targets outside the region.
    pub fn departures(&self) -> impl Iterator<Item = Label> {
        self.nodes.iter().flat_map(|node| node.exits.labels()).filter(|&label| self.find(label).is_none())
    }

    /// For each node, the positions of those with an edge to it, once for each edge.
    pub fn predecessors(&self) -> Vec<Vec<usize>> {
        let mut predecessors = vec![Vec::new(); self.nodes.len()];
        for (from, node) in self.nodes.iter().enumerate() {
            node.exits.labels().filter_map(|label| self.find(label)).for_each(|to| predecessors[to].push(from));
        }
        predecessors
    }
}

/// Appends in postorder.
fn visit(label: Label, unvisited: &mut FxHashMap<Label, Node>, ordered: &mut Vec<Node>) {
    if let Some(node) = unvisited.remove(&label) {
        node.exits.labels().rev().for_each(|next| visit(next, unvisited, ordered));
        ordered.push(node);
    }
}
