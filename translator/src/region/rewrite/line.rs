//! Host code as a list of lines, with labels in place of offsets.

use std::ops::Deref;

use resparc_runtime::Address;

use crate::region::exits::SideExitId;
use crate::region::intrinsic::{Entrance, Intrinsic};
use crate::region::stubs::Stub;

/// A place in the code. Those of Cranelift's own branches are numbered by their offsets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label(pub u32);

/// The label of a region's direct entry.
pub(crate) const ENTRY: Label = Label(0);
/// The label of the entry by which one template goes on to the next.
pub(crate) const ONWARD: Label = Label(1);

/// The condition of a branch, as x86-64 encodes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Condition(pub u8);

impl Condition {
    pub const BELOW: Self = Self(0x2);
    pub const NOT_BELOW: Self = Self(0x3);
    pub const EQUAL: Self = Self(0x4);
    pub const NOT_EQUAL: Self = Self(0x5);
    pub const SIGN: Self = Self(0x8);
    pub const NO_SIGN: Self = Self(0x9);
    pub const LESS: Self = Self(0xc);
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub kind: Kind,
    /// The note of a dump that the line stands under.
    pub note: u32,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Label(Label),
    /// An instruction that does not depend on where it lies.
    Plain(Bytes),
    /// An instruction that can fault, and what happens if it does.
    Faulting(Bytes, Fault),
    /// An instruction that reads the constant at the offset `constant` in the pool. Its displacement starts at byte `field`.
    Pooled {
        bytes: Bytes,
        field: u8,
        constant: u32,
    },
    Branch(Option<Condition>, Target),
    Call(Target),
    Intrinsic(Intrinsic),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    SideExit(SideExitId),
    Pad(Label),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Target {
    Label(Label),
    Stub(Stub),
    /// An entry of a block's region, or the label while there is none.
    Known(Address, Entrance, Label),
    /// The checked entry of a block's region.
    Checked(Address),
}

/// The bytes of one instruction, or a piece of a template's.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bytes {
    bytes: [u8; Self::CAPACITY],
    length: u8,
}

impl Bytes {
    pub const CAPACITY: usize = 15;

    pub fn new(parts: &[&[u8]]) -> Self {
        let mut whole = Self { bytes: [0; Self::CAPACITY], length: 0 };
        for part in parts {
            whole.bytes[whole.length.into()..][..part.len()].copy_from_slice(part);
            whole.length += part.len() as u8;
        }
        whole
    }

    /// The index of the ModRM byte, of an instruction that has one.
    pub fn mode_index(&self) -> usize {
        let prefixes = self.iter().take_while(|byte| matches!(byte, 0x40..=0x4f | 0x66 | 0xf0 | 0xf2 | 0xf3)).count();
        prefixes
            + match self[prefixes..] {
                [0x62, ..] => 5,
                [0xc4, ..] => 4,
                [0xc5, ..] | [0x0f, 0x38 | 0x3a, ..] => 3,
                [0x0f, ..] => 2,
                _ => 1,
            }
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }
}
