//! What `ptrace` gives a debugger: the threads' registers, and a say in every signal.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use super::debugger::{Debugger, Interception};
use crate::cpu::Cpu;
use crate::linux::Process;
use crate::linux::kernel::Kernel;
use crate::linux::signals::{Info, Signal, code};
use crate::{CallFilter, CallStop, Debuggable};

impl Kernel {
    /// Whether nothing may run until the debugger has acted.
    pub fn awaits_debugger(&self) -> bool {
        self.debugger.as_ref().is_some_and(|debugger| debugger.has_stop() || self.is_child)
    }

    /// Whether the debugger keeps `thread` from running. It cannot hold them all.
    pub fn is_held(&self, thread: i32) -> bool {
        self.debugger.as_ref().is_some_and(|Debugger { held, .. }| {
            held.contains(&thread) && self.threads.iter().any(|other| !held.contains(&other.id))
        })
    }

    /// Hands the current thread's signal to the debugger, if that has yet to see it, and tells whether it did.
    pub fn intercept(&mut self, info: Info, is_forced: bool) -> bool {
        let is_new = |debugger: &&mut Debugger| info.signal != Signal::KILL && !debugger.approved.contains(info.signal);
        let Some(debugger) = self.debugger.as_mut().filter(is_new) else { return false };
        debugger.intercepted = Some(Interception { thread: self.threads.current().id, info, is_forced });
        true
    }
}

impl Debuggable for Process {
    fn attach(&mut self, connection: OwnedFd) {
        self.0.debugger = Some(Debugger::new(connection));
    }

    fn detach(&mut self) {
        self.0.debugger = None;
    }

    fn auxiliary_vector(&self) -> &[u8] {
        &self.0.space.auxiliary
    }

    fn catch_calls(&mut self, calls: CallFilter) {
        if let Some(debugger) = &mut self.0.debugger {
            debugger.caught_calls = calls;
        }
    }

    fn call_stop(&self) -> Option<CallStop> {
        self.0.debugger.as_ref()?.call_stop
    }

    fn program(&self) -> &Path {
        &self.0.space.executable
    }

    fn open_file(&mut self, path: &Path) -> io::Result<File> {
        self.0.open_for_debugger(path)
    }

    fn read_link(&self, path: &Path) -> io::Result<PathBuf> {
        self.0.read_link_for_debugger(path)
    }

    fn hold(&mut self, threads: Vec<i32>) {
        if let Some(debugger) = &mut self.0.debugger {
            debugger.held = threads;
        }
    }

    fn flush_windows(&mut self) {
        let Kernel { threads, guest, .. } = &mut self.0;
        for id in threads.ids() {
            _ = threads.processor(id, &mut guest.cpu).map(|cpu| cpu.registers.flush(&mut guest.memory));
        }
    }

    /// A thread whose `pc` changes abandons the call that it waits in, and makes it anew if `pc` is put back.
    fn visit_registers(&mut self, thread: i32, visit: &mut dyn FnMut(&mut Cpu)) -> bool {
        let Some(cpu) = self.0.threads.processor(thread, &mut self.0.guest.cpu) else { return false };
        let pc = cpu.pc;
        visit(cpu);
        if cpu.pc != pc {
            self.0.threads.end_call(thread);
            if let Some(thread) = self.0.threads.find(thread) {
                thread.mask = thread.saved_mask.take().unwrap_or(thread.mask);
            }
        }
        true
    }

    fn intercepted_signal(&self) -> Option<(i32, Signal)> {
        let Interception { thread, info, .. } = self.0.debugger.as_ref()?.intercepted.as_ref()?;
        Some((*thread, info.signal))
    }

    fn release(&mut self, signals: &[(i32, Signal)]) {
        let kernel = &mut self.0;
        let Some(debugger) = &mut kernel.debugger else { return };
        debugger.approved = debugger.approved | signals.iter().map(|&(_, signal)| signal).collect();
        debugger.call_stop = None;
        let mut intercepted = debugger.intercepted.take();
        for &(thread, signal) in signals {
            match intercepted.take_if(|original| (original.thread, original.info.signal) == (thread, signal)) {
                Some(Interception { info, is_forced: true, .. }) => kernel.force_signal(info),
                Some(Interception { info, .. }) => _ = kernel.send_signal(info, Some(thread)),
                None => _ = kernel.send_signal(kernel.own_signal(signal, code::SI_USER, 0), Some(thread)),
            }
        }
    }
}
