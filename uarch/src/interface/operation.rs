//! Instructions as the timing model sees them: a kind of work, sources and destinations.

use serde::{Deserialize, Serialize};

use super::queues::Event;

/// Tells what the instructions behind an event are.
pub trait Program {
    /// Appends the operations of `event`. They may depend on its address, length and variant alone, and must stay the
    /// same until [`Model::forget_code`](crate::Model::forget_code). Each load, store or prefetch among them takes one access
    /// from the queue.
    fn describe(&self, event: Event, operations: &mut Vec<Operation>);
}

/// A kind of work, which selects the queue, the functional units and the latency.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Class {
    /// A no-op, or a jump to a known target. It needs no unit, and is complete when decoded.
    None,
    /// Integer addition and logic.
    Integer,
    /// Shifts and conditional moves.
    Shift,
    /// A conditional branch.
    Branch,
    /// A jump through a register that is no return.
    Jump,
    /// A return from a call.
    Return,
    /// Signed 32-bit multiplication.
    MultiplySigned,
    /// Unsigned 32-bit multiplication.
    MultiplyUnsigned,
    /// 64-bit multiplication.
    Multiply64,
    /// 32-bit division.
    Divide32,
    /// 64-bit division.
    Divide64,
    /// A load of an integer register.
    Load,
    /// A load of a floating-point register.
    FloatLoad,
    /// A store. Its sources are those of its address, and its [data](Operation::stores) is apart.
    Store,
    /// A prefetch instruction that the machine acts on.
    Prefetch,
    /// Floating-point addition, comparison and most conversions.
    FloatAdd,
    /// Conversion of an integer to single precision.
    IntegerToSingle,
    /// Floating-point multiplication and moves.
    FloatMultiply,
    /// Single-precision division.
    DivideSingle,
    /// Double-precision division.
    DivideDouble,
    /// Single-precision square root.
    RootSingle,
    /// Double-precision square root.
    RootDouble,
    /// A trap. It waits until it is the oldest, and nothing is fetched until it is complete.
    Serial,
}

impl Class {
    pub(crate) const COUNT: usize = Self::Serial as usize + 1;
    /// Every class, in the order of its number.
    pub(crate) const ALL: [Self; Self::COUNT] = {
        use Class::*;
        [
            None,
            Integer,
            Shift,
            Branch,
            Jump,
            Return,
            MultiplySigned,
            MultiplyUnsigned,
            Multiply64,
            Divide32,
            Divide64,
            Load,
            FloatLoad,
            Store,
            Prefetch,
            FloatAdd,
            IntegerToSingle,
            FloatMultiply,
            DivideSingle,
            DivideDouble,
            RootSingle,
            RootDouble,
            Serial,
        ]
    };

    /// Whether an operation of this class takes an access from the queue.
    #[inline]
    pub const fn is_memory(self) -> bool {
        matches!(self, Self::Load | Self::FloatLoad | Self::Store | Self::Prefetch)
    }

    /// Whether this is a jump through a register, or a return.
    #[inline]
    pub const fn is_indirect(self) -> bool {
        matches!(self, Self::Jump | Self::Return)
    }
}

/// What an in-order core must know of an operation beyond its class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Nothing.
    Plain,
    /// A branch or a call, with a delay slot.
    Direct {
        /// The bytes from the instruction to its target.
        displacement: i32,
        /// Whether the slot is annulled, unless the branch is conditional and taken.
        annuls: bool,
    },
    /// A branch that is never taken, and annuls its slot.
    Skip,
    /// The operation needs the condition codes in decode.
    AwaitsCodes,
    /// The operation goes back from a trap. It lies in the delay slot of a jump, and its own target follows that jump's.
    ReturnFromTrap,
    /// A load or store of two words.
    Pair,
    /// The load of an atomic operation, which has the data of the store that follows it.
    Atomic,
    /// A store that flushes the caches, and has no data.
    Flush,
    /// No work, but a mark that the operations after it are counted, or are not.
    Counting(bool),
}

/// What becomes of an operation on an in-order core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    /// The operation retires.
    Retires,
    /// The operation traps, or an interrupt takes its place. It has no access.
    Traps,
    /// The operation follows one that traps, and is squashed with that if it has been fetched by then. It has no access.
    Shadow,
}

/// The name of a register, before renaming.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Name {
    /// An integer register, of 32.
    Integer(u8),
    /// An integer register, of 32, whose number is relative to a sliding window.
    Windowed(u8),
    /// A part of a floating-point register, of 64 parts in all.
    Float(u8),
    /// A status register, of 32, such as condition codes. Status registers are renamed at no cost.
    Status(u8),
}

impl Name {
    /// The integer condition codes.
    pub const CODES: Self = Self::Status(0);
    /// The register that extends a dividend, and takes the high word of a product.
    pub const DIVIDEND: Self = Self::Status(1);
    /// The codes from this one up are those of windowed registers.
    pub(crate) const FIRST_WINDOWED: u8 = 128;

    const fn code(self) -> u8 {
        match self {
            Self::Integer(n) => n % 32,
            Self::Status(n) => 32 + n % 32,
            Self::Float(n) => 64 + n % 64,
            Self::Windowed(n) => Self::FIRST_WINDOWED + n % 32,
        }
    }

    const fn from_code(code: u8) -> Self {
        match code {
            ..32 => Self::Integer(code),
            32..64 => Self::Status(code - 32),
            64..Self::FIRST_WINDOWED => Self::Float(code - 64),
            _ => Self::Windowed(code - Self::FIRST_WINDOWED),
        }
    }
}

/// One slot's worth of work. Most instructions are one operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Operation {
    /// The distance in bytes from the address of the operation's event.
    pub(crate) offset: u8,
    pub(crate) class: Class,
    pub(crate) is_instruction: bool,
    /// How many registers the window moves by.
    pub(crate) slide: i8,
    /// The physical registers that the operation needs: integer and floating-point.
    pub(crate) registers: [u8; 2],
    pub(crate) sources: Codes<6>,
    /// The registers that a store writes to memory.
    pub(crate) data: Codes<4>,
    pub(crate) destinations: Codes<4>,
    pub(crate) fate: Fate,
    pub(crate) role: Role,
}

impl Operation {
    /// An instruction at `offset` bytes from the address of its event, with no sources or destinations.
    pub const fn new(class: Class, offset: u8) -> Self {
        Self {
            offset,
            class,
            is_instruction: true,
            slide: 0,
            registers: [0; 2],
            sources: Codes::EMPTY,
            data: Codes::EMPTY,
            destinations: Codes::EMPTY,
            fate: Fate::Retires,
            role: Role::Plain,
        }
    }

    /// Adds sources, up to six in all.
    #[must_use]
    pub fn reads(mut self, names: impl IntoIterator<Item = Name>) -> Self {
        for name in names {
            self.sources.push(name);
        }
        self
    }

    /// Adds the registers that a store writes to memory, up to four in all.
    #[must_use]
    pub fn stores(mut self, names: impl IntoIterator<Item = Name>) -> Self {
        for name in names {
            self.data.push(name);
        }
        self
    }

    /// Adds a result, which takes one physical register however many names it has. There may be four names in all.
    #[must_use]
    pub fn writes(mut self, names: impl IntoIterator<Item = Name>) -> Self {
        let mut needs = [false; 2];
        for name in names {
            self.destinations.push(name);
            needs[0] |= matches!(name, Name::Integer(_) | Name::Windowed(_));
            needs[1] |= matches!(name, Name::Float(_));
        }
        self.registers = [0, 1].map(|bank| self.registers[bank] + u8::from(needs[bank]));
        self
    }

    /// Moves the window by `registers`, after the sources are read and before the destinations are written.
    #[must_use]
    pub const fn slides(self, registers: i8) -> Self {
        Self { slide: registers, ..self }
    }

    /// Marks the operation as work that does not count as an instruction.
    #[must_use]
    pub const fn auxiliary(self) -> Self {
        Self { is_instruction: false, ..self }
    }

    /// Gives the operation a `role` on an in-order core.
    #[must_use]
    pub const fn in_role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    /// Gives the operation a `fate` on an in-order core.
    #[must_use]
    pub const fn fated(self, fate: Fate) -> Self {
        Self { fate, ..self }
    }

    /// The operation's kind of work.
    pub const fn class(&self) -> Class {
        self.class
    }

    /// The distance in bytes from the address of the operation's event to its instruction.
    pub const fn offset(&self) -> u8 {
        self.offset
    }

    /// Whether the operation counts as an instruction, and is not [auxiliary](Self::auxiliary).
    pub const fn is_instruction(&self) -> bool {
        self.is_instruction
    }

    /// The registers that the operation [reads](Self::reads).
    pub fn sources(&self) -> impl Iterator<Item = Name> {
        self.sources.as_slice().iter().map(|&code| Name::from_code(code))
    }

    /// The registers that the operation [stores](Self::stores).
    pub fn stored(&self) -> impl Iterator<Item = Name> {
        self.data.as_slice().iter().map(|&code| Name::from_code(code))
    }

    /// The registers that the operation [writes](Self::writes).
    pub fn destinations(&self) -> impl Iterator<Item = Name> {
        self.destinations.as_slice().iter().map(|&code| Name::from_code(code))
    }

    /// How far the operation [slides](Self::slides) the window.
    pub const fn slide(&self) -> i8 {
        self.slide
    }
}

/// A short list of register codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "[u8; N]: Serialize + serde::de::DeserializeOwned")]
pub(crate) struct Codes<const N: usize> {
    codes: [u8; N],
    length: u8,
}

impl<const N: usize> Codes<N> {
    const EMPTY: Self = Self { codes: [0; N], length: 0 };

    #[inline]
    pub fn as_slice(&self) -> &[u8] {
        &self.codes[..usize::from(self.length)]
    }

    fn push(&mut self, name: Name) {
        self.codes[usize::from(self.length)] = name.code();
        self.length += 1;
    }
}
