//! One cache by itself, with any policy, and with its dirty lines.

use std::mem;

use resparc_uarch::{Lcg, Replacement};

use super::index::HashedSets;
use super::miss_analysis::MissAnalysis;
use super::plain::{self, PlainLevel};
use super::request::{BlockStates, Request};
use super::sets::{Change, DIRTY, Sets, VALID};
use super::spec::Cache;
use crate::machine::Policy;

pub(super) struct Level {
    /// The cache's lines. Under LRU a set is in order of use, and under FIFO of arrival, newest first. Other victims
    /// are replaced in place.
    sets: Sets,
    /// The hash tables that hold the lines in place of `sets`, if the cache has very many ways.
    index: Option<Box<HashedSets>>,
    policy: Policy,
    rng: Lcg,
    module: Option<Box<PolicyModule>>,
    pub writes_through: bool,
    /// What a store adds to a line's word: nothing, unless write-backs matter.
    dirty_bit: u64,
    pub misses: u64,
    pub writebacks: u64,
    pub analysis: Option<Box<MissAnalysis>>,
}

/// A replacement policy that keeps state of its own.
struct PolicyModule {
    policy: Box<dyn Replacement + Send>,
    /// The word of the line in each set that was hit last, or 0 if a fill has followed. Only a hit on that changes nothing.
    settled: Box<[u64]>,
}

/// What a cache is asked to do.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub address: u64,
    pub is_store: bool,
    /// The address that this goes on from: an earlier block of the same reference, or the previous fetch. If that lies in the same
    /// line, the two are one use of it.
    pub follows: Option<u64>,
}

impl Access {
    /// The read of a line that a cache above has missed.
    pub fn fill(address: u64) -> Self {
        Self { address, is_store: false, follows: None }
    }

    /// The write of a dirty line that a cache above has evicted.
    pub fn write_back(address: u64) -> Self {
        Self { address, is_store: true, follows: None }
    }
}

/// What an access to one cache means to the other caches and to the block states.
#[derive(Clone, Copy)]
pub(super) struct Effect {
    pub missed: bool,
    /// The address of the dirty line that the access evicted.
    pub written_back: Option<u64>,
    /// Whether the line is there now, and a load from it would change nothing.
    pub is_present: bool,
    /// Whether a store to the line would change nothing either.
    pub is_writable: bool,
}

impl Level {
    pub fn new(cache: &Cache, sets: Sets, counts_writebacks: bool, seed: u64, analysis: Option<MissAnalysis>) -> Self {
        Self {
            sets,
            index: HashedSets::suits(cache).then(|| HashedSets::new(cache).into()),
            policy: cache.policy,
            rng: Lcg(seed),
            module: cache.policy.module().map(|mut policy| {
                policy.start(cache.sets as usize, cache.ways as usize);
                Box::new(PolicyModule { policy, settled: vec![0; cache.sets as usize].into() })
            }),
            writes_through: cache.writes_through,
            dirty_bit: if counts_writebacks { DIRTY } else { 0 },
            misses: 0,
            writebacks: 0,
            analysis: analysis.map(Box::new),
        }
    }

    /// The parts of the cache, if it is LRU, writes back, has a usual number of ways, and counts nothing but its misses and write-backs.
    pub fn as_plain(&mut self) -> Option<PlainLevel<'_>> {
        let is_plain =
            self.policy == Policy::Lru && !self.writes_through && self.index.is_none() && self.analysis.is_none();
        let Self { sets, dirty_bit, misses, writebacks, .. } = self;
        (is_plain && plain::has_code_for(sets.ways())).then_some(PlainLevel {
            sets,
            dirty_bit: *dirty_bit,
            misses,
            writebacks,
        })
    }

    /// Reads or writes a line on behalf of `cause`.
    #[inline(always)]
    pub fn access(&mut self, access: Access, cause: &Request, states: &mut impl BlockStates) -> Effect {
        let Access { address, is_store, follows } = access;
        let is_repeated = follows.is_some_and(|earlier| earlier ^ address < self.sets.line());
        let (allocates, dirty_bit) = (!(is_store && self.writes_through), if is_store { self.dirty_bit } else { 0 });
        let (set, word) = self.sets.locate(address);
        let Change { was_there, line, victim, stale } = match (&mut self.index, &mut self.module) {
            (Some(index), _) => index.access(set, word, dirty_bit, allocates, &mut self.rng),
            (_, Some(module)) => module.access(&mut self.sets, address, dirty_bit, allocates, is_repeated),
            _ => self.search(address, dirty_bit, allocates),
        };
        let is_present = line != 0 && self.module.as_ref().is_none_or(|module| module.settled[set] == word);
        if stale != 0 {
            self.sets.reset_state(stale, states);
        }
        // A store that allocates nothing can miss again, in its next block of the same line.
        let missed = !was_there && !is_repeated;
        self.misses += u64::from(missed);
        self.writebacks += u64::from(victim & DIRTY != 0);
        if let Some(analysis) = &mut self.analysis {
            analysis.record(address >> self.sets.line().trailing_zeros(), allocates, missed, cause);
        }
        Effect {
            missed,
            written_back: (victim & DIRTY != 0).then_some(victim & !(VALID | DIRTY)),
            is_present,
            is_writable: is_present && line & DIRTY == self.dirty_bit,
        }
    }

    #[inline(always)]
    fn search(&mut self, address: u64, dirty_bit: u64, allocates: bool) -> Change {
        let (set, word) = self.sets.find(address);
        let found = set.iter().position(|&way| way & !DIRTY == word);
        let (line, victim, stale) = match (found, self.policy) {
            (Some(way @ 1..), Policy::Lru) => {
                let (line, top) = (set[way] | dirty_bit, set[0]);
                push(&mut set[..=way], line);
                (line, 0, top)
            }
            (Some(way), _) => {
                set[way] |= dirty_bit;
                (set[way], 0, 0)
            }
            (None, _) if !allocates => (0, 0, 0),
            (None, Policy::Random) => {
                let way = set.iter().position(|&way| way == 0).unwrap_or_else(|| self.rng.below(set.len()));
                let victim = mem::replace(&mut set[way], word | dirty_bit);
                (word | dirty_bit, victim, victim)
            }
            (None, policy) => {
                let (top, victim) = (set[0], push(set, word | dirty_bit));
                (word | dirty_bit, victim, if policy == Policy::Lru { top } else { victim })
            }
        };
        Change { was_there: found.is_some(), line, victim, stale }
    }
}

impl PolicyModule {
    #[inline(never)]
    fn access(&mut self, sets: &mut Sets, address: u64, dirty_bit: u64, allocates: bool, is_repeated: bool) -> Change {
        let (set, _) = sets.locate(address);
        let (ways, word) = sets.find(address);
        let settled = &mut self.settled[set];
        if let Some(way) = ways.iter().position(|&way| way & !DIRTY == word) {
            ways[way] |= dirty_bit;
            if is_repeated {
                return Change { was_there: true, line: ways[way], ..Change::default() };
            }
            self.policy.hit(set, way);
            let stale = Some(mem::replace(settled, word)).filter(|&other| other != word).unwrap_or(0);
            return Change { was_there: true, line: ways[way], victim: 0, stale };
        }
        if !allocates {
            return Change::default();
        }
        let way = ways.iter().position(|&way| way == 0).unwrap_or_else(|| self.policy.victim(set));
        self.policy.fill(set, way, word & !VALID);
        let victim = mem::replace(&mut ways[way], word | dirty_bit);
        Change { was_there: false, line: ways[way], victim, stale: mem::take(settled) }
    }
}

/// Puts `word` first among `ways`, and returns the last word, which drops out.
#[inline(always)]
fn push(ways: &mut [u64], word: u64) -> u64 {
    ways.iter_mut().fold(word, |word, way| mem::replace(way, word))
}
