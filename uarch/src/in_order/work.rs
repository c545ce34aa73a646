//! An operation on its way through the pipeline: first as a whole, and from decode on as beats.

use serde::{Deserialize, Serialize};

use crate::machine::{InOrder, Latencies, Repeats};
use crate::{Class, Fate, Machine, Name, Operation, Role};

/// What the core needs of its machine.
#[derive(Debug)]
pub(super) struct Settings {
    pub own: InOrder,
    latency: Latencies,
    repeat: Repeats,
    /// The words in a line of the instruction cache, and of the data cache.
    pub words: [u32; 2],
    /// The sets of each cache.
    pub sets: [u32; 2],
}

impl Settings {
    pub fn new(Machine { in_order, latency, repeat, l1i, l1d, .. }: &Machine) -> Self {
        Self {
            own: in_order.clone(),
            latency: latency.clone(),
            repeat: repeat.clone(),
            words: [l1i.line / 4, l1d.line / 4],
            sets: [l1i.size / l1i.line / l1i.ways, l1d.size / l1d.line / l1d.ways],
        }
    }

    /// The latency of a floating-point operation, and the cycles until the unit takes the next.
    pub fn float_timing(&self, class: Class) -> Option<(u32, u32)> {
        let Self { latency, repeat, .. } = self;
        Some(match class {
            Class::FloatAdd => (latency.float_add, 1),
            Class::FloatMultiply => (latency.float_multiply, 1),
            Class::IntegerToSingle => (latency.integer_to_single, repeat.integer_to_single),
            Class::DivideSingle => (latency.divide_single, repeat.divide_single),
            Class::DivideDouble => (latency.divide_double, repeat.divide_double),
            Class::RootSingle => (latency.root_single, repeat.root_single),
            Class::RootDouble => (latency.root_double, repeat.root_double),
            _ => return None,
        })
    }

    /// The most cycles that an operation takes, or has the next wait, if it needs no bus.
    pub fn longest_operation(&self) -> u32 {
        let floats = Class::ALL.into_iter().filter_map(|class| self.float_timing(class));
        floats.map(|(latency, repeat)| latency.max(repeat)).fold(self.own.multiply.max(self.own.divide), u32::max)
    }
}

/// What the stages tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    Plain,
    Branch,
    Jump,
    Return,
    ReturnFromTrap,
    Multiply,
    Divide,
    Load,
    LoadPair,
    Store,
    StorePair,
    Atomic,
    Flush,
    Float,
    /// A trap that a kernel serves.
    Serial,
}

impl Kind {
    pub fn is_indirect(self) -> bool {
        matches!(self, Self::Jump | Self::Return)
    }

    /// The accesses that the front end queues for an operation.
    pub fn accesses(self) -> u8 {
        match self {
            Self::Atomic => 2,
            Self::Load | Self::LoadPair | Self::Store | Self::StorePair | Self::Flush => 1,
            _ => 0,
        }
    }
}

/// The instruction that a cycle is charged to.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Owner {
    pub address: u64,
    pub is_counted: bool,
}

/// An operation that is to be fetched, or is in decode.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Work {
    pub operation: Operation,
    pub owner: Owner,
    pub kind: Kind,
    /// Whether the operation is a conditional branch that is taken.
    pub is_taken: bool,
    /// The beats that have been issued.
    pub issued: u32,
}

/// One cycle's worth of an operation, beyond decode.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Beat {
    pub owner: Owner,
    pub kind: Kind,
    pub fate: Fate,
    pub is_instruction: bool,
    pub number: u32,
    pub is_last: bool,
    /// The register that the beat writes too late for the next instruction.
    pub late: Option<Name>,
    pub sets_codes: bool,
    /// Whether the operation writes the register that extends a dividend.
    pub extends_dividend: bool,
    /// The prediction of a branch. One that has proved wrong is dropped.
    pub prediction: Option<Prediction>,
}

/// A guess that a branch is taken.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Prediction {
    pub target: u64,
    pub is_wrong: bool,
    /// Whether the codes come so late that the branch resolves in execute, and not in register access.
    pub resolves_late: bool,
}

impl Work {
    /// The work of an `operation` whose event is at `start`, and has a branch that `is_taken`.
    pub fn new(operation: Operation, start: u64, is_taken: bool) -> Self {
        let kind = match (operation.class, operation.role) {
            (_, Role::ReturnFromTrap) => Kind::ReturnFromTrap,
            (_, Role::Atomic) => Kind::Atomic,
            (_, Role::Flush) => Kind::Flush,
            (Class::Branch, _) => Kind::Branch,
            (Class::Jump, _) => Kind::Jump,
            (Class::Return, _) => Kind::Return,
            (Class::MultiplySigned | Class::MultiplyUnsigned | Class::Multiply64, _) => Kind::Multiply,
            (Class::Divide32 | Class::Divide64, _) => Kind::Divide,
            (Class::Load | Class::FloatLoad, Role::Pair) => Kind::LoadPair,
            (Class::Load | Class::FloatLoad | Class::Prefetch, _) => Kind::Load,
            (Class::Store, Role::Pair) => Kind::StorePair,
            (Class::Store, _) => Kind::Store,
            (Class::Serial, _) if operation.fate == Fate::Retires => Kind::Serial,
            (Class::None | Class::Integer | Class::Shift | Class::Serial, _) => Kind::Plain,
            _ => Kind::Float,
        };
        let owner = Owner { address: start + u64::from(operation.offset), is_counted: true };
        let is_taken = is_taken && kind == Kind::Branch;
        Self { operation: Operation { offset: 0, ..operation }, owner, kind, is_taken, issued: 0 }
    }

    /// Whether the timing of the operation depends on where it lies, once it has been fetched.
    pub fn needs_address(&self) -> bool {
        self.kind.is_indirect() || matches!(self.operation.role, Role::Skip | Role::Direct { .. })
    }

    /// Whether the operation is a branch on the integer condition codes.
    pub fn branches_on_codes(&self) -> bool {
        self.kind == Kind::Branch && self.operation.sources().any(|name| name == Name::CODES)
    }

    /// The register that a store or an atomic operation reads for the beat with this `number`.
    pub fn data(&self, number: u32) -> Option<Name> {
        let index = number.checked_sub(1)?;
        if self.kind == Kind::StorePair {
            word_of_pair(self.operation.stored(), index)
        } else {
            self.operation.stored().nth(index as usize)
        }
    }

    /// The next beat.
    pub fn beat(&self, settings: &Settings) -> Beat {
        let beats = match self.kind {
            Kind::LoadPair | Kind::Store => 2,
            Kind::StorePair | Kind::Atomic => 3,
            Kind::Multiply => settings.own.multiply,
            Kind::Divide => settings.own.divide,
            Kind::Serial => settings.latency.trap,
            _ => 1,
        };
        let is_last = self.issued + 1 == beats;
        let writes = |name| self.operation.destinations().any(|written| written == name);
        let mut results = self.operation.destinations().filter(|name| !matches!(name, Name::Status(_)));
        let late = match self.kind {
            Kind::LoadPair => word_of_pair(results, self.issued),
            Kind::Load | Kind::Atomic if self.issued == 0 => results.next(),
            Kind::Multiply | Kind::Divide if is_last => results.next(),
            _ => None,
        };
        Beat {
            owner: self.owner,
            kind: self.kind,
            fate: self.operation.fate,
            is_instruction: self.operation.is_instruction,
            number: self.issued,
            is_last,
            late,
            sets_codes: is_last && writes(Name::CODES),
            extends_dividend: writes(Name::DIVIDEND),
            prediction: None,
        }
    }
}

impl Beat {
    /// Whether the beat sets the codes a stage later than most do.
    pub fn sets_codes_late(&self) -> bool {
        self.sets_codes && matches!(self.kind, Kind::Multiply | Kind::Divide)
    }
}

/// The register of a pair with this `index`. The first has no name if it always holds zero.
fn word_of_pair(mut names: impl Iterator<Item = Name>, index: u32) -> Option<Name> {
    match [names.next(), names.next()] {
        [only, None] => only.filter(|_| index == 1),
        both => both[index as usize],
    }
}
