//! Views: the same address space, for processors that run on other host threads.
//!
//! A view can load and store, and knows nothing else of the mappings. It is in use from [`Memory::enter`] to [`Memory::leave`]. No mapping
//! changes while any view is, so an access that its flags have allowed never faults in the simulator.

use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::{hint, io, slice, thread};

use memmap2::{MmapOptions, MmapRaw};

use super::Memory;
use crate::Address;

/// The spins after which a thread that waits for others gives up its core, since one of them may need that.
const SPINS: u32 = 2000;

/// How an address space waits for its views.
#[derive(Default)]
pub(super) struct Gate {
    in_use: AtomicUsize,
    /// How often the views have been asked to stop.
    recalls: AtomicU64,
}

/// The flags, one byte a page. The host provides zeroed pages of this table as they are touched.
#[derive(Clone)]
pub(super) struct Flags {
    _table: Arc<MmapRaw>,
    start: *mut u8,
    length: usize,
}

impl Flags {
    pub fn new(length: usize) -> io::Result<Self> {
        let table = MmapRaw::from(MmapOptions::new().len(length).no_reserve_swap().map_anon()?);
        Ok(Self { start: table.as_mut_ptr(), length, _table: Arc::new(table) })
    }
}

impl Deref for Flags {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the table has this length, and is written only while no view is in use.
        unsafe { slice::from_raw_parts(self.start, self.length) }
    }
}

impl DerefMut for Flags {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: only the address space itself writes flags, once it has stopped its views.
        unsafe { slice::from_raw_parts_mut(self.start, self.length) }
    }
}

// SAFETY: the pointers lead into mappings that the value shares ownership of.
unsafe impl Send for Memory {}

impl Memory {
    /// A view of this address space.
    ///
    /// # Safety
    ///
    /// The view may load and store only while it is in use, and must change no mapping.
    pub(crate) unsafe fn view(&mut self) -> Self {
        self.needs_fences = true;
        let gate = self.gate.get_or_insert_default().clone();
        Self {
            gate: Some(gate),
            needs_fences: true,
            ..Self::around(self.range.clone(), self.flags.clone(), self.width)
        }
    }

    /// Starts a use of a `view`, which is told of the executable ranges that were `remapped` since its last.
    pub(crate) fn enter(&self, view: &mut Self, remapped: impl Iterator<Item = Range<Address>>) {
        let gate = view.gate.as_ref().expect("a view has a gate");
        gate.in_use.fetch_add(1, Relaxed);
        view.recalls_seen = gate.recalls.load(Relaxed);
        view.forget_signatures();
        view.may_be_cut = self.may_be_cut;
        view.remapped_code.extend(remapped);
    }

    /// Whether this view has been asked to stop, since its use began.
    #[inline]
    pub(crate) fn is_recalled(&self) -> bool {
        self.gate.as_ref().is_some_and(|gate| gate.recalls.load(Relaxed) != self.recalls_seen)
    }

    /// Ends the use of this view.
    pub(crate) fn leave(&mut self) {
        self.gate.as_ref().expect("a view has a gate").in_use.fetch_sub(1, Release);
    }

    /// Asks the views that are in use to stop soon.
    pub(crate) fn recall_views(&self) {
        if let Some(gate) = &self.gate {
            gate.recalls.fetch_add(1, Relaxed);
        }
    }

    /// Stops the views before a file may become shorter, since the host takes its pages from every mapping at once.
    pub(crate) fn expect_truncation(&self) {
        if self.has_files() {
            self.stop_views();
        }
    }

    /// Waits until no view is in use. All that was stored through one is then visible.
    pub(crate) fn stop_views(&self) {
        let Some(gate) = &self.gate else { return };
        self.recall_views();
        for round in 0u32.. {
            if gate.in_use.load(Acquire) == 0 {
                break;
            }
            if round < SPINS { hint::spin_loop() } else { thread::yield_now() }
        }
    }
}
