//! The main loop of a board: it runs the engine from event to event, and has the processor take its traps and interrupts.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::clock::IN_FLIGHT;
use super::error_mode::{Cause, Stoppage};
use super::state::Leon3;
use crate::cpu::TrapType;
use crate::linux::{Crash, Exit, Halt, Signal, SymbolMap};
use crate::{Engine, Guest, Resumption, RunLimit, System, Trap};

/// The instructions after which the console's output is written out.
const FLUSH_INTERVAL: u64 = 1 << 18;
/// The most instructions by which a timed engine is asked to stop early, so that it need not cut a block.
const MARGIN: u64 = 8;
/// The fewest instructions before an event for which a rough bound on the time is good enough.
const FAR: u64 = 16;
/// The alarms that a sleeping board handles, or the time that it waits for input, before its caller has a turn.
const ALARMS_PER_TURN: usize = 1 << 16;
const LONGEST_WAIT: Duration = Duration::from_millis(100);
/// An alarm from this cycle on counts as never coming, so that no count of cycles overflows.
const END_OF_TIME: u64 = 1 << 62;

/// The values of `ftt` in `%fsr`.
const UNIMPLEMENTED_OPERATION: u8 = 3;
const SEQUENCE_ERROR: u8 = 4;

/// The board must return to its caller, although it has not reached the limit.
struct Yield;

impl System for Leon3 {
    fn guest(&self) -> &Guest {
        &self.guest
    }

    fn guest_mut(&mut self) -> &mut Guest {
        &mut self.guest
    }

    fn run(&mut self, engine: &mut dyn Engine, limit: RunLimit) -> Option<Exit> {
        while self.exit.is_none() && !limit.is_reached(self.guest.instructions) && !self.is_stopped() {
            if self.run_to_event(engine, limit).is_err() {
                break;
            }
        }
        if self.exit.is_some() || self.debugger.is_some() {
            self.flush_console();
        }
        // Output that was lost must not pass for a clean end.
        self.exit.filter(|_| self.bus.uart.console.failure.is_none())
    }

    fn symbols(&self) -> Arc<SymbolMap> {
        self.symbols.clone()
    }

    fn take_halt(&mut self) -> Option<Halt> {
        self.bus.uart.console.failure.take().map(Halt::Output)
    }

    fn remarks(&self) -> Vec<String> {
        let remark =
            "input reached the UART at times that the host chose, so this run may not repeat; redirect it from a file";
        self.bus.uart.console.is_late().then(|| remark.to_owned()).into_iter().collect()
    }
}

impl Leon3 {
    /// Runs the engine once, and deals with what comes before and after that.
    fn run_to_event(&mut self, engine: &mut dyn Engine, limit: RunLimit) -> Result<(), Yield> {
        let now = self.guest.instructions;
        if now >= self.next_flush {
            self.flush_console();
        }
        if self.power_down.is_some() && !self.guest.cpu.privileged().pins.has_reply() {
            self.sleep(engine)?;
        }
        if now >= self.shielded_until {
            if now >= self.quiet_until {
                self.look_ahead(engine);
            }
            if self.take_waiting_trap(engine) {
                return if engine.yields(true) { Err(Yield) } else { Ok(()) };
            }
        }
        self.guest.cpu.privileged().pins.is_trap_waiting = self.interrupt.is_some() || self.has_store_error;

        let end = self.quiet_until.max(self.shielded_until);
        let is_waiting = self.clock.is_timed() && self.quiet_until != u64::MAX;
        let own = if is_waiting { end - MARGIN.min((end - now) / 2) } else { u64::MAX };
        let limit = RunLimit { stop: limit.stop.min(end), poll: limit.poll.min(own).min(self.next_flush), ..limit };
        engine.resume(&self.guest, Resumption { thread: 1, interrupted: None, has_flushed: false });
        match engine.run(&mut self.guest, limit) {
            Err(trap) => self.handle_trap(trap, engine),
            Ok(()) if is_waiting => self.quiet_until = 0,
            Ok(()) => {}
        }
        if engine.yields(true) { Err(Yield) } else { Ok(()) }
    }

    /// Lets the events happen that are due, and finds for how many instructions no other can be.
    fn look_ahead(&mut self, engine: &mut dyn Engine) {
        let latency = self.clock.interrupt_latency();
        let first = self.bus.next_alarm().into_iter().chain(self.bus.irqmp.request_times()).min();
        let Some(first) = first.map(|cycle| cycle.saturating_add(latency)) else {
            (self.interrupt, self.quiet_until) = (None, u64::MAX);
            return;
        };
        let is_far = |latest: &u64| first > *latest && self.clock.instructions_before(first, *latest) > FAR;
        let latest = (first != self.near_event).then(|| self.clock.latest(engine, &self.guest)).filter(is_far);
        let now = latest.unwrap_or_else(|| {
            self.near_event = first;
            self.clock.forecast(engine, &self.guest).follows
        });
        if now < first {
            self.interrupt = None;
            self.quiet_until = self.guest.instructions.saturating_add(self.clock.instructions_before(first, now));
            return;
        }
        let heard = now.saturating_sub(latency);
        self.bus.wake_until(heard);
        self.interrupt = self.bus.irqmp.winner(heard);
        let next =
            self.bus.next_alarm().into_iter().chain(self.bus.irqmp.request_times().filter(|&cycle| cycle > heard));
        self.quiet_until = next.min().map_or(u64::MAX, |cycle| {
            self.guest.instructions.saturating_add(self.clock.instructions_before(cycle.saturating_add(latency), now))
        });
    }

    /// Skips to the time at which an interrupt reaches the processor. The next instruction then runs before any trap.
    fn sleep(&mut self, engine: &mut dyn Engine) -> Result<(), Yield> {
        for _ in 0..ALARMS_PER_TURN {
            let request = self.bus.irqmp.request_times().min();
            if let Some(cycle) = request {
                self.wake_up(cycle.saturating_add(self.clock.interrupt_latency()), engine);
                return Ok(());
            }
            match (self.bus.may_interrupt(), self.bus.next_news()) {
                ((true, false), _)
                    if self.bus.uart.console.fill(LONGEST_WAIT) && !self.bus.uart.console.has_input() =>
                {
                    return Err(Yield);
                }
                ((true, _) | (_, true), Some(cycle @ ..END_OF_TIME)) => self.bus.skip_to(cycle),
                _ => {
                    let pc = self.power_down.take().unwrap_or_default();
                    self.halt(Exit::Stopped(Stoppage { cause: Cause::Asleep, pc }));
                    return Err(Yield);
                }
            }
        }
        Err(Yield)
    }

    fn wake_up(&mut self, cycle: u64, engine: &mut dyn Engine) {
        let pc = self.power_down.take().unwrap_or_default();
        let now = self.clock.forecast(engine, &self.guest).follows;
        if cycle > now {
            self.clock.sleep(now, cycle, engine, pc);
            self.shielded_until = self.guest.instructions + 1;
        }
        self.quiet_until = 0;
    }

    /// Has the processor take a refused store's trap or an interrupt, and tells whether it has.
    fn take_waiting_trap(&mut self, engine: &mut dyn Engine) -> bool {
        let supervisor = self.guest.cpu.privileged();
        if self.has_store_error && supervisor.has_traps_enabled() {
            self.has_store_error = false;
            self.enter_trap(TrapType::DATA_STORE, engine);
            return true;
        }
        let Some(line) = self.interrupt.filter(|&line| supervisor.accepts(line)) else { return false };
        let raised = self.bus.irqmp.acknowledge(line);
        self.enter_trap(TrapType::interrupt(line), engine);
        (self.interrupt, self.quiet_until) = (None, 0);
        if self.clock.is_timed() {
            let latency = self.clock.forecast(engine, &self.guest).executes.saturating_sub(raised);
            engine.board_observer().into_iter().for_each(|observer| observer.has_interrupted(line, latency));
        }
        true
    }

    fn handle_trap(&mut self, trap: Trap, engine: &mut dyn Engine) {
        let trap_type = match trap {
            Trap::Request => {
                let request =
                    self.guest.cpu.privileged().pins.request.take().expect("the processor has left its request");
                match self.serve(request, engine) {
                    Ok(reply) => {
                        self.shielded_until = self.shielded_until.max(self.guest.instructions + 1);
                        return self.guest.cpu.privileged().pins.reply(reply);
                    }
                    Err(trap_type) => trap_type,
                }
            }
            // Only a debugger's breakpoint comes as such a trap.
            Trap::Software(_) => {
                return self.debugger.iter_mut().for_each(|debugger| debugger.signal = Some(Signal::TRAP));
            }
            Trap::Memory(fault) => {
                let trap_type = TrapType::INSTRUCTION_ACCESS;
                self.warn(format_args!("a fetch from {}, where there is no memory, takes {trap_type}", fault.address));
                trap_type
            }
            Trap::Misaligned(_) => TrapType::MISALIGNED,
            Trap::Illegal => TrapType::ILLEGAL_INSTRUCTION,
            Trap::Privileged => TrapType::PRIVILEGED_INSTRUCTION,
            Trap::DivisionByZero => TrapType::DIVISION_BY_ZERO,
            Trap::TagOverflow => TrapType::TAG_OVERFLOW,
            Trap::Ieee(_) | Trap::UnimplementedFloat | Trap::FloatSequence => self.note_float_trap(trap),
            Trap::Vectored(trap_type) => trap_type,
            Trap::ReadClock(_) | Trap::BadAddressSpace(_) | Trap::InvalidFloatRegister => {
                unreachable!("only V9 has {trap:?}")
            }
        };
        self.enter_trap(trap_type, engine);
    }

    /// Leaves the cause of a floating-point `trap` in `%fsr`, and its operation in the queue.
    fn note_float_trap(&mut self, trap: Trap) -> TrapType {
        let Guest { cpu, code, memory, .. } = &mut *self.guest;
        match trap {
            Trap::FloatSequence => cpu.fpu.set_trap_type(SEQUENCE_ERROR),
            _ => {
                if trap == Trap::UnimplementedFloat {
                    cpu.fpu.set_trap_type(UNIMPLEMENTED_OPERATION);
                }
                let entry = cpu.pc.0 << 32 | u64::from(code.word(memory, cpu.pc, cpu.pc).unwrap_or_default());
                cpu.privileged().float_queue = Some(entry);
                cpu.fpu.set_queue_not_empty(true);
            }
        }
        TrapType::FLOAT_EXCEPTION
    }

    /// Sends the processor to the handler of a trap at its current instruction, or else into error mode.
    fn enter_trap(&mut self, trap_type: TrapType, engine: &mut dyn Engine) {
        let (location, now) = (self.guest.cpu.location(), self.guest.instructions);
        let supervisor = self.guest.cpu.privileged();
        if !supervisor.has_traps_enabled() {
            supervisor.pins.clear();
            return self.halt(match self.latest_trap {
                _ if trap_type == TrapType::software(0) => Exit::Status(0),
                Some((first, pc, count)) if count == now => {
                    Exit::Stopped(Stoppage { cause: Cause::NoHandler(first), pc })
                }
                _ => Exit::Stopped(Stoppage { cause: Cause::ErrorMode(trap_type), pc: location.pc }),
            });
        }
        if let Some(observer) = engine.board_observer() {
            observer.will_trap(&mut self.guest);
        }
        self.latest_trap = Some((trap_type, location.pc, now));
        self.guest.cpu.enter_trap(trap_type);
        engine.resume(&self.guest, Resumption { thread: 1, interrupted: Some(location), has_flushed: false });
        self.shielded_until = 0;
        if self.clock.is_timed() && self.quiet_until != u64::MAX {
            self.quiet_until = self.quiet_until.saturating_sub(IN_FLIGHT);
        }
    }

    /// Ends the run, once any debugger has had a look at what is not a plain end.
    fn halt(&mut self, exit: Exit) {
        match &mut self.debugger {
            Some(debugger) if exit != Exit::Status(0) => {
                (debugger.signal, debugger.exit) = (Some(Signal::ABRT), Some(exit))
            }
            _ => self.exit = Some(exit),
        }
    }

    /// Whether nothing may run until the debugger has acted, or the caller has learnt of a failure.
    fn is_stopped(&self) -> bool {
        self.bus.uart.console.failure.is_some()
            || self.debugger.as_ref().is_some_and(|debugger| debugger.signal.is_some())
    }

    /// Writes out the console's output. A pipe with no reader ends the run, as it would a process.
    fn flush_console(&mut self) {
        self.next_flush = self.guest.instructions + FLUSH_INTERVAL;
        let console = &mut self.bus.uart.console;
        console.flush();
        if console.failure.take_if(|error| error.kind() == io::ErrorKind::BrokenPipe).is_some() {
            self.exit = Some(Exit::Killed(Crash::without_address(Signal::PIPE, self.guest.cpu.pc)));
        }
    }
}
