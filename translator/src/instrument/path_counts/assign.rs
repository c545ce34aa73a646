//! Choosing the path counters of a region, before it is compiled.

use resparc_runtime::Address;
use resparc_runtime::code::Block;

use super::{ExitCounter, PathCounter};
use crate::region::plan::{Node, Plan, Successors};

/// For each node, the counters where its branch is not taken and where it is. `choose` has the arguments of
/// [`Instrument::exit_counter`](crate::Instrument::exit_counter).
pub(crate) fn assign_counters(
    plan: &Plan,
    mut choose: impl FnMut(Option<PathCounter>, Block, Option<Address>) -> Option<ExitCounter>,
) -> Vec<[Option<ExitCounter>; 2]> {
    let mut path_before = vec![None; plan.nodes.len()];
    let mut counters = Vec::with_capacity(plan.nodes.len());
    for (index, node) in plan.nodes.iter().enumerate() {
        let ways = counters_of(node, |block, next| choose(path_before[index], block, next));
        for (counter, label) in ways.iter().zip(node.successors.labels()) {
            // A path goes on only into a block that no other edge reaches.
            if let Some(to) = plan.find(label).filter(|&to| plan.continues_path(to)) {
                path_before[to] = counter.as_ref().map(|counter| counter.path);
            }
        }
        counters.push(ways);
    }
    counters
}

/// The counters of one node, where its branch is not taken and where it is. `choose` is given the block, and where that leads
/// unless it ends with an indirect jump.
pub(crate) fn counters_of(
    node: &Node,
    mut choose: impl FnMut(Block, Option<Address>) -> Option<ExitCounter>,
) -> [Option<ExitCounter>; 2] {
    match node.successors {
        Successors::One(next) => [choose(node.block(false), Some(next.pc)), None],
        Successors::Two(not_taken, taken) => {
            [choose(node.block(false), Some(not_taken.pc)), choose(node.block(true), Some(taken.pc))]
        }
        Successors::Indirect(_) => [choose(node.block(false), None), None],
        Successors::Interpret => [None, None],
    }
}
