//! The engine of a debugged guest: the interpreter, with breakpoints and watchpoints that leave memory as it is.

use std::collections::BTreeSet;

use resparc_runtime::interpreter::Interpreter;
use resparc_runtime::{Address, Engine, Guest, Resumption, RunLimit, Trap};

use super::watchpoints::{Hit, Watchpoints};

/// What `ta 1` raises, the instruction that a native debugger plants.
const BREAKPOINT: Trap = Trap::Software(1);

/// The interpreter, which traps before an instruction that has a breakpoint, and after one that hits a watchpoint.
#[derive(Default)]
pub struct DebugEngine {
    pub breakpoints: BTreeSet<Address>,
    interpreter: Interpreter<Watchpoints>,
    /// The hit that the engine has trapped for, until the debugger is told.
    pub hit: Option<Hit>,
}

impl DebugEngine {
    pub fn watchpoints(&mut self) -> &mut Watchpoints {
        &mut self.interpreter.observer
    }

    fn run_to_trap(&mut self, guest: &mut Guest, limit: RunLimit) -> Result<(), Trap> {
        loop {
            self.hit = self.watchpoints().take_hit();
            if self.hit.is_some() {
                return Err(BREAKPOINT);
            }
            let (pc, now) = (guest.cpu.pc, guest.instructions);
            if limit.is_reached(now) {
                return Ok(());
            }
            // A block runs straight ahead, so only the next breakpoint above its start can lie in it.
            let stop = match self.breakpoints.range(pc..).next() {
                Some(&next) if next == pc => return Err(BREAKPOINT),
                Some(&next) => limit.stop.min(now + (next - pc).div_ceil(4)),
                None => limit.stop,
            };
            self.interpreter.run(guest, RunLimit { pause: now + 1, stop, ..RunLimit::NEVER })?;
        }
    }
}

impl Engine for DebugEngine {
    fn run(&mut self, guest: &mut Guest, limit: RunLimit) -> Result<(), Trap> {
        self.watchpoints().notice_changes(&guest.memory);
        let outcome = self.run_to_trap(guest, limit);
        self.watchpoints().remember_contents(&guest.memory);
        outcome
    }

    fn resume(&mut self, _: &Guest, resumption: Resumption) {
        self.watchpoints().switch_to(resumption.thread);
    }

    fn reset(&mut self, _: &mut Guest) {
        *self = Self::default();
    }
}
