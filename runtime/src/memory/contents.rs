//! Reading all that memory holds, whatever its protection, without touching the pages that were never used.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use super::{Memory, PAGE_SIZE, Protection};
use crate::Address;

/// The bytes whose pages are looked up at once.
const BATCH: u64 = 4096 * PAGE_SIZE;
/// The bits in an entry of `/proc/self/pagemap` that say that a page is present or swapped out.
const IN_USE: u64 = 0b11 << 62;

impl Memory {
    /// The mapped parts of `pages`, in runs that have the same flags.
    pub(crate) fn runs(&self, pages: &Range<Address>) -> Vec<(Range<Address>, Protection)> {
        let mapped = self.mapped.overlapping(pages.start.0..pages.end.0);
        let parts = mapped.map(|part| Address(part.start).max(pages.start)..Address(part.end).min(pages.end));
        parts.flat_map(|part| self.protection_runs(part)).collect()
    }

    /// Shows `visit` each page of a [run](Self::runs) that holds more than zeros. Fails with `EFAULT` if the file behind
    /// one has shrunk.
    pub(crate) fn visit_pages(
        &mut self,
        run: &Range<Address>,
        visit: &mut dyn FnMut(Address, &[u8]),
    ) -> io::Result<()> {
        let protection = self.protection(run.start);
        if !protection.is_empty() {
            return self.visit_readable(run, visit);
        }
        let outcome = self.protect_host(run, Protection::READ).and_then(|()| self.visit_readable(run, visit));
        self.protect_host(run, protection).and(outcome)
    }

    fn visit_readable(&self, run: &Range<Address>, visit: &mut dyn FnMut(Address, &[u8])) -> io::Result<()> {
        // Only private memory that comes from no file is sure to be in the host's tables once it has been written.
        let tables = File::open("/proc/self/pagemap").ok().filter(|_| !self.is_shared(run.start));
        for start in (run.start.0..run.end.0).step_by(BATCH as usize).map(Address) {
            let batch = start..run.end.min(start + BATCH);
            self.files.overlapping(&batch).try_for_each(|(file, _)| self.populate(file, &batch))?;
            let in_use = tables.as_ref().and_then(|tables| self.pages_in_use(tables, &batch).ok());
            for (index, page) in (start.0..batch.end.0).step_by(PAGE_SIZE as usize).map(Address).enumerate() {
                if in_use.as_ref().is_none_or(|in_use| in_use[index]) || self.files.contains_key(&page) {
                    // SAFETY: the host lets the run be read, and its files reach as far as it does.
                    let bytes = unsafe { &*self.base().add(page.0 as usize).cast::<[u8; PAGE_SIZE as usize]>() };
                    if *bytes != [0; PAGE_SIZE as usize] {
                        visit(page, bytes);
                    }
                }
            }
        }
        Ok(())
    }

    /// Has the host read in the pages of a `file` that are in the `batch`, so that it reports what would raise `SIGBUS`.
    fn populate(&self, file: &Range<Address>, batch: &Range<Address>) -> io::Result<()> {
        let (start, length) = self.on_host(&(file.start.max(batch.start)..file.end.min(batch.end)));
        // SAFETY: the pages lie in our range, and this advice changes nothing in them.
        let has_failed = unsafe { libc::madvise(start, length, libc::MADV_POPULATE_READ) } != 0;
        // Linux before 5.14 does not know the advice.
        has_failed
            .then(io::Error::last_os_error)
            .filter(|it| it.raw_os_error() == Some(libc::EFAULT))
            .map_or(Ok(()), Err)
    }

    fn pages_in_use(&self, tables: &File, batch: &Range<Address>) -> io::Result<Vec<bool>> {
        let host_page = rustix::param::page_size() as u64;
        let mut entries = vec![[0; 8]; ((batch.end - batch.start) / host_page) as usize];
        let first = (self.base().addr() as u64 + batch.start.0) / host_page;
        tables.read_exact_at(entries.as_flattened_mut(), first * 8)?;
        let is_in_use = |entries: &[[u8; 8]]| entries.iter().any(|&entry| u64::from_ne_bytes(entry) & IN_USE != 0);
        Ok(entries.chunks((PAGE_SIZE / host_page) as usize).map(is_in_use).collect())
    }
}
