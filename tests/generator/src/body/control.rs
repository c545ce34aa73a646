//! Statements: branches, loops and jumps around operations.
//!
//! Every program ends, because the only backward branches close loops with a protected counter.

use super::integer::REGISTER_CONDITIONS;
use super::{Builder, Effect, Registers};
use crate::encode::*;
use crate::layout::ROUNDS;
use crate::rng::Weighted;

/// The deepest nesting of statements.
const MAX_DEPTH: u32 = 3;
pub(super) const GREATER: u32 = 10;

/// A branch that has been emitted before its target.
#[must_use]
pub(super) struct Forward {
    branch: Branch,
    address: u32,
}

impl Builder<'_> {
    pub(super) fn statement(&mut self) {
        let nests = u32::from(self.depth < MAX_DEPTH);
        let choices: &Weighted<fn(&mut Self)> = &[
            (40, Self::step),
            (6 * nests, Self::conditional),
            (4 * nests, Self::counted_loop),
            (2, Self::tangle),
            (4 * u32::from(self.has_later_instructions()), Self::compare_and_branch),
            (1, Self::computed_jump),
            (u32::from(self.patches_itself), Self::patch),
            (2 * nests, Self::new_function),
            (2 * u32::from(self.may_call_again()), Self::old_function),
            (nests, Self::inner_window),
            (u32::from(self.depth == 0), Self::recursion),
        ];
        self.rng.pick_weighted(choices)(self);
    }

    /// Up to `most` statements, one level deeper.
    pub(super) fn statements(&mut self, most: u32) {
        self.depth += 1;
        for _ in 0..=self.rng.below(most) {
            self.statement();
        }
        self.depth -= 1;
    }

    pub(super) fn forward(&mut self, branch: Branch, annul: u32) -> Forward {
        let address = self.here();
        self.emit(annul);
        Forward { branch, address }
    }

    /// Makes the next word the target of `forward`.
    pub(super) fn land(&mut self, Forward { branch, address }: Forward) {
        *self.word_at(address) |= branch.by((self.here() - address) as i32 / 4);
    }

    pub(super) fn backward(&mut self, branch: Branch, annul: u32, target: u32) {
        self.emit(branch.by(target.wrapping_sub(self.here()) as i32 / 4) | annul);
    }

    pub(super) fn annul(&mut self) -> u32 {
        self.rng.pick(&[0, ANNUL])
    }

    pub(super) fn any_branch(&mut self) -> Branch {
        let (condition, cc_p) = (self.rng.below(16), self.rng.below(8));
        match self.rng.below(if self.isa.has_v9() { 8 } else { 3 }) {
            0 | 1 => Branch::Integer(condition),
            2 => Branch::Float(condition),
            3..6 => Branch::PredictedInteger(condition, cc_p & 0b101),
            6 => Branch::PredictedFloat(condition, cc_p),
            _ => Branch::Register(self.rng.pick(&REGISTER_CONDITIONS), self.source()),
        }
    }

    /// An `if`, with or without an `else`.
    fn conditional(&mut self) {
        let (branch, annul) = (self.any_branch(), self.annul());
        if matches!(branch, Branch::Float(_) | Branch::PredictedFloat(..)) && !self.rng.one_in(4) {
            let kind = self.precision();
            let compare = self.float_compare(kind);
            // V8 needs an instruction between a comparison and its branch.
            self.emit_all([compare.word, NOP]);
        }
        let slot = self.operation();
        if self.rng.one_in(2) {
            let compare = self.rng.pick(&[SUB, SUB, ADD, AND]).cc().of(self.source(), self.second(), G0);
            self.emit(compare);
        }
        let mut skip = self.forward(branch, annul);
        self.emit(slot.word);
        self.statements(3);
        if self.rng.one_in(3) {
            let (slot, annul) = (self.operation(), self.annul());
            let end = self.forward(Branch::Integer(ALWAYS), annul);
            self.emit(slot.word);
            self.land(std::mem::replace(&mut skip, end));
            self.statements(3);
        }
        self.land(skip);
        self.observe(slot.effect);
    }

    /// A compare-and-branch on any condition.
    fn any_comparison(&mut self) -> Branch {
        let condition = 1 + self.rng.below(7) + 8 * self.rng.below(2);
        Branch::Compare(condition, self.rng.one_in(2), self.source(), self.second())
    }

    /// A compare-and-branch over a few operations, or at the end of a short loop of them. It has no reach for whole statements.
    fn compare_and_branch(&mut self) {
        if self.rng.one_in(3) {
            let counter = self.temporary();
            let trips = 1 + self.rng.below(6) as i32;
            self.emit(OR.of(G0, trips, counter));
            let top = self.here();
            self.keeping(counter, Self::step);
            self.emit(SUB.of(counter, 1, counter));
            let branch = Branch::Compare(GREATER, self.rng.one_in(2), counter, 0.into());
            return self.backward(branch, 0, top);
        }
        self.last_integer = self.fresh_source();
        let branch = self.any_comparison();
        let skip = self.forward(branch, 0);
        for _ in 0..self.rng.below(3) {
            self.step();
        }
        self.land(skip);
    }

    /// A loop whose counter is a local, which no callee changes. Some loops have a second entry, and some a second
    /// exit.
    fn counted_loop(&mut self) {
        let counter = self.rng.pick(&self.writable.and(Registers::LOCALS).list());
        let trips = 1 + self.rng.below(if self.depth == 0 { 40 } else { 6 }) as i32;
        self.emit(OR.of(G0, trips, counter));
        self.keeping(counter, |this| {
            let entry = this.sometimes_branch();
            let top = this.here();
            this.statements(5);
            if let Some(entry) = entry {
                this.land(entry);
            }
            let exit = this.sometimes_branch();
            this.statements(3);
            let (slot, annul) = (this.operation(), this.annul());
            let closers = [
                (SUB.cc(), Branch::Integer(GREATER)),
                (SUB.cc(), Branch::PredictedInteger(GREATER, 0b101)),
                (SUB, Branch::Register(6, counter)),
            ];
            let (decrement, branch) = this.rng.pick(if this.isa.has_v9() { &closers } else { &closers[..1] });
            this.emit(decrement.of(counter, 1, counter));
            this.backward(branch, annul, top);
            this.emit(slot.word);
            if let Some(exit) = exit {
                this.land(exit);
            }
            this.observe(slot.effect);
        });
    }

    /// Repeats what `body` emits as often as the recipe says. The count lies in memory, out of the body's way.
    pub(super) fn in_rounds(&mut self, body: impl FnOnce(&mut Self)) {
        if self.recipe.rounds <= 1 {
            return body(self);
        }
        self.emit_all([OR.of(G0, i32::from(self.recipe.rounds), G1), STW.of(BASE, ROUNDS, G1)]);
        let top = self.here();
        body(self);
        self.emit_all([LDUW.of(BASE, ROUNDS, G1), SUB.cc().of(G1, 1, G1)]);
        self.backward(Branch::Integer(GREATER), 0, top);
        self.emit(STW.of(BASE, ROUNDS, G1));
    }

    fn sometimes_branch(&mut self) -> Option<Forward> {
        self.rng.one_in(5).then(|| {
            let (branch, annul, slot) = (self.any_branch(), self.annul(), self.standalone());
            let forward = self.forward(branch, annul);
            self.emit(slot);
            forward
        })
    }

    /// A few words of forward transfers that may target delay slots, and in V9 may stand in them.
    fn tangle(&mut self) {
        let length = 4 + self.rng.below(8);
        let mut in_slot = false;
        for remaining in (0..length).rev() {
            let transfers = remaining >= 2 && (self.isa.has_v9() || !in_slot) && self.rng.one_in(2);
            let word = if transfers {
                let words = 1 + self.rng.below(remaining) as i32;
                let calls = self.writable.contains(O7) && self.rng.one_in(6);
                if calls {
                    Branch::Call.by(words)
                } else if self.has_later_instructions() && self.rng.one_in(4) {
                    self.any_comparison().by(words)
                } else {
                    self.any_branch().by(words) | self.annul()
                }
            } else if self.rng.one_in(2) {
                self.standalone()
            } else {
                ADD.of(CHECKSUM, 1 << remaining, CHECKSUM)
            };
            self.emit(word);
            in_slot = transfers;
        }
    }

    /// A `jmpl` to one of four words, chosen by the data.
    fn computed_jump(&mut self) {
        let (source, target) = (self.source(), self.temporary());
        let (table, link) = self.keeping(target, |this| (this.temporary(), this.destination()));
        self.emit(AND.of(source, 12, target));
        let unset = self.here();
        self.emit_all([NOP, NOP]);
        let writable = self.writable.without(target).without(table).without(link);
        let slot = self.with_writable(writable, Self::operation);
        self.emit_all([JMPL.of(table, target, link), slot.word]);
        self.set_to_here(unset, table);
        for _ in 0..4 {
            let word = self.standalone();
            self.emit(word);
        }
        self.observe(Effect::Integer(link));
    }

    /// Fills in two words at `unset` that put the next word's address in `rd`.
    fn set_to_here(&mut self, unset: u32, rd: Register) {
        let [high, low] = set(self.here(), rd);
        *self.word_at(unset) = high;
        *self.word_at(unset + 4) = low;
    }

    /// Rewrites the immediate of an instruction just ahead, as a dynamic linker might.
    fn patch(&mut self) {
        let (source, address) = (self.source(), self.temporary());
        let unset = self.here();
        self.emit_all([NOP, NOP, STB.of(address, 3, source), FLUSH.of(address, G0, G0)]);
        self.set_to_here(unset, address);
        self.emit(ADD.of(CHECKSUM, 0, CHECKSUM));
    }
}
