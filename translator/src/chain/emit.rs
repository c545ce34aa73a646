//! Cranelift IR for a chain.
//!
//! Chains hand the frame and its first three fields to each other in registers. Around a call to a helper those go
//! through the frame, which is also in the pinned register. So nothing is spilled, and a chain needs no stack.
//!
//! Large programs have more hot chains than the host's caches hold, so what counts is how few lines a step touches.

use std::collections::BTreeSet;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, SigRef, Signature, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::{FunctionBuilder, Variable};
use resparc_runtime::Address;
use resparc_uarch::chain::{
    Answer, Ask, Chain, End, Exit, Guard, Guards, Node, PackedAnswer, Question, TlbGuard, layout,
};
use resparc_uarch::{Access, Event};

use crate::backend::compiler::{TRUSTED, begin, signature};
use crate::dump::listing::{BlockPart, CodeLocation, Listing};

const WORD: usize = size_of::<u64>();

/// The fields of the frame that chains keep in registers.
const CURSORS: [usize; 3] = [layout::EVENT, layout::ACCESS, layout::NOW];

/// The signature of a chain: it takes the frame, the cursors, and the exit of the step before.
fn chain_signature() -> Signature {
    signature(CallConv::Tail, &[I64; 5], &[I64])
}

/// Builds the [`EntryPoint`](resparc_uarch::chain::EntryPoint), through which Rust calls a chain.
pub(super) fn entry(b: &mut FunctionBuilder<'_>, native: CallConv) {
    let [ref arguments @ .., code] = begin(b, signature(native, &[I64; 6], &[I64]))[..] else { unreachable!() };
    let saved = b.ins().get_pinned_reg(I64);
    let callee = b.import_signature(chain_signature());
    b.ins().set_pinned_reg(arguments[0]);
    let call = b.ins().call_indirect(callee, code, arguments);
    let exit = b.inst_results(call)[0];
    b.ins().set_pinned_reg(saved);
    b.ins().return_(&[exit]);
}

pub(super) fn empty_chain(b: &mut FunctionBuilder<'_>, native: CallConv) {
    steps(b, native, &[], &Guards::default(), None);
}

pub(super) fn chain(b: &mut FunctionBuilder<'_>, native: CallConv, chain: &Chain, listing: Option<&Listing>) {
    steps(b, native, &chain.steps, &chain.guards, listing);
}

fn steps(
    b: &mut FunctionBuilder<'_>,
    native: CallConv,
    steps: &[(Event, Node)],
    guards: &Guards,
    listing: Option<&Listing>,
) {
    let [frame, queued, access, now, exit] = begin(b, chain_signature())[..] else { unreachable!() };
    let next = b.import_signature(chain_signature());
    let [frame, cursors @ ..] = [frame, queued, access, now].map(|value| {
        let variable = b.declare_var(I64);
        b.def_var(variable, value);
        variable
    });
    let mut emitter = ChainEmitter { b, native, next, guards, frame, cursors };
    let event = emitter.b.ins().load(I64, TRUSTED, queued, 0);
    for (index, (known, node)) in steps.iter().enumerate() {
        if let Some(listing) = listing {
            let note = listing.note(Address(known.address()), BlockPart::Start);
            emitter.b.set_srcloc(CodeLocation { note, site: 0 }.into());
        }
        let other = if index + 1 < steps.len() { emitter.block() } else { emitter.cold_block() };
        // As a second operand, the constant would be read from a pool, which costs a line of the host's data cache.
        let bits = emitter.constant(known.bits() as i64);
        let differs = emitter.b.ins().icmp(IntCC::NotEqual, bits, event);
        emitter.divert_if(differs, other);
        emitter.node(node, *known);
        emitter.b.switch_to_block(other);
    }
    emitter.leave(exit);
}

struct ChainEmitter<'a, 'f> {
    b: &'a mut FunctionBuilder<'f>,
    native: CallConv,
    /// The signature of the next chain.
    next: SigRef,
    guards: &'a Guards,
    frame: Variable,
    cursors: [Variable; CURSORS.len()],
}

/// The kinds of question, in the order of the frame's arrays.
#[derive(Clone, Copy)]
enum QuestionKind {
    Fetch,
    Load,
    Store,
    Prefetch,
    StoreSet,
    Violation,
}

/// Where each answer to a question leads.
struct Targets {
    known: Vec<(PackedAnswer, Block)>,
    /// The block for any other answer, which is its parameter.
    unknown: Block,
}

/// The distance to the store that feeds a load, if the answer names one.
fn distance(answer: PackedAnswer) -> Option<u32> {
    let (Answer::After(distance) | Answer::Forward(distance)) = answer.into() else { return None };
    Some(distance)
}

impl ChainEmitter<'_, '_> {
    fn node(&mut self, node: &Node, event: Event) {
        match node {
            Node::Ask(ask) => self.ask(ask, event),
            Node::End(end) => self.end(end),
        }
    }

    fn ask(&mut self, ask: &Ask, event: Event) {
        let known = ask.answers.iter().map(|&(answer, _)| (answer, self.block())).collect();
        let targets = Targets { known, unknown: self.cold_block() };
        let unknown = self.b.append_block_param(targets.unknown, I64);
        match ask.question {
            Question::Fetch { cycle, offset } => self.fetch(event.address() + u64::from(offset), cycle, &targets),
            Question::Load { cycle, slot, older } => self.load(slot, older, ask.stores, cycle, &targets),
            Question::Store { cycle, slot } => self.store(slot, cycle, &targets),
            Question::Prefetch { cycle, slot } => {
                self.ask_in_full(QuestionKind::Prefetch, &[cycle.into(), slot.into()], &targets)
            }
            Question::StoreSet { cycle, site } => {
                self.ask_in_full(QuestionKind::StoreSet, &[cycle.into(), site.into()], &targets)
            }
            Question::Violation { cycle, load, store } => {
                self.ask_in_full(QuestionKind::Violation, &[cycle.into(), load.into(), store.into()], &targets);
            }
        }
        for ((_, block), (_, rest)) in targets.known.iter().zip(&ask.answers) {
            self.b.switch_to_block(*block);
            self.node(rest, event);
        }
        self.b.switch_to_block(targets.unknown);
        self.set(layout::ANSWER, unknown);
        self.exit(ask.otherwise);
    }

    fn fetch(&mut self, address: u64, cycle: u32, targets: &Targets) {
        let in_full = self.slow_block(targets);
        for guard in &self.guards.fetch {
            let number = address >> guard.line_shift;
            let line = self.constant((guard.sets + (number & guard.set_mask) as usize * guard.stride) as i64);
            let tag = self.constant((number << Guard::NUMBER_SHIFT | guard.flags) as i64);
            self.check_line(guard, line, tag, cycle, in_full);
        }
        if let Some(guard) = self.guards.itlb {
            let page = self.constant((address >> guard.page_shift) as i64);
            self.check_page(guard, page, in_full);
        }
        self.hit(QuestionKind::Fetch, targets);
        self.b.switch_to_block(in_full);
        self.ask_in_full(QuestionKind::Fetch, &[cycle.into(), address as i64], targets);
    }

    fn load(&mut self, slot: i16, older: u16, stores: u16, cycle: u32, targets: &Targets) {
        let is_beyond_mask = u32::from(older) > u16::BITS;
        let uses_clearance = self.guards.has_clearances && (is_beyond_mask || stores.count_ones() > 1);
        if is_beyond_mask && !uses_clearance {
            return self.ask_in_full(QuestionKind::Load, &[cycle.into(), slot.into(), older.into()], targets);
        }
        let in_full = self.slow_block(targets);
        let accesses = self.get(layout::ACCESS);
        let load = self.access(accesses, slot.into());
        let mut suspects = None;
        if uses_clearance {
            let clearance = self.clearance(accesses, slot);
            let is_short = self.b.ins().icmp_imm_u(IntCC::UnsignedLessThan, clearance, i64::from(older));
            let block = if distance(targets.known[0].0).is_some() { self.block() } else { self.cold_block() };
            self.divert_if(is_short, block);
            suspects = Some((block, clearance));
        } else {
            for distance in (1..=u16::BITS).filter(|distance| stores >> (distance - 1) & 1 != 0) {
                self.answer_if_fed(accesses, slot, distance, targets);
            }
        }
        for guard in self.guards.load.iter() {
            self.check(guard, load, cycle, in_full);
        }
        self.translate_access(load, in_full);
        self.hit(QuestionKind::Load, targets);
        if let Some((block, clearance)) = suspects {
            self.b.switch_to_block(block);
            for distance in BTreeSet::from_iter(targets.known.iter().filter_map(|&(answer, _)| distance(answer))) {
                let is_other = self.b.ins().icmp_imm_u(IntCC::NotEqual, clearance, i64::from(distance - 1));
                let other = self.block();
                self.divert_if(is_other, other);
                self.answer_if_fed(accesses, slot, distance, targets);
                self.b.ins().jump(other, &[]);
                self.b.switch_to_block(other);
            }
            self.b.ins().jump(in_full, &[]);
        }
        self.b.switch_to_block(in_full);
        let unsearched = if uses_clearance { older } else { 0 };
        self.ask_in_full(QuestionKind::Load, &[cycle.into(), slot.into(), unsearched.into()], targets);
    }

    /// Answers the load in `slot` if the store at this `distance` before it feeds it, and else goes on. No nearer store may.
    fn answer_if_fed(&mut self, accesses: Value, slot: i16, distance: u32, targets: &Targets) {
        let [load, store] = [0, distance as i32].map(|back| self.access(accesses, i32::from(slot) - back));
        let feeds = self.overlap(store, load);
        let other = self.block();
        let (after, no) = self.target(Answer::After(distance), targets);
        if self.guards.forwards {
            let conflict = self.block();
            self.b.ins().brif(feeds, conflict, &[], other, &[]);
            self.b.switch_to_block(conflict);
            let covers = self.covers(store, load);
            let (forward, yes) = self.target(Answer::Forward(distance), targets);
            self.b.ins().brif(covers, forward, &yes, after, &no);
        } else {
            self.b.ins().brif(feeds, after, &no, other, &[]);
        }
        self.b.switch_to_block(other);
    }

    fn clearance(&mut self, accesses: Value, slot: i16) -> Value {
        let base = self.get(layout::CLEARANCES);
        let quarter = self.b.ins().ushr_imm_u(accesses, 2);
        let first = self.b.ins().iadd(base, quarter);
        self.b.ins().uload16(I64, TRUSTED, first, i32::from(slot) * size_of::<u16>() as i32)
    }

    fn store(&mut self, slot: i16, cycle: u32, targets: &Targets) {
        let in_full = self.slow_block(targets);
        let accesses = self.get(layout::ACCESS);
        let store = self.access(accesses, slot.into());
        for guard in self.guards.store.iter() {
            self.check(guard, store, cycle, in_full);
        }
        self.translate_access(store, in_full);
        self.hit(QuestionKind::Store, targets);
        self.b.switch_to_block(in_full);
        self.ask_in_full(QuestionKind::Store, &[cycle.into(), slot.into()], targets);
    }

    fn end(&mut self, end: &End) {
        self.add(layout::VISITS + WORD * end.counter as usize, 1);
        self.add(layout::NOW, end.advance.cycles.into());
        self.add(layout::ACCESS, size_of::<Access>() as i64 * i64::from(end.advance.accesses));
        self.add(layout::EVENT, size_of::<Event>() as i64);
        let code = self.get(layout::CELLS + WORD * usize::from(end.next.0));
        if end.stops {
            self.set(layout::NEXT, code);
            return self.exit(end.exit);
        }
        let mut arguments: Vec<_> =
            [self.frame].iter().chain(&self.cursors).map(|&held| self.b.use_var(held)).collect();
        arguments.push(self.constant(end.exit.0 as i64));
        self.b.ins().return_call_indirect(self.next, code, &arguments);
    }

    /// Whether two accesses share a byte.
    fn overlap(&mut self, first: Value, second: Value) -> Value {
        let [(first, first_size), (second, second_size)] = [first, second].map(|access| self.extent(access));
        let reach = self.b.ins().iadd_imm_s(first_size, -1);
        let last = self.b.ins().iadd(first, reach);
        let span = self.b.ins().iadd(second_size, reach);
        let distance = self.b.ins().isub(last, second);
        self.b.ins().icmp(IntCC::UnsignedLessThan, distance, span)
    }

    /// Whether `store` has all the bytes of `load`.
    fn covers(&mut self, store: Value, load: Value) -> Value {
        let [(store, store_size), (load, load_size)] = [store, load].map(|access| self.extent(access));
        let [store_end, load_end] =
            [(store, store_size), (load, load_size)].map(|(start, size)| self.b.ins().iadd(start, size));
        let starts_first = self.b.ins().icmp(IntCC::UnsignedLessThanOrEqual, store, load);
        let ends_last = self.b.ins().icmp(IntCC::UnsignedLessThanOrEqual, load_end, store_end);
        self.b.ins().band(starts_first, ends_last)
    }

    /// The address and the size of an access.
    fn extent(&mut self, access: Value) -> (Value, Value) {
        let low = self.b.ins().band_imm_u(access, (1 << Access::ADDRESS_SHIFT) - 1);
        (self.b.ins().ushr_imm_u(access, i64::from(Access::ADDRESS_SHIFT)), self.b.ins().ushr_imm_u(low, 1))
    }

    /// Goes to `failed` unless an access passes a guard.
    fn check(&mut self, guard: &Guard, access: Value, cycle: u32, failed: Block) {
        let number = self.b.ins().ushr_imm_u(access, i64::from(Access::ADDRESS_SHIFT + guard.line_shift));
        let set = self.b.ins().band_imm_u(number, guard.set_mask as i64);
        let sets = self.constant(guard.sets as i64);
        let offset = self.b.ins().imul_imm_u(set, guard.stride as i64);
        let line = self.b.ins().iadd(sets, offset);
        let tag = self.b.ins().ishl_imm_u(number, i64::from(Guard::NUMBER_SHIFT));
        let tag = self.b.ins().iadd_imm_s(tag, guard.flags as i64);
        self.check_line(guard, line, tag, cycle, failed);
    }

    fn check_line(&mut self, guard: &Guard, line: Value, wanted: Value, cycle: u32, failed: Block) {
        let tag = self.b.ins().load(I64, TRUSTED, line, 0);
        let tag = if guard.ignored == 0 { tag } else { self.b.ins().bor_imm_u(tag, guard.ignored as i64) };
        let differs = self.b.ins().icmp(IntCC::NotEqual, wanted, tag);
        self.divert_if(differs, failed);
        if guard.must_have_arrived {
            let start = self.get(layout::NOW);
            let now = self.b.ins().iadd_imm_s(start, i64::from(cycle));
            let arrival = self.b.ins().load(I64, TRUSTED, line, WORD as i32);
            let is_early = self.b.ins().icmp(IntCC::UnsignedLessThan, now, arrival);
            self.divert_if(is_early, failed);
        }
    }

    /// Goes to `failed` unless an access passes the guard of the data TLB.
    fn translate_access(&mut self, access: Value, failed: Block) {
        if let Some(guard) = self.guards.dtlb {
            let page = self.b.ins().ushr_imm_u(access, i64::from(Access::ADDRESS_SHIFT + guard.page_shift));
            self.check_page(guard, page, failed);
        }
    }

    /// Stamps the page with this `number`, or goes to `failed` if it has no shortcut.
    fn check_page(&mut self, guard: TlbGuard, number: Value, failed: Block) {
        let counter = self.constant(guard.counter as i64);
        let index = self.b.ins().band_imm_u(number, guard.mask as i64);
        let offset = self.b.ins().imul_imm_u(index, 2 * WORD as i64);
        let shortcut = self.b.ins().iadd(counter, offset);
        let page = self.b.ins().load(I64, TRUSTED, shortcut, TlbGuard::SHORTCUTS as i32);
        let differs = self.b.ins().icmp(IntCC::NotEqual, number, page);
        self.divert_if(differs, failed);
        let latest = self.b.ins().load(I64, TRUSTED, counter, 0);
        let stamp = self.b.ins().iadd_imm_s(latest, 1);
        self.b.ins().store(TRUSTED, stamp, counter, 0);
        self.b.ins().store(TRUSTED, stamp, shortcut, (TlbGuard::SHORTCUTS + WORD) as i32);
    }

    fn hit(&mut self, kind: QuestionKind, targets: &Targets) {
        self.add(layout::HITS + WORD * kind as usize, 1);
        let (block, answer) = self.target(Answer::Hit, targets);
        self.b.ins().jump(block, &answer);
    }

    fn ask_in_full(&mut self, kind: QuestionKind, arguments: &[i64], targets: &Targets) {
        self.store_cursors();
        let mut values = vec![self.b.use_var(self.frame)];
        values.extend(arguments.iter().map(|&argument| self.constant(argument)));
        let callee = self.b.import_signature(signature(self.native, &[I64; 4][..values.len()], &[I64]));
        let helper = self.get(layout::HELPERS + WORD * kind as usize);
        let call = self.b.ins().call_indirect(callee, helper, &values);
        let answer = self.b.inst_results(call)[0];
        let frame = self.b.ins().get_pinned_reg(I64);
        self.b.def_var(self.frame, frame);
        for (field, cursor) in CURSORS.into_iter().zip(self.cursors) {
            let value = self.b.ins().load(I64, TRUSTED, frame, field as i32);
            self.b.def_var(cursor, value);
        }
        for &(known, block) in &targets.known {
            let is_known = self.b.ins().icmp_imm_u(IntCC::Equal, answer, known.0 as i64);
            let other = self.cold_block();
            self.b.ins().brif(is_known, block, &[], other, &[]);
            self.b.switch_to_block(other);
        }
        self.b.ins().jump(targets.unknown, &[answer.into()]);
    }

    /// The block and its argument for an answer that is known while compiling.
    fn target(&mut self, answer: Answer, targets: &Targets) -> (Block, Option<BlockArg>) {
        let answer = PackedAnswer::from(answer);
        match targets.known.iter().find(|&&(known, _)| known == answer) {
            Some(&(_, block)) => (block, None),
            None => (targets.unknown, Some(self.constant(answer.0 as i64).into())),
        }
    }

    /// The block for what fails a guard. It lies out of the way if the hottest answer needs no call.
    fn slow_block(&mut self, targets: &Targets) -> Block {
        match targets.known[0].0.into() {
            Answer::Hit | Answer::After(_) | Answer::Forward(_) => self.cold_block(),
            Answer::Delay(_) | Answer::Retry(_) | Answer::StoreSet(_) => self.block(),
        }
    }

    fn exit(&mut self, Exit(word): Exit) {
        let word = self.constant(word as i64);
        self.leave(word);
    }

    fn leave(&mut self, exit: Value) {
        self.store_cursors();
        self.b.ins().return_(&[exit]);
    }

    fn store_cursors(&mut self) {
        for field in CURSORS {
            let value = self.get(field);
            self.set(field, value);
        }
    }

    /// Goes to `other` if `condition` holds. Cranelift lays out the second successor first.
    fn divert_if(&mut self, condition: Value, other: Block) {
        let next = self.block();
        self.b.ins().brif(condition, other, &[], next, &[]);
        self.b.switch_to_block(next);
    }

    fn access(&mut self, accesses: Value, slot: i32) -> Value {
        self.b.ins().load(I64, TRUSTED, accesses, slot * size_of::<Access>() as i32)
    }

    fn cursor(&self, field: usize) -> Option<Variable> {
        CURSORS.iter().position(|&held| held == field).map(|index| self.cursors[index])
    }

    fn get(&mut self, field: usize) -> Value {
        let Some(cursor) = self.cursor(field) else {
            let frame = self.b.use_var(self.frame);
            return self.b.ins().load(I64, TRUSTED, frame, field as i32);
        };
        self.b.use_var(cursor)
    }

    /// Stores a field in the frame's memory, even if a register holds it.
    fn set(&mut self, field: usize, value: Value) {
        let frame = self.b.use_var(self.frame);
        self.b.ins().store(TRUSTED, value, frame, field as i32);
    }

    fn add(&mut self, field: usize, amount: i64) {
        if amount != 0 {
            let old = self.get(field);
            let new = self.b.ins().iadd_imm_s(old, amount);
            match self.cursor(field) {
                Some(cursor) => self.b.def_var(cursor, new),
                None => self.set(field, new),
            }
        }
    }

    fn constant(&mut self, value: i64) -> Value {
        self.b.ins().iconst(I64, value)
    }

    fn block(&mut self) -> Block {
        self.b.create_block()
    }

    fn cold_block(&mut self) -> Block {
        let block = self.block();
        self.b.set_cold_block(block);
        block
    }
}
