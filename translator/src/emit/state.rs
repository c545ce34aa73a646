//! The guest's state as SSA values.
//!
//! Each *slot* of the state is loaded when first read. A write stays in its value for as long as it can, so one that is
//! overwritten before then never reaches memory.
//!
//! A fault is still precise, because the interpreter can start from an earlier *restart point*, and run into the fault by
//! itself. That works until something happens that cannot be done twice.

use cranelift_codegen::ir::types::{F32, F64, I8, I32, I64};
use cranelift_codegen::ir::{Type, Value};
use cranelift_codegen::packed_option::ReservedValue;
use resparc_runtime::cpu::{Derivation, FloatRegister, Register, layout};
use resparc_runtime::ieee::Precision;

use super::addresses::{Accessed, Sum};
use crate::backend::compiler::cpu;
use crate::instrument::path_counts::PathCounter;
use crate::region::exits::{Pending, SideExitId};
use crate::region::scratch::{FloatSetup, ScratchWord};

/// A part of the guest's state that can be held in an SSA value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(u8);

impl Slot {
    pub const CC_LEFT: Self = Self(96);
    pub const CC_RIGHT: Self = Self(97);
    pub const CC_DERIVATION: Self = Self(98);
    pub const Y: Self = Self(99);
    pub const NPC: Self = Self(104);
    /// The host address that the offsets of windowed registers count from. This slot is derived, never stored.
    pub const WINDOW: Self = Self(105);
    pub const EVENT_TAIL: Self = Self(106);
    pub const ACCESS_TAIL: Self = Self(107);
    pub const DEFERRED: Self = Self(108);
    pub const ASI: Self = Self(115);
    pub const GSR: Self = Self(116);
    pub const LOG_TAIL: Self = Self(117);
    pub const COUNT: usize = 120;
    /// The register that [`Self::WINDOW`] points to. All others then lie within a displacement of one byte.
    pub const WINDOW_MIDDLE: Register = Register::local(0);

    pub fn integer(register: Register) -> Self {
        Self(register.number())
    }

    pub fn float(precision: Precision, register: FloatRegister) -> Self {
        Self(if precision == Precision::Single { 64 + register.number() } else { 32 + register.number() / 2 })
    }

    pub fn fcc(index: u8) -> Self {
        Self(100 + index)
    }

    /// One of the three operands of the deferred operation.
    pub fn deferred(precision: Precision, operand: u8) -> Self {
        Self(if precision == Precision::Single { [109, 110, 118] } else { [111, 112, 119] }[usize::from(operand)])
    }

    /// The slot that says whether the half of the floating-point file with `register` was written.
    pub fn wrote(register: FloatRegister) -> Self {
        Self(113 + register.number() / 32)
    }

    /// The slot's index, which for an integer register is the register's number.
    pub fn number(self) -> u8 {
        self.0
    }

    /// Whether the slot's value takes one of the host's floating-point registers.
    pub fn is_float(self) -> bool {
        self.layout().0.is_float()
    }

    pub fn is_windowed(self) -> bool {
        (8..32).contains(&self.0)
    }

    /// The slot's type, and its offset from the guest or from the window.
    pub fn layout(self) -> (Type, i32) {
        let scratch = |ty, word: ScratchWord| (ty, word.offset() as i32);
        let operand = |n| if n == 0 { ScratchWord::DeferredFirst } else { ScratchWord::DeferredSecond };
        match self.0 {
            n @ 0..8 => (I64, cpu(layout::register(Register::new(n)))),
            n @ 8..32 => (I64, 8 * (i32::from(n) - i32::from(Self::WINDOW_MIDDLE.number()))),
            n @ 32..64 => (F64, cpu(layout::double(FloatRegister::new(2 * (n - 32))))),
            n @ 64..96 => (F32, cpu(layout::single(FloatRegister::new(n - 64)))),
            96 => (I64, cpu(layout::CC_LEFT)),
            97 => (I64, cpu(layout::CC_RIGHT)),
            98 => (I8, cpu(layout::CC_DERIVATION)),
            99 => (I32, cpu(layout::Y)),
            n @ 100..104 => (I8, cpu(layout::FCC + usize::from(n - 100))),
            104 => (I64, cpu(layout::NPC)),
            105 => (I64, cpu(layout::WINDOW)),
            106 => scratch(I64, ScratchWord::EventTail),
            107 => scratch(I64, ScratchWord::AccessTail),
            108 => scratch(I64, ScratchWord::Deferred),
            n @ 109..111 => scratch(F32, operand(n - 109)),
            n @ 111..113 => scratch(F64, operand(n - 111)),
            113 => scratch(I64, ScratchWord::WroteLower),
            114 => scratch(I64, ScratchWord::WroteUpper),
            115 => (I8, cpu(layout::ASI)),
            116 => (I64, cpu(layout::GSR)),
            117 => scratch(I64, ScratchWord::LogTail),
            118 => scratch(F32, ScratchWord::DeferredThird),
            _ => scratch(F64, ScratchWord::DeferredThird),
        }
    }
}

/// A set of slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Slots(u128);

impl Slots {
    pub const NONE: Self = Self(0);
    pub const WINDOWED: Self = Self(0xffff_ff00);
    pub const TAILS: Self = Self::of(&[Slot::EVENT_TAIL, Slot::ACCESS_TAIL, Slot::LOG_TAIL]);
    /// The slots of [`Slot::wrote`]. One of these is known only once it has been set.
    pub const WROTE: Self = Self::of(&[Slot(113), Slot(114)]);
    /// The deferred operation and its operands.
    pub const DEFERRED: Self = Self(0b11111 << Slot::DEFERRED.0 | Self::of(&[Slot(118), Slot(119)]).0);

    pub const fn of(slots: &[Slot]) -> Self {
        match slots {
            [] => Self::NONE,
            [first, rest @ ..] => Self(1 << first.0 | Self::of(rest).0),
        }
    }

    /// The names that these slots have after a `save`, or else after a `restore`. Those that go out of view are dropped.
    pub fn rotated(self, saving: bool) -> Self {
        let shared = if saving { (self.0 & 0xff00) << 16 } else { self.0 >> 16 & 0xff00 };
        Self(self.without(Self::WINDOWED).0 | shared)
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn contains(self, slot: Slot) -> bool {
        self.0 >> slot.0 & 1 != 0
    }

    pub fn insert(&mut self, slot: Slot) {
        self.0 |= 1 << slot.0;
    }

    pub fn remove(&mut self, slot: Slot) {
        self.0 &= !(1 << slot.0);
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl Iterator for Slots {
    type Item = Slot;

    fn next(&mut self) -> Option<Slot> {
        let slot = (self.0 != 0).then(|| Slot(self.0.trailing_zeros() as u8))?;
        self.remove(slot);
        Some(slot)
    }
}

impl FromIterator<Slot> for Slots {
    fn from_iter<T: IntoIterator<Item = Slot>>(slots: T) -> Self {
        Self(slots.into_iter().fold(0, |all, slot| all | 1 << slot.0))
    }
}

/// A point from which the interpreter can take over, if nothing has been stored or charged since.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RestartPoint {
    pub side_exit: SideExitId,
    /// The index of the recovery block that stores the slots which were dirty at the point, and then leaves.
    pub recovery: usize,
    /// Whether no slot was dirty, so that a fault can leave with no help from the recovery block.
    pub is_in_memory: bool,
}

/// What the emitter knows at one point of a function.
#[derive(Clone, Debug)]
pub(crate) struct State {
    values: [Value; Slot::COUNT],
    /// The slots that have a value.
    pub known: Slots,
    /// The known slots whose values memory does not hold yet.
    pub dirty: Slots,
    /// How the condition codes are derived, if that is the same on every path to here.
    pub derivation: Option<Derivation>,
    /// The accesses that have succeeded on every path to here.
    pub accessed: Vec<Accessed>,
    /// The sums that have served as bases of 32-bit addresses on every path to here, each with its low word.
    pub bases: Vec<(Sum, Value)>,
    /// The values that have been added to the host address of the guest's memory on every path to here, each with that sum.
    pub host_bases: Vec<(Value, Value)>,
    /// Whether the latest rotation of the window was a `save`, if that is known.
    pub has_saved: Option<bool>,
    /// The worst that the setup of the host's floating point can be.
    pub float_setup: FloatSetup,
    pub pending: Pending,
    /// The most instructions that have run since the budget was last tested.
    pub stretch: usize,
    /// The counter of the blocks since paths last joined, if the code makes a profile.
    pub path: Option<PathCounter>,
    /// The pending fetches that the interpreter would make again from the point of resumption.
    pub fetched_ahead: i16,
    pub restart: Option<RestartPoint>,
    /// The floating-point results since the restart point that must still be found not to be NaNs.
    pub unchecked: Vec<Value>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            values: [Value::reserved_value(); Slot::COUNT],
            known: Slots::NONE,
            dirty: Slots::NONE,
            derivation: None,
            accessed: Vec::new(),
            bases: Vec::new(),
            host_bases: Vec::new(),
            has_saved: None,
            float_setup: FloatSetup::None,
            pending: Pending::default(),
            stretch: 0,
            path: None,
            fetched_ahead: 0,
            restart: None,
            unchecked: Vec::new(),
        }
    }
}

impl State {
    pub fn value(&self, slot: Slot) -> Option<Value> {
        self.known.contains(slot).then(|| self.values[usize::from(slot.0)])
    }

    /// Notes a value of `slot`, and leaves it as dirty as it was.
    pub fn learn(&mut self, slot: Slot, value: Value) {
        self.values[usize::from(slot.0)] = value;
        self.known.insert(slot);
    }
}
