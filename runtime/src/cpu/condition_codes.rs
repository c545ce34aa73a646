//! The integer condition codes, kept as the operands that produced them.
//!
//! Most codes are read by one branch or by nothing, so they are derived only when asked for.

/// How the codes follow from the two recorded values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Derivation {
    /// Those of `left - right`. A logical operation sets the codes of `result - 0`.
    Subtract,
    /// Those of `left + right`.
    Add,
    /// `left` is the value of `%ccr`.
    Literal,
}

/// `%ccr`: N, Z, V and C of the 64-bit result (`xcc`) in bits 7 to 4, and of the 32-bit one (`icc`) in bits 3 to 0.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct ConditionCodes {
    pub(super) left: u64,
    pub(super) right: u64,
    pub(super) derivation: Derivation,
}

impl ConditionCodes {
    /// The codes of `left - right`.
    #[inline]
    pub const fn subtract(left: u64, right: u64) -> Self {
        Self { left, right, derivation: Derivation::Subtract }
    }

    /// The codes of `left + right`.
    #[inline]
    pub const fn add(left: u64, right: u64) -> Self {
        Self { left, right, derivation: Derivation::Add }
    }

    /// The codes of a logical operation: N and Z from `result`, V and C clear.
    #[inline]
    pub const fn logical(result: u64) -> Self {
        Self::subtract(result, 0)
    }

    /// The codes that `ccr` spells out.
    #[inline]
    pub const fn literal(ccr: u8) -> Self {
        Self { left: ccr as u64, right: 0, derivation: Derivation::Literal }
    }

    /// The codes of an addition, with or without a carry in, that gave `sum`.
    #[inline]
    pub const fn of_sum(left: u64, right: u64, sum: u64) -> Self {
        let (overflow, carry) = ((left ^ sum) & (right ^ sum), (left & right) | ((left | right) & !sum));
        Self::literal(nzvc(sum, overflow, carry) << 4 | nzvc(sum << 32, overflow << 32, carry << 32))
    }

    /// The codes of a subtraction, with or without a borrow in, that gave `difference`.
    #[inline]
    pub const fn of_difference(left: u64, right: u64, difference: u64) -> Self {
        let overflow = (left ^ right) & (left ^ difference);
        let borrow = (!left & right) | ((!left | right) & difference);
        Self::literal(nzvc(difference, overflow, borrow) << 4 | nzvc(difference << 32, overflow << 32, borrow << 32))
    }

    /// The value of `%ccr`.
    #[inline]
    pub const fn ccr(self) -> u8 {
        let Self { left, right, derivation } = self;
        let literal = match derivation {
            Derivation::Subtract => Self::of_difference(left, right, left.wrapping_sub(right)),
            Derivation::Add => Self::of_sum(left, right, left.wrapping_add(right)),
            Derivation::Literal => self,
        };
        literal.left as u8
    }

    /// N, Z, V and C of the 32-bit result.
    #[inline]
    pub const fn icc(self) -> u8 {
        self.ccr() & 0xf
    }

    /// N, Z, V and C of the 64-bit result.
    #[inline]
    pub const fn xcc(self) -> u8 {
        self.ccr() >> 4
    }
}

/// Packs four codes, given words whose top bits are the overflow and the carry.
#[inline]
const fn nzvc(result: u64, overflow: u64, carry: u64) -> u8 {
    ((result >> 63) << 3 | ((result == 0) as u64) << 2 | (overflow >> 63) << 1 | carry >> 63) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_widths_have_their_own_codes() {
        // 0x7fffffff + 1 is negative and overflows in 32 bits, and is unremarkable in 64.
        assert_eq!(ConditionCodes::add(0x7fff_ffff, 1).ccr(), 0b0000_1010);
        // 0xffffffff + 1 is zero with a carry in 32 bits.
        assert_eq!(ConditionCodes::add(0xffff_ffff, 1).ccr(), 0b0000_0101);
        // 0 - 1 is negative with a borrow in both.
        assert_eq!(ConditionCodes::subtract(0, 1).ccr(), 0b1001_1001);
        // The smallest 64-bit number minus 1 overflows; its low word, 0 - 1, only borrows.
        assert_eq!(ConditionCodes::subtract(1 << 63, 1).ccr(), 0b0010_1001);
    }

    #[test]
    fn logical_operations_clear_overflow_and_carry() {
        assert_eq!(ConditionCodes::logical(1 << 63).ccr(), 0b1000_0100);
        assert_eq!(ConditionCodes::logical(1 << 31).ccr(), 0b0000_1000);
    }
}
