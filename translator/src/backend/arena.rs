//! The executable memory behind a [`JITModule`](cranelift_jit::JITModule).
//!
//! Cranelift's own providers protect each function's page when it is finalized, so functions that come one at a time take a
//! page each. An arena stays writable and executable, and packs them.

use std::io;
use std::sync::Arc;

use cranelift_jit::{BranchProtection, JITMemoryKind, JITMemoryProvider};
use cranelift_module::ModuleResult;
use memmap2::{Advice, MmapOptions, MmapRaw};

/// Maps `size` bytes that are readable, writable and executable.
pub(crate) fn map_executable(size: usize) -> io::Result<MmapRaw> {
    let mapping = MmapRaw::from(MmapOptions::new().len(size).no_reserve_swap().map_anon()?);
    // Large pages spare the instruction TLB. Where the host has none, small ones do.
    _ = mapping.advise(Advice::HugePage);
    let all = libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC;
    // SAFETY: the range is ours, and this only widens what it allows.
    match unsafe { libc::mprotect(mapping.as_mut_ptr().cast(), size, all) } {
        0 => Ok(mapping),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Hands out the bytes of an executable mapping in order.
pub(super) struct Arena {
    mapping: Arc<MmapRaw>,
    /// The offset of the first free byte.
    next: usize,
}

impl Arena {
    /// An arena over the bytes of `mapping` from the offset `start` on.
    pub fn new(mapping: Arc<MmapRaw>, start: usize) -> Self {
        Self { mapping, next: start }
    }
}

impl JITMemoryProvider for Arena {
    fn allocate(&mut self, size: usize, align: u64, _: JITMemoryKind) -> io::Result<*mut u8> {
        let start = self.next.next_multiple_of(align as usize);
        if start + size > self.mapping.len() {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        self.next = start + size;
        Ok(self.mapping.as_mut_ptr().wrapping_add(start))
    }

    /// The mapping outlives each module, and goes with its last owner.
    unsafe fn free_memory(&mut self) {}

    /// The memory is executable already, and x86-64 keeps its instruction cache coherent.
    fn finalize(&mut self, _: BranchProtection) -> ModuleResult<()> {
        Ok(())
    }
}
