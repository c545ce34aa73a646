//! A board's time, and how far the processor may run before a deadline.

use crate::{Address, Engine, Forecast, Guest};

/// The most time that instructions can take on a timed processor.
#[derive(Clone, Copy, Debug)]
pub struct CycleBounds {
    /// The most cycles for each instruction of a sequence.
    pub each: u64,
    /// The most that a whole sequence takes beyond that.
    pub slack: u64,
}

/// The instructions that a timed processor can have fetched and not yet retired. A trap can take as long as they may.
pub(super) const IN_FLIGHT: u64 = 5;
/// On a timed processor, the cycles from the rise of an interrupt line until the instruction that leaves the memory stage is trapped for it.
const INTERRUPT_LATENCY: u64 = 3;
/// On a timed processor, the cycles from the start of a store on the bus until the device has changed.
const WRITE_LATENCY: u64 = 2;
/// On a timed board, the cycles from an underflow of the prescaler until a timer raises its line.
const TIMER_LATENCY: u64 = 3;
/// The further cycles that a timed processor needs to wake up.
const WAKE_UP: u64 = 7;

/// Counts the cycles of the engine's timing model if there are `bounds`, and else one for each instruction.
pub(super) struct Clock {
    bounds: Option<CycleBounds>,
    /// The cycles that the processor has slept.
    slept: u64,
}

impl Clock {
    pub fn new(bounds: Option<CycleBounds>) -> Self {
        Self { bounds, slept: 0 }
    }

    pub fn interrupt_latency(&self) -> u64 {
        self.if_timed(INTERRUPT_LATENCY)
    }

    pub fn write_latency(&self) -> u64 {
        self.if_timed(WRITE_LATENCY)
    }

    pub fn timer_latency(&self) -> u64 {
        self.if_timed(TIMER_LATENCY)
    }

    /// The times of the next instruction.
    pub fn forecast(&self, engine: &mut dyn Engine, guest: &Guest) -> Forecast {
        let now = guest.instructions;
        let untimed = Forecast { executes: now, follows: now, accesses: now };
        let observer = engine.board_observer().filter(|_| self.bounds.is_some());
        let Forecast { executes, follows, accesses } = observer.map_or(untimed, |observer| observer.forecast(guest));
        Forecast { executes: executes + self.slept, follows: follows + self.slept, accesses: accesses + self.slept }
    }

    /// A cycle by which the next instruction has surely left the memory stage. It is quicker to find than a [forecast](Self::forecast).
    pub fn latest(&self, engine: &mut dyn Engine, guest: &Guest) -> u64 {
        self.slept
            + match self.bounds.zip(engine.board_observer()) {
                Some((bounds, observer)) => observer.now(guest) + IN_FLIGHT * bounds.each + bounds.slack,
                None => guest.instructions,
            }
    }

    /// How many instructions surely leave the memory stage before the `deadline`, if the first does by cycle `now`, which is before that.
    pub fn instructions_before(&self, deadline: u64, now: u64) -> u64 {
        let CycleBounds { each, slack } = self.bounds.unwrap_or(CycleBounds { each: 1, slack: 0 });
        1 + (deadline - now - 1).saturating_sub(slack) / each
    }

    /// Has the instruction at `pc` put the processor to sleep from cycle `now`, at which its next instruction would follow it, until an interrupt reaches it at `until`.
    pub fn sleep(&mut self, now: u64, until: u64, engine: &mut dyn Engine, pc: Address) {
        let cycles = until.saturating_add(self.if_timed(WAKE_UP)).saturating_sub(now);
        self.slept += cycles;
        if let Some(observer) = engine.board_observer().filter(|_| self.bounds.is_some()) {
            observer.has_slept(pc, cycles);
        }
    }

    pub fn is_timed(&self) -> bool {
        self.bounds.is_some()
    }

    fn if_timed(&self, cycles: u64) -> u64 {
        if self.is_timed() { cycles } else { 0 }
    }
}
