//! Noting what the kernel changes in memory, so that it can be logged.

use std::ops::Range;
use std::os::fd::BorrowedFd;

use rangemap::RangeSet;
use rustix::fs::{FileType, Stat};

use super::{Memory, NO_PAGE, Protection, pages_around};
use crate::Address;

/// Where memory has changed.
#[derive(Default, PartialEq)]
pub(crate) struct Changes {
    /// Pages that were unmapped, or have other contents.
    pub replaced: RangeSet<Address>,
    /// Pages that were given a protection.
    pub protected: RangeSet<Address>,
    /// Bytes that were stored to.
    pub written: RangeSet<Address>,
}

/// A regular file that some pages come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct MappedFile {
    /// The file's device and inode.
    pub(super) identity: (u64, u64),
    /// The address at which the file's first byte would lie.
    pub origin: Address,
}

impl MappedFile {
    /// The file with this `status`, or `None` unless it is a regular one.
    pub fn new(status: &Stat, origin: Address) -> Option<Self> {
        let is_regular = FileType::from_raw_mode(status.st_mode).is_file();
        is_regular.then_some(Self { identity: (status.st_dev, status.st_ino), origin })
    }

    pub fn is(self, status: &Stat) -> bool {
        self.identity == (status.st_dev, status.st_ino)
    }

    /// The same file, mapped so many bytes further up.
    pub fn moved_by(self, shift: u64) -> Self {
        Self { origin: self.origin + shift, ..self }
    }

    /// The offsets of the part of the file that lies at `pages`.
    pub fn offsets(self, pages: &Range<Address>) -> Range<u64> {
        pages.start - self.origin..pages.end - self.origin
    }
}

impl Memory {
    /// Notes changes from now on. No translated code may run meanwhile.
    pub(crate) fn track_changes(&mut self) {
        (self.changes, self.last_written) = (Some(Box::default()), NO_PAGE);
    }

    /// Stops tracking changes and returns them, or `None` if they were not tracked.
    pub(crate) fn take_changes(&mut self) -> Option<Changes> {
        self.changes.take().map(|changes| *changes)
    }

    /// Notes that `count` bytes of `file` were written, which its mappings show. They start `at` an offset, or else end at
    /// the file's position.
    pub(crate) fn note_file_write(&mut self, file: BorrowedFd<'_>, at: Option<u64>, count: u64) {
        let Some(changes) = self.changes.as_mut().filter(|_| !self.files.is_empty()) else { return };
        let Ok(status) = rustix::fs::fstat(file) else { return };
        for (pages, mapped) in self.files.iter().filter(|(_, mapped)| mapped.is(&status)) {
            let start = at.or_else(|| rustix::fs::tell(file).ok()?.checked_sub(count));
            let written = start.map_or(0..u64::MAX, |start| start..start.saturating_add(count));
            if let Some(Range { start, end }) = overlap(&written, &mapped.offsets(pages)) {
                changes.replaced.insert(pages_around(mapped.origin + start..mapped.origin + end));
            }
        }
    }

    /// Notes that shared memory is mapped a second time, even if it is no file's.
    pub(crate) fn note_alias(&mut self) {
        self.has_anonymous_aliases = true;
    }

    /// Whether a store to one address can change what another holds.
    pub(crate) fn has_aliases(&self) -> bool {
        let shared = self.files.iter().filter(|(pages, _)| self.is_shared(pages.start));
        let mut parts = shared.flat_map(|(pages, &file)| {
            let runs = self.protection_runs(pages_around(pages.clone()));
            let writable = runs.into_iter().filter(|(_, protection)| protection.contains(Protection::WRITE));
            writable.map(move |(run, _)| (file, file.offsets(&run)))
        });
        self.has_anonymous_aliases
            || parts.any(|(file, offsets)| {
                let mut others =
                    self.files.iter().filter(|&(_, other)| other.identity == file.identity && *other != file);
                others.any(|(pages, other)| overlap(&offsets, &other.offsets(pages)).is_some())
            })
    }

    #[cold]
    pub(super) fn note_written(&mut self, address: Address, length: u64) {
        if let Some(changes) = self.changes.as_mut().filter(|_| length > 0) {
            changes.written.insert(address..address + length);
        }
    }

    /// Notes that the pages around `bytes` have other contents. The range may end in the middle of a page, where a file
    /// does.
    pub(super) fn note_replaced(&mut self, bytes: Range<Address>) {
        if let Some(changes) = &mut self.changes {
            changes.replaced.insert(pages_around(bytes));
        }
    }
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> Option<Range<u64>> {
    Some(one.start.max(other.start)..one.end.min(other.end)).filter(|both| !both.is_empty())
}
