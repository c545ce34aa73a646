//! Loops, after Steensgaard: a loop is a strongly connected part of the flow that a function has taken, and its inner
//! loops are those that remain without the edges to its entries.
//!
//! The targets of indirect jumps are not recorded. They are taken to be the blocks that ran more often than the known
//! edges explain, and a *hub* in the graph leads from every such jump to all of those.

use std::cmp::Reverse;

use petgraph::Direction;
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use resparc_runtime::Address;
use resparc_runtime::code::Ending;

use super::FunctionIndex;
use crate::profile::data::{Block, Function, Loop};
use crate::profile::record::{CallEffect, Exit};

/// The hub's node in the flow graph. Any other node is the position of a block.
const HUB: usize = usize::MAX;
/// The deepest nesting that is reported. A deeper loop counts as part of the loop around it.
const MAX_DEPTH: usize = 32;

type Flow = DiGraphMap<usize, (), rustc_hash::FxBuildHasher>;

pub(super) fn find(
    exits: &[(Exit, u64)],
    function_index: &FunctionIndex,
    functions: &[Function],
    blocks: &[Block],
) -> Vec<Loop> {
    let block_at = |function: usize, address: Address| {
        let own = functions[function].blocks.clone();
        let index = own.start + blocks[own].partition_point(|block| block.address() <= address).checked_sub(1)?;
        (address - blocks[index].address() < 4 * blocks[index].code.len() as u64).then_some(index)
    };
    let (mut flows, mut explained) = (vec![Flow::default(); functions.len()], vec![0; blocks.len()]);
    for (exit, executions) in exits {
        // Each instruction leads to the next, and the last to where the function goes on.
        let successor = match (exit.effect, exit.next) {
            (CallEffect::Call, _) => Some(exit.block.end()),
            (CallEffect::Stay, Some(next)) if exit.block.ending == Ending::Next => Some(next.max(exit.block.end())),
            (CallEffect::Stay, next) => next,
            _ => None,
        };
        for (address, _, symbol) in exit.instructions() {
            let function = function_index.of_code(symbol, address);
            let from = block_at(function, address).expect("it has run");
            let is_last = address + 4 == exit.block.end();
            let target = if is_last { successor } else { Some(address + 4) };
            if let Some(to) =
                target.and_then(|target| block_at(function, target).filter(|&to| blocks[to].address() == target))
            {
                flows[function].add_edge(from, to, ());
                explained[to] += executions;
            } else if is_last && exit.effect == CallEffect::Jump && exit.next.is_none() {
                flows[function].add_edge(from, HUB, ());
            }
        }
    }
    let mut loops = Vec::new();
    for (function, mut flow) in functions.iter().zip(flows) {
        if flow.contains_node(HUB) {
            let is_target = |&index: &usize| {
                blocks[index].executions > explained[index] && blocks[index].address() != function.entry
            };
            function.blocks.clone().filter(is_target).for_each(|index| _ = flow.add_edge(HUB, index, ()));
        }
        nest(&flow, 1, function.entry, blocks, &mut loops);
    }
    loops.sort_by_key(|found| (found.header, found.depth));
    loops
}

fn nest(flow: &Flow, depth: usize, entry: Address, blocks: &[Block], loops: &mut Vec<Loop>) {
    for mut part in kosaraju_scc(flow) {
        if part.len() == 1 && !flow.contains_edge(part[0], part[0]) {
            continue;
        }
        part.sort_unstable();
        let is_inside = |node: usize| part.binary_search(&node).is_ok();
        let is_entry = |&node: &usize| {
            blocks.get(node).is_some_and(|block| block.address() == entry)
                || !flow.neighbors_directed(node, Direction::Incoming).all(is_inside)
        };
        let members = || part.iter().copied().filter(|&node| node != HUB);
        let mut entries: Vec<_> = part.iter().copied().filter(is_entry).collect();
        let header = members().max_by_key(|node| (entries.contains(node), blocks[*node].executions, Reverse(*node)));
        let header = header.expect("the hub does not lead to itself");
        // A loop has no entry if measuring started inside it.
        entries.extend(entries.is_empty().then_some(header));
        loops.push(Loop {
            header,
            depth,
            blocks: members().count(),
            cost: members().map(|node| blocks[node].cost).sum(),
        });
        if depth < MAX_DEPTH {
            let edges = part.iter().flat_map(|&from| flow.neighbors(from).map(move |to| (from, to)));
            let inner = edges.filter(|(_, to)| is_inside(*to) && entries.binary_search(to).is_err());
            nest(&Flow::from_edges(inner), depth + 1, entry, blocks, loops);
        }
    }
}
