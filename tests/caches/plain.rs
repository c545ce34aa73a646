//! A cache model that looks at every reference and knows no shortcut. It shares no code with the product's.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use resparc::cachesim::{Cache, CacheSetup, Role};
use resparc::machine::Policy;
use resparc_runtime::interpreter::Interpreter;
use resparc_runtime::memory::Access;
use resparc_runtime::{Address, MicroOps, Observer, RunLimit, System};

use crate::Stretch;

#[derive(Clone, Copy)]
pub struct Reference {
    pub access: Access,
    pub address: u64,
    pub size: u64,
    pub pc: u64,
}

/// What a cache has counted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub accesses: u64,
    pub misses: u64,
    pub writebacks: u64,
    /// The compulsory, capacity and conflict misses.
    pub causes: [u64; 3],
    pub by_instruction: BTreeMap<u64, u64>,
}

#[derive(Default)]
struct Recorder {
    references: Vec<Reference>,
    pc: u64,
    /// Where the references of a block transfer start.
    block: Option<usize>,
}

impl Observer for Recorder {
    fn fetch(&mut self, _: Address, pc: Address) {
        self.pc = pc.0;
        self.access(Access::Execute, pc, 4);
    }

    fn access(&mut self, access: Access, address: Address, size: u64) {
        self.references.push(Reference { access, address: address.0, size, pc: self.pc });
        if let Some(start) = self.block.take_if(|start| self.references.len() == *start + 8) {
            self.references[start..].sort_by_key(|reference| reference.address);
        }
    }

    fn micro_ops(&mut self, _: Address, _: Address, sequence: MicroOps) {
        self.block = matches!(sequence, MicroOps::BlockLoad | MicroOps::BlockStore).then_some(self.references.len());
    }
}

/// Every fetch, load and store of `stretch`.
pub fn references(stretch: &Stretch) -> Vec<Reference> {
    let mut interpreter = Interpreter { observer: Recorder::default() };
    let limit = RunLimit { stop: stretch.instructions, ..RunLimit::NEVER };
    assert_eq!(stretch.process().run(&mut interpreter, limit), None);
    interpreter.observer.references
}

/// The counts of each cache of `setup`.
pub fn simulate(setup: &CacheSetup, references: &[Reference]) -> Vec<Counts> {
    let mut models: Vec<_> = setup.caches.iter().map(|cache| Model::new(cache, setup)).collect();
    let first = |role| setup.caches.iter().position(|cache| cache.role() == role);
    let leaders = [first(Role::Data), first(Role::Instruction)];
    for &reference in references {
        let mut passed_on = Vec::new();
        for (index, model) in models.iter_mut().enumerate() {
            let roles = match reference.access {
                Access::Execute => [Role::Instruction, Role::InstructionTlb],
                _ => [Role::Data, Role::DataTlb],
            };
            if roles.contains(&model.cache.role()) {
                let traffic = model.serve(reference);
                passed_on.extend(traffic.into_iter().filter(|_| leaders.contains(&Some(index))));
            }
        }
        for role in [Role::Second, Role::Third] {
            let level = models.iter_mut().filter(|model| model.cache.role() == role);
            let traffic: Vec<Vec<_>> =
                level.map(|model| passed_on.iter().flat_map(|&reference| model.serve(reference)).collect()).collect();
            passed_on = traffic.into_iter().next().unwrap_or_default();
        }
    }
    models.into_iter().map(|model| model.counts).collect()
}

struct Line {
    number: u64,
    is_dirty: bool,
    arrived: u64,
    used: u64,
    /// Under SRRIP, how far off the next use is predicted to be.
    interval: u8,
}

struct Model {
    cache: Cache,
    sets: Vec<Vec<Line>>,
    clock: u64,
    rng: u64,
    /// If misses are classified, all lines that were ever allocated, and the order of their use with the latest last.
    history: Option<(HashSet<u64>, Vec<u64>)>,
    /// The line of the latest fetch.
    fetched: Option<u64>,
    counts: Counts,
}

impl Model {
    fn new(cache: &Cache, setup: &CacheSetup) -> Self {
        let sets = (0..cache.size() / cache.line() / cache.ways()).map(|_| Vec::new()).collect();
        let history = setup.causes.then(Default::default);
        Self {
            cache: cache.clone(),
            sets,
            clock: 0,
            rng: setup.seed,
            history,
            fetched: None,
            counts: Counts::default(),
        }
    }

    /// Serves a reference, and returns what the cache asks of the next level.
    fn serve(&mut self, reference: Reference) -> Vec<Reference> {
        let (line, is_store) = (self.cache.line(), reference.access == Access::Write);
        let allocates = !(is_store && self.cache.writes_through());
        let whole = |access, number| Reference { access, address: number * line, size: line, ..reference };
        let mut traffic = Vec::from_iter((!allocates).then_some(reference));
        self.counts.accesses += 1;
        // Only a load that cannot fault gets beyond the address space.
        let bytes =
            (reference.address..reference.address.saturating_add(reference.size)).take_while(|&at| at < 1 << 40);
        for number in bytes.clone().next().zip(bytes.last()).into_iter().flat_map(|(a, b)| a / line..=b / line) {
            self.clock += 1;
            let (cause, index) = (self.judge(number, allocates), number as usize % self.sets.len());
            let is_dirty = is_store && allocates;
            let is_fetch = reference.access == Access::Execute;
            if is_fetch && self.fetched.replace(number) == Some(number) {
                continue;
            }
            if let Some(found) = self.sets[index].iter_mut().find(|line| line.number == number) {
                (found.used, found.is_dirty, found.interval) = (self.clock, found.is_dirty || is_dirty, 0);
                continue;
            }
            self.counts.misses += 1;
            cause.into_iter().for_each(|cause| self.counts.causes[cause] += 1);
            *self.counts.by_instruction.entry(reference.pc).or_default() += 1;
            if allocates {
                traffic.push(whole(Access::Read, number));
                let victim =
                    self.fill(index, Line { number, is_dirty, arrived: self.clock, used: self.clock, interval: 2 });
                if let Some(victim) = victim.filter(|victim| victim.is_dirty) {
                    self.counts.writebacks += 1;
                    traffic.push(whole(Access::Write, victim.number));
                }
            }
        }
        traffic
    }

    fn fill(&mut self, index: usize, line: Line) -> Option<Line> {
        let (set, ways) = (&mut self.sets[index], self.cache.ways() as usize);
        if set.len() < ways {
            set.push(line);
            return None;
        }
        let way = match self.cache.policy() {
            Policy::Lru => (0..ways).min_by_key(|&way| set[way].used)?,
            Policy::Fifo => (0..ways).min_by_key(|&way| set[way].arrived)?,
            // A node of the tree points away from the half that holds its latest use.
            Policy::Plru => {
                let latest = |ways: Range<usize>| set[ways].iter().map(|line| line.used).max();
                let mut left = 0..ways;
                while left.len() > 1 {
                    let halves = [left.start..(left.start + left.end) / 2, (left.start + left.end) / 2..left.end];
                    left = halves.into_iter().min_by_key(|half| latest(half.clone()))?;
                }
                left.start
            }
            Policy::Srrip => {
                let age = 3 - set.iter().map(|line| line.interval).max()?;
                set.iter_mut().for_each(|line| line.interval += age);
                set.iter().position(|line| line.interval == 3)?
            }
            // The generator of docs/caches.md.
            _ => {
                self.rng = self.rng.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
                (self.rng >> 32) as usize * ways / (1 << 32)
            }
        };
        Some(std::mem::replace(&mut set[way], line))
    }

    /// The cause that a miss of this line would have.
    fn judge(&mut self, number: u64, allocates: bool) -> Option<usize> {
        let (seen, recent) = self.history.as_mut()?;
        let (is_new, position) = (!seen.contains(&number), recent.iter().rposition(|&other| other == number));
        position.into_iter().for_each(|position| _ = recent.remove(position));
        if allocates || position.is_some() {
            seen.insert(number);
            recent.push(number);
        }
        if recent.len() as u64 > self.cache.size() / self.cache.line() {
            recent.remove(0);
        }
        Some(if is_new { 0 } else { 1 + usize::from(position.is_some()) })
    }
}
