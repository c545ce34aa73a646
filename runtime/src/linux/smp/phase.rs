//! One phase: the host threads of the processors, and the lock that they share.

use std::cell::RefCell;
use std::os::fd::RawFd;
use std::sync::atomic::AtomicU64;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::SharedEngine;
use crate::linux::kernel::Kernel;
use crate::linux::signals::arrivals;

/// The host stack of a processor, on which it may also compile.
const STACK_SIZE: usize = 8 << 20;

pub(super) struct Phase<'a> {
    state: Mutex<State<'a>>,
    engine: &'a dyn SharedEngine,
    /// When the caller wants a pause.
    pub end: Option<Instant>,
    /// What idle processors other than the first sleep on.
    pub wakeup: Condvar,
    /// While a thread waits for a processor that spins, a number that no earlier offer has had; and else 0.
    pub offer: AtomicU64,
    pub doorbell: RawFd,
}

/// What lies behind the lock.
pub(super) struct State<'a> {
    pub kernel: &'a mut Kernel,
    pub is_over: bool,
    /// The processors that have a host thread.
    started: usize,
    /// The idle processors that are looking for work: they spin, or have been woken or started for it.
    pub searching: usize,
    /// The idle processors that sleep on [`Phase::wakeup`], and have not been woken.
    pub sleeping: usize,
    /// While the first processor sleeps, the count of changes to the run queue that it has seen.
    pub watched: Option<u64>,
    /// The number of the latest [offer](Phase::offer).
    pub offers: u64,
}

// SAFETY: only the reader and the writer of a log belong to one thread, and a phase has neither.
unsafe impl Send for State<'_> {}

pub(super) type Locked<'l, 'a> = MutexGuard<'l, State<'a>>;

/// One processor, on its host thread.
pub(super) struct Processor<'s, 'e, 'a> {
    pub phase: &'s Phase<'a>,
    scope: &'s Scope<'s, 'e>,
    pub index: usize,
    /// The host threads that this processor has started.
    others: RefCell<Vec<ScopedJoinHandle<'s, ()>>>,
}

impl<'a> Phase<'a> {
    /// Runs the threads until the process ends, a call needs the host process for itself, or the `end` has come.
    pub fn run(kernel: &'a mut Kernel, engine: &'a dyn SharedEngine, end: Option<Instant>) {
        assert!(kernel.log_reader.is_none() && kernel.log_writer.is_none(), "a logged process has one processor");
        kernel.processors.is_in_phase = true;
        let doorbell = kernel.processors.doorbell();
        let state = Mutex::new(State {
            kernel,
            is_over: false,
            started: 1,
            searching: 1,
            sleeping: 0,
            watched: None,
            offers: 0,
        });
        let phase = Self { state, engine, end, wakeup: Condvar::new(), offer: AtomicU64::new(0), doorbell };
        thread::scope(|scope| Processor { phase: &phase, scope, index: 0, others: RefCell::default() }.work());
        phase.state.into_inner().kernel.processors.is_in_phase = false;
    }

    /// Whether the caller's pause is due.
    pub fn has_expired(&self) -> bool {
        self.end.is_some_and(|end| Instant::now() >= end)
    }
}

impl State<'_> {
    /// Whether the processors are to stop.
    pub fn must_end(&self) -> bool {
        self.is_over || self.kernel.exit.is_some() || self.kernel.processors.lone_call.is_some()
    }
}

impl<'a> Processor<'_, '_, 'a> {
    fn work(self) {
        let mut engine = self.phase.engine.lane();
        let mut state = self.phase.state.lock();
        state.searching -= 1;
        let Kernel { processors, guest: own, .. } = &mut *state.kernel;
        let mut guest = processors.take_guest(self.index, own);
        while self.find_thread(&mut state) {
            self.run_turn(&mut state, &mut *engine, &mut guest);
        }
        state.kernel.processors.put_guest(self.index, guest);
        self.end_phase(&mut state);
        drop(state);
        // The scope would wait only for their work, and a `fork` must find them gone.
        for other in self.others.take() {
            other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
    }

    /// Gives a further processor its host thread, unless all have one or the host refuses.
    pub fn start_another(&self, state: &mut State<'a>) {
        if state.started == state.kernel.processors.count() {
            return;
        }
        let other = Self { index: state.started, others: RefCell::default(), ..*self };
        let thread = thread::Builder::new().name("processor".into()).stack_size(STACK_SIZE);
        let work = move || {
            arrivals::ring_on_arrival(Some(other.phase.doorbell));
            other.work();
            arrivals::ring_on_arrival(None);
        };
        // A processor that the host has refused is not tried again in this phase.
        state.started += 1;
        if let Ok(other) = thread.spawn_scoped(self.scope, work) {
            state.searching += 1;
            self.others.borrow_mut().push(other);
        }
    }
}
