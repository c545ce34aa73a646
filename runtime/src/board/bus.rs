//! All that is not memory: which device an address belongs to, and the devices' alarms and interrupt lines.

use super::console::Console;
use super::description::{AHB_RECORDS, APB_RECORDS, APB_SIZE, Attached, Board, SLOT_SIZE};
use super::device::{Context, Device};
use super::devices::{ApbUart, Irqmp, TimerUnit};
use super::plug_and_play::{self, Records};

/// The numbers of the devices that have alarms. The user's come last.
const UART: usize = 0;
const TIMER: usize = 1;
const FIRST_ATTACHED: usize = 2;

/// What answers at an address, with the offset into it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Slave {
    Device(usize, u32),
    Irqmp(u32),
    AhbRecords(u32),
    ApbRecords(u32),
    /// A slot of the APB with no device. It reads 0.
    EmptySlot,
}

pub(super) struct Bus {
    pub uart: ApbUart,
    timer: TimerUnit,
    pub irqmp: Irqmp,
    records: Records,
    board: Board,
    frequency: u64,
    /// The cycles that a timer takes to raise its line.
    timer_latency: u64,
    /// The cycle at which each device is to be woken.
    alarms: Vec<Option<u64>>,
}

impl Bus {
    pub fn new(board: Board, frequency: u64, timer_latency: u64, console: Console) -> Self {
        Self {
            uart: ApbUart::new(console, frequency),
            timer: TimerUnit::new(board.timer, frequency),
            irqmp: Irqmp::default(),
            records: Records::new(&board),
            alarms: vec![None; FIRST_ATTACHED + board.attached.len()],
            board,
            frequency,
            timer_latency,
        }
    }

    /// What answers for the word at `address`, if anything does.
    pub fn decode(&self, address: u32) -> Option<Slave> {
        let Board { uart, timer, irqmp, apb, ref attached, .. } = self.board;
        let offset = address % SLOT_SIZE;
        match address - offset {
            slot if slot == uart.address => return Some(Slave::Device(UART, offset)),
            slot if slot == timer.address => return Some(Slave::Device(TIMER, offset)),
            slot if slot == irqmp => return Some(Slave::Irqmp(offset)),
            _ => {}
        }
        if let Some(index) = attached.iter().position(|device| device.addresses.contains(&address)) {
            return Some(Slave::Device(FIRST_ATTACHED + index, address - attached[index].addresses.start()));
        }
        match address.wrapping_sub(apb) {
            ..APB_RECORDS => Some(Slave::EmptySlot),
            within @ APB_RECORDS..APB_SIZE => Some(Slave::ApbRecords(within - APB_RECORDS)),
            _ => address.checked_sub(AHB_RECORDS).map(Slave::AhbRecords),
        }
    }

    /// Whether an access to `slave` depends on the time, or can change when the next interrupt comes.
    pub fn needs_time(&self, slave: Slave) -> bool {
        match slave {
            Slave::Device(UART, offset) => self.uart.needs_time(offset),
            Slave::Device(..) | Slave::Irqmp(_) => true,
            Slave::AhbRecords(_) | Slave::ApbRecords(_) | Slave::EmptySlot => false,
        }
    }

    pub fn read(&mut self, slave: Slave, now: u64) -> u32 {
        match slave {
            Slave::Device(number, offset) => self.call(number, now, |device, context| device.read(offset, context)),
            Slave::Irqmp(offset) => self.irqmp.read(offset),
            Slave::AhbRecords(offset) => plug_and_play::word(&self.records.ahb, offset),
            Slave::ApbRecords(offset) => plug_and_play::word(&self.records.apb, offset),
            Slave::EmptySlot => 0,
        }
    }

    pub fn write(&mut self, slave: Slave, value: u32, now: u64) {
        match slave {
            Slave::Device(number, offset) => {
                self.call(number, now, |device, context| device.write(offset, value, context))
            }
            Slave::Irqmp(offset) => self.irqmp.write(offset, value, now),
            Slave::AhbRecords(_) | Slave::ApbRecords(_) | Slave::EmptySlot => {}
        }
    }

    /// The cycle of the next alarm.
    pub fn next_alarm(&self) -> Option<u64> {
        self.alarms.iter().flatten().copied().min()
    }

    /// The cycle of the next alarm that is more than a timer's underflow on a line that is pending already.
    pub fn next_news(&self) -> Option<u64> {
        let timer = self.timer.next_interrupt(!self.irqmp.pending() >> self.board.timer.interrupt);
        self.alarms.iter().enumerate().filter_map(|(number, &alarm)| if number == TIMER { timer } else { alarm }).min()
    }

    /// Wakes the devices at the `cycle` of the [next news](Self::next_news). The timers count all their underflows until then at once.
    pub fn skip_to(&mut self, cycle: u64) {
        self.alarms[TIMER] = self.alarms[TIMER].map(|alarm| alarm.max(cycle));
        self.wake_until(cycle);
    }

    /// Wakes the devices whose alarms are due by this `cycle`, the earliest first.
    pub fn wake_until(&mut self, cycle: u64) {
        while let Some(alarm) = self.next_alarm().filter(|&alarm| alarm <= cycle) {
            let number = self.alarms.iter().position(|&other| other == Some(alarm)).expect("the alarm is a device's");
            self.alarms[number] = None;
            self.call(number, alarm, |device, context| device.wake(context));
        }
    }

    /// Whether an alarm of the UART could lead to an interrupt that the processor hears of; and whether any other could.
    pub fn may_interrupt(&self) -> (bool, bool) {
        let may = |number: usize| {
            let own = if number == TIMER { self.timer.lines() } else { 1 };
            self.alarms[number].is_some() && self.lines(number, own) & self.irqmp.unmasked() != 0
        };
        (may(UART), (TIMER..self.alarms.len()).any(may))
    }

    /// The board's lines for those that a device counts as its `own`.
    fn lines(&self, number: usize, own: u16) -> u16 {
        let first = match number {
            UART => Some(self.board.uart.interrupt),
            TIMER => Some(self.board.timer.interrupt),
            _ => self.board.attached[number - FIRST_ATTACHED].interrupt,
        };
        first.map_or(0, |first| own << first)
    }

    fn call<T>(&mut self, number: usize, now: u64, call: impl FnOnce(&mut dyn Device, &mut Context) -> T) -> T {
        let mut context = Context { now, frequency: self.frequency, alarm: self.alarms[number], raised: 0 };
        let result = match number {
            UART => call(&mut self.uart, &mut context),
            TIMER => call(&mut self.timer, &mut context),
            _ => {
                let Attached { device, .. } = &mut self.board.attached[number - FIRST_ATTACHED];
                call(&mut **device, &mut context)
            }
        };
        self.alarms[number] = context.alarm;
        if context.raised != 0 {
            let latency = if number == TIMER { self.timer_latency } else { 0 };
            self.irqmp.raise(self.lines(number, context.raised), now + latency);
        }
        result
    }
}
