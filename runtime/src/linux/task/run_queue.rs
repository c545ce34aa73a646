//! Which threads are worth a turn, and what would rouse each of the others.
//!
//! A thread is either a *candidate* or asleep. A candidate runs, or tries its call again; if that still has to wait, it goes back to sleep.
//! With several processors, a thread that runs outside the kernel is in neither set.

use std::collections::{BTreeSet, HashMap};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use rustix::event::PollFlags;

use super::call::Wait;
use super::file_watch::FileWatch;

/// A thread's place in the round of turns. A later thread has a higher one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Serial(u64);

impl Serial {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// The first of `serials` that comes after this one in the round, where this one itself comes last.
    pub fn successor_in(self, serials: &BTreeSet<Self>) -> Option<Self> {
        serials.range(self.next()..).next().or(serials.first()).copied()
    }

    /// How far on in the round this place lies from `start`, which is itself the farthest.
    pub fn distance_from(self, start: Self) -> u64 {
        self.0.wrapping_sub(start.next().0)
    }
}

/// Where a sleeping thread is listed.
struct Sleeper {
    deadline: Option<Duration>,
    files: Vec<(RawFd, PollFlags)>,
}

#[derive(Default)]
pub struct RunQueue {
    candidates: BTreeSet<Serial>,
    sleepers: HashMap<Serial, Sleeper>,
    deadlines: BTreeSet<(Duration, Serial)>,
    /// The sleepers that wait for something of which the host gives no notice.
    pollers: BTreeSet<Serial>,
    files: FileWatch<Serial>,
    changes: u64,
}

impl RunQueue {
    pub fn add(&mut self, thread: Serial) {
        self.candidates.insert(thread);
    }

    /// Removes a thread that is not asleep.
    pub fn remove(&mut self, thread: Serial) {
        self.candidates.remove(&thread);
    }

    pub fn candidates(&self) -> impl Iterator<Item = Serial> {
        self.candidates.iter().copied()
    }

    pub fn has_candidates(&self) -> bool {
        !self.candidates.is_empty()
    }

    /// How often the files have changed that threads wait for, or a wait has begun that ends sooner than all others.
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// The candidate that comes first after `place`.
    pub fn next_candidate(&self, place: Serial) -> Option<Serial> {
        place.successor_in(&self.candidates)
    }

    pub fn put_to_sleep(&mut self, thread: Serial, wait: &Wait) {
        let is_soonest = wait.deadline.is_some_and(|own| self.next_deadline().is_none_or(|next| own < next));
        self.changes += u64::from(is_soonest || wait.is_external());
        self.candidates.remove(&thread);
        self.deadlines.extend(wait.deadline.map(|deadline| (deadline, thread)));
        self.pollers.extend(wait.other_process.then_some(thread));
        wait.files.iter().for_each(|(file, events)| self.files.add(file, *events, thread));
        let files = wait.files.iter().map(|(file, events)| (file.as_raw_fd(), *events)).collect();
        self.sleepers.insert(thread, Sleeper { deadline: wait.deadline, files });
    }

    /// Makes a thread a candidate, if it is asleep.
    pub fn rouse(&mut self, thread: Serial) {
        let Some(Sleeper { deadline, files }) = self.sleepers.remove(&thread) else { return };
        if let Some(deadline) = deadline {
            self.deadlines.remove(&(deadline, thread));
        }
        self.pollers.remove(&thread);
        self.changes += u64::from(!files.is_empty());
        files.into_iter().for_each(|(file, events)| self.files.remove(file, events, thread));
        self.candidates.insert(thread);
    }

    /// Rouses the threads whose deadlines have passed by the time that `now` tells.
    pub fn rouse_overdue(&mut self, now: impl FnOnce() -> Duration) {
        let Some(now) = self.next_deadline().map(|_| now()) else { return };
        while let Some(&(_, thread)) = self.deadlines.first().filter(|(deadline, _)| *deadline <= now) {
            self.rouse(thread);
        }
    }

    /// For each file that is ready, rouses the waiter that comes first after `place`. If that leaves the file ready, the next call
    /// rouses another.
    pub fn rouse_for_files(&mut self, place: Serial) {
        self.files.look(|waiters| place.successor_in(waiters)).into_iter().for_each(|thread| self.rouse(thread));
    }

    pub fn rouse_pollers(&mut self) {
        std::mem::take(&mut self.pollers).into_iter().for_each(|thread| self.rouse(thread));
    }

    /// How many sleepers wait for something of which the host gives no notice.
    pub fn pollers(&self) -> usize {
        self.pollers.len()
    }

    pub fn next_deadline(&self) -> Option<Duration> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    /// Whether something outside the process could rouse a thread.
    pub fn waits_for_outside(&self) -> bool {
        !self.pollers.is_empty() || !self.files.is_empty()
    }

    /// What the host must wait for, until a thread's file is ready.
    pub fn requests(&self) -> Vec<libc::pollfd> {
        self.files.requests()
    }
}
