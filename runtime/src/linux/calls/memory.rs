//! Mapping, moving and protecting memory.

use std::ops::Range;
use std::os::fd::AsFd;

use rustix::fs::{FileType, OFlags, Stat, fcntl_getfl, fstat, makedev};
use rustix::io::Errno;

use super::{Outcome, fail, require};
use crate::Address;
use crate::linux::address_space::Source;
use crate::linux::descriptors::File;
use crate::linux::kernel::Kernel;
use crate::memory::{Backing, PAGE_SIZE, Protection};

const MAP_TYPE: u32 = 0xf;
const MAP_SHARED: u32 = 1;
const MAP_PRIVATE: u32 = 2;
const MAP_SHARED_VALIDATE: u32 = 3;
const MAP_FIXED: u32 = 0x10;
const MAP_ANONYMOUS: u32 = 0x20;
const MAP_FIXED_NOREPLACE: u32 = 0x10_0000;
const PROT_GROWSDOWN: u32 = 0x100_0000;
const MREMAP_MAYMOVE: u32 = 1;
const MREMAP_FIXED: u32 = 2;
/// The unit of `mmap2`'s offset, whatever the size of a page.
const MMAP2_UNIT: u64 = 4096;

const ZEROS: Backing = Backing::Anonymous { shared: false };

impl Kernel {
    /// Returns the new end of the heap, or the old one if it cannot be moved.
    pub(super) fn brk(&mut self, end: Address) -> Outcome<Address> {
        let (memory, heap) = (&mut self.guest.memory, self.space.heap.clone());
        if (heap.start..self.space.ceiling()).contains(&end) {
            let [old, new] = [heap.end, end].map(|end| Address(end.0.next_multiple_of(PAGE_SIZE)));
            let moved = match new.cmp(&old) {
                std::cmp::Ordering::Less => memory.unmap(new..old).is_ok(),
                std::cmp::Ordering::Equal => true,
                std::cmp::Ordering::Greater => {
                    memory.is_free(old..new) && memory.map(old..new, Protection::WRITE, ZEROS).is_ok()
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
        let file = file.filter(|file| !is_anonymous(file, shared));
        require(file.is_none() || offset.saturating_add(size) <= i64::MAX as u64, Errno::OVERFLOW)?;
        let pages = if flags & (MAP_FIXED | MAP_FIXED_NOREPLACE) == 0 {
            self.place(address, size)?
        } else {
            self.pages(address, size, Errno::NOMEM)?
        };
        require(flags & MAP_FIXED_NOREPLACE == 0 || self.guest.memory.is_free(pages.clone()), Errno::EXIST)?;
        let backing = match &file {
            Some(file) => Backing::File { file: file.as_fd(), offset, shared },
            None => Backing::Anonymous { shared },
        };
        self.guest.memory.map(pages.clone(), Protection::from_bits_truncate(protection as u8), backing)?;
        self.space.forget(pages.clone());
        if let Some(file) = file {
            self.space.note_file(pages.clone(), file, offset, shared);
        }
        Ok(pages.start)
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
            require(self.space.stack.contains(&address), Errno::INVAL)?;
            pages.start = self.space.stack.start;
        }
        let protection = u8::try_from(protection & !PROT_GROWSDOWN).ok().and_then(Protection::from_bits);
        let protection = protection.ok_or(Errno::INVAL)?;
        if !pages.is_empty() {
            self.guest.memory.protect(pages, protection)?;
        }
        Ok(())
    }

    pub(super) fn mremap(
        &mut self,
        address: Address,
        old_size: u64,
        new_size: u64,
        flags: u32,
        target: Address,
    ) -> Outcome<Address> {
        require([0, MREMAP_MAYMOVE, MREMAP_MAYMOVE | MREMAP_FIXED].contains(&flags), Errno::INVAL)?;
        require(old_size > 0 && new_size > 0, Errno::INVAL)?;
        let old = self.pages(address, old_size, Errno::FAULT)?;
        require(self.guest.memory.is_mapped(old.clone()), Errno::FAULT)?;
        let fits = |new: &Range<Address>| new.end <= old.end || self.guest.memory.is_free(old.end..new.end);
        let new = match self.pages(address, new_size, Errno::NOMEM).ok().filter(fits) {
            _ if flags & MREMAP_FIXED != 0 => {
                let new = self.pages(target, new_size, Errno::INVAL)?;
                require(new.end <= old.start || old.end <= new.start, Errno::INVAL)?;
                new
            }
            Some(in_place) => in_place,
            None if flags & MREMAP_MAYMOVE == 0 => return fail(Errno::NOMEM),
            None => {
                // Moving means copying, so leave room for what has grown once to grow again.
                let room =
                    self.place(Address(0), new_size.saturating_mul(2)).or_else(|_| self.place(Address(0), new_size));
                self.pages(room?.start, new_size, Errno::NOMEM)?
            }
        };
        self.move_mapping(old, new.clone())?;
        Ok(new.start)
    }

    fn move_mapping(&mut self, old: Range<Address>, new: Range<Address>) -> Outcome {
        let memory = &mut self.guest.memory;
        if new.start == old.start && new.end <= old.end {
            return if new.end < old.end { self.munmap(new.end, old.end - new.end) } else { Ok(()) };
        }
        let (source, shift) = (self.space.sources.get(&old.start).cloned(), new.start - old.start);
        let mut shared = self.space.shared_files.get(&old.start).cloned();
        if let Some(shared) = &mut shared {
            shared.origin = shared.origin + shift;
            shared.map(memory, new.clone(), memory.protection(old.start))?;
        } else if memory.is_shared(old.start) {
            return self.unsupported("moving or growing shared anonymous memory".into(), Errno::NOMEM);
        } else if source.is_some() && new.end - new.start > old.end - old.start {
            return self.unsupported("growing a private file mapping".into(), Errno::NOMEM);
        } else {
            memory.extend(old.clone(), new.clone())?;
        }
        if shift != 0 {
            self.munmap(old.start, old.end - old.start)?;
        }
        self.space.forget(new.clone());
        self.space
            .sources
            .extend(source.map(|Source { path, origin }| (new.clone(), Source { path, origin: origin + shift })));
        self.space.shared_files.extend(shared.map(|shared| (new, shared)));
        Ok(())
    }

    pub(super) fn madvise(&mut self, address: Address, size: u64, advice: i32) -> Outcome {
        let pages = self.mapped_pages(address, size)?;
        match advice {
            libc::MADV_DONTNEED if !pages.is_empty() => {
                // What was copied from a file, as the program is, would not come back.
                let parts: Vec<_> =
                    self.space.sources.gaps(&pages).chain(self.guest.memory.file_pages(&pages)).collect();
                Ok(parts.into_iter().try_for_each(|part| self.guest.memory.discard(part))?)
            }
            // These would change what the guest sees. All other advice may be ignored.
            libc::MADV_REMOVE | libc::MADV_WIPEONFORK => fail(Errno::INVAL),
            _ => Ok(()),
        }
    }

    pub(super) fn msync(&mut self, address: Address, size: u64, flags: u32) -> Outcome {
        let pages = self.mapped_pages(address, size)?;
        if flags & libc::MS_SYNC as u32 != 0 && !pages.is_empty() {
            self.guest.memory.sync(pages)?;
        }
        Ok(())
    }

    /// Every page counts as resident.
    pub(super) fn mincore(&mut self, address: Address, size: u64, vector: Address) -> Outcome {
        let pages = self.mapped_pages(address, size)?;
        self.guest.memory.bytes_mut(vector, (pages.end - pages.start) / PAGE_SIZE)?.fill(1);
        Ok(())
    }

    /// Checks the range, and locks nothing.
    pub(super) fn mlock(&mut self, address: Address, size: u64) -> Outcome {
        self.mapped_pages(address.align_down(PAGE_SIZE), size.saturating_add(address.0 % PAGE_SIZE)).map(drop)
    }

    /// With one processor, every barrier has already happened.
    pub(super) fn membarrier(&mut self, command: u32) -> Outcome<u32> {
        const QUERY: u32 = 0;
        const COMMANDS: u32 = 0x7f;
        require(command & !COMMANDS == 0, Errno::INVAL)?;
        Ok(if command == QUERY { COMMANDS } else { 0 })
    }

    pub(super) fn getpagesize(&mut self) -> Outcome<u64> {
        Ok(PAGE_SIZE)
    }

    /// The pages that hold `size` bytes from the aligned `start`. Fails with `beyond` if they leave the address space.
    fn pages(&self, start: Address, size: u64, beyond: Errno) -> Outcome<Range<Address>> {
        require(start.is_aligned(PAGE_SIZE), Errno::INVAL)?;
        // A 32-bit process cannot name the end of the last page.
        let end = start.0.checked_add(size).filter(|&end| end <= self.guest.memory.size() - PAGE_SIZE).ok_or(beyond)?;
        Ok(start..Address(end.next_multiple_of(PAGE_SIZE)))
    }

    fn mapped_pages(&self, start: Address, size: u64) -> Outcome<Range<Address>> {
        let pages = self.pages(start, size, Errno::NOMEM)?;
        require(pages.is_empty() || self.guest.memory.is_mapped(pages.clone()), Errno::NOMEM)?;
        Ok(pages)
    }

    /// Free pages for `size` bytes, at `hint` if possible.
    fn place(&self, hint: Address, size: u64) -> Outcome<Range<Address>> {
        let size = size.checked_next_multiple_of(PAGE_SIZE).ok_or(Errno::NOMEM)?;
        let memory = &self.guest.memory;
        let start = Some(hint.align_down(PAGE_SIZE)).filter(|&hint| self.space.has_room_at(memory, hint, size));
        let start = start.or_else(|| self.space.find_room(memory, size)).ok_or(Errno::NOMEM)?;
        Ok(start..start + size)
    }
}

/// To map `/dev/zero` is an older way to ask for anonymous memory, if it was opened for that.
fn is_anonymous(file: &File, shared: bool) -> bool {
    let is_zero = |it: Stat| FileType::from_raw_mode(it.st_mode).is_char_device() && it.st_rdev == makedev(1, 5);
    let allows = |mode: OFlags| mode == OFlags::RDWR || mode == OFlags::RDONLY && !shared;
    fstat(file).is_ok_and(is_zero) && fcntl_getfl(file).is_ok_and(|it| allows(it & (OFlags::RWMODE | OFlags::PATH)))
}
