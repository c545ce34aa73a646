//! The APBUART. It sends in no time, and receives a byte only when it has room, so it is never busy and never overruns.

use std::collections::VecDeque;

use crate::board::console::Console;
use crate::board::device::{Context, Device};

const DATA: u32 = 0x0;
const STATUS: u32 = 0x4;
const CONTROL: u32 = 0x8;
const SCALER: u32 = 0xc;

const DATA_READY: u32 = 1 << 0;
/// The shifter and the FIFO of the transmitter are empty.
const TRANSMITTER_IDLE: u32 = 0x86;
const RECEIVER_HALF_FULL: u32 = 1 << 8;
const RECEIVER_FULL: u32 = 1 << 10;
const RECEIVED_SHIFT: u32 = 26;

const RECEIVE: u32 = 1 << 0;
const TRANSMIT: u32 = 1 << 1;
const RECEIVE_INTERRUPT: u32 = 1 << 2;
const TRANSMIT_INTERRUPT: u32 = 1 << 3;
const LOOP_BACK: u32 = 1 << 7;
const TRANSMIT_FIFO_INTERRUPT: u32 = 1 << 9;
const RECEIVE_FIFO_INTERRUPT: u32 = 1 << 10;
const SHIFTER_INTERRUPT: u32 = 1 << 14;
const WRITABLE: u32 = 0xffff;
/// The bits of the control register that say what the UART has, such as FIFOs.
const FEATURES: u32 = 0x8009_0000;

const FIFO_SIZE: usize = 8;
const SCALER_MASK: u32 = 0xfff;
/// The speed that the loader sets, in bits a second.
const BAUD: u64 = 38_400;
/// The bits on the line for each byte, and the ticks of the scaler for each bit.
const FRAME_BITS: u64 = 10;
const TICKS_PER_BIT: u64 = 8;
/// How often in a second of the guest's time an interrupting receiver looks for input that is slow to come.
const LOOKS_PER_SECOND: u64 = 100;
/// The polls of the status that find no input before the host is asked again.
const POLLS_PER_LOOK: u32 = 1024;

pub(in crate::board) struct ApbUart {
    pub console: Console,
    control: u32,
    scaler: u32,
    received: VecDeque<u8>,
    /// The reads of the status since the latest byte was sent or received.
    polls: u32,
}

impl ApbUart {
    /// The UART as a loader leaves it on a board of this `frequency`: on, with no interrupts.
    pub fn new(console: Console, frequency: u64) -> Self {
        let scaler = (frequency / (BAUD * TICKS_PER_BIT)).saturating_sub(1).min(SCALER_MASK.into()) as u32;
        Self { console, control: RECEIVE | TRANSMIT, scaler, received: VecDeque::new(), polls: 0 }
    }

    /// Whether an access at `offset` can raise an interrupt or set an alarm, and so must know the time.
    pub fn needs_time(&self, offset: u32) -> bool {
        const INTERRUPTS: u32 = RECEIVE_INTERRUPT
            | TRANSMIT_INTERRUPT
            | TRANSMIT_FIFO_INTERRUPT
            | RECEIVE_FIFO_INTERRUPT
            | SHIFTER_INTERRUPT;
        offset == CONTROL || self.control & INTERRUPTS != 0
    }

    /// Whether more input would raise an interrupt.
    pub fn awaits_input(&self) -> bool {
        self.is_listening() && self.control & (RECEIVE_INTERRUPT | RECEIVE_FIFO_INTERRUPT) != 0
    }

    fn is_listening(&self) -> bool {
        self.control & (RECEIVE | LOOP_BACK) == RECEIVE && self.received.len() < FIFO_SIZE && !self.console.is_at_end()
    }

    fn status(&mut self, context: &mut Context) -> u32 {
        // A program that only sends reads the status once for each byte. One that reads it again is looking for input.
        self.polls = self.polls.wrapping_add(1);
        let may_look = self.polls % POLLS_PER_LOOK == 2 || self.polls > 2 && self.console.has_input();
        if may_look && self.received.is_empty() && self.is_listening() && !self.awaits_input() {
            self.console.take().into_iter().for_each(|byte| self.receive(byte, context));
        }
        let count = self.received.len();
        let flags = [
            (count > 0, DATA_READY),
            (count >= FIFO_SIZE / 2, RECEIVER_HALF_FULL),
            (count == FIFO_SIZE, RECEIVER_FULL),
        ];
        let flags: u32 = flags.into_iter().filter_map(|(holds, bit)| holds.then_some(bit)).sum();
        TRANSMITTER_IDLE | flags | (count as u32) << RECEIVED_SHIFT
    }

    fn send(&mut self, byte: u8, context: &mut Context) {
        self.polls = 0;
        if self.control & TRANSMIT == 0 {
            return;
        }
        if self.control & LOOP_BACK == 0 {
            self.console.put(byte);
        } else if self.control & RECEIVE != 0 && self.received.len() < FIFO_SIZE {
            self.receive(byte, context);
        }
        if self.control & (TRANSMIT_INTERRUPT | TRANSMIT_FIFO_INTERRUPT | SHIFTER_INTERRUPT) != 0 {
            context.interrupt();
        }
    }

    fn receive(&mut self, byte: u8, context: &mut Context) {
        self.received.push_back(byte);
        self.polls = 0;
        let is_half_full = self.received.len() >= FIFO_SIZE / 2;
        if self.control & RECEIVE_INTERRUPT != 0 || self.control & RECEIVE_FIFO_INTERRUPT != 0 && is_half_full {
            context.interrupt();
        }
    }

    /// Has the next byte come after the time that it takes on the line, if it would raise an interrupt.
    fn expect_input(&self, context: &mut Context) {
        if !self.awaits_input() {
            context.cancel_wake();
        } else if context.alarm.is_none() {
            context.wake_at(context.now() + FRAME_BITS * TICKS_PER_BIT * (u64::from(self.scaler) + 1));
        }
    }
}

impl Device for ApbUart {
    fn read(&mut self, offset: u32, context: &mut Context) -> u32 {
        match offset {
            DATA => {
                let byte = self.received.pop_front().unwrap_or(0);
                self.expect_input(context);
                byte.into()
            }
            STATUS => self.status(context),
            CONTROL => self.control | FEATURES,
            SCALER => self.scaler,
            _ => 0,
        }
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) {
        match offset {
            DATA => self.send(value as u8, context),
            CONTROL => {
                self.control = value & WRITABLE;
                if self.control & (TRANSMIT | TRANSMIT_FIFO_INTERRUPT) == TRANSMIT | TRANSMIT_FIFO_INTERRUPT {
                    context.interrupt();
                }
                self.expect_input(context);
            }
            SCALER => self.scaler = value & SCALER_MASK,
            _ => {}
        }
    }

    fn wake(&mut self, context: &mut Context) {
        match self.console.take() {
            Some(byte) => self.receive(byte, context),
            None => context.wake_at(context.now() + context.frequency() / LOOKS_PER_SECOND),
        }
        self.expect_input(context);
    }
}
