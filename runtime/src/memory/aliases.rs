//! Mapping shared memory that has no descriptor: a second time, or from a segment of System V.

use std::io;
use std::ops::Range;

use super::changes::MappedFile;
use super::mapping::succeeded;
use super::{Backing, Memory, Protection};
use crate::Address;

/// The device in the identity of a segment. No file lies on it.
const SEGMENTS: u64 = u64::MAX;

impl Memory {
    /// Has `pages` show the shared memory from `source` on, with its protection. That must be one mapping, and lie elsewhere.
    pub(crate) fn alias(&mut self, source: Address, pages: Range<Address>) -> io::Result<()> {
        self.map(pages.clone(), self.protection(source), Backing::Anonymous { shared: true })?;
        let ((from, _), (to, length)) = (self.on_host(&(source..source)), self.on_host(&pages));
        // SAFETY: both lie in our range, and an old length of zero leaves the source as it is.
        let is_done = unsafe { libc::mremap(from, 0, length, libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, to) == to };
        self.or_unmap(is_done, pages.clone())?;
        let file = self.files.get(&source).map(|file| file.moved_by(pages.start - source));
        self.files.extend(file.map(|file| (pages, file)));
        Ok(())
    }

    /// Attaches the host's segment `id` at `pages`, which must be the fewest that hold it.
    pub(crate) fn attach(&mut self, id: i32, pages: Range<Address>, protection: Protection) -> io::Result<()> {
        self.map(pages.clone(), protection, Backing::Anonymous { shared: true })?;
        let (start, _) = self.on_host(&pages);
        let access = if protection.contains(Protection::WRITE) { 0 } else { libc::SHM_RDONLY };
        // SAFETY: a segment's size never changes, so it replaces only these pages of our range.
        let is_done = unsafe { libc::shmat(id, start, libc::SHM_REMAP | access) == start };
        self.or_unmap(is_done, pages.clone())?;
        self.files.insert(pages.clone(), MappedFile { identity: (SEGMENTS, id as u64), origin: pages.start });
        Ok(())
    }

    /// The pages of the segment that was attached at `start`, as far as they are still there.
    pub(crate) fn segment_at(&self, start: Address) -> Vec<Range<Address>> {
        let later = self.files.overlapping(start..Address(self.size()));
        let parts = later.filter(|(_, file)| file.identity.0 == SEGMENTS && file.origin == start);
        parts.map(|(pages, _)| pages.clone()).collect()
    }

    /// Reports the host's error, and gives up `pages`, unless its call `is_done`.
    fn or_unmap(&mut self, is_done: bool, pages: Range<Address>) -> io::Result<()> {
        succeeded(is_done).inspect_err(|_| _ = self.unmap(pages))
    }
}
