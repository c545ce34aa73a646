//! The tests that branches, conditional moves and conditional traps make.

use crate::cpu::{ConditionCodes, Cpu, Register};

/// A test of the processor's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    /// The test that always holds.
    Always,
    /// The test that never holds.
    Never,
    /// A condition of `%icc`.
    Icc(Condition),
    /// A condition of `%xcc`.
    Xcc(Condition),
    /// A condition of the codes that comparing a register with zero would set.
    Register(Condition, Register),
    /// The test of a compare-and-branch: a condition of the codes that `rs1 - (rs2 + immediate)` would set.
    Compare {
        /// The condition.
        condition: Condition,
        /// Whether all 64 bits are compared, rather than the low 32.
        wide: bool,
        /// The first operand.
        rs1: Register,
        /// The register of the second operand, or `%g0`.
        rs2: Register,
        /// The constant of the second operand, or 0.
        immediate: i8,
    },
    /// A test of one of the four `%fcc`.
    Fcc {
        /// The number of the `%fcc`.
        index: u8,
        /// A truth table: bit `n` is set if the test holds when the `%fcc` has the value `n`.
        values: u8,
    },
}

impl Test {
    /// The test that a `cond` field names for `%xcc` if `wide`, and otherwise for `%icc`.
    pub(super) fn integer(cond: u8, wide: bool) -> Self {
        match (usize::from(cond & 7), usize::from(cond >> 3)) {
            (0, 0) => Self::Never,
            (0, _) => Self::Always,
            (pair, negated) if wide => Self::Xcc(Condition::PAIRS[pair - 1][negated]),
            (pair, negated) => Self::Icc(Condition::PAIRS[pair - 1][negated]),
        }
    }

    /// The test that a `cond` field names for an `%fcc`.
    pub(super) fn float(cond: u8, index: u8) -> Self {
        let [less, greater, unordered] = [2, 4, 8];
        let plain = [
            0,
            less | greater | unordered,
            less | greater,
            unordered | less,
            less,
            unordered | greater,
            greater,
            unordered,
        ];
        match plain[usize::from(cond & 7)] ^ if cond < 8 { 0 } else { 15 } {
            0 => Self::Never,
            15 => Self::Always,
            values => Self::Fcc { index, values },
        }
    }

    /// The test that an `rcond` field names, unless it is reserved.
    pub(super) fn register(rcond: u8, register: Register) -> Option<Self> {
        let condition = match rcond {
            1 => Condition::Equal,
            2 => Condition::LessOrEqual,
            3 => Condition::Less,
            5 => Condition::NotEqual,
            6 => Condition::Greater,
            7 => Condition::GreaterOrEqual,
            _ => return None,
        };
        Some(Self::Register(condition, register))
    }

    /// The test that the `cond` field of a compare-and-branch names, unless it is reserved.
    pub(super) fn compare(cond: u8, wide: bool, rs1: Register, rs2: Register, immediate: i8) -> Option<Self> {
        let Self::Icc(condition) = Self::integer(cond, false) else { return None };
        Some(Self::Compare { condition, wide, rs1, rs2, immediate })
    }

    /// Whether a branch on this test has a delay slot. Only a compare-and-branch has none.
    #[inline]
    pub const fn is_delayed(self) -> bool {
        !matches!(self, Self::Compare { .. })
    }

    /// Whether the outcome depends on the processor's state.
    #[inline]
    pub const fn is_conditional(self) -> bool {
        !matches!(self, Self::Always | Self::Never)
    }

    /// The test that holds just when this one does not.
    #[must_use]
    pub fn negated(self) -> Self {
        match self {
            Self::Always => Self::Never,
            Self::Never => Self::Always,
            Self::Icc(condition) => Self::Icc(condition.negated()),
            Self::Xcc(condition) => Self::Xcc(condition.negated()),
            Self::Register(condition, register) => Self::Register(condition.negated(), register),
            Self::Compare { condition, wide, rs1, rs2, immediate } => {
                Self::Compare { condition: condition.negated(), wide, rs1, rs2, immediate }
            }
            Self::Fcc { index, values } => Self::Fcc { index, values: values ^ 15 },
        }
    }

    /// Whether the test holds on `cpu`.
    #[inline(always)]
    pub fn holds(self, cpu: &Cpu) -> bool {
        match self {
            Self::Always => true,
            Self::Never => false,
            Self::Icc(condition) => condition.holds(cpu.cc.icc()),
            Self::Xcc(condition) => condition.holds(cpu.cc.xcc()),
            Self::Register(condition, register) => {
                condition.holds(ConditionCodes::logical(cpu.registers[register]).xcc())
            }
            Self::Compare { condition, wide, rs1, rs2, immediate } => {
                let second = cpu.registers[rs2].wrapping_add(immediate as u64);
                let codes = ConditionCodes::subtract(cpu.registers[rs1], second);
                condition.holds(if wide { codes.xcc() } else { codes.icc() })
            }
            Self::Fcc { index, values } => values >> (cpu.fpu.fcc[usize::from(index & 3)] & 3) & 1 != 0,
        }
    }
}

/// A condition of the codes N, Z, V and C, named for what it means after a subtraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "`truth_table` defines each")]
pub enum Condition {
    Equal,
    LessOrEqual,
    Less,
    BelowOrEqual,
    Below,
    Negative,
    Overflow,
    NotEqual,
    Greater,
    GreaterOrEqual,
    Above,
    AboveOrEqual,
    Positive,
    NoOverflow,
}

impl Condition {
    /// Each condition, with the one that holds just when it does not, in the order of their encodings.
    const PAIRS: [[Self; 2]; 7] = [
        [Self::Equal, Self::NotEqual],
        [Self::LessOrEqual, Self::Greater],
        [Self::Less, Self::GreaterOrEqual],
        [Self::BelowOrEqual, Self::Above],
        [Self::Below, Self::AboveOrEqual],
        [Self::Negative, Self::Positive],
        [Self::Overflow, Self::NoOverflow],
    ];

    fn negated(self) -> Self {
        let [plain, negated] = Self::PAIRS[self as usize % Self::PAIRS.len()];
        if self == plain { negated } else { plain }
    }

    /// The condition's truth table: bit `n` is set if the condition holds when the four codes spell `n`.
    #[inline]
    pub const fn truth_table(self) -> u16 {
        let [n, z, v, c] = [0xff00, 0xf0f0, 0xcccc, 0xaaaa];
        match self {
            Self::Equal => z,
            Self::LessOrEqual => z | (n ^ v),
            Self::Less => n ^ v,
            Self::BelowOrEqual => c | z,
            Self::Below => c,
            Self::Negative => n,
            Self::Overflow => v,
            Self::NotEqual => !z,
            Self::Greater => !(z | (n ^ v)),
            Self::GreaterOrEqual => !(n ^ v),
            Self::Above => !(c | z),
            Self::AboveOrEqual => !c,
            Self::Positive => !n,
            Self::NoOverflow => !v,
        }
    }

    #[inline]
    const fn holds(self, nzvc: u8) -> bool {
        self.truth_table() >> nzvc & 1 != 0
    }
}
