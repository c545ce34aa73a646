//! A stretch of chain code that is being written. Places count in bytes from the start of all chain code.

use crate::backend::bytes::ByteSink;

/// The bytes of a jump with no condition.
pub(super) const JUMP_SIZE: u32 = 5;

/// A condition on the host's flags, by its number.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    /// Less without a sign, or a carry.
    Below = 2,
    AboveOrEqual = 3,
    Equal = 4,
    NotEqual = 5,
    Above = 7,
}

/// A jump or a call, by the place of its end. Its last four bytes are its displacement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Jump(pub u32);

impl Jump {
    /// The place of the jump's displacement, and the bytes for that which lead to `target`.
    pub fn patch(self, target: u32) -> (u32, [u8; 4]) {
        (self.0 - 4, target.wrapping_sub(self.0).to_le_bytes())
    }
}

#[derive(Default)]
pub(super) struct Section {
    /// The place of the first byte.
    pub start: u32,
    sink: ByteSink,
    jumps: Vec<Jump>,
}

impl Section {
    /// Drops all that was written, and goes on at `start`.
    pub fn restart(&mut self, start: u32) {
        self.start = start;
        self.sink.0.clear();
        self.jumps.clear();
    }

    pub fn bytes(&mut self) -> &mut ByteSink {
        &mut self.sink
    }

    pub fn written(&self) -> &[u8] {
        &self.sink.0
    }

    /// The place of the next instruction.
    pub fn here(&self) -> u32 {
        self.start + self.sink.0.len() as u32
    }

    pub fn jump(&mut self, target: u32) -> Jump {
        self.transfer(&[0xe9], target)
    }

    pub fn call(&mut self, target: u32) {
        self.transfer(&[0xe8], target);
    }

    pub fn branch(&mut self, condition: Condition, target: u32) -> Jump {
        self.transfer(&[0x0f, 0x80 | condition as u8], target)
    }

    /// A branch whose target is [set](Self::aim) later.
    pub fn branch_ahead(&mut self, condition: Condition) -> Jump {
        self.branch(condition, 0)
    }

    /// Has `jumps` of this section lead to `target`.
    pub fn aim(&mut self, jumps: &[Jump], target: u32) {
        for (place, bytes) in jumps.iter().map(|jump| jump.patch(target)) {
            self.sink.0[(place - self.start) as usize..][..bytes.len()].copy_from_slice(&bytes);
        }
    }

    /// The target of the jump or the call that ends so many bytes into the section, if one does.
    pub fn target_of(&self, end: usize) -> Option<u32> {
        let jump = self.jumps.iter().find(|jump| jump.0 == self.start + end as u32)?;
        Some(jump.0.wrapping_add(u32::from_le_bytes(*self.sink.0[..end].last_chunk()?)))
    }

    /// Does nothing for so many `bytes`, fewer than four, in one instruction.
    pub fn pad(&mut self, bytes: u32) {
        self.sink.extend([&[][..], &[0x90], &[0x66, 0x90], &[0x0f, 0x1f, 0]][bytes as usize]);
    }

    /// Leaves so many `bytes` free.
    pub fn reserve(&mut self, bytes: u32) {
        const BREAKPOINT: u8 = 0xcc;
        self.sink.0.resize(self.sink.0.len() + bytes as usize, BREAKPOINT);
    }

    fn transfer(&mut self, opcode: &[u8], target: u32) -> Jump {
        self.sink.extend(opcode);
        let jump = Jump(self.here() + 4);
        self.sink.extend(&jump.patch(target).1);
        self.jumps.push(jump);
        jump
    }
}
