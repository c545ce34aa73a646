//! Finding a thread for a processor, and waking a processor for a thread.
//!
//! An idle processor first spins, since a thread often wakes another and then waits for it. Then the first processor sleeps until a file, a
//! deadline or a signal needs it, and any other until it is called. While the first is busy, those that run look after such events.

use std::hint;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::phase::{Locked, Processor, State};
use crate::linux::scheduler::LONGEST_SLEEP;
use crate::linux::signals::{arrivals, host};

/// About what it costs to put a host thread to sleep and wake it.
const SPIN: Duration = Duration::from_micros(30);
/// How long a thread must have been on offer before a processor that spins takes it. If the one that woke it waits within that time,
/// its own processor runs the thread, with warm caches.
const PATIENCE: Duration = Duration::from_micros(3);

impl<'a> Processor<'_, '_, 'a> {
    /// Waits until some thread can run, and makes that the current one. Returns `false` once the phase ends.
    pub(super) fn find_thread(&self, state: &mut Locked<'_, 'a>) -> bool {
        let mut may_spin = true;
        while !state.must_end() && !self.phase.has_expired() {
            state.kernel.processors.current = self.index;
            state.kernel.collect_signals();
            if state.kernel.try_each_candidate() {
                return !state.must_end();
            }
            if state.kernel.threads.queue.has_candidates() {
                Locked::bump(state);
                continue;
            }
            self.phase.offer.store(0, Relaxed);
            self.update_watch(state, true);
            if std::mem::take(&mut may_spin) {
                may_spin = self.spin(state);
            } else if self.index == 0 {
                may_spin = self.watch(state);
            } else {
                state.sleeping += 1;
                self.phase.wakeup.wait(state);
                state.searching -= 1;
                may_spin = true;
            }
        }
        false
    }

    /// Has an idle processor look for work, if a thread is ready that no other is about to find.
    pub(super) fn call_another(&self, state: &mut State<'a>) {
        if !state.kernel.threads.queue.has_candidates() {
            self.phase.offer.store(0, Relaxed);
            self.update_watch(state, false);
        } else if state.searching > 0 {
            self.make_offer(state);
        } else if state.sleeping > 0 {
            state.sleeping -= 1;
            state.searching += 1;
            self.phase.wakeup.notify_one();
        } else if state.watched.is_some() {
            self.wake_first(state);
        } else {
            self.start_another(state);
        }
    }

    /// Has all processors stop.
    pub(super) fn end_phase(&self, state: &mut State<'a>) {
        state.is_over = true;
        state.searching += std::mem::take(&mut state.sleeping);
        self.make_offer(state);
        self.phase.wakeup.notify_all();
        self.wake_first(state);
    }

    fn make_offer(&self, state: &mut State<'a>) {
        if self.phase.offer.load(Relaxed) == 0 {
            state.offers += 1;
            self.phase.offer.store(state.offers, Relaxed);
        }
    }

    /// Spins until an offer has stood for long enough, or none has been made for a while. Tells which.
    fn spin(&self, state: &mut Locked<'_, 'a>) -> bool {
        state.searching += 1;
        let is_offered = Locked::unlocked(state, || {
            let (mut seen, mut since) = (0, Instant::now());
            loop {
                hint::spin_loop();
                let offer = self.phase.offer.load(Relaxed);
                if offer != seen {
                    (seen, since) = (offer, Instant::now());
                } else if since.elapsed() >= if offer == 0 { SPIN } else { PATIENCE } {
                    break offer != 0;
                }
            }
        });
        state.searching -= 1;
        is_offered
    }

    /// Sleeps, on the first processor, until something outside may have roused a thread. Tells whether another processor woke it.
    fn watch(&self, state: &mut Locked<'_, 'a>) -> bool {
        let queue = &state.kernel.threads.queue;
        let mut files = queue.requests();
        files.push(libc::pollfd { fd: self.phase.doorbell, events: libc::POLLIN, revents: 0 });
        let pause = self.phase.end.map(|end| end.saturating_duration_since(Instant::now()));
        let timeouts = [state.kernel.time_to_next_wakeup(), state.kernel.time_to_next_retry(), pause];
        let timeout = timeouts.into_iter().flatten().fold(LONGEST_SLEEP, Duration::min);
        state.watched = Some(queue.changes());
        Locked::unlocked(state, || _ = host::wait(&mut files, Some(timeout)));
        let was_woken = state.watched.take().is_none();
        state.searching -= usize::from(was_woken);
        if files.last().is_some_and(|doorbell| doorbell.revents != 0) {
            arrivals::silence(self.phase.doorbell);
        }
        was_woken
    }

    /// Wakes the first processor if it sleeps on files and deadlines that are out of date. Once the calling processor `is_idle`, that
    /// includes the timers, which it has looked after so far.
    fn update_watch(&self, state: &mut State<'a>, is_idle: bool) {
        let has_timers = || is_idle && state.kernel.time_to_next_timer(|_| true).is_some();
        if state.watched.is_some_and(|seen| seen != state.kernel.threads.queue.changes() || has_timers()) {
            self.wake_first(state);
        }
    }

    fn wake_first(&self, state: &mut State<'a>) {
        if state.watched.take().is_some() {
            state.searching += 1;
            arrivals::ring(self.phase.doorbell);
        }
    }
}
