//! Where forward edges meet.
//!
//! An edge is left open until its node's turn comes. The state of the node can then suit its likeliest edge, and the others are
//! brought into line.

use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, Value};

use super::Region;
use crate::emit::Emitter;
use crate::emit::state::{Slot, Slots, State};
use crate::region::plan::COLD;

/// An edge to a node that is still to be emitted.
pub(crate) struct Edge {
    /// An empty block, in which the edge goes on.
    block: Block,
    state: State,
    weight: f32,
}

/// A block that edges jump to, and what it expects of them.
#[derive(Clone)]
pub(super) struct Junction {
    pub block: Block,
    /// The slots whose values are the block's parameters.
    pub parameters: Vec<Slot>,
    /// The slots that memory need not hold.
    pub dirty: Slots,
}

/// A block at which a slow path joins the usual one again. Only the tails of the queues can differ between them.
pub(crate) struct Rejoin {
    block: Block,
    tails: Slots,
}

impl Emitter<'_, '_, Region<'_>> {
    /// Ends the current path with an edge of this `weight` to the later node at `index`.
    pub(super) fn leave_open(&mut self, index: usize, weight: f32) {
        let mut block = self.b.current_block().expect("a block is being emitted");
        if self.b.func.layout.first_inst(block).is_some() || self.b.func.layout.entry_block() == Some(block) {
            block = self.new_block();
            self.b.ins().jump(block, &[]);
        }
        self.function.edges[index].push(Edge { block, state: self.state.clone(), weight });
    }

    /// Goes on where the forward edges to the node at `index` meet.
    pub(super) fn meet_edges(&mut self, index: usize) {
        let mut edges = std::mem::take(&mut self.function.edges[index]);
        if edges.len() == 1 {
            self.take_up(edges.remove(0));
            if !self.function.request.plan.continues_path(index) {
                self.count_path();
            }
            return;
        }
        edges.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        self.is_cold = edges[0].weight < COLD;
        let (junction, mut state, constants) = self.merge(&edges, index);
        for edge in edges {
            self.take_up(edge);
            self.count_path();
            self.charge(state.pending);
            self.jump_to(&junction);
        }
        self.start(junction.block);
        for (slot, constant) in constants {
            state.learn(slot, self.b.ins().iconst(slot.layout().0, constant as i64));
        }
        self.state = state;
    }

    /// Stores what `junction` expects in memory, and jumps to it.
    pub(super) fn jump_to(&mut self, junction: &Junction) {
        self.commit();
        // A register that is loaded may overlap a dirty one.
        let must_load = junction.parameters.iter().any(|&slot| slot.is_float() && !self.state.known.contains(slot));
        self.flush_only(if must_load { self.state.dirty } else { self.state.dirty.without(junction.dirty) });
        let arguments: Vec<BlockArg> = junction.parameters.iter().map(|&slot| self.get(slot).into()).collect();
        self.b.ins().jump(junction.block, &arguments);
    }

    /// Gives `junction` a parameter for `slot`.
    pub(super) fn add_parameter(&mut self, junction: &mut Junction, slot: Slot) -> Value {
        junction.parameters.push(slot);
        self.b.append_block_param(junction.block, slot.layout().0)
    }

    fn take_up(&mut self, edge: Edge) {
        self.start(edge.block);
        self.state = edge.state;
    }

    /// The junction of `edges`, of which the likeliest is the first; the state there; and its slots that are constants.
    fn merge(&mut self, edges: &[Edge], index: usize) -> (Junction, State, Vec<(Slot, u64)>) {
        let likeliest = &edges[0].state;
        let states = || edges.iter().map(|edge| &edge.state);
        let mut everywhere = states().fold(likeliest.known, |known, state| known.and(state.known));
        if states().any(|state| state.pending != likeliest.pending) {
            everywhere = everywhere.without(Slots::TAILS);
        }
        // A cold edge loads what it lacks, so that it costs the others nothing.
        let warm = edges.iter().filter(|edge| edge.weight >= COLD || self.is_cold);
        let known = warm
            .fold(likeliest.known, |known, edge| known.and(edge.state.known))
            .without(Slots::WROTE.without(everywhere));
        let dirty = self.worth_holding(likeliest, index, 0).and(known);
        let wanted = self.function.usage.live[index].or(dirty);

        let mut junction = Junction { block: self.new_block(), parameters: Vec::new(), dirty };
        let mut merged = common_facts(edges);
        merged.dirty = dirty;
        merged.pending = likeliest.pending;
        let mut constants = Vec::new();
        for slot in known {
            let value = likeliest.value(slot).expect("the slot is known");
            let is_shared = everywhere.contains(slot);
            let constant_in = |state: &State| state.value(slot).and_then(|value| self.as_constant(value));
            let is_twin = |other: Slot| {
                everywhere.contains(other) && states().all(|state| state.value(other) == state.value(slot))
            };
            if is_shared && states().all(|state| state.value(slot) == Some(value)) {
                merged.learn(slot, value);
            } else if let Some(constant) = self.as_constant(value)
                && states().all(|state| constant_in(state) == Some(constant))
            {
                constants.push((slot, constant));
            } else if let Some(twin) = junction.parameters.iter().copied().find(|&other| is_shared && is_twin(other)) {
                merged.learn(slot, merged.value(twin).expect("a parameter is known"));
            } else if wanted.contains(slot) {
                merged.learn(slot, self.add_parameter(&mut junction, slot));
            }
        }
        (junction, merged, constants)
    }

    /// Ends the usual path with a jump to a new [`Rejoin`], whose first parameters are for `results`.
    pub(crate) fn await_slow_path(&mut self, results: &[Value]) -> Rejoin {
        let rejoin = Rejoin { block: self.new_block(), tails: self.state.known.and(Slots::TAILS) };
        self.rejoin(&rejoin, results);
        rejoin
    }

    /// Ends a path at `rejoin`.
    pub(crate) fn rejoin(&mut self, rejoin: &Rejoin, results: &[Value]) {
        let tails: Vec<Value> = rejoin.tails.map(|tail| self.get(tail)).collect();
        let arguments: Vec<BlockArg> = results.iter().chain(&tails).map(|&value| value.into()).collect();
        self.b.ins().jump(rejoin.block, &arguments);
    }

    /// Goes on at `rejoin`, whose results are the new values of `slots`.
    pub(crate) fn resume_after(&mut self, rejoin: Rejoin, slots: &[Slot]) {
        for slot in slots.iter().copied().chain(rejoin.tails) {
            self.state.learn(slot, self.b.append_block_param(rejoin.block, slot.layout().0));
        }
        self.start(rejoin.block);
    }
}

/// A state with no slots, and with all else that holds on each of `edges`.
fn common_facts(edges: &[Edge]) -> State {
    let first = &edges[0].state;
    let states = || edges.iter().map(|edge| &edge.state);
    let mut common = State::default();
    common.derivation = first.derivation.filter(|_| states().all(|state| state.derivation == first.derivation));
    common.has_saved = first.has_saved.filter(|_| states().all(|state| state.has_saved == first.has_saved));
    common
        .accessed
        .extend(first.accessed.iter().filter(|accessed| states().all(|state| state.accessed.contains(accessed))));
    common.bases.extend(first.bases.iter().filter(|base| states().all(|state| state.bases.contains(base))));
    common.float_setup = states().map(|state| state.float_setup).max().unwrap_or_default();
    common.stretch = states().map(|state| state.stretch).max().unwrap_or(0);
    common
}
