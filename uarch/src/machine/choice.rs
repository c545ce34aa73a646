//! The settings whose values are names.

use super::Values;

/// The type of a setting, whose values are numbered.
pub(super) trait Numbered {
    /// The value with this number, which has been checked against the setting's limits.
    fn from_number(number: u64) -> Self;
}

impl Numbered for u64 {
    fn from_number(number: u64) -> Self {
        number
    }
}

impl Numbered for u32 {
    fn from_number(number: u64) -> Self {
        number as Self
    }
}

impl Numbered for bool {
    fn from_number(number: u64) -> Self {
        number != 0
    }
}

macro_rules! choices {
    ($(#[doc = $about:literal] $type:ident { $(#[doc = $meaning:literal] $variant:ident = $name:literal,)* })*) => {$(
        #[doc = $about]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $type {
            $(#[doc = $meaning] $variant,)*
        }

        impl $type {
            pub(super) const NAMES: Values = Values::Choice(&[$($name),*]);
            #[doc(hidden)]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// What a machine file calls the choice.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }
        }

        impl Numbered for $type {
            fn from_number(number: u64) -> Self {
                Self::ALL[number as usize]
            }
        }

        impl From<$type> for u32 {
            fn from(choice: $type) -> Self {
                choice as Self
            }
        }

        impl From<$type> for u64 {
            fn from(choice: $type) -> Self {
                choice as Self
            }
        }
    )*};
}

choices! {
    /// The kind of a pipeline.
    CoreKind {
        /// A superscalar core that executes out of order, with non-blocking caches.
        OutOfOrder = "out-of-order",
        /// LEON3's pipeline of seven stages, with two blocking caches on one bus.
        InOrder = "in-order",
    }
    /// Which line of a full set makes room for a new one.
    Policy {
        /// The least recently used line.
        Lru = "lru",
        /// The line that came first.
        Fifo = "fifo",
        /// Any line, by a generator with a fixed seed.
        Random = "random",
        /// The line that a binary tree of bits points to. Each use turns the bits on its path away from it.
        Plru = "plru",
        /// The line whose reuse is predicted to be furthest off, by static re-reference interval prediction.
        Srrip = "srrip",
    }
    /// How conditional branches are predicted.
    PredictorKind {
        /// Two-bit counters, indexed by address.
        TwoBit = "2-bit",
        /// Two-bit counters, indexed by address and global history.
        Gshare = "gshare",
        /// Tagged tables with geometric lengths of history.
        Tage = "tage",
        /// A predictor that is always right.
        Perfect = "perfect",
    }
}
