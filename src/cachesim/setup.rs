//! The caches of one run, and what to find out about them.

use super::spec::{Cache, CacheError, MAX_CACHES, Role};

/// The most lines in all the caches of a run. Each takes eight bytes of the host. A cache with very many ways, or whose
/// misses are classified, also has hash tables that grow with the lines that the guest touches.
const MAX_LINES: u64 = 1 << 28;

/// The caches to simulate, and what to find out about them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CacheSetup {
    /// The caches. Each sees the same references, and none affects another, except that each [`Role::Second`] is behind
    /// the first data cache and the first instruction cache, and each [`Role::Third`] behind the first of those.
    pub caches: Vec<Cache>,
    /// Whether to count the write-backs of every data cache. Write-backs into and out of a lower level are always
    /// counted.
    pub writebacks: bool,
    /// Whether to split misses into their [`Causes`](super::Causes). Every reference then calls the handler.
    pub causes: bool,
    /// Whether to fill in [`CacheStatistics::by_function`](super::CacheStatistics::by_function).
    pub by_function: bool,
    /// Whether to fill in [`CacheStatistics::by_instruction`](super::CacheStatistics::by_instruction).
    pub by_instruction: bool,
    /// Whether to fill in [`CacheStatistics::by_data`](super::CacheStatistics::by_data).
    pub by_data: bool,
    /// The seed from which each cache with random replacement draws its victims.
    pub seed: u64,
}

impl CacheSetup {
    /// A setup that counts the misses of `caches`, and nothing more.
    pub fn new(caches: Vec<Cache>) -> Self {
        Self { caches, ..Self::default() }
    }

    pub(crate) fn check(&self) -> Result<(), CacheError> {
        let refuse = |cause: String| Err(CacheError(cause));
        let leaders = [Role::Data, Role::Instruction].map(|role| self.leader(role).map(|index| &self.caches[index]));
        for second in self.second_level() {
            match leaders.into_iter().flatten().max_by_key(|first| first.line) {
                None => {
                    return refuse(format!("the second level {second} needs a data or instruction cache before it"));
                }
                Some(first) if first.line > second.line => {
                    return refuse(format!("the LINE of the second level {second} must be at least that of {first}"));
                }
                Some(_) => {}
            }
        }
        for third in self.caches.iter().filter(|cache| cache.role == Role::Third) {
            match self.second_level().next() {
                None => return refuse(format!("the third level {third} needs a second level before it")),
                Some(second) if second.line > third.line => {
                    return refuse(format!("the LINE of the third level {third} must be at least that of {second}"));
                }
                Some(_) => {}
            }
        }
        match (self.caches.len(), self.caches.iter().map(Cache::lines).sum()) {
            (0, _) => refuse("there is no cache to simulate".into()),
            (count, _) if count > MAX_CACHES => refuse(format!("{count} caches are more than {MAX_CACHES}")),
            (_, lines @ MAX_LINES..) => {
                refuse(format!("the caches have {lines} lines, and must have fewer than {MAX_LINES}"))
            }
            _ => Ok(()),
        }
    }

    /// The bytes of the host that the caches' lines take.
    pub(crate) fn table_size(&self) -> u64 {
        8 * self.caches.iter().map(Cache::lines).sum::<u64>()
    }

    pub(super) fn second_level(&self) -> impl Iterator<Item = &Cache> {
        self.caches.iter().filter(|cache| cache.role == Role::Second)
    }

    /// The position of the cache in this role that has a second level behind it.
    pub(super) fn leader(&self, role: Role) -> Option<usize> {
        self.second_level().next().and(self.caches.iter().position(|cache| cache.role == role))
    }

    pub(super) fn stores_reach_second_level(&self) -> bool {
        self.leader(Role::Data).is_some_and(|index| self.caches[index].writes_through)
    }

    pub(super) fn counts_writebacks(&self, index: usize) -> bool {
        match &self.caches[index] {
            Cache { role: Role::Data, writes_through: false, .. } => {
                self.writebacks || self.leader(Role::Data) == Some(index)
            }
            cache => cache.role.is_lower(),
        }
    }

    pub(super) fn attributes_misses(&self) -> bool {
        self.by_function || self.by_instruction || self.by_data
    }
}
