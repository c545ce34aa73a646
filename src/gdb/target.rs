//! The system as `gdbstub` sees it: what each of the debugger's requests does, and why the process has stopped.

use std::convert::Infallible;

use gdbstub::arch::Arch;
use gdbstub::common::{Signal as GdbSignal, Tid};
use gdbstub::stub::MultiThreadStopReason;
use gdbstub::target::ext::auxv::{Auxv, AuxvOps};
use gdbstub::target::ext::base::BaseOps;
use gdbstub::target::ext::base::multithread::{
    MultiThreadBase, MultiThreadResume, MultiThreadResumeOps, MultiThreadSchedulerLocking,
    MultiThreadSchedulerLockingOps,
};
use gdbstub::target::ext::breakpoints::{self, BreakpointsOps, SwBreakpoint, SwBreakpointOps};
use gdbstub::target::{Target, TargetError, TargetResult};
use resparc_runtime::linux::{Crash, Exit, Signal};
use resparc_runtime::{Address, Debuggable, RunLimit, Width};

use super::breakpoints::Breakpoints;
use super::registers::Packet;
use super::{memory, signals};

/// The instructions between two looks at the connection.
const SLICE: u64 = 1 << 16;

type Stop = MultiThreadStopReason<u64>;

/// A system under a debugger.
pub struct Debuggee<'a> {
    system: &'a mut dyn Debuggable,
    /// The width that the debugger knows, which an `execve` does not change.
    width: Width,
    breakpoints: Breakpoints,
    /// The threads that the debugger has named in its request to resume, and the signal for each.
    named: Vec<(i32, Option<Signal>)>,
    exit: Option<Exit>,
}

impl<'a> Debuggee<'a> {
    pub fn new(system: &'a mut dyn Debuggable) -> Self {
        let width = system.guest().cpu.width;
        Self { system, width, breakpoints: Breakpoints::default(), named: Vec::new(), exit: None }
    }

    /// Runs for a moment, and tells why the process has stopped if it has.
    pub fn advance(&mut self) -> Option<Stop> {
        let limit = RunLimit { pause: self.system.guest().instructions + SLICE, ..RunLimit::NEVER };
        self.exit = self.system.run(&mut self.breakpoints, limit);
        match self.exit {
            Some(Exit::Status(status)) => Some(Stop::Exited(status)),
            Some(Exit::Killed(crash)) => Some(Stop::Terminated(signals::to_gdb(crash.signal))),
            Some(Exit::Stopped(_)) => Some(Stop::Exited(1)),
            None => self.system.intercepted_signal().map(|(thread, signal)| self.stop(thread, signal)),
        }
    }

    /// Stops the process where it is.
    pub fn interrupt(&mut self) -> Stop {
        self.stop(self.system.current_thread(), Signal::INT)
    }

    pub fn kill(&mut self) {
        self.exit = Some(Exit::Killed(Crash::without_address(Signal::KILL, self.system.guest().cpu.pc)));
    }

    pub fn is_child(&self) -> bool {
        self.system.is_child()
    }

    /// Leaves the process to itself and to the signal that it stopped for. Returns how it ended, if it has.
    pub fn detach(self) -> Option<Exit> {
        let signal = self.system.intercepted_signal().filter(|&(_, signal)| signal != Signal::TRAP);
        self.system.release(signal.as_slice());
        self.system.detach();
        self.exit
    }

    fn stop(&mut self, thread: i32, signal: Signal) -> Stop {
        // The debugger looks for the callers' registers on the stack.
        self.system.flush_windows();
        if signal == Signal::TRAP && self.breakpoints.0.contains(&self.system.guest().cpu.pc) {
            Stop::SwBreak(tid_of(thread))
        } else {
            Stop::SignalWithThread { tid: tid_of(thread), signal: signals::to_gdb(signal) }
        }
    }
}

fn tid_of(thread: i32) -> Tid {
    Tid::new(thread as usize).expect("a thread's id is positive")
}

fn thread_of(tid: Tid) -> i32 {
    tid.get() as i32
}

/// Copies as much as fits, and returns how much that is.
fn fill(buffer: &mut [u8], bytes: &[u8]) -> usize {
    let length = buffer.len().min(bytes.len());
    buffer[..length].copy_from_slice(&bytes[..length]);
    length
}

/// SPARC in either width. The debugger learns which from the program's file.
pub enum Sparc {}

impl Arch for Sparc {
    type Usize = u64;
    type Registers = Packet;
    type BreakpointKind = usize;
    type RegId = ();
}

impl Target for Debuggee<'_> {
    type Arch = Sparc;
    type Error = Infallible;

    fn base_ops(&mut self) -> BaseOps<'_, Sparc, Infallible> {
        BaseOps::MultiThread(self)
    }

    fn support_breakpoints(&mut self) -> Option<BreakpointsOps<'_, Self>> {
        Some(self)
    }

    fn support_auxv(&mut self) -> Option<AuxvOps<'_, Self>> {
        Some(self)
    }
}

impl MultiThreadBase for Debuggee<'_> {
    fn read_registers(&mut self, packet: &mut Packet, tid: Tid) -> TargetResult<(), Self> {
        let exists = self.system.visit_registers(thread_of(tid), &mut |cpu| *packet = Packet::of(cpu, self.width));
        exists.then_some(()).ok_or(TargetError::NonFatal)
    }

    fn write_registers(&mut self, packet: &Packet, tid: Tid) -> TargetResult<(), Self> {
        let exists = self.system.visit_registers(thread_of(tid), &mut |cpu| packet.apply(cpu));
        exists.then_some(()).ok_or(TargetError::NonFatal)
    }

    fn read_addrs(&mut self, start: u64, buffer: &mut [u8], _: Tid) -> TargetResult<usize, Self> {
        let guest = self.system.guest();
        let length = fill(buffer, memory::read(&guest.memory, Address(start), buffer.len() as u64));
        memory::show_resident_windows(&guest.cpu, Address(start), &mut buffer[..length]);
        if length == 0 { Err(TargetError::NonFatal) } else { Ok(length) }
    }

    fn write_addrs(&mut self, start: u64, bytes: &[u8], _: Tid) -> TargetResult<(), Self> {
        let guest = self.system.guest_mut();
        memory::write(&mut guest.memory, Address(start), bytes)?;
        memory::change_resident_windows(&mut guest.cpu, Address(start), bytes);
        Ok(())
    }

    fn list_active_threads(&mut self, report: &mut dyn FnMut(Tid)) -> Result<(), Infallible> {
        self.system.threads().into_iter().map(tid_of).for_each(report);
        Ok(())
    }

    fn support_resume(&mut self) -> Option<MultiThreadResumeOps<'_, Self>> {
        Some(self)
    }
}

impl MultiThreadResume for Debuggee<'_> {
    fn clear_resume_actions(&mut self) -> Result<(), Infallible> {
        self.named.clear();
        self.system.hold(Vec::new());
        Ok(())
    }

    fn set_resume_action_continue(&mut self, tid: Tid, signal: Option<GdbSignal>) -> Result<(), Infallible> {
        self.named.push((thread_of(tid), signal.and_then(signals::from_gdb)));
        Ok(())
    }

    fn resume(&mut self) -> Result<(), Infallible> {
        let signals: Vec<_> = self.named.iter().filter_map(|&(thread, signal)| Some((thread, signal?))).collect();
        self.system.release(&signals);
        Ok(())
    }

    fn support_scheduler_locking(&mut self) -> Option<MultiThreadSchedulerLockingOps<'_, Self>> {
        Some(self)
    }
}

/// While gdb lifts a breakpoint to step one thread over it, no other may run.
impl MultiThreadSchedulerLocking for Debuggee<'_> {
    fn set_resume_action_scheduler_lock(&mut self) -> Result<(), Infallible> {
        let others =
            self.system.threads().into_iter().filter(|&thread| self.named.iter().all(|&(named, _)| named != thread));
        self.system.hold(others.collect());
        Ok(())
    }
}

impl breakpoints::Breakpoints for Debuggee<'_> {
    fn support_sw_breakpoint(&mut self) -> Option<SwBreakpointOps<'_, Self>> {
        Some(self)
    }
}

impl SwBreakpoint for Debuggee<'_> {
    fn add_sw_breakpoint(&mut self, address: u64, _: usize) -> TargetResult<bool, Self> {
        self.breakpoints.0.insert(Address(address));
        Ok(true)
    }

    fn remove_sw_breakpoint(&mut self, address: u64, _: usize) -> TargetResult<bool, Self> {
        self.breakpoints.0.remove(&Address(address));
        Ok(true)
    }
}

/// The debugger finds a position-independent program, and the dynamic loader, through the auxiliary vector.
impl Auxv for Debuggee<'_> {
    fn get_auxv(&self, offset: u64, length: usize, buffer: &mut [u8]) -> TargetResult<usize, Self> {
        let rest = self.system.auxiliary_vector().get(offset as usize..).unwrap_or_default();
        Ok(fill(buffer, &rest[..length.min(rest.len())]))
    }
}
