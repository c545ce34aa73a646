//! The loads and stores of a region.
//!
//! The host's hardware checks protection. Inline, an access checks its alignment and, unless no pointer can leave the
//! address space, that its base lies in that; the guard pages catch what an offset adds. Whatever fails either check is
//! left to the interpreter, which also gets a no-fault load or a wrapped address right.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I8X16, I32, I64};
use cranelift_codegen::ir::{AtomicRmwOp, InstBuilder, Value};
use resparc_runtime::cpu::{FloatRegister, Register, layout};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::{Instruction, Operands, Space, Transfer};
use resparc_runtime::vis::Order;
use resparc_runtime::{MicroOps, Width};
use resparc_uarch::Queues;
use resparc_uarch::active::Kind;

use super::Region;
use crate::backend::compiler::cpu;
use crate::backend::extensions::{Extension, has};
use crate::emit::addresses::{Accessed, Sum};
use crate::emit::state::Slot;
use crate::emit::transfers::integer_type;
use crate::emit::{Emitter, FunctionKind};
use crate::region::exits::ExitReason;
use crate::region::plan::Node;
use crate::region::scratch::ScratchWord;

const PRIMARY: u8 = 0x80;
const PRIMARY_LITTLE: u8 = 0x88;
const BLOCK: u8 = 0xf0;
const TWIN: u8 = 0xe2;
/// The bits in which the big-endian spaces of block-initializing stores differ from [`TWIN`]: the context, and a hint to the cache.
const INITIALIZING_VARIANTS: u8 = 0x11;
/// The most accesses that the emitter remembers.
const MAX_ACCESSED: usize = 96;

/// What a transfer is translated as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    /// One ordinary access, or one atomic operation.
    Plain,
    /// A block load or store from this register on.
    Block(FloatRegister),
    /// An ordinary access at any address.
    Misaligned,
    /// A load of two doublewords into this register and its partner.
    Twin(Register),
    /// An integer store that is block-initializing, or that `%asi` may make so.
    Initializing,
}

impl Emitter<'_, '_, Region<'_>> {
    /// How to translate a transfer, if at all. Where the address space is in `%asi`, the shape is that of the likely space.
    pub(crate) fn shape(&self, op: Transfer, space: Space) -> Option<Shape> {
        if space == Space::Fixed(PRIMARY_LITTLE) {
            let is_pair = matches!(op, Transfer::LoadPair { .. } | Transfer::StorePair { .. });
            return self.shape(op, Space::PRIMARY).filter(|_| !is_pair && op.exchanged().is_none());
        }
        match (op, space) {
            (_, Space::Misaligned { in_register: false }) => {
                // A lookup takes an access to lie in one block, so with those the code speculates that it is aligned.
                let is_inline = self.function.request.target.lookups.is_none() || !self.function.is_general;
                return is_inline.then_some(Shape::Misaligned);
            }
            (Transfer::LoadPair { rd }, Space::Fixed(number)) if number & !1 == TWIN => return Some(Shape::Twin(rd)),
            (Transfer::Store { .. }, Space::Fixed(number)) if number & !INITIALIZING_VARIANTS == TWIN => {
                return Some(Shape::Initializing);
            }
            (Transfer::Store { size: 8, .. }, Space::Register) if !self.function.is_general => {
                return Some(Shape::Initializing);
            }
            _ => {}
        }
        // The general form counts on no particular space, and takes no host signal for a load that must not fault.
        if self.function.is_general && space != Space::PRIMARY && space != Space::Fixed(BLOCK) {
            return None;
        }
        let shape = match op {
            _ if let Some(rd) = first_of_block(op, space) => {
                // After a call-out, only the instrument knows where the block's event has been cut.
                let knows_cut = self.function.request.target.call_outs.is_none() || !self.function.may_split;
                let is_inline = knows_cut && self.can_queue_all() && has(Extension::Ssse3);
                return is_inline.then_some(Shape::Block(rd));
            }
            Transfer::Load { .. } | Transfer::Store { .. } | Transfer::LoadPair { .. } | Transfer::StorePair { .. } => {
                Shape::Plain
            }
            Transfer::LoadFloat { precision, .. } | Transfer::StoreFloat { precision, .. }
                if precision != Precision::Quad =>
            {
                Shape::Plain
            }
            _ if op.exchanged().is_some() => Shape::Plain,
            _ => return None,
        };
        match space {
            Space::Fixed(number) => (number & !ignored_bits(op, shape) == PRIMARY).then_some(shape),
            Space::Register => Some(shape),
            Space::Misaligned { .. } | Space::Alternate(_) | Space::Flush | Space::FloatQueue => None,
        }
    }

    /// Whether the queues have space for all that the current block may add. They are lent for one event and a few accesses to an
    /// instruction, and a block transfer makes two and eight.
    fn can_queue_all(&self) -> bool {
        let entries = &self.function.request.plan.nodes[self.function.node].entries;
        let is_block = |instruction: &Instruction| matches!(*instruction, Instruction::Transfer { op, space, .. } if first_of_block(op, space).is_some());
        let blocks = entries.iter().map(|entry| entry.instruction).filter(is_block).count();
        // Any other instruction makes at most two accesses, as an atomic operation does.
        let (events, accesses) = (1 + 2 * blocks, 8 * blocks + 2 * (entries.len() - blocks));
        self.function.request.target.call_outs.is_none()
            || events <= entries.len() && accesses <= Queues::MAX_ACCESSES_EACH * entries.len()
    }

    pub(crate) fn transfer_in_space(&mut self, op: Transfer, space: Space, shape: Shape, operands: Operands) {
        match shape {
            Shape::Misaligned => return self.transfer_aligned_to(1, op, operands, Order::Big),
            Shape::Twin(rd) => return self.load_twin(rd, operands),
            Shape::Initializing => return self.store_initializing(op, space, operands),
            Shape::Plain | Shape::Block(_) => {}
        }
        if space == Space::Register {
            let asi = self.get(Slot::ASI);
            let asi = self.b.ins().band_imm_u(asi, i64::from(!ignored_bits(op, shape)));
            let differs = self.b.ins().bxor_imm_u(asi, i64::from(if shape == Shape::Plain { PRIMARY } else { BLOCK }));
            self.restart_if(differs);
        }
        let order = if space == Space::Fixed(PRIMARY_LITTLE) { Order::Little } else { Order::Big };
        let Shape::Block(first) = shape else { return self.transfer(op, operands, order) };
        // A block lies in one page, so only its first access can fault.
        let (base, offset) = self.address(operands, MicroOps::BLOCK_SIZE, false);
        let registers = (0..8).map(|n| FloatRegister::new(first.number() + 2 * n));
        if op.stores() {
            let host = self.b.ins().iadd(self.memory, base);
            for (rd, offset) in registers.zip((offset..).step_by(8)) {
                self.access(Transfer::StoreFloat { precision: Precision::Double, rd }, Order::Big, host, offset);
            }
        } else {
            self.load_block(first, base, offset);
            registers.for_each(|register| self.overwritten_in_memory(register));
        }
        self.queue_block_transfer(base, offset, if op.stores() { MicroOps::BlockStore } else { MicroOps::BlockLoad });
        for n in 0..8 {
            self.look_up(kind(op), Some(base), i64::from(offset) + 8 * n, 8);
        }
    }

    /// Copies a block from the guest's memory straight to where memory holds the registers from `first` on. The host could not keep
    /// as many in its own as code that copies blocks uses.
    fn load_block(&mut self, first: FloatRegister, base: Value, offset: i32) {
        let host = self.b.ins().iadd(self.memory, base);
        let pairs = [0, 16, 32, 48].map(|part| {
            let raw = self.b.ins().load(I8X16, Region::GUEST, host, offset + part);
            self.catch_fault();
            (raw, cpu(layout::double(first)) + part)
        });
        for (raw, field) in pairs {
            let doubles = self.reverse_pair(raw);
            self.store_field(doubles, field);
        }
    }

    fn load_twin(&mut self, rd: Register, operands: Operands) {
        let (base, offset) = self.address(operands, 16, false);
        let host = self.b.ins().iadd(self.memory, base);
        for (rd, offset) in [(rd, offset), (rd.partner(), offset + 8)] {
            self.access(Transfer::Load { size: 8, signed: false, rd }, Order::Big, host, offset);
        }
        self.queue_access(base, offset, 16, false);
        self.look_up(Kind::Load, Some(base), offset.into(), 16);
    }

    /// Emits a store that first clears its line, if it is to the start of that and its `space` is a block-initializing one.
    fn store_initializing(&mut self, op: Transfer, space: Space, operands: Operands) {
        let is_plain = (space == Space::Register).then(|| {
            let asi = self.get(Slot::ASI);
            let [is_plain, initializes] = [(PRIMARY, 1), (TWIN, INITIALIZING_VARIANTS)].map(|(number, ignored)| {
                let relevant = self.b.ins().band_imm_u(asi, i64::from(!ignored));
                self.b.ins().icmp_imm_u(IntCC::Equal, relevant, i64::from(number))
            });
            let is_neither = self.b.ins().icmp(IntCC::Equal, is_plain, initializes);
            self.restart_if(is_neither);
            self.b.ins().uextend(I64, is_plain)
        });
        let (base, offset) = self.address(operands, op.alignment(), false);
        let host = self.b.ins().iadd(self.memory, base);
        let address = self.b.ins().iadd_imm_s(base, i64::from(offset));
        const SHORT_LINE: i64 = Space::INITIALIZED_LINES[1] as i64;
        const _: () = assert!(Space::INITIALIZED_LINES[0] == 2 * Space::INITIALIZED_LINES[1]);
        let within_line = self.b.ins().band_imm_u(address, SHORT_LINE - 1);
        let keeps_line = is_plain.map_or(within_line, |is_plain| self.b.ins().bor(within_line, is_plain));
        self.commit();
        let (clear, cleared) = (self.new_block(), self.new_block());
        self.b.ins().brif(keeps_line, cleared, &[], clear, &[]);
        self.emit_path(clear, |this| {
            // This is the second half of a long line, or else the short line again.
            let inverse = this.b.ins().bnot(address);
            let distance = this.b.ins().band_imm_u(inverse, SHORT_LINE);
            let further = this.b.ins().iadd(host, distance);
            for half in [host, further] {
                for part in (0..SHORT_LINE as i32).step_by(8) {
                    this.access(Transfer::Store { size: 8, rd: Register::ZERO }, Order::Big, half, offset + part);
                }
            }
            this.b.ins().jump(cleared, &[]);
        });
        self.start(cleared);
        self.access(op, Order::Big, host, offset);
        self.queue_access(base, offset, op.size(), true);
        self.look_up(Kind::Store, Some(base), offset.into(), op.size());
    }

    /// Emits an ordinary access.
    pub(crate) fn transfer(&mut self, op: Transfer, operands: Operands, order: Order) {
        self.transfer_aligned_to(op.alignment(), op, operands, order);
    }

    fn transfer_aligned_to(&mut self, alignment: u64, op: Transfer, operands: Operands, order: Order) {
        // A double need only be aligned to a word. But a lookup takes it to lie in one block, and a bare processor traps on it.
        let target = self.function.request.target;
        let is_stricter = (target.lookups.is_some() || target.is_bare) && op.size() > alignment;
        let (base, offset) = self.address(operands, if is_stricter { op.size() } else { alignment }, is_stricter);
        if let Some(rd) = op.exchanged() {
            self.exchange(op, rd, base, offset);
            self.queue_access(base, offset, op.size(), false);
            self.look_up(Kind::Load, Some(base), offset.into(), op.size());
        } else if let Transfer::LoadFloat { precision: Precision::Double, rd }
        | Transfer::StoreFloat { precision: Precision::Double, rd } = op
            && order == Order::Big
            && has(Extension::Avx)
        {
            let host = self.host_address(operands, base);
            self.access_double(op.stores(), rd, host, offset);
        } else {
            let host = self.host_address(operands, base);
            self.access(op, order, host, offset);
        }
        self.queue_access(base, offset, op.size(), op.stores());
        self.look_up(kind(op), Some(base), offset.into(), op.size());
    }

    /// The host's address for the guest's `base`, which `operands` have given.
    ///
    /// A loop often indexes several arrays by one register. Where no check needs their sums, the index is added to the guest's memory
    /// just once, and the host's addressing adds each array.
    fn host_address(&mut self, operands: Operands, base: Value) -> Value {
        let node = &self.function.request.plan.nodes[self.function.node];
        let uses = |register| {
            let addresses = node.entries.iter().filter_map(|entry| address_of(entry.instruction));
            addresses
                .filter(|address| address.rs2 != Register::ZERO && [address.rs1, address.rs2].contains(&register))
                .count()
        };
        let mut terms = [operands.rs1, operands.rs2];
        terms.sort_by_key(|&register| uses(register));
        let [array, index] = terms;
        if !node.label.is_steady() || self.width == Width::Bits32 || terms.contains(&Register::ZERO) || uses(index) < 2
        {
            return self.b.ins().iadd(self.memory, base);
        }
        let [array, index] = [array, index].map(|register| self.register(register));
        let known = self.state.host_bases.iter().find(|&&(known, _)| known == index).map(|&(_, sum)| sum);
        let indexed = known.unwrap_or_else(|| self.b.ins().iadd(self.memory, index));
        self.state.host_bases.extend(known.is_none().then_some((index, indexed)));
        self.b.ins().iadd(indexed, array)
    }

    /// Loads or stores a double, and swaps its bytes in its own register.
    fn access_double(&mut self, stores: bool, rd: FloatRegister, host: Value, offset: i32) {
        if stores {
            let value = self.float_register(Precision::Double, rd);
            self.commit();
            let raw = self.reverse_double(value);
            self.b.ins().store(Region::GUEST, raw, host, offset);
            self.catch_fault();
        } else {
            let raw = self.b.ins().load(F64, Region::GUEST, host, offset);
            self.catch_fault();
            let value = self.reverse_double(raw);
            self.set_float_register(Precision::Double, rd, value);
        }
    }

    /// Emits `ldstub`, `swap` or `cas` as an atomic operation of the host, and puts the old value in `rd`.
    fn exchange(&mut self, op: Transfer, rd: Register, base: Value, offset: i32) {
        let ty = integer_type(op.size());
        let in_memory = |this: &mut Self, register| {
            let value = this.register(register);
            let value = if ty == I64 { value } else { this.narrow(value) };
            this.swap_bytes(value)
        };
        let host = self.b.ins().iadd(self.memory, base);
        let host = self.b.ins().iadd_imm_s(host, i64::from(offset));
        let new = if ty == I8 { self.b.ins().iconst(I8, 0xff) } else { in_memory(self, rd) };
        self.commit();
        let old = if let Transfer::CompareAndSwap { expected, .. } = op {
            let expected = in_memory(self, expected);
            self.b.ins().atomic_cas(Region::GUEST, host, expected, new)
        } else {
            self.b.ins().atomic_rmw(ty, Region::GUEST, AtomicRmwOp::Xchg, host, new)
        };
        self.catch_fault();
        let old = self.swap_bytes(old);
        let old = if ty == I64 { old } else { self.b.ins().uextend(I64, old) };
        self.set_register(rd, old);
    }

    /// Stops unless memory still holds the words that a volatile block was decoded from.
    pub(crate) fn verify(&mut self, node: &Node) {
        if node.words.is_empty() {
            return;
        }
        self.may_fault();
        let start = self.b.ins().iadd_imm_s(self.memory, node.label.pc.0 as i64);
        let expected: Vec<u8> = node.words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let ty = if expected.len() < 16 { I32 } else { I8X16 };
        let size = ty.bytes() as usize;
        let mut differences = None;
        // The last piece may overlap the one before it.
        for offset in (0..expected.len()).step_by(size).map(|offset| offset.min(expected.len() - size)) {
            let current = self.b.ins().load(ty, Region::GUEST, start, offset as i32);
            self.catch_fault();
            let piece = match expected[offset..][..size] {
                [a, b, c, d] => self.b.ins().iconst(I32, i64::from(u32::from_ne_bytes([a, b, c, d]))),
                ref bytes => {
                    let constant = self.b.func.dfg.constants.insert(bytes.into());
                    self.b.ins().vconst(ty, constant)
                }
            };
            let difference = self.b.ins().bxor(current, piece);
            differences = Some(differences.map_or(difference, |earlier| self.b.ins().bor(earlier, difference)));
        }
        let differences = differences.expect("a block has a word");
        let differs = if ty == I32 { differences } else { self.b.ins().vany_true(differences) };
        self.restart_if(differs);
    }

    /// Checks an address, and returns it as a base and an offset. If a correct program `may_fail` the check, that must
    /// not cost a host signal.
    pub(super) fn address(&mut self, operands: Operands, alignment: u64, may_fail: bool) -> (Value, i32) {
        let is_offset = operands.rs2 == Register::ZERO;
        if self.function.request.requesters.contains(&self.position.pc()) {
            self.stop_outside_ram(operands);
        }
        self.relieve_registers();
        let may_trap = self.may_fault().is_in_memory && !may_fail;
        let (value, offset) =
            if is_offset { (self.register(operands.rs1), operands.immediate.into()) } else { (self.sum(operands), 0) };
        let address = self.as_sum([Some(value), None, None], offset.into());
        let is_aligned = self.state.accessed.iter().any(|accessed| accessed.aligns(address, alignment));
        let (base, is_in_range) = self.base(operands, value, address);

        let misaligned = if is_aligned { 0 } else { alignment - 1 };
        let outside = if is_in_range { 0 } else { self.bits_beyond(self.function.request.target.memory_size) };
        let mask = misaligned | outside;
        let skew = offset as u64 & misaligned;
        if mask != 0 && self.as_constant(base).is_none_or(|base| base.wrapping_add(skew) & mask != 0) {
            let skewed = if skew == 0 { base } else { self.b.ins().iadd_imm_u(base, skew as i64) };
            // The host tests against memory in one instruction, and against a wide constant in two.
            match ScratchWord::address_mask(misaligned + 1).filter(|_| outside != 0) {
                Some(word) if !may_trap => self.restart_if_masked(skewed, word),
                Some(word) => {
                    let mask = self.word(word);
                    let bad = self.b.ins().band(skewed, mask);
                    self.leave_if(bad);
                }
                None => {
                    let bad = self.select_bits(skewed, mask);
                    if may_trap { self.leave_if(bad) } else { self.restart_if(bad) }
                }
            }
        }
        let accessed = Accessed { address, alignment };
        self.state.accessed.retain(|earlier| *earlier != accessed);
        if self.state.accessed.len() == MAX_ACCESSED {
            self.state.accessed.remove(0);
        }
        self.state.accessed.push(accessed);
        (base, offset)
    }

    /// Leaves the current instruction to the interpreter unless its address is in a bare processor's RAM.
    fn stop_outside_ram(&mut self, operands: Operands) {
        let (start, size) = self.function.request.target.ram;
        let sum = self.sum(operands);
        let address = self.as_address(sum);
        let offset = self.b.ins().iadd_imm_s(address, -i64::from(start));
        let is_outside = self.b.ins().icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, offset, i64::from(size));
        let (outside, inside) = (self.cold_block(), self.new_block());
        self.b.ins().brif(is_outside, outside, &[], inside, &[]);
        self.emit_path(outside, |this| this.stop(ExitReason::Interpret));
        self.start(inside);
    }

    /// The base that `value`, from `operands`, stands for, and whether an access at `address` from it is known to stay within the guard pages.
    fn base(&mut self, operands: Operands, value: Value, address: Sum) -> (Value, bool) {
        if self.width == Width::Bits64 {
            return (value, self.state.accessed.iter().any(|accessed| accessed.bounds(address)));
        }
        let sum = self.as_sum([Some(value), None, None], 0);
        if let Some(&(_, base)) = self.state.bases.iter().find(|(known, _)| *known == sum) {
            return (base, true);
        }
        let adds_registers = operands.rs2 != Register::ZERO && sum.terms.iter().flatten().count() > 1;
        let base = if adds_registers { self.word_sum(operands) } else { self.as_address(value) };
        self.state.bases.push((sum, base));
        (base, false)
    }
}

fn address_of(instruction: Instruction) -> Option<Operands> {
    match instruction {
        Instruction::Load { address, .. }
        | Instruction::Store { address, .. }
        | Instruction::Transfer { address, .. } => Some(address),
        _ => None,
    }
}

fn kind(op: Transfer) -> Kind {
    if op.stores() { Kind::Store } else { Kind::Load }
}

/// The bits of an ASI that make no difference here: the context, and for a plain load whether it may fault.
fn ignored_bits(op: Transfer, shape: Shape) -> u8 {
    if shape == Shape::Plain && !op.stores() { 3 } else { 1 }
}

/// The first register of a transfer that is likely to move a whole block.
fn first_of_block(op: Transfer, space: Space) -> Option<FloatRegister> {
    let (Transfer::LoadFloat { precision: Precision::Double, rd }
    | Transfer::StoreFloat { precision: Precision::Double, rd }) = op
    else {
        return None;
    };
    (rd.number().is_multiple_of(16) && matches!(space, Space::Register | Space::Fixed(BLOCK))).then_some(rd)
}
