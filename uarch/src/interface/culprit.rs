//! What in the memory system has made an operation late.

/// The part of the memory system that an access waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The line comes from the second level.
    L2,
    /// The line comes from the third level.
    L3,
    /// The line comes from main memory.
    Memory,
    /// The store buffer is full.
    StoreBuffer,
    /// A load waits for an older store.
    StoreConflict,
}

impl Source {
    /// Every source, in the order of its number.
    pub(crate) const ALL: [Self; 5] = [Self::L2, Self::L3, Self::Memory, Self::StoreBuffer, Self::StoreConflict];
}

/// A [`Source`], and the share of the wait that is not for that but for a translation. Its code is never 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Culprit(u8);

impl Culprit {
    /// The share of translation in a wait for nothing else.
    pub(crate) const WHOLE: u8 = 15;
    /// The culprit of a wait for nothing but a translation.
    pub(crate) const TRANSLATION: Self = Self(Self::of(Source::L2).0 | Self::WHOLE);

    /// The culprit of a wait for `source` alone.
    #[inline(always)]
    pub const fn of(source: Source) -> Self {
        Self((source as u8 + 1) << 4)
    }

    /// The culprit of a wait of so many `cycles`, the first `translating` of them for a translation.
    #[inline(always)]
    pub(crate) fn new(source: Source, translating: u32, cycles: u32) -> Self {
        match translating {
            0 => Self::of(source),
            _ if translating >= cycles => Self::TRANSLATION,
            _ => {
                let share =
                    (u64::from(translating) * u64::from(Self::WHOLE) + u64::from(cycles / 2)) / u64::from(cycles);
                Self(Self::of(source).0 | share as u8)
            }
        }
    }

    pub(crate) fn source(self) -> Source {
        Source::ALL[usize::from(self.0 >> 4) - 1]
    }

    /// The share of translation in the wait, out of [`Self::WHOLE`].
    pub(crate) fn translation(self) -> u8 {
        self.0 & Self::WHOLE
    }

    #[inline(always)]
    pub(crate) const fn code(self) -> u8 {
        self.0
    }

    #[inline(always)]
    pub(crate) const fn from_code(code: u8) -> Self {
        Self(code)
    }
}
