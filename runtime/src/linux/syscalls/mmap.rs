//! Mapping and protecting memory.

use std::ops::Range;
use std::os::fd::AsFd;

use rustix::fs::{FileType, OFlags, Stat, fcntl_getfl, fstat, makedev};
use rustix::io::Errno;

use super::{Outcome, fail, require};
use crate::Address;
use crate::linux::fs::open_file::File;
use crate::linux::kernel::Kernel;
use crate::linux::mm::vm_flags::VmFlag;
use crate::linux::signals::{Signal, forwarding};
use crate::memory::{Backing, PAGE_SIZE, Protection};

const MAP_TYPE: u32 = 0xf;
const MAP_SHARED: u32 = 1;
const MAP_PRIVATE: u32 = 2;
const MAP_SHARED_VALIDATE: u32 = 3;
const MAP_FIXED: u32 = 0x10;
const MAP_ANONYMOUS: u32 = 0x20;
const MAP_LOCKED: u32 = 0x100;
const MAP_GROWSDOWN: u32 = 0x200;
const MAP_HUGETLB: u32 = 0x4_0000;
const MAP_FIXED_NOREPLACE: u32 = 0x10_0000;
/// `MAP_NORESERVE`, `MAP_DENYWRITE`, `MAP_EXECUTABLE`, `MAP_POPULATE`, `MAP_NONBLOCK`, `MAP_STACK`, and the bits of
/// `MAP_HUGE_2MB` and `MAP_HUGE_1GB`, one of which is `MAP_UNINITIALIZED`.
const MAP_HINTS: u32 = 0x40 | 0x800 | 0x1000 | 0x8000 | 0x1_0000 | 0x2_0000 | 0x1f << 26;
/// The flags that `MAP_SHARED_VALIDATE` lets through. With the other types, Linux ignores what it does not know.
const MAP_VALID: u32 = MAP_TYPE | MAP_FIXED | MAP_ANONYMOUS | MAP_LOCKED | MAP_GROWSDOWN | MAP_HUGETLB | MAP_HINTS;
/// Asks that atomic operations work, as they do on every page.
const PROT_SEM: u32 = 8;
const PROT_GROWSDOWN: u32 = 0x100_0000;
/// The unit of `mmap2`'s offset, whatever the size of a page.
const MMAP2_UNIT: u64 = 4096;

/// A shared mapping lies at its offset plus a multiple of this, so that all mappings of a byte meet in one place of the cache.
pub const COLOURS: u64 = 2 * PAGE_SIZE;

const ZEROS: Backing = Backing::Anonymous { shared: false };

impl Kernel {
    /// Returns the new end of the heap, or the old one if it cannot be moved.
    pub(super) fn brk(&mut self, end: Address) -> Outcome<Address> {
        let heap = self.space.heap.clone();
        if (heap.start..self.space.ceiling()).contains(&end) {
            let [old, new] = [heap.end, end].map(|end| Address(end.0.next_multiple_of(PAGE_SIZE)));
            let moved = match new.cmp(&old) {
                std::cmp::Ordering::Less => self.munmap(new, old - new).is_ok(),
                std::cmp::Ordering::Equal => true,
                std::cmp::Ordering::Greater => {
                    self.guest.memory.is_free(old..new) && self.map(old..new, Protection::all(), ZEROS, false).is_ok()
                }
            };
            if moved {
                self.space.heap.end = end;
            }
        }
        Ok(self.space.heap.end)
    }

    pub(super) fn mmap(
        &mut self,
        address: Address,
        size: u64,
        protection: u32,
        flags: u32,
        number: i32,
        offset: u64,
    ) -> Outcome<Address> {
        let shared = match flags & MAP_TYPE {
            MAP_SHARED | MAP_SHARED_VALIDATE => true,
            MAP_PRIVATE => false,
            _ => return fail(Errno::INVAL),
        };
        require(size > 0 && offset.is_multiple_of(PAGE_SIZE), Errno::INVAL)?;
        let file = (flags & MAP_ANONYMOUS == 0).then(|| self.descriptors.file(number)).transpose()?;
        check_flags(flags, file.is_some())?;
        let file = file.filter(|file| !is_anonymous(file, shared));
        require(file.is_none() || offset.saturating_add(size) <= i64::MAX as u64, Errno::OVERFLOW)?;
        let pages = if flags & (MAP_FIXED | MAP_FIXED_NOREPLACE) == 0 {
            self.choose_pages(address, size, shared.then_some(offset))?
        } else {
            require(!shared || (address - offset).is_aligned(COLOURS), Errno::INVAL)?;
            self.pages(address, size, Errno::NOMEM)?
        };
        require(flags & MAP_FIXED_NOREPLACE == 0 || self.guest.memory.is_free(pages.clone()), Errno::EXIST)?;
        let backing = match &file {
            Some(file) => Backing::File { file: file.as_fd(), offset, shared },
            None => Backing::Anonymous { shared },
        };
        self.map(pages.clone(), Protection::from_bits_truncate(protection as u8), backing, flags & MAP_LOCKED != 0)?;
        self.space.vm_flags.set(VmFlag::GrowsDown, pages.clone(), flags & MAP_GROWSDOWN != 0);
        if let Some(file) = file {
            // Another process may cut the file.
            forwarding::install(Signal::BUS);
            let status = fstat(&file)?;
            self.space.seal(&mut self.guest.memory, pages.clone(), &status, pages.start - offset)?;
            self.space.note_file(pages.clone(), file, &status, offset, shared);
        }
        Ok(pages.start)
    }

    /// Maps `pages` in place of whatever was there, if the process's limits allow it.
    fn map(&mut self, pages: Range<Address>, protection: Protection, backing: Backing<'_>, locks: bool) -> Outcome {
        let locks = locks || self.space.locks_new_pages;
        if locks {
            self.admit_lock(std::slice::from_ref(&pages), Errno::AGAIN)?;
        }
        let (Backing::Anonymous { shared } | Backing::File { shared, .. }) = backing;
        self.admit_mapping(&pages, None, !shared && protection.contains(Protection::WRITE))?;
        self.guest.memory.map(pages.clone(), protection, backing)?;
        self.space.forget(pages.clone());
        self.space.vm_flags.set(VmFlag::Locked, pages, locks);
        Ok(())
    }

    /// Extends a mapping that was made with `MAP_GROWSDOWN` to the `address` of a fault, and tells whether it could.
    pub(in crate::linux) fn grow_down_to(&mut self, address: Address) -> bool {
        let Some(pages) = self.space.growth_to(&self.guest.memory, address, self.limits.stack()) else { return false };
        let has_grown = self.map(pages.clone(), self.guest.memory.protection(pages.end), ZEROS, false).is_ok();
        if has_grown {
            self.space.vm_flags.copy(pages.end, &pages);
        }
        has_grown
    }

    /// Extends the first thread's stack toward `size` bytes. The host provides its pages only as they are touched.
    pub(super) fn grow_stack(&mut self, size: u64) {
        let pages = self.space.stack_growth(&self.guest.memory, size);
        let protection = self.guest.memory.protection(self.space.stack.end - PAGE_SIZE);
        if !pages.is_empty() && self.guest.memory.map(pages.clone(), protection, ZEROS).is_ok() {
            self.space.stack.start = pages.start;
        }
    }

    pub(super) fn mmap2(
        &mut self,
        address: Address,
        size: u64,
        protection: u32,
        flags: u32,
        number: i32,
        offset: u64,
    ) -> Outcome<Address> {
        self.mmap(address, size, protection, flags, number, offset * MMAP2_UNIT)
    }

    pub(super) fn munmap(&mut self, address: Address, size: u64) -> Outcome {
        let pages = self.pages(address, size, Errno::INVAL)?;
        self.guest.memory.unmap(pages.clone())?;
        self.space.forget(pages);
        Ok(())
    }

    pub(super) fn mprotect(&mut self, address: Address, size: u64, protection: u32) -> Outcome {
        let mut pages = self.mapped_pages(address, size)?;
        if protection & PROT_GROWSDOWN != 0 {
            let stack = Some(&self.space.stack).filter(|stack| stack.contains(&address));
            pages.start =
                stack.or(self.space.vm_flags.pages(VmFlag::GrowsDown).get(&address)).ok_or(Errno::INVAL)?.start;
        }
        let protection = u8::try_from(protection & !(PROT_GROWSDOWN | PROT_SEM)).ok().and_then(Protection::from_bits);
        let protection = protection.ok_or(Errno::INVAL)?;
        if !pages.is_empty() {
            if protection.contains(Protection::WRITE) && !self.guest.memory.is_shared(pages.start) {
                self.admit_data(&pages, None)?;
            }
            self.space.protect(&mut self.guest.memory, pages, protection)?;
        }
        Ok(())
    }

    /// Writes `size` bytes of mappings back. Mappings and files always agree, so only `MS_SYNC` leaves anything to do.
    pub(super) fn msync(&mut self, address: Address, size: u64, flags: u32) -> Outcome {
        let timing = flags as i32 & !libc::MS_INVALIDATE;
        require([0, libc::MS_ASYNC, libc::MS_SYNC].contains(&timing), Errno::INVAL)?;
        let pages = self.mapped_pages(address, size)?;
        require(
            flags as i32 & libc::MS_INVALIDATE == 0 || !self.space.vm_flags.any(VmFlag::Locked, &pages),
            Errno::BUSY,
        )?;
        if flags & libc::MS_SYNC as u32 != 0 && !pages.is_empty() {
            self.guest.memory.sync(pages)?;
        }
        Ok(())
    }

    /// Tells which pages are resident, as every mapped one is.
    pub(super) fn mincore(&mut self, address: Address, size: u64, vector: Address) -> Outcome {
        let pages = self.mapped_pages(address, size)?;
        self.guest.memory.bytes_mut(vector, (pages.end - pages.start) / PAGE_SIZE)?.fill(1);
        Ok(())
    }

    pub(super) fn getpagesize(&mut self) -> Outcome<u64> {
        Ok(PAGE_SIZE)
    }

    /// The pages that hold `size` bytes from the aligned `start`. Fails with `beyond` if they leave the address space.
    pub(super) fn pages(&self, start: Address, size: u64, beyond: Errno) -> Outcome<Range<Address>> {
        require(start.is_aligned(PAGE_SIZE), Errno::INVAL)?;
        // A 32-bit process cannot name the end of the last page.
        let end = start.0.checked_add(size).filter(|&end| end <= self.guest.memory.size() - PAGE_SIZE).ok_or(beyond)?;
        Ok(start..Address(end.next_multiple_of(PAGE_SIZE)))
    }

    pub(super) fn mapped_pages(&self, start: Address, size: u64) -> Outcome<Range<Address>> {
        let pages = self.pages(start, size, Errno::NOMEM)?;
        require(pages.is_empty() || self.guest.memory.is_mapped(pages.clone()), Errno::NOMEM)?;
        Ok(pages)
    }

    /// Free pages for `size` bytes, at `hint` if possible. Given a `colour`, they lie at that plus a multiple of [`COLOURS`].
    pub(super) fn choose_pages(&self, hint: Address, size: u64, colour: Option<u64>) -> Outcome<Range<Address>> {
        let memory = &self.guest.memory;
        require(size <= memory.size(), Errno::NOMEM)?;
        let size = size.next_multiple_of(PAGE_SIZE);
        let excess = |start: Address| colour.map_or(0, |colour| (start - colour).0 % COLOURS);
        let hint = hint.align_down(PAGE_SIZE);
        let start = Some(hint + excess(hint)).filter(|&start| self.space.fits_at(memory, start, size));
        let slack = colour.map_or(0, |_| COLOURS - PAGE_SIZE);
        let start = start.or_else(|| self.space.find_gap(memory, size + slack).map(|start| start + excess(start)));
        Ok(start.map(|start| start..start + size).ok_or(Errno::NOMEM)?)
    }
}

/// Fails if the `flags` of `mmap` ask for what cannot be had, with a file or without.
fn check_flags(flags: u32, has_file: bool) -> Outcome {
    // The machine has set no huge page aside, and no file lies on a file system of them.
    require(flags & MAP_HUGETLB == 0, if has_file { Errno::INVAL } else { Errno::NOMEM })?;
    if flags & MAP_TYPE == MAP_SHARED_VALIDATE {
        require(has_file, Errno::INVAL)?;
        require(flags & !MAP_VALID == 0, Errno::OPNOTSUPP)?;
    }
    require(flags & MAP_GROWSDOWN == 0 || !has_file && flags & MAP_TYPE == MAP_PRIVATE, Errno::INVAL)
}

/// Whether a mapping of `file` is anonymous memory. To map `/dev/zero` is an older way to ask for that, if it was
/// opened with enough access.
fn is_anonymous(file: &File, shared: bool) -> bool {
    let is_zero = |it: Stat| FileType::from_raw_mode(it.st_mode).is_char_device() && it.st_rdev == makedev(1, 5);
    let allows = |mode: OFlags| mode == OFlags::RDWR || mode == OFlags::RDONLY && !shared;
    fstat(file).is_ok_and(is_zero) && fcntl_getfl(file).is_ok_and(|it| allows(it & (OFlags::RWMODE | OFlags::PATH)))
}
