//! The heads of loops.
//!
//! An ordinary head expects the guest's state in memory, and carries only the most used values around the loop. The head of a
//! *steady* loop follows a peeled iteration, and assumes all that this has left behind: which slots are constants or copies, which
//! are not stored, and which addresses have been accessed. An edge back to it that does not bear all of that out leaves the region.

use cranelift_codegen::ir::{InstBuilder, Value};
use resparc_runtime::cpu::Derivation;

use super::Region;
use super::holding::REGISTERS;
use super::joins::Junction;
use crate::emit::Emitter;
use crate::emit::addresses::{Accessed, Sum, Terms};
use crate::emit::state::{Slot, Slots, State};
use crate::region::scratch::FloatSetup;

#[derive(Clone)]
pub(crate) struct LoopHead {
    junction: Junction,
    constants: Vec<(Slot, u64)>,
    /// The slots that have the value of a parameter, each with that parameter's slot.
    copies: Vec<(Slot, Slot)>,
    derivation: Option<Derivation>,
    float_setup: FloatSetup,
    /// The accesses that the last iteration has made, in terms of the parameters.
    accessed: Vec<Accessed<Slot>>,
}

impl Emitter<'_, '_, Region<'_>> {
    /// Emits the head of the loop that the node at `index` starts.
    pub(super) fn open_loop(&mut self, index: usize) {
        let label = self.function.request.plan.nodes[index].label;
        let is_steady = self.function.request.plan.starts_steady_loop(index);
        let carried = self.most_used(index);
        let held = if is_steady { self.worth_holding(&self.state, index, 0) } else { Slots::NONE };
        self.test_budget(label, held);
        let junction = Junction { block: self.new_block(), parameters: Vec::new(), dirty: held };
        let mut head = LoopHead {
            junction,
            constants: Vec::new(),
            copies: Vec::new(),
            derivation: None,
            float_setup: FloatSetup::None,
            accessed: Vec::new(),
        };
        if is_steady {
            self.assume_current_state(&mut head, carried.or(held).or(Slots::WROTE).or(Slots::TAILS));
        } else {
            for slot in carried {
                self.add_parameter(&mut head.junction, slot);
            }
        }
        self.enter_head(&head);
        self.function.heads[index] = Some(head);
    }

    /// Starts the first iteration of a peeled loop. That must know nothing of its values which later iterations do not.
    pub(super) fn open_peeled_iteration(&mut self, index: usize) {
        let mut junction = Junction { block: self.new_block(), parameters: Vec::new(), dirty: Slots::NONE };
        let mut state = State::default();
        (state.pending, state.stretch, state.path) = (self.state.pending, self.state.stretch, self.state.path);
        for slot in self.state.known.and(self.function.usage.live[index]) {
            state.learn(slot, self.add_parameter(&mut junction, slot));
        }
        self.jump_to(&junction);
        self.start(junction.block);
        self.state = state;
    }

    /// Ends the current path with an edge back to the node at `index`.
    pub(super) fn close_loop(&mut self, index: usize) {
        let label = self.function.request.plan.nodes[index].label;
        let Some(head) = self.function.heads[index].clone().filter(|head| self.bears_out(head)) else {
            return self.depart_to(label);
        };
        self.count_path();
        self.test_budget(label, head.junction.dirty);
        self.jump_to(&head.junction);
    }

    /// Has `head` assume what is known now of the `wanted` slots.
    fn assume_current_state(&mut self, head: &mut LoopHead, wanted: Slots) {
        head.derivation = self.state.derivation;
        head.float_setup = self.state.float_setup;
        for slot in self.state.known.and(wanted) {
            let value = self.get(slot);
            let original = head.junction.parameters.iter().find(|&&other| self.state.value(other) == Some(value));
            match (self.as_constant(value), original) {
                (Some(constant), _) => head.constants.push((slot, constant)),
                (None, Some(&original)) => head.copies.push((slot, original)),
                (None, None) => _ = self.add_parameter(&mut head.junction, slot),
            }
        }
        for accessed in self.state.accessed.iter().rev() {
            let Some(address) = self.in_terms_of(&head.junction.parameters, accessed.address) else { continue };
            let is_covered =
                |later: &Accessed<Slot>| later.address.terms == address.terms && later.alignment >= accessed.alignment;
            if !head.accessed.iter().any(is_covered) {
                head.accessed.push(Accessed { address, alignment: accessed.alignment });
            }
        }
    }

    /// `address` as a sum of the values that some of `slots` have now.
    fn in_terms_of(&self, slots: &[Slot], address: Sum) -> Option<Sum<Slot>> {
        let mut terms = Terms::default();
        let mut constant = address.constant;
        for (term, root) in terms.iter_mut().zip(address.terms).filter(|(_, root)| root.is_some()) {
            let mut parts = slots.iter().filter_map(|&slot| Some((slot, self.split_constant(self.state.value(slot)?))));
            let (slot, (_, excess)) = parts.find(|(_, (own, _))| *own == root)?;
            *term = Some(slot);
            constant = constant.wrapping_sub(excess);
        }
        Some(Sum::new(terms, constant))
    }

    /// The value that a sum of slots has now, if they are known.
    fn evaluate(&self, address: Sum<Slot>) -> Option<Sum> {
        let is_known = address.terms.iter().flatten().all(|&slot| self.state.known.contains(slot));
        is_known.then(|| self.as_sum(address.terms.map(|slot| self.state.value(slot?)), address.constant))
    }

    /// Jumps to `head`, and goes on there with what it assumes.
    fn enter_head(&mut self, head: &LoopHead) {
        self.jump_to(&head.junction);
        self.start(head.junction.block);
        self.state = State::default();
        self.state.dirty = head.junction.dirty;
        self.state.derivation = head.derivation;
        self.state.float_setup = head.float_setup;
        let values: Vec<Value> = self.b.block_params(head.junction.block).to_vec();
        for (&slot, value) in head.junction.parameters.iter().zip(values) {
            self.state.learn(slot, value);
        }
        for &(slot, original) in &head.copies {
            let value = self.get(original);
            self.state.learn(slot, value);
        }
        for &(slot, constant) in &head.constants {
            self.state.learn(slot, self.b.ins().iconst(slot.layout().0, constant as i64));
        }
        for accessed in &head.accessed {
            let address = self.evaluate(accessed.address).expect("parameters are known");
            self.state.accessed.push(Accessed { address, alignment: accessed.alignment });
        }
    }

    /// Whether all that `head` assumes holds now.
    fn bears_out(&self, head: &LoopHead) -> bool {
        let state = &self.state;
        let has_constant =
            |&(slot, constant)| state.value(slot).and_then(|value| self.as_constant(value)) == Some(constant);
        let has_copy = |&(slot, original)| state.known.contains(slot) && state.value(slot) == state.value(original);
        let has_accessed = |assumed: &Accessed<Slot>| {
            let address = self.evaluate(assumed.address);
            state.accessed.iter().any(|actual| Some(actual.address) == address && actual.alignment >= assumed.alignment)
        };
        head.derivation.is_none_or(|derivation| state.derivation == Some(derivation))
            && state.float_setup <= head.float_setup
            && head.constants.iter().all(has_constant)
            && head.copies.iter().all(has_copy)
            && head.accessed.iter().all(has_accessed)
    }

    /// The slots that the loop at `header` reads most, as many as there are registers for.
    fn most_used(&self, header: usize) -> Slots {
        let plan = &self.function.request.plan;
        let usage = &self.function.usage;
        let mut weights = [0.0; Slot::COUNT];
        for index in plan.loop_body(header) {
            for slot in usage.live_before(index, Slots::NONE) {
                weights[usize::from(slot.number())] += plan.nodes[index].weight;
            }
        }
        let weight = |slot: &Slot| -> f32 { weights[usize::from(slot.number())] };
        let mut slots: Vec<Slot> = usage.live[header].filter(|slot| weight(slot) > 0.0).collect();
        slots.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
        let best = |is_float| {
            slots.iter().copied().filter(move |slot| slot.is_float() == is_float).take(REGISTERS[usize::from(is_float)])
        };
        best(false).chain(best(true)).chain([Slot::WINDOW]).collect()
    }
}
