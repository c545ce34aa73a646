//! Stops a thread for the debugger as it enters a system call, and as it returns from one.
//!
//! A thread that stops at an entry has done nothing yet. It executes its trap again, with the registers that the debugger has left.

use crate::cpu::Register;
use crate::linux::kernel::Kernel;
use crate::{CallStop, Width};

impl Kernel {
    /// Like [`Self::begin_call`], with the stops that the debugger has asked for.
    pub fn begin_traced_call(&mut self, table: Width) {
        let (thread, number) = (self.threads.current().id, self.call_number());
        let Some(debugger) = &mut self.debugger else { return self.begin_call(table) };
        let entry = (number, self.guest.cpu.location());
        let is_reported = debugger.reported_entries.remove(&thread) == Some(entry);
        if debugger.caught_calls.includes(number) && !is_reported {
            debugger.reported_entries.insert(thread, entry);
            debugger.call_stop = Some(CallStop { thread, number, has_returned: false });
            // The trap has been counted, and will be again.
            self.guest.instructions -= 1;
        } else {
            self.begin_call(table);
            self.stop_on_return(thread, number);
        }
    }

    /// Like [`Self::resume_call`], with the stop that the debugger has asked for.
    pub fn resume_traced_call(&mut self) {
        if self.debugger.is_none() || self.threads.current().wait().is_none() {
            return self.resume_call();
        }
        let (thread, number) = (self.threads.current().id, self.call_number());
        self.resume_call();
        self.stop_on_return(thread, number);
    }

    /// The number of the call whose trap the current thread stands at.
    fn call_number(&self) -> u32 {
        self.guest.cpu.registers[Register::global(1)] as u32
    }

    /// Stops after an attempt at a caught call, unless `thread` has ended, still waits, or has stopped for a signal.
    fn stop_on_return(&mut self, thread: i32, number: u32) {
        let current = self.threads.current();
        if current.id == thread
            && current.wait().is_none()
            && self.exit.is_none()
            && !self.awaits_debugger()
            && let Some(debugger) = self.debugger.as_mut().filter(|debugger| debugger.caught_calls.includes(number))
        {
            debugger.call_stop = Some(CallStop { thread, number, has_returned: true });
        }
    }
}
