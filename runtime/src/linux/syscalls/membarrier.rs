//! `membarrier`: a memory barrier in other threads.
//!
//! The threads of this process pass a barrier by stopping. Only the host's kernel can reach those of other processes.

use std::sync::atomic::{Ordering, fence};

use rustix::io::Errno;

use super::{Outcome, fail, host_result, require};
use crate::linux::kernel::Kernel;

const QUERY: u32 = 0;
const GLOBAL: u32 = 1;
const GLOBAL_EXPEDITED: u32 = 2;
const REGISTER_GLOBAL_EXPEDITED: u32 = 4;
const PRIVATE_EXPEDITED: u32 = 8;
const REGISTER_PRIVATE_EXPEDITED: u32 = 0x10;

impl Kernel {
    /// Carries out a barrier `command`. SPARC's kernel has neither the commands that synchronize cores nor those for
    /// restartable sequences.
    pub(super) fn membarrier(&mut self, command: u32, flags: u32) -> Outcome<u32> {
        require(flags == 0, Errno::INVAL)?;
        self.guest.memory.stop_views();
        match command {
            QUERY => {
                let global = host_barrier(QUERY).unwrap_or(0) & (GLOBAL | GLOBAL_EXPEDITED | REGISTER_GLOBAL_EXPEDITED);
                return Ok(global | PRIVATE_EXPEDITED | REGISTER_PRIVATE_EXPEDITED);
            }
            GLOBAL | GLOBAL_EXPEDITED | REGISTER_GLOBAL_EXPEDITED => {
                require(host_barrier(QUERY).unwrap_or(0) & command != 0, Errno::INVAL)?;
                // The host takes milliseconds over a global barrier.
                if command == REGISTER_GLOBAL_EXPEDITED || self.may_share_memory() {
                    host_barrier(command)?;
                }
            }
            PRIVATE_EXPEDITED => {
                require(self.space.expects_barriers, Errno::PERM)?;
                // The call is a barrier for the caller too, which other processes can observe.
                fence(Ordering::SeqCst);
            }
            REGISTER_PRIVATE_EXPEDITED => self.space.expects_barriers = true,
            _ => return fail(Errno::INVAL),
        }
        Ok(0)
    }

    /// Whether another process could see any of this one's memory.
    fn may_share_memory(&self) -> bool {
        self.has_forked || self.is_child || !self.space.shared_files.is_empty()
    }
}

/// The host's `membarrier`, whose commands have SPARC's numbers.
fn host_barrier(command: u32) -> Outcome<u32> {
    // SAFETY: this call takes three numbers.
    Ok(host_result(unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) })? as u32)
}
