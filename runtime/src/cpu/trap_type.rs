//! The types of traps in SPARC V8, and their names in its manual.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The number that a trap puts in `%tbr`, which selects its entry in the trap table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrapType(pub u8);

macro_rules! trap_types {
    ($($constant:ident = $number:literal $name:literal,)*) => {
        impl TrapType {
            $(#[doc = concat!("`", $name, "`.")] pub const $constant: Self = Self($number);)*
            const NAMES: &[(Self, &str)] = &[$((Self::$constant, $name)),*];
        }
    };
}

trap_types! {
    INSTRUCTION_ACCESS = 0x01 "instruction_access_exception",
    ILLEGAL_INSTRUCTION = 0x02 "illegal_instruction",
    PRIVILEGED_INSTRUCTION = 0x03 "privileged_instruction",
    FLOAT_DISABLED = 0x04 "fp_disabled",
    WINDOW_OVERFLOW = 0x05 "window_overflow",
    WINDOW_UNDERFLOW = 0x06 "window_underflow",
    MISALIGNED = 0x07 "mem_address_not_aligned",
    FLOAT_EXCEPTION = 0x08 "fp_exception",
    DATA_ACCESS = 0x09 "data_access_exception",
    TAG_OVERFLOW = 0x0a "tag_overflow",
    COPROCESSOR_DISABLED = 0x24 "cp_disabled",
    DIVISION_BY_ZERO = 0x2a "division_by_zero",
    DATA_STORE = 0x2b "data_store_error",
}

impl TrapType {
    const FIRST_INTERRUPT: u8 = 0x10;
    const FIRST_SOFTWARE: u8 = 0x80;

    /// The trap of an interrupt at this `level`, from 1 to 15.
    pub const fn interrupt(level: u8) -> Self {
        Self(Self::FIRST_INTERRUPT + level)
    }

    /// The trap of a `Tcc` with this `number`, below 128.
    pub const fn software(number: u8) -> Self {
        Self(Self::FIRST_SOFTWARE + number)
    }
}

impl fmt::Display for TrapType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(known, _)| known == self) {
            Some((_, name)) => f.write_str(name)?,
            None if self.0 >= Self::FIRST_SOFTWARE => {
                write!(f, "trap_instruction {:#x}", self.0 - Self::FIRST_SOFTWARE)?
            }
            None => write!(f, "interrupt_level_{}", self.0.wrapping_sub(Self::FIRST_INTERRUPT))?,
        }
        write!(f, " (trap type {:#04x})", self.0)
    }
}
