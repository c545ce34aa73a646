//! Divides memory into what a core file must hold, and what it can do without: long runs of zeros, and large mapped files.

use std::collections::HashSet;
use std::fmt::Write as _;
use std::fs;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rangemap::RangeMap;

use crate::Address;
use crate::memory::{Memory, PAGE_SIZE, Protection};

/// The fewest zeros that are worth an area of their own.
const LONG_RUN: u64 = 64 << 10;
/// The most bytes that `gcore` is to copy from long runs of zeros. The shortest runs are kept first.
const MOST_ZEROS: u64 = 16 << 20;
/// The size of the largest mapping that is copied although its file has the same bytes.
const LARGEST_COPY: u64 = 16 << 20;

/// A mapped file that still exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Backing<'a> {
    pub path: &'a Path,
    /// The address at which the file's first byte would lie.
    pub origin: Address,
    inode: u64,
}

/// Readable memory of one kind.
pub(super) struct Area<'a> {
    pub addresses: Range<Address>,
    pub protection: Protection,
    pub backing: Option<Backing<'a>>,
    pub contents: Contents,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Contents {
    Data,
    Zeros,
    /// The zeros below all that a stack has used.
    UnusedStack,
    /// The bytes of a large file.
    InFile,
}

/// The areas of `memory` in ascending order. `frames` are addresses on the threads' stacks.
pub(super) fn survey<'a>(
    memory: &mut Memory,
    files: &[(Range<Address>, &'a Path, Address)],
    frames: &[Address],
) -> Vec<Area<'a>> {
    let backing = |&(ref pages, path, origin): &(Range<Address>, &'a Path, Address)| {
        Some((pages.clone(), Backing { path, origin, inode: fs::metadata(path).ok()?.ino() }))
    };
    let backings: RangeMap<_, _> = files.iter().filter_map(backing).collect();
    let mut areas = Vec::new();
    for (run, protection) in memory.runs(&(Address(0)..Address(memory.size()))) {
        if protection.is_empty() {
            continue;
        }
        let is_as_in_file = memory.is_shared(run.start) || !protection.contains(Protection::WRITE);
        for (pages, &backing) in backings.overlapping(&run) {
            let addresses = pages.start.max(run.start)..pages.end.min(run.end);
            let contents =
                if is_as_in_file && size(&addresses) > LARGEST_COPY { Contents::InFile } else { Contents::Data };
            areas.push(Area { addresses, protection, backing: Some(backing), contents });
        }
        for anonymous in backings.gaps(&run) {
            let parts = split_at_zeros(memory, &anonymous, frames).into_iter();
            areas.extend(parts.map(|(addresses, contents)| Area { addresses, protection, backing: None, contents }));
        }
    }
    areas.sort_by_key(|area| area.addresses.start);
    areas
}

/// The text of `smaps` for gdb's `gcore`, which copies each area byte by byte unless that has the flag `dd`.
pub(super) fn smaps(areas: &[Area<'_>]) -> String {
    let mut runs: Vec<_> = areas.iter().filter(|area| area.contents == Contents::Zeros).collect();
    runs.sort_by_key(|area| area.size());
    let mut room = MOST_ZEROS;
    let fits = |area: &&Area<'_>| room.checked_sub(area.size()).map(|left| room = left).is_some();
    let kept: HashSet<_> = runs.into_iter().take_while(fits).map(|area| area.addresses.start).collect();
    areas
        .iter()
        .map(|area| area.entry(area.contents == Contents::Data || kept.contains(&area.addresses.start)))
        .collect()
}

/// Divides anonymous memory into long runs of zeros and the rest.
fn split_at_zeros(memory: &mut Memory, range: &Range<Address>, frames: &[Address]) -> Vec<(Range<Address>, Contents)> {
    let mut used = Vec::new();
    let pages = Address(range.start.0.next_multiple_of(PAGE_SIZE))..range.end.align_down(PAGE_SIZE);
    if size(range) < LONG_RUN || memory.visit_pages(&pages, &mut |page, _| used.push(page)).is_err() {
        return vec![(range.clone(), Contents::Data)];
    }
    // A frame's page is needed even if it holds only zeros.
    let stack: Vec<_> =
        frames.iter().filter(|frame| pages.contains(frame)).map(|frame| frame.align_down(PAGE_SIZE)).collect();
    used.extend(&stack);
    used.sort();
    used.dedup();

    let mut parts = Vec::new();
    let mut start = range.start;
    let mut zeros_start = pages.start;
    for page in used.into_iter().chain([pages.end]) {
        if page - zeros_start >= LONG_RUN {
            let is_below_stack = zeros_start == pages.start && !stack.is_empty();
            parts.push((start..zeros_start, Contents::Data));
            parts.push((zeros_start..page, if is_below_stack { Contents::UnusedStack } else { Contents::Zeros }));
            start = page;
        }
        zeros_start = page + PAGE_SIZE;
    }
    parts.push((start..range.end, Contents::Data));
    parts.retain(|(part, _)| !part.is_empty());
    parts
}

impl Area<'_> {
    pub fn size(&self) -> u64 {
        size(&self.addresses)
    }

    /// The lines of `smaps` for this area.
    fn entry(&self, is_copied: bool) -> String {
        let Range { start, end } = self.addresses;
        let [write, execute] = [(Protection::WRITE, 'w'), (Protection::EXECUTE, 'x')]
            .map(|(bit, letter)| if self.protection.contains(bit) { letter } else { '-' });
        let mut entry = format!("{:08x}-{:08x} r{write}{execute}p ", start.0, end.0);
        _ = match self.backing {
            Some(Backing { path, origin, inode }) => {
                let name = path.to_string_lossy().replace('\n', "\\012");
                writeln!(entry, "{:08x} 00:00 {inode} {name}", start - origin)
            }
            None => writeln!(entry, "00000000 00:00 0"),
        };
        if !is_copied {
            // gdb heeds the flags only where anonymous pages are counted, and by default takes only areas that have some.
            _ = writeln!(entry, "Anonymous: {} kB\nVmFlags: dd", self.size() >> 10);
        }
        entry
    }
}

fn size(addresses: &Range<Address>) -> u64 {
    addresses.end - addresses.start
}
