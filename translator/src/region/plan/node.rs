//! One block of a region, and where control can go from it.

use resparc_runtime::code::{Block, Decoded, Listing};
use resparc_runtime::cpu::Register;
use resparc_runtime::isa::{Instruction, Invalid, Test};
use resparc_runtime::{Address, Guest};

/// How deep a region follows calls.
const MAX_DEPTH: usize = 3;

/// Where the calls that led to a block are expected to return, innermost first. This is only a guess: each return checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Callers {
    addresses: [Address; MAX_DEPTH + 1],
    length: u8,
}

impl Callers {
    pub fn len(self) -> usize {
        self.length.into()
    }

    pub fn is_empty(self) -> bool {
        self.length == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Address> {
        self.addresses.into_iter().take(self.len())
    }

    fn with(mut self, returns_to: Address) -> Self {
        self.addresses.rotate_right(1);
        self.addresses[0] = returns_to;
        Self { length: self.length + 1, ..self }
    }

    fn split_first(mut self) -> Option<(Address, Self)> {
        self.length = self.length.checked_sub(1)?;
        let first = std::mem::take(&mut self.addresses[0]);
        self.addresses.rotate_left(1);
        Some((first, self))
    }
}

/// The start of a block. A function that a region calls from two places is in it twice, under different labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Label {
    pub pc: Address,
    /// `npc`, if this is the delay slot of a taken branch.
    pub target: Option<Address>,
    pub callers: Callers,
    pub iteration: Iteration,
}

/// The copy of a [peeled](super::peel) loop that a block is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Iteration {
    /// The block is no copy.
    Any,
    First,
    Steady,
    /// The second half of a short steady loop, which runs two iterations at a time.
    Unrolled,
}

impl Label {
    pub fn entry(pc: Address) -> Self {
        Self { pc, target: None, callers: Callers::default(), iteration: Iteration::Any }
    }

    /// The block that a processor with this `pc` and `npc` is about to execute.
    pub fn at(pc: Address, npc: Address) -> Self {
        Self { target: (npc != pc + 4).then_some(npc), ..Self::entry(pc) }
    }

    pub fn npc(self) -> Address {
        self.target.unwrap_or(self.pc + 4)
    }

    /// Whether the block is in a later iteration of a peeled loop.
    pub fn is_steady(self) -> bool {
        matches!(self.iteration, Iteration::Steady | Iteration::Unrolled)
    }

    pub fn in_iteration(self, iteration: Iteration) -> Self {
        Self { iteration, ..self }
    }

    fn to(self, pc: Address) -> Self {
        Self { pc, target: None, ..self }
    }

    fn calling(self, callee: Address, returns_to: Address) -> Self {
        Self { callers: self.callers.with(returns_to), ..self.to(callee) }
    }

    fn returning(self) -> Option<Self> {
        self.callers.split_first().map(|(pc, callers)| Self { callers, ..self.to(pc) })
    }
}

/// Where control can go after a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Successors {
    One(Label),
    /// To the first block if the branch is not taken, and to the second if it is.
    Two(Label, Label),
    /// To an address in a register, which is probably the given block's.
    Indirect(Option<Label>),
    /// The interpreter must run this block, from its transfer on.
    Interpret,
}

impl Successors {
    pub fn labels(self) -> impl DoubleEndedIterator<Item = Label> {
        let labels = match self {
            Self::One(label) => [Some(label), None],
            Self::Two(first, second) => [Some(first), Some(second)],
            Self::Indirect(likely) => [likely, None],
            Self::Interpret => [None, None],
        };
        labels.into_iter().flatten()
    }

    pub fn map(self, change: impl Fn(Label) -> Label) -> Self {
        match self {
            Self::One(label) => Self::One(change(label)),
            Self::Two(first, second) => Self::Two(change(first), change(second)),
            Self::Indirect(likely) => Self::Indirect(likely.map(change)),
            Self::Interpret => Self::Interpret,
        }
    }
}

/// The weight below which a block or an edge is laid out apart from the others.
pub(crate) const COLD: f32 = 0.15;

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub label: Label,
    pub entries: Vec<Decoded>,
    /// The words that memory must hold, if the code is volatile.
    pub words: Vec<u32>,
    pub successors: Successors,
    /// How often the block's branch was seen not taken, and taken.
    pub outcomes: [u8; 2],
    /// From 1 for a block on a likely path from the region's entry, down toward 0 with each unlikely branch on the way.
    pub weight: f32,
}

impl Node {
    pub fn new(guest: &mut Guest, label: Label) -> Self {
        let mut entries = guest.code.block(&guest.memory, label.pc).unwrap_or_default().to_vec();
        let mut words = guest.code.volatile_words(label.pc);
        if label.target.is_some() {
            entries.truncate(1);
        }
        words.truncate(entries.len());
        let outcomes = guest.code.outcomes(label.pc);
        let mut node = Self { label, successors: Successors::Interpret, entries, words, outcomes, weight: 1.0 };
        node.successors = node.find_exits(guest);
        node
    }

    /// The index of the block's control transfer, if it has one.
    pub fn transfer(&self) -> Option<usize> {
        self.entries.iter().position(|entry| entry.instruction.transfers_control())
    }

    /// Whether the block traps on a bare processor whose floating-point unit is disabled.
    pub fn needs_float_unit(&self) -> bool {
        self.entries.iter().any(|entry| entry.instruction.needs_float_unit())
    }

    /// The instructions that are translated. The interpreter takes over at a transfer that has no successors here.
    pub fn translated(&self) -> &[Decoded] {
        let is_whole = self.successors != Successors::Interpret;
        &self.entries[..if is_whole { self.entries.len() } else { self.transfer().unwrap_or(0) }]
    }

    /// The address of each instruction.
    pub fn addresses(&self) -> impl Iterator<Item = Address> + use<> {
        (self.label.pc.0..self.end().0).step_by(4).map(Address)
    }

    pub fn end(&self) -> Address {
        self.label.pc + 4 * self.entries.len() as u64
    }

    /// The block as it is reported once it has run, with any conditional branch `taken` or not.
    pub fn block(&self, taken: bool) -> Block {
        Block::new(self.label.pc, &self.entries, self.label.target.is_some(), taken)
    }

    /// Whether the block's branch is more often taken than not.
    pub fn is_mostly_taken(&self) -> bool {
        self.outcomes[1] > self.outcomes[0]
    }

    /// The block that most often comes next.
    pub fn likely_successor(&self) -> Option<Label> {
        if self.is_mostly_taken() { self.successors.labels().last() } else { self.successors.labels().next() }
    }

    /// The weight of the edge on which the block's branch, if it has one, is `taken` or not.
    ///
    /// Only an edge that is less likely than the other loses weight, so a run of even branches loses none. Nor does the way out
    /// of a loop, which runs as often as the way in.
    pub fn edge_weight(&self, taken: bool) -> f32 {
        let count = f32::from(self.outcomes[usize::from(taken)]);
        let total: f32 = self.outcomes.map(f32::from).iter().sum();
        if total == 0.0 || count > 0.0 && self.leaves_loop(taken) {
            self.weight
        } else {
            self.weight * (2.0 * count / total).min(1.0)
        }
    }

    /// Whether the block ends with a backward branch that is mostly taken, and this is its other edge.
    pub fn leaves_loop(&self, taken: bool) -> bool {
        let Successors::Two(_, next) = self.successors else { return false };
        !taken && self.is_mostly_taken() && next.target.unwrap_or(next.pc) < self.end()
    }

    /// Whether the block ends with a return from the function that the region was entered in.
    pub fn returns_from_region(&self) -> bool {
        self.label.callers.is_empty() && self.transfer().is_some_and(|index| is_return(self.entries[index].instruction))
    }

    /// The calls that are open after the block's indirect jump.
    pub fn callers_after_jump(&self) -> Callers {
        let callers = self.label.callers;
        match self.entries[..] {
            [.., transfer, _] if is_return(transfer.instruction) => callers.split_first().unwrap_or_default().1,
            _ if self.calls_indirectly() => callers.with(self.end()),
            _ => callers,
        }
    }

    /// Whether the block ends with an indirect call that is expected to return.
    pub(super) fn calls_indirectly(&self) -> bool {
        matches!(self.entries[..], [.., Decoded { instruction: Instruction::JumpLink { rd: Register::LINK, .. }, .. }, slot]
            if !slot.instruction.makes_tail_call())
    }

    /// Has the block's indirect jump expect to go to `target`.
    pub(super) fn expect_target(&mut self, target: Address) {
        if self.successors == Successors::Indirect(None) {
            let label =
                if self.calls_indirectly() { self.label.calling(target, self.end()) } else { self.label.to(target) };
            self.successors = Successors::Indirect(Some(label));
        }
    }

    /// Whether control never comes back from the block's last instruction to translated code.
    pub(super) fn always_traps(&self) -> bool {
        self.entries.last().is_some_and(|last| match last.instruction {
            Instruction::TrapIf { test, .. } => test == Test::Always,
            other => other.enters_kernel(),
        })
    }

    /// Where the block's call goes, if it ends with one.
    pub(super) fn callee(&self) -> Option<Label> {
        let calls = matches!(
            self.entries[self.transfer()?].instruction,
            Instruction::Call { .. } | Instruction::JumpLink { rd: Register::LINK, .. }
        );
        self.successors.labels().next().filter(|_| calls)
    }

    /// Whether a region may inline the function that the block calls.
    pub(super) fn may_follow_call(&self) -> bool {
        self.label.callers.len() < MAX_DEPTH
    }

    fn find_exits(&self, guest: &Guest) -> Successors {
        let label = self.label;
        let end = self.end();
        let Some(index) = self.transfer() else {
            return if self.entries.is_empty() {
                Successors::Interpret
            } else {
                Successors::One(label.to(label.target.unwrap_or(end)))
            };
        };
        let relative = |bytes: i64| guest.cpu.width.address((label.pc + 4 * index as u64 + bytes as u64).0);
        match (self.entries[index].instruction, self.entries.get(index + 1).map(|slot| slot.instruction)) {
            _ if label.target.is_some() => Successors::Interpret,
            (Instruction::ReturnFromTrap { .. }, _) => Successors::Interpret,
            (Instruction::Branch { test, displacement, .. }, _) if !test.is_delayed() => {
                Successors::Two(label.to(end), label.to(relative(displacement.into())))
            }
            (Instruction::Branch { test, annul, displacement }, slot) if annul || slot.is_some() => {
                let target = relative(displacement.into());
                let past_slot = label.to(relative(8));
                match test {
                    Test::Always => Successors::One(label.to(target)),
                    Test::Never => Successors::One(past_slot),
                    _ if annul => Successors::Two(
                        past_slot,
                        Label { target: (target != end + 4).then_some(target), ..label.to(end) },
                    ),
                    _ => Successors::Two(past_slot, label.to(target)),
                }
            }
            (Instruction::Call { displacement }, Some(slot)) => {
                let callee = relative(4 * i64::from(displacement));
                // A call of the next block only fetches the PC.
                let never_returns = slot.makes_tail_call() || callee == end;
                Successors::One(if never_returns { label.to(callee) } else { label.calling(callee, end) })
            }
            (transfer, Some(_)) if is_return(transfer) => Successors::Indirect(label.returning()),
            (_, Some(_)) => Successors::Indirect(None),
            (_, None) => Successors::Interpret,
        }
    }
}

impl Listing for Node {
    fn instruction(&self, pc: Address) -> Instruction {
        let entry = self.entries.get(((pc - self.label.pc) / 4) as usize);
        entry.map_or(Instruction::Invalid(Invalid::Illegal), |entry| entry.instruction)
    }
}

/// Whether an instruction is a return. One from a function whose result is a 32-bit ABI's structure skips a word.
fn is_return(instruction: Instruction) -> bool {
    let (Instruction::JumpLink { rd: Register::ZERO, target } | Instruction::Return { target }) = instruction else {
        return false;
    };
    matches!(target.immediate, 8 | 12) && [Register::LINK, Register::input(7)].contains(&target.rs1)
}
