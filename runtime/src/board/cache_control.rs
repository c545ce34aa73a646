//! The registers of the caches, as a program reads them. The caches themselves belong to the timing model.

/// The state of both caches, whether an interrupt freezes them, and whether instructions come in bursts.
const WRITABLE: u32 = 0x1_003f;
/// Both caches on, with bursts.
const AS_LOADED: u32 = 0x1_000f;
/// For the instruction cache and for the data cache: the bit that starts a flush, and the one that says that it is under way.
const START_FLUSH: [u32; 2] = [1 << 21, 1 << 22];
const IS_FLUSHING: [u32; 2] = [1 << 15, 1 << 14];
/// The bits that have an interrupt freeze each cache.
pub(super) const FREEZE_ON_INTERRUPT: u32 = 0x30;
/// The cycles that a flush takes beyond one for each set.
const FLUSH_OVERHEAD: u64 = 1;

/// The shape of a cache.
#[derive(Clone, Copy, Debug)]
pub struct CacheShape {
    /// The lines in a set.
    pub ways: u32,
    /// The bytes in a way.
    pub way_size: u32,
    /// The bytes in a line.
    pub line: u32,
    /// The number that the register has for the policy of replacement: 1 for LRU, 2 for FIFO and 3 for random.
    pub policy: u32,
}

pub(super) struct CacheControl {
    shapes: [CacheShape; 2],
    control: u32,
    /// The cycle at which the flush of each cache is over.
    flushed: [u64; 2],
}

impl CacheControl {
    pub fn new(shapes: [CacheShape; 2]) -> Self {
        Self { shapes, control: AS_LOADED, flushed: [0; 2] }
    }

    /// Reads the register at `address`, at cycle `now`.
    pub fn read(&self, address: u32, now: u64) -> u32 {
        let flushing = |cache: usize| if now < self.flushed[cache] { IS_FLUSHING[cache] } else { 0 };
        match address {
            0 => self.control | flushing(0) | flushing(1),
            8 => self.shapes[0].register(0xe0),
            12 => self.shapes[1].register(0xf0),
            _ => 0,
        }
    }

    /// Writes the control register, and tells which caches that flushes.
    pub fn write(&mut self, value: u32) -> [bool; 2] {
        self.control = value & WRITABLE;
        START_FLUSH.map(|bit| value & bit != 0)
    }

    /// Starts to flush each of the `caches` at cycle `now`, unless it is being flushed.
    pub fn flush(&mut self, caches: [bool; 2], now: u64) {
        for ((flushed, shape), is_wanted) in self.flushed.iter_mut().zip(self.shapes).zip(caches) {
            if is_wanted && now >= *flushed {
                *flushed = now + u64::from(shape.way_size / shape.line) + FLUSH_OVERHEAD;
            }
        }
    }
}

impl CacheShape {
    /// The register that describes the cache. Its `low` bits tell of a local RAM, which is absent.
    fn register(self, low: u32) -> u32 {
        let policy = if self.ways == 1 { 0 } else { self.policy };
        let kibibytes = (self.way_size >> 10).max(1);
        policy << 28
            | (self.ways - 1).min(7) << 24
            | kibibytes.ilog2().min(15) << 20
            | (self.line / 4).ilog2().min(7) << 16
            | 0x800
            | low
    }
}
