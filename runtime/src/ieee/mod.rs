//! IEEE 754 arithmetic as SPARC defines it, on bit patterns.

/// A floating-point format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// 32 bits.
    Single,
    /// 64 bits.
    Double,
    /// 128 bits.
    Quad,
}

impl Precision {
    /// The size of a value in bytes.
    pub const fn bytes(self) -> u64 {
        4 << self as u64
    }
}

/// A rounding direction, numbered as in the FSR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    /// To the nearest value, and to the even one on a tie.
    Nearest,
    /// Toward zero.
    Zero,
    /// Toward positive infinity.
    Up,
    /// Toward negative infinity.
    Down,
}

bitflags::bitflags! {
    /// A set of IEEE exceptions, laid out as in the FSR's three fields.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Exceptions: u8 {
        /// The result was rounded.
        const INEXACT = 1;
        /// A finite number was divided by zero.
        const DIVISION_BY_ZERO = 2;
        /// The result was tiny before rounding.
        const UNDERFLOW = 4;
        /// The rounded result was too large.
        const OVERFLOW = 8;
        /// The operation has no meaningful result.
        const INVALID = 16;
    }
}

/// The parts of the FSR that arithmetic depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    /// The rounding direction.
    pub rounding: Rounding,
    /// With its trap enabled, underflow is raised for every tiny result; without, only for an inexact one.
    pub trap_underflow: bool,
}

/// An operation on two values of one precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    /// `a + b`
    Add,
    /// `a - b`
    Subtract,
    /// `a * b`
    Multiply,
    /// `a / b`
    Divide,
}
