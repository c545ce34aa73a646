//! How a bare processor has its board do something for it.
//!
//! An instruction that needs the board leaves a [`Request`] here and traps, having changed nothing. The board leaves its reply, and has
//! the instruction executed again. So a device sees each access exactly once and at a known instruction, and no engine knows of devices.

use crate::Trap;

/// What only the board can do for an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are described with their variants")]
pub enum Request {
    /// Read `size` bytes at an `address` where there is no memory, or in an address `space` of the processor's own.
    Load { space: Option<u8>, address: u32, size: u8 },
    /// Write the low `size` bytes of `value` to such a place.
    Store { space: Option<u8>, address: u32, size: u8, value: u64 },
    /// Flush both caches.
    Flush,
    /// Read the counter of cycles, of 64 bits.
    ReadCounter,
    /// Write the high word of the counter of cycles.
    WriteCounter(u32),
    /// Sleep after this instruction, until an interrupt comes.
    PowerDown,
    /// Take note of a new value for `%asr17`.
    Configure(u32),
    /// Look for an interrupt after this instruction, which may let a waiting one in, and `delay` more.
    Unmask { delay: u8 },
}

/// The signals between a processor and its board.
#[derive(Clone, Debug, Default)]
pub struct Pins {
    /// The first address of the board's RAM, and its size. No access there needs the board.
    pub(crate) ram: (u32, u32),
    /// Whether the board has a trap for the processor that `%psr` keeps out.
    pub(crate) is_trap_waiting: bool,
    /// The request of the instruction that has just trapped.
    pub(crate) request: Option<Request>,
    /// The replies to the current instruction. An atomic operation needs two.
    replies: [Option<u64>; 2],
}

impl Pins {
    /// Whether the current instruction has been served, and so must be the next to run.
    #[inline]
    pub fn has_reply(&self) -> bool {
        self.replies[0].is_some()
    }

    /// The reply to the current instruction's request with this `index`. If there is none yet, makes the `request`.
    pub(crate) fn ask(&mut self, index: usize, request: Request) -> Result<u64, Trap> {
        self.replies[index].ok_or_else(|| {
            self.request = Some(request);
            Trap::Request
        })
    }

    /// Like [`Self::ask`], for the only request of an instruction that then retires.
    pub(crate) fn ask_once(&mut self, request: Request) -> Result<u64, Trap> {
        self.ask(0, request).inspect(|_| self.clear())
    }

    pub(crate) fn reply(&mut self, value: u64) {
        self.replies[usize::from(self.has_reply())] = Some(value);
    }

    /// Forgets the replies, once their instruction has retired or trapped.
    pub(crate) fn clear(&mut self) {
        self.replies = [None; 2];
    }
}
