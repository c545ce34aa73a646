//! The regions that exist or are being compiled: their side exits, and the guest code that they depend on.

use std::hash::Hasher;
use std::ops::{Index, Range};

use resparc_runtime::Address;
use resparc_runtime::memory::{Memory, PAGE_SIZE};
use rustc_hash::{FxHashMap, FxHasher};

use crate::backend::code_cache::Code;
use crate::region::exits::{RegionId, SideExit, SideExitId};
use crate::region::links::Entries;
use crate::region::plan::{Node, Tier};
use crate::region::rewrite::{Assembled, Landing};
use crate::region::stubs::KEY_SIZE;

struct RegionRecord {
    /// The guest code that the region was made from. The first block is its entry.
    blocks: Vec<Range<Address>>,
    /// The [`digest`] of those blocks when the region was planned.
    digest: u64,
    tier: Tier,
    /// The bytes of host code, once that is installed.
    size: usize,
    side_exits: Vec<SideExit>,
    faults: Vec<(u32, Landing)>,
    /// Whether an optimized region has been asked for in place of this one.
    is_superseded: bool,
    /// How often a guard has failed, or the host has faulted.
    restarts: u32,
    is_dropped: bool,
}

impl RegionRecord {
    fn new(blocks: Vec<Range<Address>>, tier: Tier) -> Self {
        let (side_exits, faults) = Default::default();
        Self {
            blocks,
            digest: 0,
            tier,
            size: 0,
            side_exits,
            faults,
            is_superseded: false,
            restarts: 0,
            is_dropped: false,
        }
    }

    /// About how many bytes the region takes in all, once it is installed.
    fn footprint(&self) -> usize {
        RECORD_SIZE + self.size + size_of_val(&self.side_exits[..]) + size_of_val(&self.faults[..])
    }
}

/// What the table knows of a guest address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RegionStatus {
    /// A region starts here.
    Entry(RegionId, Entries),
    /// A region that is being compiled starts here.
    Awaited,
    /// A region that is being compiled passes through here.
    Covered(RegionId),
}

/// Where a region's host code lies.
#[derive(Clone, Copy, Debug)]
pub struct InstalledRegion {
    /// The guest address at which the region is entered.
    pub entry: Address,
    /// The host address of the region's code.
    pub start: usize,
    /// The size of the region's code, in bytes.
    pub size: usize,
}

/// The most regions between two flushes. A dropped region keeps its number until the next flush, so this bounds the memory
/// of a guest that keeps rewriting its code.
const MAX_REGIONS: usize = 1 << 17;
const _: () = assert!(MAX_REGIONS <= SideExitId::REGIONS);

/// The most templates at once. A guest with more warm code leaves the rest to the interpreter until that is hot, where it would
/// otherwise flush them all again and again.
const MAX_TEMPLATES: usize = MAX_REGIONS / 2;

/// The bytes that templates and decoded code may take together. Decoded code has the first claim.
const TEMPLATE_MEMORY: usize = 108 << 20;
/// About how many bytes a region takes besides its code and its side exits: in this table, its links and Cranelift's module.
const RECORD_SIZE: usize = 700;

/// The bytes of dropped code that are put up with, and how many more for each byte that a flush would have compiled again.
const TOLERATED_WASTE: usize = 4 << 20;
const WASTE_PER_LIVE_BYTE: usize = 16;

#[derive(Default)]
pub(crate) struct RegionTable {
    regions: Vec<RegionRecord>,
    status: FxHashMap<Address, RegionStatus>,
    /// The installed templates. One stays when a region takes over its block.
    templates: FxHashMap<Address, (RegionId, Entries)>,
    by_page: FxHashMap<u64, Vec<RegionId>>,
    /// The installed regions, in the order of their host addresses.
    installed: Vec<(InstalledRegion, RegionId)>,
    /// The bytes of the installed code that is in use, and that has been dropped.
    live_bytes: usize,
    dropped_bytes: usize,
    /// The sum of the footprints of the installed templates.
    template_bytes: usize,
}

impl RegionTable {
    /// Whether the numbers of regions are used up, or nearly all code is waste.
    pub fn needs_flush(&self) -> bool {
        self.regions.len() >= MAX_REGIONS
            || self.dropped_bytes > TOLERATED_WASTE + WASTE_PER_LIVE_BYTE * self.live_bytes
    }

    /// Whether there is room for a template, in a code cache of this `capacity` and beside so many bytes of `decoded` code.
    #[inline]
    pub fn has_room_for_template(&self, capacity: usize, decoded: usize) -> bool {
        self.templates.len() < MAX_TEMPLATES
            && self.live_bytes < capacity / 2
            && self.template_bytes + decoded < TEMPLATE_MEMORY
    }

    #[inline]
    pub fn status(&self, pc: Address) -> Option<RegionStatus> {
        self.status.get(&pc).copied()
    }

    /// The ways into the installed region that starts at `pc`, or else into the block's template.
    #[inline]
    pub fn entries(&self, pc: Address) -> Option<Entries> {
        match self.status(pc) {
            Some(RegionStatus::Entry(_, entries)) => Some(entries),
            _ => self.templates.get(&pc).map(|&(_, entries)| entries),
        }
    }

    pub fn template(&self, pc: Address) -> Option<RegionId> {
        self.templates.get(&pc).map(|&(id, _)| id)
    }

    /// Whether a region of at least this `tier` starts at `pc`, or is being compiled for it.
    pub fn is_entry(&self, pc: Address, tier: Tier) -> bool {
        match self.status(pc) {
            Some(RegionStatus::Entry(id, _)) => {
                let region = &self.regions[id.0 as usize];
                tier == Tier::Baseline || region.tier == Tier::Optimized || region.is_superseded
            }
            Some(RegionStatus::Awaited) => tier == Tier::Baseline,
            Some(RegionStatus::Covered(_)) | None => false,
        }
    }

    /// Whether a baseline region starts at `pc`, for which no optimized one has been asked.
    pub fn can_optimize(&self, pc: Address) -> bool {
        matches!(self.status(pc), Some(RegionStatus::Entry(..))) && !self.is_entry(pc, Tier::Optimized)
    }

    /// The guest address at which a region is entered.
    pub fn entry_of(&self, id: RegionId) -> Address {
        self.regions[id.0 as usize].blocks[0].start
    }

    /// Numbers a region that is about to be compiled from `nodes`, of which the first is its entry.
    pub fn announce(&mut self, nodes: &[Node], tier: Tier, memory: &Memory) -> RegionId {
        let id = RegionId(self.regions.len() as u32);
        // A block that could not be decoded still depends on its first word.
        let blocks: Vec<_> = nodes.iter().map(|node| node.label.pc..node.end().max(node.label.pc + 4)).collect();
        for (block, node) in blocks.iter().zip(nodes) {
            // A function that was inlined at one call still needs a region for its others.
            if node.label.callers.is_empty() && tier == Tier::Baseline {
                self.status.entry(block.start).or_insert(RegionStatus::Covered(id));
            }
            for page in pages(block) {
                let regions = self.by_page.entry(page).or_default();
                regions.extend((regions.last() != Some(&id)).then_some(id));
            }
        }
        match self.status(blocks[0].start) {
            _ if tier == Tier::Template => {}
            Some(RegionStatus::Entry(baseline, _)) => self.regions[baseline.0 as usize].is_superseded = true,
            _ => _ = self.status.insert(blocks[0].start, RegionStatus::Awaited),
        }
        self.regions.push(RegionRecord { digest: digest(&blocks, memory), ..RegionRecord::new(blocks, tier) });
        id
    }

    /// Gives up a region that is being compiled, and returns the blocks that have waited for it.
    pub fn abandon(&mut self, id: RegionId) -> Vec<Address> {
        if self.is_dropped(id) {
            return Vec::new();
        }
        let entry = self.entry_of(id);
        match self.status(entry) {
            Some(RegionStatus::Entry(baseline, _)) => self.regions[baseline.0 as usize].is_superseded = false,
            _ => _ = self.status.remove(&entry),
        }
        let mut waiting = self.uncover(id);
        waiting.push(entry);
        self.discard(id);
        waiting
    }

    pub fn is_dropped(&self, id: RegionId) -> bool {
        self.regions[id.0 as usize].is_dropped
    }

    /// Takes in a region whose `code` lies in `size` bytes from `start`, in place of any other with its entry.
    pub fn install(&mut self, id: RegionId, side_exits: Vec<SideExit>, code: &mut Assembled, start: Code, size: usize) {
        let entry = self.entry_of(id);
        let region = &mut self.regions[id.0 as usize];
        region.side_exits = side_exits;
        region.size = size;
        self.live_bytes += region.size;
        region.faults = std::mem::take(&mut code.faults);
        let entries =
            Entries { checked: start.plus(KEY_SIZE), direct: start.plus(code.entry), onward: start.plus(code.onward) };
        if region.tier == Tier::Template {
            self.template_bytes += region.footprint();
            self.templates.insert(entry, (id, entries));
        } else if let Some(RegionStatus::Entry(replaced, _)) =
            self.status.insert(entry, RegionStatus::Entry(id, entries))
        {
            self.discard(replaced);
        }
        self.installed.push((InstalledRegion { entry, start: start.0, size }, id));
    }

    /// Counts a failed guard. Returns the blocks of its region, entry first, if that is the first failure beyond those `tolerated`.
    pub fn count_restart(&mut self, side_exit: SideExitId, tolerated: u32) -> Option<&[Range<Address>]> {
        let region = &mut self.regions[side_exit.region().0 as usize];
        region.restarts = region.restarts.saturating_add(1);
        (region.restarts == tolerated + 1).then_some(&region.blocks)
    }

    /// How often a guard of the region has failed.
    pub fn restarts(&self, id: RegionId) -> u32 {
        self.regions[id.0 as usize].restarts
    }

    /// Whether `memory` no longer holds the code that a region was made from.
    pub fn is_stale(&self, id: RegionId, memory: &Memory) -> bool {
        let region = &self.regions[id.0 as usize];
        region.digest != digest(&region.blocks, memory)
    }

    pub fn installed_regions(&self) -> impl Iterator<Item = InstalledRegion> {
        self.installed.iter().map(|&(installed, _)| installed)
    }

    /// Drops the regions that were made from any of `range`, and returns their entries.
    pub fn drop_overlapping(&mut self, range: &Range<Address>) -> Vec<Address> {
        let pages = pages(range);
        let nearby: Vec<RegionId> = if pages.end - pages.start > self.by_page.len() as u64 {
            self.by_page.iter().filter(|(page, _)| pages.contains(page)).flat_map(|(_, ids)| ids).copied().collect()
        } else {
            pages.filter_map(|page| self.by_page.get(&page)).flatten().copied().collect()
        };
        let mut entries = Vec::new();
        for id in nearby {
            let region = &mut self.regions[id.0 as usize];
            if region.blocks.iter().any(|block| block.start < range.end && range.start < block.end) {
                entries.push(region.blocks[0].start);
                match region.tier {
                    Tier::Template => _ = self.templates.remove(&region.blocks[0].start),
                    _ => _ = self.status.remove(&region.blocks[0].start),
                }
                self.discard(id);
            }
        }
        entries
    }

    /// The start of the region whose instruction at `fault` can fault, and what then happens.
    pub fn landing_of(&self, fault: Code) -> Option<(Code, Landing)> {
        let (code, id) =
            self.installed[self.installed.partition_point(|(code, _)| code.start <= fault.0).checked_sub(1)?];
        let faults = &self.regions[id.0 as usize].faults;
        let found = faults.binary_search_by_key(&(fault.0 - code.start), |&(offset, _)| offset as usize).ok()?;
        Some((Code(code.start), faults[found].1))
    }

    /// Frees all that is known of a region but its number.
    fn discard(&mut self, id: RegionId) {
        self.uncover(id);
        let dropped = RegionRecord { is_dropped: true, ..RegionRecord::new(Vec::new(), Tier::Baseline) };
        let region = std::mem::replace(&mut self.regions[id.0 as usize], dropped);
        self.live_bytes -= region.size;
        self.dropped_bytes += region.size;
        if region.tier == Tier::Template && region.size > 0 {
            self.template_bytes -= region.footprint();
        }
        for page in region.blocks.iter().flat_map(pages) {
            self.by_page.entry(page).or_default().retain(|&other| other != id);
        }
    }

    /// Lets the blocks that wait for a region ask for their own again, and returns them.
    pub fn uncover(&mut self, id: RegionId) -> Vec<Address> {
        let mut uncovered = Vec::new();
        for block in &self.regions[id.0 as usize].blocks {
            if self.status.get(&block.start) == Some(&RegionStatus::Covered(id)) {
                self.status.remove(&block.start);
                uncovered.push(block.start);
            }
        }
        uncovered
    }
}

impl Index<SideExitId> for RegionTable {
    type Output = SideExit;

    #[inline]
    fn index(&self, side_exit: SideExitId) -> &SideExit {
        &self.regions[side_exit.region().0 as usize].side_exits[side_exit.index()]
    }
}

/// A hash of those `blocks` that can change while their mapping stays.
fn digest(blocks: &[Range<Address>], memory: &Memory) -> u64 {
    let mut hasher = FxHasher::default();
    for block in blocks.iter().filter(|block| memory.is_volatile(block.start)) {
        hasher.write(memory.bytes(block.start, block.end - block.start).unwrap_or_default());
    }
    hasher.finish()
}

fn pages(range: &Range<Address>) -> Range<u64> {
    range.start.0 / PAGE_SIZE..range.end.0.div_ceil(PAGE_SIZE)
}
