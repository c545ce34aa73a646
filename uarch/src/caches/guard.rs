//! Guards: the tests for a plain hit, as data, so that compiled chains can make them inline.

use std::ptr;

use super::line::Line;
use crate::interface::cycle::Cycle;

/// A test of the first line in an address's set. A line starts with two words: its tag, and the cycle of its arrival.
#[derive(Clone, Copy, Debug)]
pub struct Guard {
    /// The host address of the first set.
    pub sets: usize,
    /// The bytes from one set to the next.
    pub stride: usize,
    /// An address, shifted right by this, is the number of its line.
    pub line_shift: u32,
    /// The bits of a line's number that pick its set.
    pub set_mask: u64,
    /// The low bits of the tag that are set before it is compared, and so do not matter.
    pub ignored: u64,
    /// The low bits that the tag must then have, below the line's number shifted left by [`Self::NUMBER_SHIFT`].
    pub flags: u64,
    /// Whether the line must also have arrived.
    pub must_have_arrived: bool,
}

/// A test of the shortcut for an address. A shortcut is two words: a key, and a stamp. A hit adds one to the counter, and makes that
/// the stamp. In a TLB the key is the page's number, and in a blocking cache the address from which the rest of the line is valid.
#[derive(Clone, Copy, Debug)]
pub struct ShortcutGuard {
    /// The host address of the counter.
    pub counter: usize,
    /// An address, shifted right by this, is the number of its page or line.
    pub shift: u32,
    /// The bits of that number that pick its shortcut.
    pub mask: u64,
}

impl ShortcutGuard {
    /// The offset of the first shortcut from the counter.
    pub const SHORTCUTS: usize = 8;
}

/// The guards for each kind of question. A question that passes all of its guards, and then that of its TLB, is a hit. It changes
/// nothing but counts and a stamp.
#[derive(Clone, Debug)]
pub struct Guards {
    /// The guard of a fetch, which ignores no bit and asks for no arrival.
    pub fetch: Guard,
    /// The guard of a load that no store feeds.
    pub load: Guard,
    /// The guards of a store, of which at most one has other sets than that of a load.
    pub store: Vec<Guard>,
    /// The guard of the instruction TLB, if there is one.
    pub itlb: Option<ShortcutGuard>,
    /// The guard of the data TLB, if there is one.
    pub dtlb: Option<ShortcutGuard>,
    /// The guards of an in-order core's instruction cache and data cache, which take the place of all others.
    pub blocking: Option<[ShortcutGuard; 2]>,
    /// Whether the accesses have their [clearances](crate::chain::layout::TO_CLEARANCE).
    pub has_clearances: bool,
    /// Whether a load is forwarded from a store in flight that has all its bytes.
    pub forwards: bool,
}

impl Default for Guards {
    /// Guards that no question passes.
    fn default() -> Self {
        let never = Guard::never();
        Self {
            fetch: never,
            load: never,
            store: vec![never],
            itlb: None,
            dtlb: None,
            blocking: None,
            has_clearances: false,
            forwards: false,
        }
    }
}

impl Guard {
    /// How far up a tag the line's number lies.
    pub const NUMBER_SHIFT: u32 = Line::NUMBER_SHIFT;

    /// This guard, for a line that is also marked.
    pub(super) fn marked(self) -> Self {
        Self { ignored: self.ignored & !Line::MARKED, ..self }
    }

    /// This guard, for a line that is marked and has no other flag.
    pub(super) fn only_marked(self) -> Self {
        Self { ignored: 0, flags: Line::MARKED, ..self }
    }

    /// This guard, for a line that has also arrived.
    pub(super) fn arrived(self) -> Self {
        Self { must_have_arrived: true, ..self }
    }

    /// A guard that no address passes: it wants a mark on the one line that it sees, which has none.
    pub fn never() -> Self {
        static UNMARKED: [u64; 2] = [0; 2];
        let sets = UNMARKED.as_ptr().expose_provenance();
        Self { sets, stride: 0, line_shift: 0, set_mask: 0, ignored: 0, flags: Line::MARKED, must_have_arrived: false }
    }

    /// Makes the test for an access to `address` at cycle `now`.
    ///
    /// # Safety
    ///
    /// The lines that the guard names must still be there.
    #[inline(always)]
    pub(super) unsafe fn passes(&self, address: u64, now: Cycle) -> bool {
        let number = address >> self.line_shift;
        let line = self.sets + (number & self.set_mask) as usize * self.stride;
        // SAFETY: the caller vouches for the sets, and the mask keeps the line among them.
        let [tag, arrival] = unsafe { *ptr::with_exposed_provenance::<[u64; 2]>(line) };
        tag | self.ignored == number << Self::NUMBER_SHIFT | self.flags
            && (!self.must_have_arrived || arrival <= now.number())
    }
}
