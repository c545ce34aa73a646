//! A set of caches, as one Active Memory simulator.
//!
//! A block's state has a bit for each kind of reference. It is set only while such a reference would change no cache:
//! under LRU, while the line is the most recently used of its set, under FIFO and random replacement while it is there, and
//! under the other policies while it has had the latest hit in its set and no fill has followed. Where
//! dirty lines matter, a store must also find its line dirty.
//!
//! If all the first-level caches are LRU caches with one line that allocate on a store, a filter with the fewest of
//! their sets passes on the same references, and the states are not used.

use std::sync::Arc;

use super::index::HashedSets;
use super::level::{Access, Level};
use super::miss_analysis::MissAnalysis;
use super::plain;
use super::request::{BlockStates, Request};
use super::sets::Sets;
use super::stack::LruStack;
use super::{Cache, CacheSetup, CacheStatistics, Role};
use crate::active::{Filter, Kind, Reference, References, Simulator, States, Symbols};
use crate::machine::Policy;

const LOAD: u8 = 1 << Kind::Load as u8;
const STORE: u8 = 1 << Kind::Store as u8;
const FETCH: u8 = 1 << Kind::Fetch as u8;

/// The most blocks in a line for which it pays to keep their states. Beyond that, each reference calls the handler.
const MAX_BLOCKS: u64 = 256;

pub(crate) struct Caches {
    setup: CacheSetup,
    block_size: u64,
    filter: Option<Filter>,
    /// The first level for data, and the first level for instructions.
    sides: [Side; 2],
    lower: LowerLevels,
    /// Where each cache of the setup is simulated.
    slots: Vec<CacheSlot>,
    references: References,
}

/// The caches behind the first level.
#[derive(Default)]
struct LowerLevels {
    second: Vec<Level>,
    third: Vec<Level>,
    /// The misses and write-backs that the second level has served. Stores that were written through are not among them.
    passed_on: u64,
    /// A buffer for the accesses that a batch passes on.
    listed: Vec<u64>,
}

/// The first-level caches and TLBs that see the same references.
#[derive(Default)]
struct Side {
    /// The block of the latest fetch that was served. Without states, that is the latest of all.
    latest_fetch: Option<u64>,
    /// The state bits of this side's kinds of reference, or 0 if it keeps no states.
    bits: u8,
    /// The side's shortest line, or 0 if it has no cache. All the blocks in such a line have the same bits.
    line: u64,
    /// The side's only stack, if it has nothing else and keeps no states. That is common enough for a fast path.
    lone: Option<LruStack>,
    /// The LRU stacks, by line and then by sets.
    stacks: Vec<LruStack>,
    levels: Vec<Level>,
    /// Which of `levels` has the second level behind it.
    leader: Option<usize>,
}

#[derive(Clone, Copy)]
enum CacheSlot {
    LruStack(usize),
    Level(usize),
    Second(usize),
    Third(usize),
}

impl Caches {
    /// The empty caches of `setup`, which must have been checked.
    pub fn new(setup: &CacheSetup) -> Self {
        let first_level = || setup.caches.iter().filter(|cache| !cache.role.is_lower());
        let block_size = first_level().map(|cache| cache.line).min().expect("a setup has a first level");
        let frames = |fetches| {
            first_level()
                .filter(|cache| cache.role.serves_fetches() == fetches)
                .map(|cache| cache.sets)
                .min()
                .unwrap_or(0)
        };
        let first_stores = (0..setup.caches.len())
            .any(|index| setup.caches[index].role == Role::Data && setup.counts_writebacks(index));
        let filters = !setup.causes && first_level().all(|cache| cache.is_plain() && cache.line == block_size);
        let mut this = Self {
            setup: setup.clone(),
            block_size,
            filter: filters.then(|| Filter { data_frames: frames(false), fetch_frames: frames(true), first_stores }),
            sides: Default::default(),
            lower: LowerLevels::default(),
            slots: vec![CacheSlot::LruStack(0); setup.caches.len()],
            references: References::default(),
        };
        this.build_side(setup, Role::Data, LOAD | STORE);
        this.build_side(setup, Role::Instruction, FETCH);
        let bits = if setup.stores_reach_second_level() { this.sides[0].bits & STORE } else { 0 };
        for (index, cache) in setup.caches.iter().enumerate() {
            if cache.role == Role::Second {
                this.slots[index] = CacheSlot::Second(this.lower.second.len());
                this.lower.second.push(this.level(index, cache, bits));
            } else if cache.role == Role::Third {
                this.slots[index] = CacheSlot::Third(this.lower.third.len());
                this.lower.third.push(this.level(index, cache, 0));
            }
        }
        this
    }

    /// Whether the caches can run on [a thread of their own](super::threaded), and that would take more work off the
    /// guest's thread than it adds.
    pub fn suit_own_thread(&self) -> bool {
        let is_trivial = matches!(&self.setup.caches[..], [only] if only.ways == 1);
        self.filter.is_some() && !self.setup.attributes_misses() && !is_trivial
    }

    #[inline(always)]
    pub(super) fn poll(&mut self, request: &Request, states: &mut impl BlockStates) {
        let side = &mut self.sides[usize::from(request.kind == Kind::Fetch)];
        match (&mut side.lone, request.kind) {
            (Some(stack), _) => _ = stack.touch(request.block),
            (None, Kind::Load) => self.serve::<{ Kind::Load as usize }>(request, states),
            (None, Kind::Store) => self.serve::<{ Kind::Store as usize }>(request, states),
            (None, Kind::Fetch) => self.serve::<{ Kind::Fetch as usize }>(request, states),
        }
    }

    /// Serves a `batch` of references that have passed the filter on the [fast path](plain), and tells whether the caches have one.
    pub(super) fn serve_plainly(&mut self, batch: &[u64]) -> bool {
        let [data, fetch] = self.sides.each_mut().map(|side| match &mut side.levels[..] {
            [level] if side.stacks.is_empty() && side.leader.is_some() => level.as_plain(),
            _ => None,
        });
        let LowerLevels { second, third, passed_on, listed } = &mut self.lower;
        let (Some(data), Some(fetch), [second], []) = (data, fetch, &mut second[..], &third[..]) else { return false };
        second.as_plain().map(|second| *passed_on += plain::serve(batch, [data, fetch], second, listed)).is_some()
    }

    /// The statistics of each cache, once the run has ended.
    pub fn finish(&mut self) -> Vec<CacheStatistics> {
        let (setup, References { instructions, loads, stores, .. }) = (&self.setup, self.references);
        let statistics = |(index, cache): (usize, &Cache)| {
            let accesses = match cache.role {
                Role::Second => self.lower.passed_on + if setup.stores_reach_second_level() { stores } else { 0 },
                Role::Third => self.lower.second[0].misses + self.lower.second[0].writebacks,
                role if role.serves_fetches() => instructions,
                _ => loads + stores,
            };
            let side = &mut self.sides[usize::from(cache.role.serves_fetches())];
            let level = match self.slots[index] {
                CacheSlot::LruStack(stack) => {
                    return CacheStatistics::new(
                        cache,
                        accesses,
                        side.lone.iter().chain(&side.stacks).nth(stack).expect("it was built").misses(cache.ways),
                    );
                }
                CacheSlot::Level(level) => &mut side.levels[level],
                CacheSlot::Second(level) => &mut self.lower.second[level],
                CacheSlot::Third(level) => &mut self.lower.third[level],
            };
            let mut statistics = CacheStatistics::new(cache, accesses, level.misses);
            statistics.writebacks = setup.counts_writebacks(index).then_some(level.writebacks);
            level.analysis.take().into_iter().for_each(|analysis| analysis.conclude(setup, &mut statistics));
            statistics
        };
        setup.caches.iter().enumerate().map(statistics).collect()
    }

    fn build_side(&mut self, setup: &CacheSetup, role: Role, bits: u8) {
        let fetches = role.serves_fetches();
        let mut caches: Vec<_> = setup.caches.iter().enumerate().collect();
        caches.retain(|(_, cache)| !cache.role.is_lower() && cache.role.serves_fetches() == fetches);
        let behind = setup.second_level().filter(|_| !fetches && setup.stores_reach_second_level());
        let longest = caches.iter().map(|&(_, cache)| cache).chain(behind).map(|cache| cache.line).max();
        // SRRIP promotes a line when fetch returns to it, so it must see each line that fetch has been to in between.
        let follows_fetch = fetches && caches.iter().any(|(_, cache)| cache.policy == Policy::Srrip);
        let keeps_states = !setup.causes
            && !follows_fetch
            && self.filter.is_none()
            && longest.is_some_and(|line| line / self.block_size <= MAX_BLOCKS);
        let mut side = Side { bits: if keeps_states { bits } else { 0 }, ..Side::default() };
        side.line = caches.iter().map(|(_, cache)| cache.line).min().unwrap_or(0);

        let stacks = |&(index, cache): &(usize, &Cache)| {
            let needs_details = setup.causes || setup.attributes_misses() || setup.counts_writebacks(index);
            cache.is_plain() && !HashedSets::suits(cache) && !needs_details && setup.leader(role) != Some(index)
        };
        let (mut stacked, alone): (Vec<_>, Vec<_>) = caches.into_iter().partition(stacks);
        stacked.sort_by_key(|(_, cache)| (cache.line, cache.sets, cache.ways));
        let families: Vec<_> = stacked.chunk_by(|(_, a), (_, b)| (a.line, a.sets) == (b.line, b.sets)).collect();
        for family in &families {
            let (_, deepest) = family[family.len() - 1];
            let next_line = families.partition_point(|other| other[0].1.line <= deepest.line);
            family.iter().for_each(|&(index, _)| self.slots[index] = CacheSlot::LruStack(side.stacks.len()));
            side.stacks.push(LruStack::new(deepest, side.bits, self.block_size, next_line));
        }
        for (index, cache) in alone {
            side.leader = side.leader.or((setup.leader(role) == Some(index)).then_some(side.levels.len()));
            self.slots[index] = CacheSlot::Level(side.levels.len());
            side.levels.push(self.level(index, cache, side.bits));
        }
        if side.stacks.len() == 1 && side.levels.is_empty() && side.bits == 0 {
            side.lone = side.stacks.pop();
        }
        self.sides[usize::from(fetches)] = side;
    }

    fn level(&self, index: usize, cache: &Cache, bits: u8) -> Level {
        let (setup, sets) = (&self.setup, Sets::new(cache, bits, self.block_size));
        Level::new(cache, sets, setup.counts_writebacks(index), setup.seed, MissAnalysis::new(cache, setup))
    }

    /// Serves a reference in all the caches of its side. Each kind of reference gets a copy of its own, without the
    /// tests for the other kinds.
    #[inline(never)]
    fn serve<const KIND: usize>(&mut self, reference: &Request, states: &mut impl BlockStates) {
        let side = &mut self.sides[usize::from(Kind::ALL[KIND] == Kind::Fetch)];
        let (line, mut bits, mut index) = (side.line, side.bits, 0);
        while let Some(stack) = side.stacks.get_mut(index) {
            index = match stack.touch(reference.block) {
                Some(displaced) => {
                    stack.sets.reset_state(displaced, states);
                    index + 1
                }
                None => stack.next_line,
            };
        }
        bits &= self.serve_levels(Kind::ALL[KIND], reference, states);
        if bits != 0 {
            states.update_range(reference.block & !(line - 1), line, |state| state | bits);
        }
    }

    /// Serves a reference in the caches that are not stacked. Returns the bits that they allow its block.
    #[inline(always)]
    fn serve_levels(&mut self, kind: Kind, reference: &Request, states: &mut impl BlockStates) -> u8 {
        let (side, is_store) = (&mut self.sides[usize::from(kind == Kind::Fetch)], kind == Kind::Store);
        let mut allowed = LOAD | STORE | FETCH;
        let follows = match kind {
            Kind::Fetch => side.latest_fetch.replace(reference.block).filter(|_| side.bits == 0),
            _ => (reference.block > reference.address).then(|| reference.block - 1),
        };
        let access = Access { address: reference.block, is_store, follows };
        for (index, level) in side.levels.iter_mut().enumerate() {
            let effect = level.access(access, reference, states);
            allowed &= u8::from(effect.is_present) * (LOAD | FETCH) + u8::from(effect.is_writable) * STORE;
            if side.leader != Some(index) {
                continue;
            }
            let is_written_through = is_store && level.writes_through;
            // Only a store shows that its line in the second level is dirty.
            allowed &= if level.writes_through && !is_store { !STORE } else { !0 };
            if is_written_through || effect.missed {
                self.lower.passed_on += u64::from(!is_written_through) + u64::from(effect.written_back.is_some());
                let passed_on = if is_written_through { access } else { Access::fill(reference.block) };
                let is_settled = self.lower.access(passed_on, reference, states);
                allowed &= if is_written_through && !is_settled { !STORE } else { !0 };
                if let Some(victim) = effect.written_back {
                    self.lower.access(Access::write_back(victim), reference, states);
                }
            }
        }
        allowed
    }
}

impl LowerLevels {
    /// Reads or writes a line in each second level, and passes on what the first of them misses and evicts. Tells
    /// whether the same access would now change none of them.
    #[inline(always)]
    fn access(&mut self, access: Access, cause: &Request, states: &mut impl BlockStates) -> bool {
        let mut is_settled = true;
        for (index, second) in self.second.iter_mut().enumerate() {
            let effect = second.access(access, cause, states);
            is_settled &= effect.is_present;
            for third in self.third.iter_mut().filter(|_| index == 0 && effect.missed) {
                third.access(Access::fill(access.address), cause, states);
                if let Some(victim) = effect.written_back {
                    third.access(Access::write_back(victim), cause, states);
                }
            }
        }
        is_settled
    }
}

impl Simulator for Caches {
    fn block_size(&self) -> u64 {
        self.block_size
    }

    fn needs(&self, state: u8, kind: Kind) -> bool {
        let side = &self.sides[usize::from(kind == Kind::Fetch)];
        side.line != 0 && state & side.bits & 1 << kind as u8 == 0
    }

    fn filter(&self) -> Option<Filter> {
        self.filter
    }

    #[inline(always)]
    fn handle(&mut self, reference: Reference, states: &mut States) {
        self.poll(&reference.into(), states);
    }

    fn exit(&mut self, references: References, _: &States) {
        self.references = references;
    }

    fn wants_symbols(&self) -> bool {
        self.setup.attributes_misses()
    }

    fn symbols(&mut self, symbols: Arc<dyn Symbols>) {
        let levels = self
            .sides
            .iter_mut()
            .flat_map(|side| &mut side.levels)
            .chain(&mut self.lower.second)
            .chain(&mut self.lower.third);
        levels
            .filter_map(|level| level.analysis.as_mut())
            .for_each(|analysis| analysis.switch_symbols(Some(symbols.clone())));
    }
}
