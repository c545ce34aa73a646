//! Main memory, behind a split-transaction bus, with a fixed latency.

use super::level::{Busy, CacheCounters, Level, MemoryCounters, Reply, Request};
use crate::Source;
use crate::interface::cycle::Cycle;
use crate::machine::MainMemory;

/// Main memory. Transfers take the bus in the order of their requests.
#[derive(Debug)]
pub struct Memory {
    latency: u32,
    /// The logarithm of the bytes that the bus carries in a cycle.
    width_shift: u32,
    /// When the last transfer that is booked on the bus ends.
    bus_free: Cycle,
    counters: MemoryCounters,
}

impl Memory {
    /// Memory with valid `settings`, and an idle bus.
    pub fn new(settings: &MainMemory) -> Self {
        Self {
            latency: settings.latency,
            width_shift: settings.bus_width.ilog2(),
            bus_free: Cycle::default(),
            counters: MemoryCounters::default(),
        }
    }

    /// Books the bus for `bytes` that can go from cycle `earliest` on, and returns the end of their transfer.
    fn transfer(&mut self, bytes: u32, earliest: Cycle) -> Cycle {
        let cycles = (bytes + (1 << self.width_shift) - 1) >> self.width_shift;
        self.bus_free = self.bus_free.max(earliest) + cycles;
        self.bus_free
    }
}

// SAFETY: memory keeps the default guard, whose line is static.
unsafe impl Level for Memory {
    /// The bus is free for other transactions between the request and the reply.
    fn read(&mut self, Request { bytes, now, .. }: Request) -> Reply {
        self.counters.reads += 1;
        Reply { ready: self.transfer(bytes, now + self.latency), source: Source::Memory, misses: 0 }
    }

    /// There is no write buffer: a store is turned away until every transfer that is booked has ended.
    fn store(&mut self, request: Request) -> Result<Reply, Busy> {
        if let wait @ 1.. = self.bus_free.since(request.now) {
            return Err(Busy(wait, Source::Memory));
        }
        self.write_back(request);
        Ok(Reply { ready: self.bus_free, source: Source::Memory, misses: 0 })
    }

    fn write_back(&mut self, Request { bytes, now, .. }: Request) {
        self.counters.writes += 1;
        self.transfer(bytes, now);
    }

    fn counters(&self, _depth: usize) -> Option<CacheCounters> {
        None
    }

    fn memory_counters(&self) -> MemoryCounters {
        self.counters
    }

    fn clear(&mut self) {
        (self.bus_free, self.counters) = Default::default();
    }
}
