//! The guest's memory as `/proc` shows it.
//!
//! Every page that allows any access counts as resident, as it does for `mincore`. What the host really holds depends on
//! the engine and on wrong paths.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::ops::Range;

use crate::Address;
use crate::linux::kernel::Kernel;
use crate::linux::mm::address_space::Source;
use crate::memory::{PAGE_SIZE, Protection};

/// One line of `maps`.
struct Area<'a> {
    pages: Range<Address>,
    protection: Protection,
    source: Option<&'a Source>,
    is_shared: bool,
    /// The area's name if it has no file.
    label: &'static str,
}

impl Area<'_> {
    fn size(&self) -> u64 {
        self.pages.end - self.pages.start
    }

    fn resident(&self) -> u64 {
        if self.protection.is_empty() { 0 } else { self.size() }
    }

    fn line(&self) -> String {
        let [read, write, execute] = [(Protection::READ, 'r'), (Protection::WRITE, 'w'), (Protection::EXECUTE, 'x')]
            .map(|(bit, letter)| if self.protection.contains(bit) { letter } else { '-' });
        let sharing = if self.is_shared { 's' } else { 'p' };
        let offset = self.source.map_or(0, |source| self.pages.start - source.origin);
        let name = self.source.map_or(self.label.into(), |source| source.path.to_string_lossy());
        let [from, to] = [self.pages.start.0, self.pages.end.0];
        format!("{from:08x}-{to:08x} {read}{write}{execute}{sharing} {offset:08x} 00:00 0 {name}\n")
    }
}

/// The bytes of memory, by kind.
#[derive(Default)]
pub struct Usage {
    pub mapped: u64,
    /// The resident bytes that are private and come from no file.
    pub anonymous: u64,
    /// The resident bytes that come from files.
    pub files: u64,
    /// The resident bytes that are shared and come from no file.
    pub shared: u64,
    /// The bytes that are private and writable, besides the stack.
    pub data: u64,
    pub stack: u64,
    /// The bytes of the program's code.
    pub code: u64,
    /// The bytes of the libraries' code.
    pub libraries: u64,
}

impl Usage {
    pub fn resident(&self) -> u64 {
        self.anonymous + self.files + self.shared
    }
}

impl Kernel {
    /// The text of `maps`.
    pub(super) fn maps_text(&self) -> String {
        self.areas().iter().map(Area::line).collect()
    }

    /// The text of `smaps`.
    pub(super) fn smaps_text(&self) -> String {
        let mut text = String::new();
        for area in self.areas() {
            text += &area.line();
            let sizes = [("Size:", area.size()), ("KernelPageSize:", PAGE_SIZE), ("MMUPageSize:", PAGE_SIZE)];
            for (label, bytes) in sizes.into_iter().chain([("Rss:", area.resident()), ("Pss:", area.resident())]) {
                _ = writeln!(text, "{label:<16}{:8} kB", bytes >> 10);
            }
        }
        text
    }

    /// The text of `statm`.
    pub(super) fn statm_text(&self) -> String {
        let usage = self.usage();
        let [size, resident, shared, code, data] =
            [usage.mapped, usage.resident(), usage.files + usage.shared, usage.code, usage.data + usage.stack]
                .map(|bytes| bytes / PAGE_SIZE);
        format!("{size} {resident} {shared} {code} 0 {data} 0\n")
    }

    pub(super) fn usage(&self) -> Usage {
        let mut usage = Usage::default();
        for area in self.areas() {
            usage.mapped += area.size();
            match area.source {
                Some(_) => usage.files += area.resident(),
                None if area.is_shared => usage.shared += area.resident(),
                None => usage.anonymous += area.resident(),
            }
            if self.space.stack.contains(&area.pages.start) {
                usage.stack += area.size();
            } else if area.protection.contains(Protection::WRITE) {
                usage.data += if area.is_shared { 0 } else { area.size() };
            } else if area.protection.contains(Protection::EXECUTE) {
                *if self.is_of_program(&area) { &mut usage.code } else { &mut usage.libraries } += area.size();
            }
        }
        usage
    }

    /// The addresses from the program's first area with this `protection` to the end of its last.
    pub(super) fn program_extent(&self, protection: Protection) -> Range<Address> {
        let mut areas = self.areas();
        areas.retain(|area| self.is_of_program(area) && area.protection.contains(protection));
        let ends = areas.first().zip(areas.last());
        ends.map_or(Address(0)..Address(0), |(first, last)| first.pages.start..last.pages.end)
    }

    fn is_of_program(&self, area: &Area<'_>) -> bool {
        area.source.is_some_and(|source| source.path == self.space.executable)
    }

    fn areas(&self) -> Vec<Area<'_>> {
        let memory = &self.guest.memory;
        let labels = [("[stack]", &self.space.stack), ("[heap]", &self.space.heap)];
        let mut areas = Vec::new();
        for (run, protection) in self.space.runs(memory, &(Address(0)..Address(memory.size()))) {
            let files = self.space.sources.overlapping(&run).map(|(pages, _)| pages);
            let named = files.chain(labels.map(|(_, pages)| pages));
            let edges = named.filter(|pages| !pages.is_empty()).flat_map(|pages| [pages.start, pages.end]);
            let edges = edges.map(|edge| Address(edge.0.next_multiple_of(PAGE_SIZE))).filter(|edge| run.contains(edge));
            let edges: BTreeSet<_> = edges.chain([run.start, run.end]).collect();
            for (&start, &end) in edges.iter().zip(edges.iter().skip(1)) {
                areas.push(Area {
                    pages: start..end,
                    protection,
                    source: self.space.sources.get(&start),
                    is_shared: memory.is_shared(start),
                    label: labels.iter().find(|(_, pages)| pages.contains(&start)).map_or("", |(label, _)| label),
                });
            }
        }
        areas
    }
}
