//! Wakeup: which of the operations that wait to issue are worth a look in a cycle.
//!
//! An operation *sleeps* while it lacks a source, first until its producer issues and then until that is complete. To wake it too
//! early is harmless, so none of this is part of a configuration. Operations are known by their positions in the ring.

use crate::interface::cycle::Cycle;

/// The end of a list of sleepers.
const NONE: u16 = u16::MAX;
/// The cycles in one turn of the timing wheel. A longer sleep is broken once in each turn.
const TURN: u64 = u64::BITS as u64;

#[derive(Debug)]
pub(super) struct Wakeup {
    /// A bit for each operation that waits to issue and does not sleep.
    awake: Box<[u64]>,
    links: Box<[Links]>,
    /// The first operation to wake in each cycle of a turn, if that cycle has its bit in `occupied`.
    wheel: [u16; TURN as usize],
    occupied: u64,
    /// The latest cycle whose sleepers have woken.
    now: Cycle,
}

#[derive(Clone, Copy, Debug)]
struct Links {
    /// The first operation that sleeps until this one issues.
    first_consumer: u16,
    /// The next operation that sleeps in the same list as this one.
    next: u16,
}

impl Wakeup {
    /// The fewest positions that a ring may have.
    pub const MIN_RING: u32 = u64::BITS;

    pub fn new(ring: usize) -> Self {
        Self {
            awake: vec![0; ring / 64].into(),
            links: vec![Links { first_consumer: NONE, next: NONE }; ring].into(),
            wheel: [NONE; _],
            occupied: 0,
            now: Cycle::default(),
        }
    }

    pub fn clear(&mut self) {
        self.awake.fill(0);
        self.occupied = 0;
    }

    /// Takes in an operation that has entered an issue queue.
    #[inline]
    pub fn insert(&mut self, position: usize) {
        self.links[position].first_consumer = NONE;
        self.wake(position);
    }

    /// Lets go of an operation that has issued, and has its consumers sleep until it `completes`.
    #[inline]
    pub fn remove(&mut self, position: usize, completes: Cycle) {
        let mut consumer = self.links[position].first_consumer;
        self.lull(position);
        while consumer != NONE {
            let next = self.links[usize::from(consumer)].next;
            self.set_alarm(consumer.into(), completes);
            consumer = next;
        }
    }

    /// Has an operation sleep until its `producer`, which is in an issue queue, issues.
    #[inline]
    pub fn sleep_on(&mut self, position: usize, producer: usize) {
        self.lull(position);
        self.links[position].next = std::mem::replace(&mut self.links[producer].first_consumer, position as u16);
    }

    /// Has an operation sleep until a later cycle.
    #[inline]
    pub fn sleep_until(&mut self, position: usize, time: Cycle) {
        self.lull(position);
        self.set_alarm(position, time);
    }

    /// Wakes all that sleep until `now` or earlier.
    #[inline]
    pub fn advance(&mut self, now: Cycle) {
        let elapsed = !u64::MAX.unbounded_shl(now.since(self.now));
        let mut due = self.occupied & elapsed.rotate_left((self.now + 1).number() as u32);
        (self.occupied, self.now) = (self.occupied & !due, now);
        while due != 0 {
            let mut sleeper = self.wheel[due.trailing_zeros() as usize];
            while sleeper != NONE {
                self.wake(sleeper.into());
                sleeper = self.links[usize::from(sleeper)].next;
            }
            due &= due - 1;
        }
    }

    /// The first operation that is awake, from number `first` to before `end`. A number's low bits are its position.
    #[inline]
    pub fn next_awake(&self, mut first: u64, end: u64) -> Option<u64> {
        while first < end {
            match self.awake[(first / 64) as usize & (self.awake.len() - 1)] >> (first % 64) {
                0 => first = (first | 63) + 1,
                bits => return Some(first + u64::from(bits.trailing_zeros())).filter(|&found| found < end),
            }
        }
        None
    }

    #[inline]
    fn set_alarm(&mut self, position: usize, time: Cycle) {
        debug_assert!(time > self.now, "no latency is 0");
        let spoke = (time.number() % TURN) as usize;
        let first = std::mem::replace(&mut self.wheel[spoke], position as u16);
        self.links[position].next = if self.occupied >> spoke & 1 != 0 { first } else { NONE };
        self.occupied |= 1 << spoke;
    }

    #[inline]
    fn wake(&mut self, position: usize) {
        self.awake[position / 64] |= 1 << (position % 64);
    }

    #[inline]
    fn lull(&mut self, position: usize) {
        self.awake[position / 64] &= !(1 << (position % 64));
    }
}
