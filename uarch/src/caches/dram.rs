//! Main memory as DRAM: channels with a bus each, and banks that keep their latest row open.
//!
//! Requests open rows in the order in which they are made. Each takes the first free time of its bank, and then of its bus.

use super::level::{Busy, CacheCounters, Level, MemoryCounters, Reply, Request};
use super::timeline::Timeline;
use crate::interface::cycle::Cycle;
use crate::machine::{DramBanks, MainMemory};
use crate::{Machine, Source};

#[derive(Debug)]
pub(super) struct Dram {
    buses: Box<[Timeline]>,
    /// The banks, one channel after another.
    banks: Box<[Bank]>,
    shape: DramBanks,
    memory: MainMemory,
    /// The bytes that one channel takes before the next has its turn.
    line: u64,
    counters: MemoryCounters,
}

#[derive(Clone, Debug, Default)]
struct Bank {
    /// The open row, and the cycle from which it is open.
    open: Option<(u64, Cycle)>,
    busy: Timeline,
}

impl Dram {
    /// The idle DRAM of a valid machine that has channels, and whose last cache has this `line`.
    pub fn new(Machine { dram, memory, .. }: &Machine, line: u32) -> Self {
        Self {
            buses: vec![Timeline::default(); dram.channels as usize].into(),
            banks: vec![Bank::default(); (dram.channels * dram.banks) as usize].into(),
            shape: dram.clone(),
            memory: memory.clone(),
            line: line.into(),
            counters: MemoryCounters::default(),
        }
    }

    /// The channel of `address`, and the number of its row among all rows of that channel.
    fn locate(&self, address: u64) -> (usize, u64) {
        let (line, channels) = (address / self.line, u64::from(self.shape.channels));
        ((line % channels) as usize, line / channels * self.line / u64::from(self.shape.row))
    }

    /// The bank of a row: the sum of its number's digits in the base of the banks. So rows that are a power of two apart differ in it.
    fn bank_of(&self, row: u64) -> usize {
        let (bits, banks) = (self.shape.banks.ilog2().max(1), u64::from(self.shape.banks));
        let digits = std::iter::successors(Some(row), |rest| Some(rest >> bits).filter(|&rest| rest > 0));
        (digits.sum::<u64>() % banks) as usize
    }

    /// Opens the row of a request, and books the bus from `latency` cycles later on. Returns the end of the transfer.
    fn transfer(&mut self, Request { address, bytes, now, .. }: Request, latency: u32) -> Cycle {
        let DramBanks { activate, precharge, banks, .. } = self.shape;
        let (channel, row) = self.locate(address);
        let burst = bytes.div_ceil(self.memory.bus_width);
        let bank = &mut self.banks[channel * banks as usize + self.bank_of(row)];
        let opened = match bank.open {
            Some((open, since)) if open == row => {
                self.counters.row_hits += 1;
                bank.busy.book(now.max(since), burst)
            }
            other => {
                let opening = if other.is_some() { precharge + activate } else { activate };
                let opened = bank.busy.book(now, opening + burst) + opening;
                bank.open = Some((row, opened));
                opened
            }
        };
        self.buses[channel].book(opened + latency, burst) + burst
    }

    fn write(&mut self, request: Request) -> Cycle {
        self.counters.writes += 1;
        self.transfer(request, 0)
    }
}

// SAFETY: DRAM keeps the default guard, whose line is static.
unsafe impl Level for Dram {
    fn read(&mut self, request: Request) -> Reply {
        self.counters.reads += 1;
        Reply { ready: self.transfer(request, self.memory.latency), source: Source::Memory, misses: 0 }
    }

    /// There is no write buffer: a store is turned away until every transfer that is booked on its channel has ended.
    fn store(&mut self, request: Request) -> Result<Reply, Busy> {
        match self.buses[self.locate(request.address).0].end().since(request.now) {
            0 => Ok(Reply { ready: self.write(request), source: Source::Memory, misses: 0 }),
            wait => Err(Busy(wait, Source::Memory)),
        }
    }

    fn write_back(&mut self, request: Request) {
        self.write(request);
    }

    fn counters(&self, _depth: usize) -> Option<CacheCounters> {
        None
    }

    fn memory_counters(&self) -> MemoryCounters {
        self.counters
    }

    fn clear(&mut self) {
        self.buses.fill(Timeline::default());
        self.banks.fill(Bank::default());
        self.counters = MemoryCounters::default();
    }
}
