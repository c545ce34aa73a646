//! What a debugger can do with a board. It stops at a breakpoint, and before it would halt on anything but `ta 0`.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use super::state::{Debugger, Leon3};
use crate::Debuggable;
use crate::core_dump::{CoreView, Stopped};
use crate::cpu::Cpu;
use crate::linux::Signal;

const THREAD: i32 = 1;

impl Debuggable for Leon3 {
    fn attach(&mut self, _: OwnedFd) {
        self.debugger = Some(Debugger::default());
    }

    fn detach(&mut self) {
        self.debugger = None;
    }

    fn intercepted_signal(&self) -> Option<(i32, Signal)> {
        Some((THREAD, self.debugger.as_ref()?.signal?))
    }

    /// A board has no signals to deliver.
    fn release(&mut self, _: &[(i32, Signal)]) {
        if let Some(debugger) = &mut self.debugger {
            self.exit = self.exit.or(std::mem::take(debugger).exit);
        }
    }

    fn visit_registers(&mut self, thread: i32, visit: &mut dyn FnMut(&mut Cpu)) -> bool {
        let pc = self.guest.cpu.pc;
        if thread == THREAD {
            visit(&mut self.guest.cpu);
        }
        if self.guest.cpu.pc != pc {
            self.guest.cpu.privileged().pins.clear();
        }
        thread == THREAD
    }

    /// The windows of a ring stay where they are, since the program would notice. The debugger reads them through
    /// [`Cpu::resident_word`].
    fn flush_windows(&mut self) {}

    fn program(&self) -> &Path {
        &self.program
    }

    /// A board has no files. Its debugger gets the program, and a core file.
    fn open_file(&mut self, path: &Path) -> io::Result<File> {
        if path == self.program {
            File::open(path)
        } else if let Some(view) = CoreView::at(path) {
            let threads = vec![(THREAD, self.guest.cpu.clone())];
            view.open(Stopped { memory: &mut self.guest.memory, threads, files: Vec::new(), auxiliary_vector: &[] })
        } else {
            Err(io::ErrorKind::NotFound.into())
        }
    }
}
