//! The GPTIMER: a prescaler, and timers that count its underflows. They are worked out only when they are looked at, or interrupt.

use crate::board::description::Timers;
use crate::board::device::{Context, Device};

const PRESCALER: u32 = 0x0;
const PRESCALER_RELOAD: u32 = 0x4;
const CONFIGURATION: u32 = 0x8;
/// The bytes from one timer's registers to the next's, and those registers.
const STRIDE: u32 = 0x10;
const VALUE: u32 = 0x0;
const RELOAD: u32 = 0x4;
const CONTROL: u32 = 0x8;

const ENABLE: u32 = 1 << 0;
const RESTART: u32 = 1 << 1;
const LOAD: u32 = 1 << 2;
const INTERRUPT_ENABLE: u32 = 1 << 3;
const PENDING: u32 = 1 << 4;
const CHAIN: u32 = 1 << 5;

const PRESCALER_MASK: u32 = 0xffff;

pub(in crate::board) struct TimerUnit {
    shape: Timers,
    prescaler: Counter,
    timers: Vec<Timer>,
    /// The cycle that the counters stand at.
    now: u64,
    is_untouched: bool,
}

/// A counter that runs down, and starts again from its reload after 0.
#[derive(Clone, Copy, Default)]
struct Counter {
    value: u32,
    reload: u32,
}

#[derive(Clone, Copy, Default)]
struct Timer {
    counter: Counter,
    control: u32,
}

impl Counter {
    /// Counts so many `ticks`, and returns the underflows.
    fn count(&mut self, ticks: u64) -> u64 {
        let Some(after_first) = ticks.checked_sub(u64::from(self.value) + 1) else {
            self.value -= ticks as u32;
            return 0;
        };
        let period = u64::from(self.reload) + 1;
        self.value = self.reload - (after_first % period) as u32;
        1 + after_first / period
    }

    /// The ticks until there have been so many `underflows`, at least one.
    fn ticks_for(self, underflows: u64) -> Option<u64> {
        (underflows - 1).checked_mul(u64::from(self.reload) + 1)?.checked_add(u64::from(self.value) + 1)
    }
}

impl Timer {
    fn has(self, bits: u32) -> bool {
        self.control & bits == bits
    }

    /// Counts so many `ticks`, and returns the underflows.
    fn count(&mut self, ticks: u64) -> u64 {
        let underflows = if self.has(ENABLE) { self.counter.count(ticks) } else { 0 };
        if underflows == 0 || self.has(RESTART) {
            return underflows;
        }
        self.counter.value = u32::MAX;
        self.control &= !ENABLE;
        1
    }
}

impl TimerUnit {
    /// The unit as a loader leaves it on a board of this `frequency`: the first timer counts microseconds down from -1.
    pub fn new(shape: Timers, frequency: u64) -> Self {
        let reload = ((frequency + 500_000) / 1_000_000 - 1) as u32;
        let mut timers = vec![Timer::default(); shape.count.into()];
        timers[0] = Timer { counter: Counter { value: u32::MAX, reload: u32::MAX }, control: ENABLE | RESTART };
        Self { shape, prescaler: Counter { value: reload, reload }, timers, now: 0, is_untouched: true }
    }

    /// The lines that the unit can raise, counted from its first.
    pub fn lines(&self) -> u16 {
        let timers = self.timers.iter().enumerate().filter(|(_, timer)| timer.has(ENABLE | INTERRUPT_ENABLE));
        timers.fold(0, |lines, (index, _)| lines | self.line_of(index))
    }

    fn line_of(&self, index: usize) -> u16 {
        1 << if self.shape.separate_interrupts { index } else { 0 }
    }

    /// Brings the counters to the present. The prescaler stands still while all timers are off.
    fn catch_up(&mut self, context: &mut Context) {
        let cycles = context.now().saturating_sub(self.now);
        self.now += cycles;
        if !self.timers.iter().any(|timer| timer.has(ENABLE)) {
            return;
        }
        let ticks = self.prescaler.count(cycles);
        let mut underflows = 0;
        for index in 0..self.timers.len() {
            let timer = &mut self.timers[index];
            underflows = timer.count(if timer.has(CHAIN) && index > 0 { underflows } else { ticks });
            if underflows > 0 && timer.has(INTERRUPT_ENABLE) {
                timer.control |= PENDING;
                context.raised |= self.line_of(index);
            }
        }
    }

    /// The cycles until the timer at `index` has had so many `underflows`, if it ever has.
    fn cycles_for(&self, index: usize, underflows: u64) -> Option<u64> {
        let timer =
            Some(self.timers[index]).filter(|timer| timer.has(ENABLE) && (underflows == 1 || timer.has(RESTART)))?;
        let ticks = timer.counter.ticks_for(underflows)?;
        if timer.has(CHAIN) && index > 0 { self.cycles_for(index - 1, ticks) } else { self.prescaler.ticks_for(ticks) }
    }

    /// The cycle at which the unit next raises one of these `lines`, counted from its first.
    pub fn next_interrupt(&self, lines: u16) -> Option<u64> {
        let raises = |&index: &usize| self.timers[index].has(INTERRUPT_ENABLE) && self.line_of(index) & lines != 0;
        (0..self.timers.len()).filter(raises).filter_map(|index| self.now.checked_add(self.cycles_for(index, 1)?)).min()
    }

    fn set_alarm(&self, context: &mut Context) {
        match self.next_interrupt(u16::MAX) {
            Some(cycle) => context.wake_at(cycle),
            None => context.cancel_wake(),
        }
    }

    fn timer_at(&mut self, offset: u32) -> Option<&mut Timer> {
        self.timers.get_mut(((offset / STRIDE) as usize).checked_sub(1)?)
    }
}

impl Device for TimerUnit {
    fn read(&mut self, offset: u32, context: &mut Context) -> u32 {
        self.is_untouched &= offset == CONFIGURATION;
        self.catch_up(context);
        let Timers { count, interrupt, separate_interrupts, .. } = self.shape;
        match (offset, offset % STRIDE, self.timer_at(offset).copied()) {
            (PRESCALER, ..) => self.prescaler.value,
            (PRESCALER_RELOAD, ..) => self.prescaler.reload,
            (CONFIGURATION, ..) => u32::from(separate_interrupts) << 8 | u32::from(interrupt) << 3 | u32::from(count),
            (_, VALUE, Some(timer)) => timer.counter.value,
            (_, RELOAD, Some(timer)) => timer.counter.reload,
            (_, CONTROL, Some(timer)) => timer.control,
            _ => 0,
        }
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) {
        // A program that starts by setting the prescaler has no use for the loader's microseconds, and finds the timers as after a reset.
        if std::mem::take(&mut self.is_untouched) && matches!(offset, PRESCALER | PRESCALER_RELOAD) {
            self.timers[0] = Timer::default();
        }
        self.catch_up(context);
        match (offset, offset % STRIDE, self.timer_at(offset)) {
            (PRESCALER, ..) => self.prescaler.value = value & PRESCALER_MASK,
            (PRESCALER_RELOAD, ..) => {
                self.prescaler = Counter { value: value & PRESCALER_MASK, reload: value & PRESCALER_MASK };
            }
            (_, VALUE, Some(timer)) => timer.counter.value = value,
            (_, RELOAD, Some(timer)) => timer.counter.reload = value,
            (_, CONTROL, Some(timer)) => {
                timer.control =
                    value & (ENABLE | RESTART | INTERRUPT_ENABLE | CHAIN) | timer.control & PENDING & !value;
                if value & LOAD != 0 {
                    timer.counter.value = timer.counter.reload;
                }
            }
            _ => {}
        }
        self.set_alarm(context);
    }

    fn wake(&mut self, context: &mut Context) {
        self.catch_up(context);
        self.set_alarm(context);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// The plain twin takes one tick at a time.
        #[test]
        fn many_ticks_count_as_so_many_single_ones(value in 0..20u32, reload in 0..20u32, ticks in 0..100u64) {
            let start = Counter { value, reload };
            let (mut plain, mut underflows) = (value, 0);
            for tick in 1..=ticks {
                if plain == 0 {
                    underflows += 1;
                    prop_assert_eq!(start.ticks_for(underflows), Some(tick));
                }
                plain = plain.checked_sub(1).unwrap_or(reload);
            }
            let mut counter = start;
            prop_assert_eq!((counter.count(ticks), counter.value), (underflows, plain));
        }
    }
}
