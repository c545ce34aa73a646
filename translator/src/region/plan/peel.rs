//! Peeling the first iteration off each inner loop.
//!
//! The likely paths around a loop get two copies. One runs the first iteration, and is entered only at its header. The other, the
//! *steady* one, runs all later iterations, and can count on whatever one iteration has checked or stored. The loop's own blocks
//! remain for its unlikely paths and for edges into its middle.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Plan;
use super::node::Iteration::{First, Steady, Unrolled};
use super::node::{COLD, Label, Node};

/// The most instructions in the loops of a region that are peeled.
const MAX_LENGTH: usize = 300;
/// The most instructions in a loop whose steady copy runs two iterations. That halves its tests of the budget, and its moves.
const MAX_UNROLLED_LENGTH: usize = 24;

/// The entry of `plan` and its nodes, with the copies of its inner loops.
pub(super) fn peel(plan: &Plan) -> (Label, FxHashMap<Label, Node>) {
    let mut nodes = plan.nodes.clone();
    let mut headers = FxHashSet::default();
    let mut is_copied = vec![false; plan.nodes.len()];
    let mut total = 0;
    for header in (0..plan.nodes.len()).filter(|&index| plan.starts_loop(index)) {
        let start = plan.nodes[header].label;
        let body = likely_body(plan, header);
        let length: usize = body.iter().map(|&index| plan.nodes[index].entries.len()).sum();
        // A block that runs into the loop's first can reach its others too, by edges that only look like those of inner loops.
        let closes_loop =
            |index: usize| plan.predecessors[index].iter().any(|from| *from >= index && body.contains(from));
        let is_innermost = body.iter().all(|&index| !is_copied[index] && (index == header || !closes_loop(index)));
        // An iteration that does not fit the steady copy leaves for the header's own region, which a delay slot cannot have.
        if body.is_empty() || !is_innermost || start.target.is_some() || total + length > MAX_LENGTH {
            continue;
        }
        total += length;
        headers.insert(start);
        // Each copy, and the one that follows it.
        let copies: &[_] = if length <= MAX_UNROLLED_LENGTH {
            &[(First, Steady), (Steady, Unrolled), (Unrolled, Steady)]
        } else {
            &[(First, Steady), (Steady, Steady)]
        };
        for (&index, &(iteration, following)) in
            body.iter().flat_map(|index| copies.iter().map(move |copy| (index, copy)))
        {
            let node = &plan.nodes[index];
            let successors = node.successors.map(|next| match plan.find(next) {
                Some(to) if to == header => next.in_iteration(following),
                Some(to) if body.contains(&to) => next.in_iteration(iteration),
                _ => next,
            });
            nodes.push(Node { label: node.label.in_iteration(iteration), successors, ..node.clone() });
            is_copied[index] = true;
        }
    }
    let enter = |label| if headers.contains(&label) { label.in_iteration(First) } else { label };
    let nodes = nodes.into_iter().map(|node| (node.label, Node { successors: node.successors.map(enter), ..node }));
    (enter(plan.nodes[0].label), nodes.collect())
}

/// The nodes on the likely paths from `header` back to it.
fn likely_body(plan: &Plan, header: usize) -> Vec<usize> {
    let likely_edges = |index: usize| {
        let node = &plan.nodes[index];
        let is_likely = move |taken| !node.leaves_loop(taken) && node.edge_weight(taken) >= COLD;
        node.successors
            .labels()
            .enumerate()
            .filter(move |&(way, _)| is_likely(way == 1))
            .filter_map(|(_, next)| plan.find(next))
    };
    let mut is_reached = vec![false; plan.nodes.len()];
    is_reached[header] = true;
    for index in header..plan.nodes.len() {
        if is_reached[index] {
            likely_edges(index).filter(|&to| to > index).for_each(|to| is_reached[to] = true);
        }
    }
    let mut body = Vec::new();
    for index in (header..plan.nodes.len()).rev() {
        if is_reached[index] && likely_edges(index).any(|to| to == header || body.contains(&to)) {
            body.push(index);
        }
    }
    body
}
