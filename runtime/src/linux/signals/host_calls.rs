//! The host's `sigaction` and `sigprocmask`, in the guest's numbers.

use std::mem::{MaybeUninit, zeroed};
use std::ptr;

use super::{Signal, SignalSet};

/// Lets `signal` reach the calling thread.
pub fn unblock(signal: Signal) {
    change_mask(libc::SIG_UNBLOCK, &host_set(SignalSet::of(&[signal])));
}

pub fn set_action(signal: Signal, handler: libc::sighandler_t, flags: i32) -> libc::sigaction {
    // SAFETY: all zeros is the default action.
    let mut action: libc::sigaction = unsafe { zeroed() };
    (action.sa_sigaction, action.sa_flags, action.sa_mask) =
        (handler, libc::SA_SIGINFO | flags, host_set(SignalSet::ALL));
    exchange_action(signal, Some(&action))
}

/// Installs the host's `new` action if there is one, and returns the old. A signal that cannot be changed stays as it
/// is.
pub fn exchange_action(signal: Signal, new: Option<&libc::sigaction>) -> libc::sigaction {
    let mut old = MaybeUninit::zeroed();
    // SAFETY: a new handler is one of ours, which touch only atomics, or one that was installed before. All zeros is a
    // valid action, should the call fail.
    unsafe {
        libc::sigaction(signal.host_number(), new.map_or(ptr::null(), ptr::from_ref), old.as_mut_ptr());
        old.assume_init()
    }
}

/// Changes the host thread's signal mask, and returns the old one.
pub fn change_mask(how: i32, set: &libc::sigset_t) -> libc::sigset_t {
    let mut old = *set;
    // SAFETY: both sets are valid.
    unsafe { libc::pthread_sigmask(how, set, &mut old) };
    old
}

pub fn host_set(signals: SignalSet) -> libc::sigset_t {
    // SAFETY: on Linux, all zeros is the empty set, and adding to a set has no other precondition.
    unsafe {
        let mut set = zeroed();
        signals.iter().for_each(|signal| _ = libc::sigaddset(&mut set, signal.host_number()));
        set
    }
}
