//! Choosing the blocks of a region. A plan holds copies of all that compiling it needs.

mod grow;
mod node;
mod peel;

pub(crate) use grow::Survey;
use node::Iteration;
pub(crate) use node::{COLD, Callers, Label, Node, Successors};
use resparc_runtime::Address;
use rustc_hash::FxHashMap;

/// How much work goes into a region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tier {
    /// No plan and no Cranelift: one block, as a [template](super::template).
    Template,
    /// Quick to compile: the region ends where others begin, and stores the guest's state before each guest store and each join.
    Baseline,
    /// For the hottest: the region is larger, its inner loops are peeled, and the guest's state stays in registers.
    Optimized,
}

/// The blocks of a region.
#[derive(Debug)]
pub(crate) struct Plan {
    pub tier: Tier,
    /// The blocks, in reverse postorder from the entry: every edge goes forward, except those that close loops.
    pub nodes: Vec<Node>,
    /// For each node, the positions of the nodes with an edge to it, once for each edge.
    pub predecessors: Vec<Vec<usize>>,
    index: FxHashMap<Label, usize>,
}

impl Plan {
    /// Grows a region from `entry` through the blocks that have run, the likeliest first. It stops at calls of large functions,
    /// at indirect jumps with no usual target, at breakpoints, and in its own function at the entries of other regions.
    pub fn new(survey: &mut Survey<'_>, entry: Address, tier: Tier) -> Self {
        let entry = Label::entry(entry);
        let plan = Self::ordered(tier, entry, grow::grow(survey, entry, tier));
        if tier == Tier::Baseline {
            return plan;
        }
        let (entry, nodes) = peel::peel(&plan);
        Self::ordered(tier, entry, nodes)
    }

    fn ordered(tier: Tier, entry: Label, mut unvisited: FxHashMap<Label, Node>) -> Self {
        let mut nodes = Vec::with_capacity(unvisited.len());
        visit(entry, &mut unvisited, &mut nodes);
        nodes.reverse();
        let index: FxHashMap<_, _> = nodes.iter().enumerate().map(|(index, node)| (node.label, index)).collect();
        let mut predecessors = vec![Vec::new(); nodes.len()];
        for (from, node) in nodes.iter().enumerate() {
            for &to in node.successors.labels().filter_map(|label| index.get(&label)) {
                predecessors[to].push(from);
            }
        }
        Self { tier, nodes, predecessors, index }
    }

    /// The position of the node for `label`, if the region has one.
    pub fn find(&self, label: Label) -> Option<usize> {
        self.index.get(&label).copied()
    }

    /// Whether an edge leads back to a node.
    pub fn starts_loop(&self, index: usize) -> bool {
        self.predecessors[index].iter().any(|&from| from >= index)
    }

    /// Whether a node starts the first iteration of a peeled loop.
    pub fn starts_peeled_iteration(&self, index: usize) -> bool {
        let label = self.nodes[index].label;
        label.iteration == Iteration::First
            && self.find(label.in_iteration(Iteration::Steady)).is_some_and(|steady| self.starts_steady_loop(steady))
    }

    /// Whether a node starts the later iterations of a peeled loop.
    pub fn starts_steady_loop(&self, index: usize) -> bool {
        self.nodes[index].label.iteration == Iteration::Steady && self.starts_loop(index)
    }

    /// Whether exactly one way leads to a node, so that a profile's path goes on into it.
    pub fn continues_path(&self, index: usize) -> bool {
        matches!(self.predecessors[index][..], [from] if from < index)
    }

    /// The nodes of the loop that `header` starts, with `header` first.
    pub fn loop_body(&self, header: usize) -> Vec<usize> {
        let mut body = vec![header];
        let mut work = self.predecessors[header].clone();
        while let Some(node) = work.pop() {
            if node > header && !body.contains(&node) {
                body.push(node);
                work.extend(&self.predecessors[node]);
            }
        }
        body
    }
}

/// Moves the nodes that `label` reaches from `unvisited` to `ordered`, in postorder.
fn visit(label: Label, unvisited: &mut FxHashMap<Label, Node>, ordered: &mut Vec<Node>) {
    if let Some(node) = unvisited.remove(&label) {
        for next in node.successors.labels().rev() {
            visit(next, unvisited, ordered);
        }
        ordered.push(node);
    }
}
