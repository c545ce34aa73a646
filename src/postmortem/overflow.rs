//! Tells whether a crash was the overflow of a stack, and what sets the size of that stack.

use std::fmt;

use resparc_runtime::cpu::{Register, SaveArea};
use resparc_runtime::linux::Crash;
use resparc_runtime::memory::Access;
use resparc_runtime::{Address, Guest, System};

use super::unwinding::interruption_before;
use crate::support::quantity::format_size;

/// How far below `%sp` a function may probe its stack.
const PROBE_DISTANCE: u64 = 32 << 10;
/// The most frames that can lie beyond the end of a stack unnoticed: one for each register window.
const MOST_BEYOND: usize = 32;

/// A stack that has overflowed.
#[derive(Clone, Debug)]
pub(super) enum Overflow {
    /// The stack that the program was started on.
    Main { size: u64 },
    /// The stack of a thread that the program has started.
    Thread,
    /// An alternate signal stack, or that of a coroutine.
    Other,
}

impl Overflow {
    /// The overflow that caused `crash`: an access among the innermost frames, and below all memory of their stack.
    pub fn find(system: &dyn System, crash: Crash) -> Option<Self> {
        let address = Address(crash.address().filter(|_| crash.signal() == libc::SIGSEGV)?);
        let Guest { cpu, memory, .. } = system.guest();
        let area = |stack: Address| SaveArea::at(stack.0, cpu.width).start;
        let top = area(Address(cpu.registers[Register::STACK]));
        if address.0 < top.0.saturating_sub(PROBE_DISTANCE) || memory.check(address, 1, Access::Read).is_ok() {
            return None;
        }
        // The callers beyond a signal frame may lie on another stack.
        let callers = cpu.backtrace(memory).take(MOST_BEYOND);
        let callers = callers
            .take_while(|&caller| memory.fetch(caller.site).is_ok() && interruption_before(caller, memory).is_none());
        let mut frames = [top].into_iter().chain(callers.map(|caller| area(caller.stack)));
        let inside = frames.find(|&frame| frame > address && memory.check(frame, 1, Access::Write).is_ok())?;

        let stack = system.symbols().stack();
        if stack.contains(&inside) {
            return (address < stack.start).then_some(Self::Main { size: stack.end - stack.start });
        }
        Some(if system.threads().first() == Some(&system.current_thread()) { Self::Other } else { Self::Thread })
    }
}

impl fmt::Display for Overflow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Main { size } => write!(f, "the stack overflowed its {}; -s SIZE makes it larger", format_size(size)),
            Self::Thread => f.write_str(
                "the stack of a thread overflowed; the program sets its size, as with pthread_attr_setstacksize, and -s \
                 changes only the C library's default",
            ),
            Self::Other => f.write_str("a stack overflowed that the program has allocated itself; make it larger there"),
        }
    }
}
