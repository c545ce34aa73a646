//! The state table: a byte for each block of the address space. The host provides its pages as they are touched.

use std::ops::{Deref, DerefMut};
use std::{io, ptr, slice};

use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};

/// Where the table goes if the host has room. An address this low fits in a host instruction, which shortens each lookup.
const LOW_ADDRESS: usize = 1 << 28;

/// The state of every block. A block is named by any address in it. Those outside the address space stay in state 0.
#[derive(Debug)]
pub struct States {
    bytes: Zeroes,
    shift: u32,
}

/// An anonymous mapping.
#[derive(Debug)]
struct Zeroes(*mut u8, usize);

impl States {
    pub(super) fn new(size: u64, block_size: u64) -> io::Result<Self> {
        Ok(Self { bytes: Zeroes::new(size.div_ceil(block_size) as usize)?, shift: block_size.ilog2() })
    }

    /// The state of a block.
    #[inline(always)]
    pub fn get(&self, address: u64) -> u8 {
        self.find(address).unwrap_or(0)
    }

    /// Sets the state of a block.
    #[inline(always)]
    pub fn set(&mut self, address: u64, state: u8) {
        self.update(address, |_| state);
    }

    /// Changes the state of a block.
    #[inline(always)]
    pub fn update(&mut self, address: u64, change: impl FnOnce(u8) -> u8) {
        if let Some(state) = self.bytes.get_mut((address >> self.shift) as usize) {
            *state = change(*state);
        }
    }

    /// Changes the state of each block that `size` bytes at `address` touch.
    #[inline(always)]
    pub fn update_range(&mut self, address: u64, size: u64, change: impl Fn(u8) -> u8) {
        #[inline(never)]
        fn update_all(states: &mut [u8], change: impl Fn(u8) -> u8) {
            states.iter_mut().for_each(|state| *state = change(*state));
        }
        let Some(reach) = size.checked_sub(1) else { return };
        let [first, last] = [address, address.saturating_add(reach)].map(|byte| (byte >> self.shift) as usize);
        let last = last.min(self.bytes.len() - 1);
        match self.bytes.get_mut(first..last + 1).unwrap_or_default() {
            [state] => *state = change(*state),
            [first, second] => (*first, *second) = (change(*first), change(*second)),
            states => update_all(states, change),
        }
    }

    /// The bytes in a block.
    #[inline(always)]
    pub fn block_size(&self) -> u64 {
        1 << self.shift
    }

    #[inline(always)]
    pub(super) fn find(&self, address: u64) -> Option<u8> {
        self.bytes.get((address >> self.shift) as usize).copied()
    }

    #[inline(always)]
    pub(super) fn block_of(&self, address: u64) -> u64 {
        address & u64::MAX << self.shift
    }

    #[inline(always)]
    pub(super) fn shift(&self) -> u32 {
        self.shift
    }

    pub(super) fn address(&self) -> usize {
        self.bytes.0.expose_provenance()
    }
}

impl Zeroes {
    fn new(length: usize) -> io::Result<Self> {
        let (protection, flags) = (ProtFlags::READ | ProtFlags::WRITE, MapFlags::PRIVATE | MapFlags::NORESERVE);
        // SAFETY: the address is only a hint, so nothing is replaced.
        let start = unsafe { mmap_anonymous(ptr::without_provenance_mut(LOW_ADDRESS), length, protection, flags)? };
        Ok(Self(start.cast(), length))
    }
}

impl Deref for Zeroes {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the mapping is ours until we are dropped.
        unsafe { slice::from_raw_parts(self.0, self.1) }
    }
}

impl DerefMut for Zeroes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: likewise.
        unsafe { slice::from_raw_parts_mut(self.0, self.1) }
    }
}

impl Drop for Zeroes {
    fn drop(&mut self) {
        // SAFETY: nothing borrows it any more.
        _ = unsafe { munmap(self.0.cast(), self.1) };
    }
}
