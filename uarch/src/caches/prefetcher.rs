//! Hardware prefetchers: their interface, and the stride prefetcher that the settings describe.

use std::fmt;

use crate::Access;
use crate::machine::Prefetching;

/// A way to choose the lines that a cache brings in before they are asked for.
///
/// The prefetcher of a first-level cache observes its misses, and the first use of each line that was prefetched. That of a lower
/// level observes every read of data that reaches its cache: the misses and the prefetches of the level above. Both observe wrong
/// paths too. A run is repeatable if the requests depend on nothing else.
///
/// A panic in a method aborts the process if compiled code has made the call, as it does in a [`Predictor`](crate::Predictor).
pub trait Prefetcher {
    /// Prepares for an empty cache with lines of so many bytes. It is called before any other method.
    fn start(&mut self, _line: u64) {}

    /// Learns of an access to `address`, which has `missed` or not, and appends an address in each line that is worth fetching.
    /// A request is dropped if its line is there already, or if no MSHR is free.
    fn observe(&mut self, address: u64, missed: bool, requests: &mut Vec<u64>);
}

impl fmt::Debug for dyn Prefetcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Prefetcher")
    }
}

/// The prefetcher of one cache, with its latest requests.
#[derive(Debug)]
pub(super) struct PrefetchUnit {
    prefetcher: Box<dyn Prefetcher>,
    line: u32,
    requests: Vec<u64>,
}

impl PrefetchUnit {
    /// The unit for a cache with this `line`, if there is a `custom` prefetcher or the `settings` describe one.
    pub fn new(settings: &Prefetching, custom: Option<Box<dyn Prefetcher>>, line: u32) -> Option<Box<Self>> {
        let prefetcher = custom.or_else(|| (settings.streams > 0).then(|| Box::new(Strides::new(settings)) as _))?;
        let mut unit = Box::new(Self { prefetcher, line, requests: Vec::new() });
        unit.clear();
        Some(unit)
    }

    pub fn clear(&mut self) {
        self.prefetcher.start(self.line.into());
    }

    /// Learns of an access, and returns the addresses that are worth fetching.
    pub fn observe(&mut self, address: u64, missed: bool) -> impl Iterator<Item = u64> {
        self.prefetcher.observe(address, missed, &mut self.requests);
        self.requests.drain(..).filter(|&address| address == Access::prefetch(address).address())
    }
}

/// The stride prefetcher, which finds streams by their addresses alone.
struct Strides {
    /// The streams that are followed, the most recently used first.
    streams: Vec<Stream>,
    capacity: usize,
    depth: u32,
    max_stride: u64,
    line_shift: u32,
}

/// The latest access of a stream, and its distance from the one before. Both count in lines.
#[derive(Clone, Copy)]
struct Stream {
    line: u64,
    stride: i64,
}

impl Prefetcher for Strides {
    fn start(&mut self, line: u64) {
        self.streams.clear();
        self.line_shift = line.ilog2();
    }

    fn observe(&mut self, address: u64, _: bool, requests: &mut Vec<u64>) {
        if let Some(stride) = self.follow(address >> self.line_shift) {
            // What lies below address 0 wraps around, and is dropped as beyond all addresses.
            let step = stride << self.line_shift;
            requests.extend((0..self.depth).map(|before| address.wrapping_add_signed(step * i64::from(before + 1))));
        }
    }
}

impl Strides {
    fn new(&Prefetching { streams, depth, max_stride }: &Prefetching) -> Self {
        Self { streams: Vec::new(), capacity: streams as usize, depth, max_stride: max_stride.into(), line_shift: 0 }
    }

    /// Moves the nearest stream to `line`, or starts one there. Returns its stride if that is the same as last time.
    fn follow(&mut self, line: u64) -> Option<i64> {
        let (mut nearest, mut bound) = (None, self.max_stride + 1);
        for (index, stream) in self.streams.iter().enumerate() {
            // Few streams are near, and one comparison rules out each of the others.
            if stream.line.wrapping_sub(line).wrapping_add(self.max_stride) <= 2 * self.max_stride {
                let distance = stream.line.abs_diff(line);
                if distance < bound {
                    (nearest, bound) = (Some(index), distance);
                }
            }
        }
        let Some(nearest) = nearest else {
            self.streams.truncate(self.capacity - 1);
            self.streams.insert(0, Stream { line, stride: 0 });
            return None;
        };
        let (old, stride) = (self.streams[nearest], line.wrapping_sub(self.streams[nearest].line) as i64);
        if stride == 0 {
            return None;
        }
        self.streams.copy_within(..nearest, 1);
        self.streams[0] = Stream { line, stride };
        (stride == old.stride).then_some(stride)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lines that each miss asks for, two strides deep.
    fn requests<const N: usize>(streams: u32, lines: [u64; N]) -> [Vec<u64>; N] {
        let mut unit = PrefetchUnit::new(&Prefetching { streams, depth: 2, max_stride: 32 }, None, 64).unwrap();
        lines.map(|line| unit.observe(64 * line, true).map(|address| address / 64).collect())
    }

    #[test]
    fn a_stride_must_be_seen_twice() {
        assert_eq!(requests(1, [10, 13, 13, 16, 17, 18]), [&[][..], &[], &[], &[19, 22], &[], &[19, 20]]);
    }

    #[test]
    fn a_stream_can_descend_but_not_below_zero() {
        assert_eq!(requests(1, [7, 5, 3, 1]), [&[][..], &[], &[1], &[]]);
    }

    #[test]
    fn interleaved_walks_need_a_stream_each() {
        let lines = [0, 1000, 1, 1002, 2, 1004];
        assert_eq!(requests(2, lines)[4..], [[3, 4], [1006, 1008]]);
        assert!(requests(1, lines).iter().all(Vec::is_empty));
    }
}
