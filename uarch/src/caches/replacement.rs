//! Replacement policies that keep state of their own for each way: tree-PLRU, SRRIP, and those that a user brings.

use std::fmt;

use crate::machine::Policy;

/// A way to choose which line of a full set makes room for a new one.
///
/// A set fills its empty ways first, in the order of their numbers. The policy hears of every access to its cache, on wrong paths
/// too, and of prefetches as fills. A run is repeatable if the choices depend on nothing else.
///
/// A panic in a method aborts the process if compiled code has made the call, as it does in a [`Predictor`](crate::Predictor).
pub trait Replacement {
    /// Prepares for an empty cache of this shape. It is called before any other method.
    fn start(&mut self, sets: usize, ways: usize);

    /// Learns that an access has found its line in `way`.
    fn hit(&mut self, set: usize, way: usize);

    /// Learns that `way` now holds the line at `address`.
    fn fill(&mut self, set: usize, way: usize, address: u64);

    /// The way of a full set whose line is to be evicted. It must be less than the number of ways.
    fn victim(&mut self, set: usize) -> usize;
}

impl fmt::Debug for dyn Replacement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Replacement")
    }
}

impl Policy {
    /// The policy as a module, unless it follows from the order of a set's lines. A hit that repeats the latest hit in its set, with
    /// no fill between them, changes nothing in such a module.
    #[doc(hidden)]
    pub fn module(self) -> Option<Box<dyn Replacement + Send>> {
        match self {
            Self::Lru | Self::Fifo | Self::Random => None,
            Self::Plru => Some(Box::new(TreePlru::default())),
            Self::Srrip => Some(Box::new(Srrip::default())),
        }
    }
}

/// Tree pseudo-LRU. Each node of a binary tree splits a range of ways in the middle, and points to the half that was not used last.
#[derive(Default)]
struct TreePlru {
    /// For each set, a bit for each node that points to its upper half. A node has the number of the first way in that half.
    points_up: Vec<u64>,
    /// For each way, what a use of it does to each word of its set.
    paths: Vec<Path>,
    /// The words of one set.
    words: usize,
    ways: usize,
}

/// The nodes in one word that lie between the root and a way.
#[derive(Clone, Copy, Default)]
struct Path {
    nodes: u64,
    /// Those of the nodes that have the way in their lower half.
    above: u64,
}

/// Walks from the root of a tree to one of so many `ways`. `goes_up` is given each node's number.
fn descend(ways: usize, mut goes_up: impl FnMut(usize) -> bool) -> usize {
    let mut ways = 0..ways;
    while ways.len() > 1 {
        let node = ways.start.midpoint(ways.end);
        ways = if goes_up(node) { node..ways.end } else { ways.start..node };
    }
    ways.start
}

impl Replacement for TreePlru {
    fn start(&mut self, sets: usize, ways: usize) {
        let words = ways.div_ceil(64);
        let mut paths = vec![Path::default(); ways * words];
        for (way, path) in paths.chunks_mut(words).enumerate() {
            descend(ways, |node| {
                path[node / 64].nodes |= 1 << (node % 64);
                path[node / 64].above |= u64::from(way < node) << (node % 64);
                way >= node
            });
        }
        *self = Self { points_up: vec![0; sets * words], paths, words, ways };
    }

    fn hit(&mut self, set: usize, way: usize) {
        let points_up = &mut self.points_up[set * self.words..][..self.words];
        for (word, path) in points_up.iter_mut().zip(&self.paths[way * self.words..]) {
            *word = *word & !path.nodes | path.above;
        }
    }

    fn fill(&mut self, set: usize, way: usize, _: u64) {
        self.hit(set, way);
    }

    fn victim(&mut self, set: usize) -> usize {
        let points_up = &self.points_up[set * self.words..];
        descend(self.ways, |node| points_up[node / 64] >> (node % 64) & 1 != 0)
    }
}

/// Static re-reference interval prediction (Jaleel, Theobald, Steely and Emer), with two bits a line and priority for hits.
#[derive(Default)]
struct Srrip {
    /// How far off the next use of each line is predicted to be.
    intervals: Vec<u8>,
    ways: usize,
}

impl Srrip {
    const LONG: u8 = 2;
    const DISTANT: u8 = 3;
}

impl Replacement for Srrip {
    fn start(&mut self, sets: usize, ways: usize) {
        *self = Self { intervals: vec![0; sets * ways], ways };
    }

    fn hit(&mut self, set: usize, way: usize) {
        self.intervals[set * self.ways + way] = 0;
    }

    fn fill(&mut self, set: usize, way: usize, _: u64) {
        self.intervals[set * self.ways + way] = Self::LONG;
    }

    /// Ages all lines of the set until one is distant, and takes the first such line.
    fn victim(&mut self, set: usize) -> usize {
        let intervals = &mut self.intervals[set * self.ways..][..self.ways];
        loop {
            if let Some(way) = intervals.iter().position(|&interval| interval == Self::DISTANT) {
                return way;
            }
            intervals.iter_mut().for_each(|interval| *interval += 1);
        }
    }
}

/// A policy for a cache that keeps each set in order of use, so that guards find the latest line first. The policy knows a line by
/// the number of its way, which moves with it.
#[derive(Debug)]
pub(super) struct NumberedWays {
    policy: Box<dyn Replacement>,
    /// The way of each line of the cache.
    numbers: Box<[u16]>,
    ways: usize,
    /// Whether the policy must also hear of a hit that repeats the latest in its set.
    pub hears_repeats: bool,
}

impl NumberedWays {
    pub fn new(policy: Box<dyn Replacement>, sets: usize, ways: usize, hears_repeats: bool) -> Self {
        let mut this = Self { policy, numbers: vec![0; sets * ways].into(), ways, hears_repeats };
        this.clear();
        this
    }

    /// Starts again with an empty cache, whose sets fill from their last positions.
    pub fn clear(&mut self) {
        self.policy.start(self.numbers.len() / self.ways, self.ways);
        for (number, way) in self.numbers.iter_mut().zip((0..self.ways as u16).rev().cycle()) {
            *number = way;
        }
    }

    /// Follows a hit at `position` in a set.
    #[inline(never)]
    pub fn hit(&mut self, set: usize, position: usize) {
        let way = self.renew(set * self.ways, position);
        self.policy.hit(set, way);
    }

    /// Follows a fill of a set, and returns the position that it replaces.
    #[inline(never)]
    pub fn fill(&mut self, set: usize, is_full: bool, address: u64) -> usize {
        let (first, ways) = (set * self.ways, self.ways);
        let position = if is_full {
            let victim = self.policy.victim(set);
            let position = self.numbers[first..][..ways].iter().position(|&way| usize::from(way) == victim);
            position.unwrap_or_else(|| panic!("the replacement policy chose way {victim} of a cache with {ways} ways"))
        } else {
            ways - 1
        };
        let way = self.renew(first, position);
        self.policy.fill(set, way, address);
        position
    }

    /// Moves the way at `position` to the front of its set, and returns its number.
    fn renew(&mut self, first: usize, position: usize) -> usize {
        let way = self.numbers[first + position];
        self.numbers[first..=first + position].iter_mut().fold(way, |way, number| std::mem::replace(number, way));
        way.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The victims of so many misses in a row, in one set that has been filled and has then had these `hits`.
    fn victims<const N: usize>(policy: Policy, ways: usize, hits: &[usize]) -> [usize; N] {
        let mut module = policy.module().unwrap();
        module.start(1, ways);
        (0..ways).for_each(|way| module.fill(0, way, 0));
        hits.iter().for_each(|&way| module.hit(0, way));
        std::array::from_fn(|_| {
            let victim = module.victim(0);
            module.fill(0, victim, 0);
            victim
        })
    }

    #[test]
    fn tree_plru_alternates_between_the_halves_of_a_set() {
        assert_eq!(victims(Policy::Plru, 4, &[]), [0, 2, 1, 3]);
        // LRU would evict way 1, which is sheltered by its neighbour.
        assert_eq!(victims(Policy::Plru, 4, &[0]), [2, 1, 3, 0]);
        // Of three ways, the first is a half by itself.
        assert_eq!(victims(Policy::Plru, 3, &[]), [0, 1, 0, 2]);
        assert_eq!(victims(Policy::Plru, 256, &[]), [0, 128, 64, 192, 32]);
    }

    #[test]
    fn under_srrip_a_line_that_was_reused_outlasts_two_scans_of_the_other_ways() {
        assert_eq!(victims(Policy::Srrip, 4, &[0]), [1, 2, 3, 1, 2, 3, 0]);
    }
}
