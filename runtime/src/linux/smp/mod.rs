//! Running the threads of a process on several processors, each of which is a host thread.
//!
//! The [`Kernel`] lies behind one lock. A processor takes that to make a call or to choose a thread, and runs the guest without it, through a
//! view of memory. No call waits in the host, so no wait holds the lock, and a thread that waits takes no processor. While it holds the lock,
//! a processor puts its thread's registers in the kernel's own guest, so every call works as it does with one processor.
//!
//! The processors run in *phases*. Between two of those only the first host thread is left. It then makes the calls that concern the
//! host process or the calling host thread, such as `fork`, and returns to its caller if that has asked for a pause.

mod idle;
mod phase;
pub mod processors;
mod turn;

use std::time::{Duration, Instant};

use phase::Phase;

use super::kernel::Kernel;
use super::task::clock::Clock;
use crate::code::Code;
use crate::{Engine, RunLimit};

/// How long a phase lasts if the caller wants pauses.
const PHASE_LENGTH: Duration = Duration::from_millis(100);

impl Kernel {
    /// In a process with several processors, runs one phase and the call that has ended it. Tells whether it has, which takes a second
    /// thread and an `engine` that can be shared.
    pub(super) fn run_in_parallel(&mut self, engine: &mut dyn Engine, limit: RunLimit) -> bool {
        let is_wanted = self.threads.count() > 1 || self.processors.are_running();
        let is_allowed = self.guest.light_trap_handler.is_some() && limit.stop == u64::MAX;
        let has_run = is_wanted && is_allowed && self.run_phase(engine, limit);
        if !has_run {
            self.stop_processors();
        } else if let Some((thread, call)) = self.processors.lone_call.take().filter(|_| self.exit.is_none()) {
            self.switch_to(thread);
            self.attempt(call);
            if let Some(mut former) = self.former_guest.take() {
                engine.reset(&mut former);
            }
        }
        has_run
    }

    fn run_phase(&mut self, engine: &mut dyn Engine, limit: RunLimit) -> bool {
        if !self.processors.are_running() {
            if engine.share(&mut self.guest).is_none() {
                return false;
            }
            let spent = self.now(Clock::Processor);
            if self.processors.start(&mut self.guest, self.launch.cores).is_err() {
                return false;
            }
            self.threads.end_turn(spent);
        }
        let Some(engine) = engine.share(&mut self.guest) else { return false };
        let end = (limit.pause != u64::MAX).then(|| Instant::now() + PHASE_LENGTH);
        Phase::run(self, &*engine, end);
        true
    }

    /// Goes back to one processor, unless there is only one. An engine that was shared drops its code when it next runs alone.
    pub(super) fn stop_processors(&mut self) {
        if self.processors.are_running() {
            self.processors.stop();
            let Code { reserved_words, .. } = self.guest.code;
            self.guest.code = Code::default();
            self.guest.code.reserved_words = reserved_words;
            self.threads.begin_turn(self.now(Clock::Processor));
        }
    }
}
