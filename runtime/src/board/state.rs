//! The state of a running board, which the other modules act on.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::bus::Bus;
use super::cache_control::CacheControl;
use super::clock::{Clock, CycleBounds};
use super::console::Console;
use super::description::{Board, Processor};
use super::image;
use crate::cpu::TrapType;
use crate::linux::{Exit, Launch, Signal, SymbolMap};
use crate::loader::{Cause, LoadError, Program};
use crate::printable::say;
use crate::{Address, Guest};

/// A LEON3 board that runs a program.
pub struct Leon3 {
    pub(super) guest: Box<Guest>,
    pub(super) bus: Bus,
    pub(super) clock: Clock,
    pub(super) caches: CacheControl,
    /// The absolute path of the program.
    pub(super) program: PathBuf,
    pub(super) symbols: Arc<SymbolMap>,
    /// The count of instructions up to which no event can be due, and no new interrupt can reach the processor.
    pub(super) quiet_until: u64,
    /// The cycle of an event that has come so near that only a forecast is of use.
    pub(super) near_event: u64,
    /// The count before which the processor takes no interrupt, so that an instruction can finish.
    pub(super) shielded_until: u64,
    /// The interrupt that reaches the processor.
    pub(super) interrupt: Option<u8>,
    /// Whether the bus has refused a store, whose trap is still to be taken.
    pub(super) has_store_error: bool,
    /// The instruction that puts the processor to sleep, until that is over.
    pub(super) power_down: Option<Address>,
    /// The latest trap that was entered: its type, its instruction and the count of instructions.
    pub(super) latest_trap: Option<(TrapType, Address, u64)>,
    /// The bit of `%asr22` that asks for the counter to be stopped. It counts regardless.
    pub(super) counter_flag: u64,
    /// The count of instructions at which the console's output is next written out.
    pub(super) next_flush: u64,
    /// The debugger, while one is attached.
    pub(super) debugger: Option<Debugger>,
    pub(super) exit: Option<Exit>,
    /// The instructions that the user has been warned of.
    warned: BTreeSet<Address>,
}

/// What a board knows of its debugger.
#[derive(Default)]
pub(super) struct Debugger {
    /// The signal that the board has stopped for.
    pub signal: Option<Signal>,
    /// How the board ends when it is released, if it has halted.
    pub exit: Option<Exit>,
}

impl Leon3 {
    /// Loads `program` on a valid `board`. Of the `launch`, only the windows and the standard input and output count. With `bounds`, the
    /// board's time is that of its engine's [timing model](crate::BoardObserver), and otherwise a cycle for each instruction.
    pub fn new(
        program: Program,
        launch: Launch,
        board: Board,
        processor: Processor,
        bounds: Option<CycleBounds>,
    ) -> Result<Self, LoadError> {
        let in_file = |cause: Cause| cause.in_file(program.path());
        let guest = image::load(&program, &board, &processor, launch.windows).map_err(in_file)?;
        let console = Console::new(launch.stdin, launch.stdout).map_err(|error| in_file(Cause::Streams(error)))?;
        let clock = Clock::new(bounds);
        Ok(Self {
            guest,
            bus: Bus::new(board, processor.frequency, clock.timer_latency(), console),
            clock,
            caches: CacheControl::new(processor.caches),
            program: program.path().canonicalize().unwrap_or_else(|_| program.path().into()),
            symbols: Arc::new(SymbolMap::of_bare(&program)),
            quiet_until: 0,
            near_event: 0,
            shielded_until: 0,
            interrupt: None,
            has_store_error: false,
            power_down: None,
            latest_trap: None,
            counter_flag: 1 << 63,
            next_flush: 0,
            debugger: None,
            exit: None,
            warned: BTreeSet::new(),
        })
    }

    /// Tells the user, once for each instruction, that the current one has done something that it probably did not mean to.
    #[cold]
    pub(super) fn warn(&mut self, what: fmt::Arguments<'_>) {
        // A guest that has gone astray must not fill the memory or the screen.
        const MOST: usize = 20;
        let pc = self.guest.cpu.pc;
        if self.warned.len() < MOST && self.warned.insert(pc) {
            self.bus.uart.console.flush();
            let place = self.symbols.function_at(pc).map(|name| format!(" in {name}")).unwrap_or_default();
            say(format_args!("resparc: warning: at pc {pc}{place}: {what}"));
        }
    }
}
