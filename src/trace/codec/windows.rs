//! The register windows of a thread, as far as spills and fills depend on them.
//!
//! A trace holds no spill or fill, but the frame of each instruction that rotates the windows. From those frames a
//! machine with any number of windows derives its own spills and fills. The predicted frames do not depend on that
//! number.

use resparc_runtime::cpu::SaveArea;
use resparc_runtime::isa::Architecture;
use resparc_runtime::{Address, Width};

/// How many calls are remembered. No machine has more windows.
const DEPTH: usize = 64;

/// A save area as one number: twice its address, plus one if its words are wide.
#[derive(Clone, Copy, Default)]
pub(crate) struct Frame(pub u64);

#[derive(Clone)]
pub(crate) struct Windows {
    /// By depth: the frame that the window's `%fp` names, which is its caller's, and what its `save` added to `%sp`.
    calls: [(Frame, i16); DEPTH],
    depth: usize,
    /// The resident windows before the current one, and the most that there can be.
    resident: usize,
    capacity: usize,
    /// Whether the windows are a bare processor's, whose own code spills and fills them.
    is_bare: bool,
}

impl Windows {
    /// The state for a machine with so many `windows`, of which the trap handlers keep one for themselves.
    pub fn new(windows: u32, architecture: Architecture) -> Self {
        let is_bare = architecture == Architecture::Leon3;
        Self { calls: [Default::default(); DEPTH], depth: 0, resident: 0, capacity: windows as usize - 2, is_bare }
    }

    /// The frame that `%fp` is likely to name. Set it to the truth before the windows rotate.
    #[inline]
    pub fn frame(&mut self) -> &mut Frame {
        &mut self.calls[self.depth % DEPTH].0
    }

    /// Follows a `save`, and returns the frame that is spilled first, if any.
    #[inline]
    pub fn save(&mut self, size: i16) -> Option<Frame> {
        let spilled = if self.resident == self.capacity { self.spill() } else { None };
        let (Frame(frame), own_size) = self.calls[self.depth % DEPTH];
        (self.depth, self.resident) = (self.depth.wrapping_add(1), self.resident + 1);
        self.calls[self.depth % DEPTH] = (Frame(frame.wrapping_add_signed(2 * i64::from(own_size))), size);
        spilled.filter(|_| !self.is_bare)
    }

    /// Follows a `restore`, and returns the frame that is filled first, if any.
    #[inline]
    pub fn restore(&mut self) -> Option<Frame> {
        let filled = (self.resident == 0 && !self.is_bare).then_some(*self.frame());
        (self.depth, self.resident) = (self.depth.wrapping_sub(1), self.resident.saturating_sub(1));
        filled
    }

    /// Gives up the oldest window, unless it is the current one.
    pub fn spill(&mut self) -> Option<Frame> {
        self.resident = self.resident.checked_sub(1)?;
        Some(self.calls[self.depth.wrapping_sub(self.resident) % DEPTH].0)
    }

    /// Makes just these `frames` resident, or as many of the last as fit.
    pub fn reside(&mut self, frames: &[Frame]) {
        for (age, &frame) in frames.iter().rev().enumerate() {
            self.calls[self.depth.wrapping_sub(age) % DEPTH].0 = frame;
        }
        self.resident = frames.len().min(self.capacity);
    }
}

impl Frame {
    pub fn new(area: SaveArea) -> Self {
        Self(area.start.0 << 1 | u64::from(area.word == Width::Bits64))
    }

    pub fn area(self) -> SaveArea {
        SaveArea { start: Address(self.0 << 8 >> 9), word: if self.0 & 1 == 1 { Width::Bits64 } else { Width::Bits32 } }
    }
}
