//! The pages of a mapping that lie wholly past the end of its file. To touch one raises `SIGBUS`.
//!
//! Memory allows nothing there, and the address space remembers what the guest has asked for. So no engine knows of such pages.

use std::io;
use std::ops::Range;
use std::os::fd::AsFd;

use rustix::fs::{self, FileType, Mode, OFlags, Stat};

use super::address_space::{AddressSpace, PastEnd};
use crate::Address;
use crate::linux::fs::open_file::{File, OpenFile};
use crate::linux::kernel::Kernel;
use crate::memory::{Backing, Fault, MappedFile, Memory, PAGE_SIZE, Protection, pages_around};

impl AddressSpace {
    /// Whether an access would have been allowed, had its file been longer.
    pub fn is_past_end(&self, Fault { address, access }: Fault) -> bool {
        let allows = |protection: Protection| {
            !protection.is_empty() && (protection | Protection::READ).bits() & access as u8 != 0
        };
        self.past_end.get(&address).is_some_and(|past| allows(past.protection))
    }

    /// The mapped parts of `pages`, in the longest runs for which the guest has asked one protection, and which are all shared or not.
    pub fn runs(&self, memory: &Memory, pages: &Range<Address>) -> Vec<(Range<Address>, Protection)> {
        let mut parts = Vec::new();
        for (run, protection) in memory.runs(pages) {
            parts.extend(self.past_end.gaps(&run).map(|part| (part, protection)));
            let past = self.past_end.overlapping(&run);
            parts.extend(past.map(|(part, past)| (part.start.max(run.start)..part.end.min(run.end), past.protection)));
        }
        parts.sort_by_key(|(part, _)| part.start);
        parts.dedup_by(|(next, protection), (run, former)| {
            let joins = (run.end, *former, memory.is_shared(run.start))
                == (next.start, *protection, memory.is_shared(next.start));
            if joins {
                run.end = next.end;
            }
            joins
        });
        parts
    }

    /// Gives mapped `pages` a `protection`, which for those past the end of a file is only remembered.
    pub fn protect(&mut self, memory: &mut Memory, pages: Range<Address>, protection: Protection) -> io::Result<()> {
        self.past_end.gaps(&pages).try_for_each(|part| memory.protect(part, protection))?;
        let past: Vec<_> = self.past_end.overlapping(&pages).map(|(part, &past)| (part.clone(), past.file)).collect();
        for (part, file) in past {
            let part = part.start.max(pages.start)..part.end.min(pages.end);
            self.past_end.insert(part, PastEnd { protection: protection.implied(), file });
        }
        Ok(())
    }

    /// Shuts those of `pages` that lie past the end of the file with this `status`, whose first byte would lie at `origin`.
    pub fn seal(
        &mut self,
        memory: &mut Memory,
        pages: Range<Address>,
        status: &Stat,
        origin: Address,
    ) -> io::Result<()> {
        let Some(file) = MappedFile::new(status, origin) else { return Ok(()) };
        let reached = (status.st_size as u64).saturating_sub(pages.start - origin).next_multiple_of(PAGE_SIZE);
        self.shut(memory, pages.start + reached.min(pages.end - pages.start)..pages.end, Some(file))
    }

    /// Makes `pages` ones that lie past the end of `file`.
    pub fn shut(&mut self, memory: &mut Memory, pages: Range<Address>, file: Option<MappedFile>) -> io::Result<()> {
        if pages.is_empty() {
            return Ok(());
        }
        for (run, protection) in self.runs(memory, &pages) {
            memory.protect(run.clone(), Protection::empty())?;
            self.past_end.insert(run, PastEnd { protection, file });
        }
        Ok(())
    }

    /// Maps `file` at `pages`, in place of what was there, but keeps their flags.
    pub fn map_file(
        &mut self,
        memory: &mut Memory,
        (pages, protection): (Range<Address>, Protection),
        (file, origin): (&File, Address),
        shared: bool,
    ) -> io::Result<()> {
        let offset = pages.start - origin;
        memory.map(pages.clone(), protection, Backing::File { file: file.as_fd(), offset, shared })?;
        self.past_end.remove(pages.clone());
        self.seal(memory, pages, &fs::fstat(file)?, origin)
    }
}

impl Kernel {
    /// Maps shared files anew if their size has changed, since the pages past a file's end are not connected to it.
    pub fn follow_shared_files(&mut self) {
        let Self { space, guest, .. } = self;
        let sizes = space.shared_files.iter().filter_map(|(pages, shared)| {
            let size = fs::fstat(&shared.file).ok()?.st_size;
            (size != shared.size).then(|| (pages.clone(), shared.clone(), size))
        });
        for (pages, mut shared, size) in sizes.collect::<Vec<_>>() {
            for run in space.runs(&guest.memory, &pages) {
                _ = space.map_file(&mut guest.memory, run, (&shared.file, shared.origin), true);
            }
            shared.size = size;
            space.shared_files.insert(pages, shared);
        }
    }

    /// Follows a file whose size the guest has set, in the private mappings of it.
    pub fn follow_size(&mut self, status: impl FnOnce() -> Option<Stat>) {
        let memory = &mut self.guest.memory;
        let Some(status) = memory.has_files().then(status).flatten() else { return };
        let mappings = memory.private_mappings_of(&status);
        memory.follow_size(&status);
        for (bytes, file) in mappings {
            _ = self.space.seal(memory, pages_around(bytes), &status, file.origin);
        }
    }

    /// Opens the page of a fault at `address` if its file has grown to reach it, and tells whether it has.
    pub fn follow_growth(&mut self, address: Address) -> bool {
        let Some((pages, &past)) = self.space.past_end.get_key_value(&address) else { return false };
        let pages = pages.clone();
        if self.guest.memory.is_shared(address) {
            self.follow_shared_files();
        } else if let Some(mapped) = past.file
            && let Some(file) = self.reopen(mapped, address)
        {
            _ = self.space.map_file(&mut self.guest.memory, (pages, past.protection), (&file, mapped.origin), false);
        }
        !self.space.past_end.contains_key(&address)
    }

    /// The file that is `mapped` privately at `address`: one that has no name, one that the guest has open, or the one at its path.
    ///
    /// A private mapping of a file with a name keeps no descriptor, since closing that later would end the process's record locks.
    pub fn reopen(&self, mapped: MappedFile, address: Address) -> Option<File> {
        let is_it = |file: &File| {
            fs::fstat(file).is_ok_and(|it| mapped.is(&it) && FileType::from_raw_mode(it.st_mode).is_file())
        };
        let is_readable =
            |file: &&File| fs::fcntl_getfl(file).is_ok_and(|flags| !flags.intersects(OFlags::WRONLY | OFlags::PATH));
        if let Some(nameless) = self.space.nameless_files.get(&address) {
            return Some(nameless.file.clone());
        }
        if self.descriptors.files().any(is_it) {
            return self.descriptors.files().filter(is_readable).find(|file| is_it(file)).cloned();
        }
        let path = &*self.space.sources.get(&address)?.path;
        let file = fs::open(path, OFlags::CLOEXEC | OFlags::NONBLOCK, Mode::empty()).ok()?;
        Some(File::new(OpenFile::from(file))).filter(is_it)
    }
}
