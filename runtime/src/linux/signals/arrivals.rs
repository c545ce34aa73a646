//! The queue of signals that the host has delivered. A handler only notes one here, and the main loop takes it out.

use std::cell::Cell;
use std::mem::zeroed;
use std::os::fd::{BorrowedFd, RawFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64, AtomicUsize};

/// A signal from outside, in the host's numbers.
pub struct Arrival {
    pub signal: i32,
    pub code: i32,
    pub process: i32,
    pub user: u32,
    /// The value of a queued signal, or the status of a child.
    pub value: u64,
}

/// A slot of the queue, which holds an [`Arrival`] when `signal`, written last, is not zero. A signal handler fills it,
/// so the queue takes no lock.
struct Slot {
    signal: AtomicI32,
    code: AtomicI32,
    process: AtomicI32,
    user: AtomicU32,
    value: AtomicU64,
}

// SAFETY: zero is a valid value of an atomic integer.
static QUEUE: [Slot; 1024] = unsafe { zeroed() };
static WRITTEN: AtomicUsize = AtomicUsize::new(0);
static READ: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// The `eventfd` by which a signal that this host thread takes wakes the one that waits for signals.
    static DOORBELL: Cell<Option<RawFd>> = const { Cell::new(None) };
}

/// Has each signal that the calling host thread takes [`ring`] the `doorbell`, or none.
pub fn ring_on_arrival(doorbell: Option<RawFd>) {
    DOORBELL.set(doorbell);
}

/// Makes an `eventfd` readable. A signal handler may call this.
pub fn ring(doorbell: RawFd) {
    // SAFETY: the caller's descriptor is open. This call leaves `errno` alone.
    _ = rustix::io::write(unsafe { BorrowedFd::borrow_raw(doorbell) }, &1u64.to_ne_bytes());
}

/// Undoes every [`ring`] so far.
pub fn silence(doorbell: RawFd) {
    // SAFETY: the caller's descriptor is open.
    _ = rustix::io::read(unsafe { BorrowedFd::borrow_raw(doorbell) }, &mut [0; 8]);
}

/// The host's handler of every caught signal: queues the signal, or drops it if the queue is full.
pub(super) extern "C" fn note(signal: i32, info: &libc::siginfo_t, _context: *mut libc::c_void) {
    let claim = |written: usize| (written - READ.load(SeqCst) < QUEUE.len()).then_some(written + 1);
    let Ok(index) = WRITTEN.fetch_update(SeqCst, SeqCst, claim) else { return };
    let slot = &QUEUE[index % QUEUE.len()];
    // SAFETY: the host fills the whole structure, and these fields are plain numbers whatever the cause.
    let (process, user, status, value) = unsafe { (info.si_pid(), info.si_uid(), info.si_status(), info.si_value()) };
    slot.code.store(info.si_code, SeqCst);
    slot.process.store(process, SeqCst);
    slot.user.store(user, SeqCst);
    slot.value.store(if signal == libc::SIGCHLD { status as u64 } else { value.sival_ptr as u64 }, SeqCst);
    slot.signal.store(signal, SeqCst);
    if let Some(doorbell) = DOORBELL.get() {
        ring(doorbell);
    }
}

/// Whether a signal waits in the queue.
pub fn has_arrivals() -> bool {
    READ.load(SeqCst) != WRITTEN.load(SeqCst)
}

/// Takes the oldest signal that has been caught.
pub fn next_arrival() -> Option<Arrival> {
    let slot = has_arrivals().then(|| &QUEUE[READ.load(SeqCst) % QUEUE.len()])?;
    let arrival = Arrival {
        signal: Some(slot.signal.swap(0, SeqCst)).filter(|&signal| signal != 0)?,
        code: slot.code.load(SeqCst),
        process: slot.process.load(SeqCst),
        user: slot.user.load(SeqCst),
        value: slot.value.load(SeqCst),
    };
    READ.fetch_add(1, SeqCst);
    Some(arrival)
}

/// Drops a `SIGCHLD` that was caught from `process`, by giving it a number that no signal has.
pub fn forget_arrivals_from(process: i32) {
    for slot in QUEUE.iter().filter(|slot| slot.process.load(SeqCst) == process) {
        _ = slot.signal.compare_exchange(libc::SIGCHLD, -1, SeqCst, SeqCst);
    }
}
