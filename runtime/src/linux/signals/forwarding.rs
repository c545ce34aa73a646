//! The signals that the host also raises for the simulator's own faults and writes. Their handler passes on to the guest only those
//! that another process has sent.

use std::ffi::c_void;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::host_calls::{set_action, unblock};
use super::{Signal, SignalSet, arrivals};
use crate::memory::fail_probe;

const SIGNALS: [Signal; 5] = [Signal::SEGV, Signal::BUS, Signal::ILL, Signal::FPE, Signal::PIPE];
pub const FORWARDED: SignalSet = SignalSet::of(&SIGNALS);
/// The signal by which one thread of the simulator interrupts another's call.
pub const NUDGE: Signal = Signal::FPE;

/// The action that each of [`SIGNALS`] had before its handler was installed, which is for good.
static PREVIOUS: [OnceLock<libc::sigaction>; SIGNALS.len()] = [const { OnceLock::new() }; SIGNALS.len()];
/// The signals that the guest handles, blocks or ignores.
static WANTED: AtomicU64 = AtomicU64::new(0);
/// Whether another process's `SIGPIPE` ends this one, unless the guest wants it. A Rust program starts with that ignored.
static IS_PIPE_FATAL: AtomicBool = AtomicBool::new(false);

/// Has these signals passed on, and no others.
pub fn want(signals: SignalSet) {
    (signals & FORWARDED).iter().for_each(install);
    WANTED.store(signals.0, SeqCst);
}

/// Gives `SIGPIPE` its default action, in a host process that is the guest's alone.
pub fn make_pipe_fatal() {
    IS_PIPE_FATAL.store(true, SeqCst);
    install(Signal::PIPE);
}

/// Installs the handler of one of the [`FORWARDED`] signals, unless that has been done.
pub fn install(signal: Signal) {
    let index = SIGNALS.iter().position(|&known| known == signal).expect("the signal is one that is forwarded");
    PREVIOUS[index].get_or_init(|| set_action(signal, handle as *const () as usize, libc::SA_ONSTACK));
}

/// Lets [`NUDGE`] interrupt the calling thread.
pub fn accept_nudges() {
    unblock(NUDGE);
}

extern "C" fn handle(number: i32, info: &libc::siginfo_t, context: *mut c_void) {
    let Some(index) = SIGNALS.iter().position(|signal| signal.host_number() == number) else { return };
    let signal = SIGNALS[index];
    let is_sent = info.si_code <= 0;
    // SAFETY: the kernel passes the context of the interrupted code.
    if signal == Signal::BUS && !is_sent && fail_probe(unsafe { &mut *context.cast() }) {
        return;
    }
    // SAFETY: a signal that was sent names its sender.
    let is_own = is_sent && unsafe { info.si_pid() } == std::process::id() as i32;
    let is_internal = is_own && (signal == Signal::PIPE || signal == NUDGE && info.si_code == libc::SI_TKILL);
    if is_internal {
        return;
    }
    if is_sent && SignalSet(WANTED.load(SeqCst)).contains(signal) {
        return arrivals::note(number, info, context);
    }
    let previous = PREVIOUS[index].get().filter(|_| signal != Signal::PIPE || !IS_PIPE_FATAL.load(SeqCst));
    type Plain = extern "C" fn(i32);
    type WithInfo = extern "C" fn(i32, &libc::siginfo_t, *mut c_void);
    // SAFETY: the flags of an action say which signature its handler has, and `raise` has no precondition.
    unsafe {
        match previous.map_or((libc::SIG_DFL, 0), |previous| (previous.sa_sigaction, previous.sa_flags)) {
            (libc::SIG_IGN, _) if is_sent => {}
            (libc::SIG_DFL | libc::SIG_IGN, _) => {
                set_action(signal, libc::SIG_DFL, 0);
                libc::raise(number);
            }
            (handler, flags) if flags & libc::SA_SIGINFO != 0 => {
                std::mem::transmute::<usize, WithInfo>(handler)(number, info, context);
            }
            (handler, _) => std::mem::transmute::<usize, Plain>(handler)(number),
        }
    }
}
