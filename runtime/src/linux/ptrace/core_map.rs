//! Chooses the memory that goes into a core file.
//!
//! gdb's `gcore` copies every area of `/proc/PID/smaps` byte by byte, unless that has the flag `dd`. So the debugger's `smaps` cuts
//! long runs of zeros out of the mappings, and gives them that flag, as it does large mappings whose bytes a file holds.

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
/// The most bytes of a core file that are in long runs of zeros. The shortest runs are kept first.
const MOST_ZEROS: u64 = 16 << 20;
/// The size of the largest mapping that is copied although its file has the same bytes.
const LARGEST_COPY: u64 = 16 << 20;

/// A mapped file that still exists.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Backing<'a> {
    path: &'a Path,
    /// The address at which the file's first byte would lie.
    origin: Address,
    inode: u64,
}

#[derive(Clone)]
struct Area<'a> {
    addresses: Range<Address>,
    protection: Protection,
    backing: Option<Backing<'a>>,
    contents: Contents,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Contents {
    Copied,
    /// Zeros, which are copied if there is room.
    Zeros,
    Omitted,
}

/// The text of `smaps` for a debugger. Each of `files` has its addresses, its path, and the address of its first byte. `stacks`
/// has the top of each thread's stack.
pub(crate) fn core_map<'a>(
    memory: &mut Memory,
    files: impl Iterator<Item = (&'a Range<Address>, &'a Path, Address)>,
    stacks: &[Address],
) -> String {
    let backings: RangeMap<_, _> = files
        .filter_map(|(pages, path, origin)| {
            Some((pages.clone(), Backing { path, origin, inode: fs::metadata(path).ok()?.ino() }))
        })
        .collect();
    let mut areas = Vec::new();
    for (run, protection) in memory.runs(&(Address(0)..Address(memory.size()))) {
        if protection.is_empty() {
            continue;
        }
        let is_as_in_file = memory.is_shared(run.start) || !protection.contains(Protection::WRITE);
        for (pages, &backing) in backings.overlapping(&run) {
            let addresses = pages.start.max(run.start)..pages.end.min(run.end);
            let is_omitted = is_as_in_file && size(&addresses) > LARGEST_COPY;
            let contents = if is_omitted { Contents::Omitted } else { Contents::Copied };
            areas.push(Area { addresses, protection, backing: Some(backing), contents });
        }
        for anonymous in backings.gaps(&run) {
            let parts = split_at_zeros(memory, &anonymous, stacks).into_iter();
            areas.extend(parts.map(|(addresses, contents)| Area { addresses, protection, backing: None, contents }));
        }
    }

    areas.sort_by_key(|area| size(&area.addresses));
    let mut zeros = 0;
    for area in areas.iter_mut().filter(|area| area.contents == Contents::Zeros) {
        zeros += size(&area.addresses);
        area.contents = if zeros <= MOST_ZEROS { Contents::Copied } else { Contents::Omitted };
    }
    areas.sort_by_key(|area| area.addresses.start);
    areas.iter().map(Area::entry).collect()
}

/// Divides anonymous memory into long runs of zeros and the rest. The zeros that a stack has never reached are of no use.
fn split_at_zeros(memory: &mut Memory, range: &Range<Address>, stacks: &[Address]) -> Vec<(Range<Address>, Contents)> {
    let mut used = Vec::new();
    let pages = Address(range.start.0.next_multiple_of(PAGE_SIZE))..range.end.align_down(PAGE_SIZE);
    if size(range) < LONG_RUN || memory.visit_pages(&pages, &mut |page, _| used.push(page)).is_err() {
        return vec![(range.clone(), Contents::Copied)];
    }
    // A stack pointer's page is needed even if it holds only zeros.
    let tops: Vec<_> = stacks.iter().filter(|top| pages.contains(top)).map(|top| top.align_down(PAGE_SIZE)).collect();
    used.extend(&tops);
    used.sort();
    used.dedup();

    let mut parts = Vec::new();
    let mut start = range.start;
    let mut zeros_start = pages.start;
    for page in used.into_iter().chain([pages.end]) {
        if page - zeros_start >= LONG_RUN {
            let is_below_stack = zeros_start == pages.start && !tops.is_empty();
            parts.push((start..zeros_start, Contents::Copied));
            parts.push((zeros_start..page, if is_below_stack { Contents::Omitted } else { Contents::Zeros }));
            start = page;
        }
        zeros_start = page + PAGE_SIZE;
    }
    parts.push((start..range.end, Contents::Copied));
    parts.retain(|(part, _)| !part.is_empty());
    parts
}

impl Area<'_> {
    fn entry(&self) -> String {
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
        if self.contents == Contents::Omitted {
            // gdb heeds the flags only where anonymous pages are counted, and by default takes only areas that have some.
            _ = writeln!(entry, "Anonymous: {} kB\nVmFlags: dd", size(&self.addresses) >> 10);
        }
        entry
    }
}

fn size(addresses: &Range<Address>) -> u64 {
    addresses.end - addresses.start
}
