//! Guest addresses, and the two widths that a process can have.

use std::fmt;
use std::ops::{Add, Range, Sub};

use serde::{Deserialize, Serialize};

/// An address in the guest's memory. Arithmetic wraps, as it does in the guest.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[repr(transparent)]
pub struct Address(pub u64);

impl Address {
    /// Every address that an instruction can have.
    pub const ALL: Range<Self> = Self(0)..Self(u64::MAX);

    /// Whether this is a multiple of `alignment`, a power of two.
    #[inline]
    pub const fn is_aligned(self, alignment: u64) -> bool {
        self.0 & (alignment - 1) == 0
    }

    /// The nearest multiple of `alignment`, a power of two, that is not above this address.
    #[inline]
    pub const fn align_down(self, alignment: u64) -> Self {
        Self(self.0 & !(alignment - 1))
    }
}

impl Add<u64> for Address {
    type Output = Self;

    #[inline]
    fn add(self, bytes: u64) -> Self {
        Self(self.0.wrapping_add(bytes))
    }
}

impl Sub<u64> for Address {
    type Output = Self;

    #[inline]
    fn sub(self, bytes: u64) -> Self {
        Self(self.0.wrapping_sub(bytes))
    }
}

impl Sub for Address {
    type Output = u64;

    #[inline]
    fn sub(self, other: Self) -> u64 {
        self.0.wrapping_sub(other.0)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The width of a process's pointers.
///
/// Every program runs on a V9 processor, as it would under a 64-bit kernel. V8 and V8+ programs differ only in that
/// their addresses are cut to 32 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Width {
    /// V8 and V8+.
    Bits32,
    /// V9.
    Bits64,
}

impl Width {
    /// The full size of a process's address space: 4 GiB, or 1 TiB.
    pub const fn memory_size(self) -> u64 {
        match self {
            Self::Bits32 => 1 << 32,
            Self::Bits64 => 1 << 40,
        }
    }

    /// The address that a register's value stands for.
    #[inline]
    pub const fn address(self, value: u64) -> Address {
        match self {
            Self::Bits32 => Address(value as u32 as u64),
            Self::Bits64 => Address(value),
        }
    }

    /// The size of a pointer in bytes.
    pub const fn bytes(self) -> u64 {
        match self {
            Self::Bits32 => 4,
            Self::Bits64 => 8,
        }
    }
}
