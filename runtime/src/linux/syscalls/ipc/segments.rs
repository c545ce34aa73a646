//! Segments of shared memory.

use std::mem;

use rustix::io::Errno;

use super::{Family, IPC_64};
use crate::Address;
use crate::linux::kernel::Kernel;
use crate::linux::syscalls::mmap::COLOURS;
use crate::linux::syscalls::{Outcome, fail, host_result, require};
use crate::memory::Protection;

const SHM_STAT: i32 = 13;
const SHM_INFO: i32 = 14;
const SHM_STAT_ANY: i32 = 15;
const SHM_EXEC: i32 = 0o10_0000;

impl Kernel {
    pub(in crate::linux::syscalls) fn shmget(&mut self, key: i32, size: u64, flags: i32) -> Outcome<i32> {
        // The machine has set no huge page aside.
        require(flags & libc::SHM_HUGETLB == 0, Errno::NOMEM)?;
        // SAFETY: this has no precondition.
        self.id_to_guest(Family::Segment, unsafe { libc::shmget(key, size as usize, flags) })
    }

    pub(in crate::linux::syscalls) fn shmat(&mut self, id: i32, address: Address, flags: i32) -> Outcome<Address> {
        let id = self.id_to_host(Family::Segment, id);
        let size = status(id, libc::IPC_STAT)?.0.shm_segsz as u64;
        let address = if flags & libc::SHM_RND == 0 { address } else { address.align_down(COLOURS) };
        let replaces = flags & libc::SHM_REMAP != 0;
        require(address.is_aligned(COLOURS) && !(replaces && address == Address(0)), Errno::INVAL)?;
        let pages = match address {
            Address(0) => self.choose_pages(address, size, Some(0))?,
            _ => self.pages(address, size, Errno::INVAL)?,
        };
        require(replaces || self.guest.memory.is_free(pages.clone()), Errno::INVAL)?;
        self.admit_mapping(&pages, None, false)?;
        let mut protection = Protection::READ;
        protection.set(Protection::WRITE, flags & libc::SHM_RDONLY == 0);
        protection.set(Protection::EXECUTE, flags & SHM_EXEC != 0);
        self.space.forget(pages.clone());
        self.guest.memory.attach(id, pages.clone(), protection)?;
        Ok(pages.start)
    }

    pub(in crate::linux::syscalls) fn shmdt(&mut self, address: Address) -> Outcome {
        require(address.0 < self.guest.memory.size(), Errno::INVAL)?;
        let parts = self.guest.memory.segment_at(address);
        require(!parts.is_empty(), Errno::INVAL)?;
        parts.into_iter().try_for_each(|pages| self.munmap(pages.start, pages.end - pages.start))
    }

    pub(in crate::linux::syscalls) fn shmctl(&mut self, id: i32, command: i32, address: Address) -> Outcome<i32> {
        let command = command & !IPC_64;
        let id = if [SHM_STAT, SHM_STAT_ANY].contains(&command) { id } else { self.id_to_host(Family::Segment, id) };
        match command {
            libc::IPC_RMID | libc::SHM_LOCK | libc::SHM_UNLOCK => Ok(status(id, command)?.1),
            libc::IPC_SET => {
                // SAFETY: all zeros is a valid status.
                let mut status: libc::shmid_ds = unsafe { mem::zeroed() };
                self.read_permissions(address, &mut status.shm_perm)?;
                // SAFETY: the status is whole.
                host_result(unsafe { libc::shmctl(id, command, &mut status) })
            }
            libc::IPC_STAT | SHM_STAT | SHM_STAT_ANY => {
                let (status, result) = status(id, command)?;
                let head = self.status_head(&status.shm_perm, [status.shm_atime, status.shm_dtime, status.shm_ctime]);
                let [creator, latest] = [status.shm_cpid, status.shm_lpid].map(|id| self.identity.to_guest(id));
                self.put(
                    address,
                    head.long(status.shm_segsz as u64).int(creator).int(latest).longs([status.shm_nattch, 0, 0]),
                )?;
                if command == libc::IPC_STAT { Ok(0) } else { self.id_to_guest(Family::Segment, result) }
            }
            libc::IPC_INFO | SHM_INFO => {
                let (status, highest) = status(id, command)?;
                // SAFETY: these commands write words in place of the status, which is larger.
                let words = unsafe { (&raw const status).cast::<[u64; 9]>().read() };
                let most = u64::MAX >> (65 - 8 * self.width().bytes());
                let structure = match command {
                    SHM_INFO => self.structure().int(words[0] as i32).longs(words[1..6].iter().copied()),
                    _ => self.structure().longs(words.map(|limit| limit.min(most))),
                };
                self.put(address, structure).map(|()| highest)
            }
            _ => fail(Errno::INVAL),
        }
    }
}

/// Gives the host a `command` that writes a status or takes none. Returns that, and the host's result.
fn status(id: i32, command: i32) -> Outcome<(libc::shmid_ds, i32)> {
    // SAFETY: all zeros is a valid status, and no command writes more than one.
    unsafe {
        let mut status = mem::zeroed();
        let result = host_result(libc::shmctl(id, command, &mut status))?;
        Ok((status, result))
    }
}
