//! The interface of a memory-mapped device.

/// A device on a [`Board`](super::Board), whose registers are words.
///
/// The board calls it for each load and store, once and in program order, and at the times that it [asks for](Context::wake_at). A run
/// repeats exactly if the device depends on nothing else.
pub trait Device {
    /// Reads the word at `offset` bytes from the device's address. A narrower load takes its part of that word.
    fn read(&mut self, offset: u32, context: &mut Context) -> u32;

    /// Writes the word at `offset`. A narrower store has its value repeated across the word, as on the bus.
    fn write(&mut self, offset: u32, value: u32, context: &mut Context);

    /// Acts at the cycle that the device has last given to [`Context::wake_at`].
    fn wake(&mut self, _context: &mut Context) {}
}

/// What a [`Device`] can learn from its board, and ask of it, during one call.
#[derive(Debug)]
pub struct Context {
    pub(super) now: u64,
    pub(super) frequency: u64,
    pub(super) alarm: Option<u64>,
    /// The lines that were raised: bit 0 is the device's own, and the others follow it.
    pub(super) raised: u16,
}

impl Context {
    /// The current cycle, counted from the start of the run.
    pub fn now(&self) -> u64 {
        self.now
    }

    /// The cycles in a second.
    pub fn frequency(&self) -> u64 {
        self.frequency
    }

    /// Raises the device's interrupt. It stays pending until the processor takes it, or the program clears it.
    pub fn interrupt(&mut self) {
        self.raised |= 1;
    }

    /// Has [`Device::wake`] called at this `cycle`, in place of any other, or in the next cycle if it has come.
    pub fn wake_at(&mut self, cycle: u64) {
        self.alarm = Some(cycle.max(self.now.saturating_add(1)));
    }

    /// Has [`Device::wake`] not called.
    pub fn cancel_wake(&mut self) {
        self.alarm = None;
    }
}
