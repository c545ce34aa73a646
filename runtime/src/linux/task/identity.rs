//! The ids of processes, threads, users and groups.
//!
//! In a repeatable run the guest sees fixed ids in place of the host's. Invented process and thread ids lie above any
//! that Linux hands out, so one that escapes to a host program can never name a stranger.
//!
//! A shell may or may not make the simulator the leader of its process group and session. A repeatable run hides which:
//! its first process always starts in a group and a session that others lead.

use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use rustix::io::Errno;
use rustix::process::{self, Pid};

use crate::memory::SharedWords;

/// The id of the process in the first slot of the table.
const FIRST_PROCESS: i32 = 5_000_000;
// The slots that are filled from the start: after the two leaders come the simulator's parent and the simulator itself.
const SESSION_SLOT: usize = 0;
const GROUP_SLOT: usize = 1;
const PARENT_SLOT: usize = 2;
const OWN_SLOT: usize = 3;
const FIRST_THREAD: i32 = 6_000_000;
/// The most processes that get fixed ids. Later ones show their host ids.
const PROCESSES: usize = 1 << 16;
/// The number of thread ids, which must fit the 30 bits that a futex has for its owner.
const THREADS: u32 = 1 << 29;
const FIXED_OWNER: u32 = 1000;

/// The host's id for a user or a group, and the one that the guest sees instead.
#[derive(Clone, Copy)]
pub struct IdAlias(u32, u32);

impl IdAlias {
    /// Translates an id in either direction.
    pub fn swap(self, id: u32) -> u32 {
        match id {
            _ if id == self.0 => self.1,
            _ if id == self.1 => self.0,
            _ => id,
        }
    }
}

/// One of the two kinds of id that own a process.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    User,
    Group,
}

/// A set of processes that job control knows by the id of its leader.
#[derive(Clone, Copy)]
pub enum JobSet {
    Session,
    Group,
}

impl JobSet {
    /// The slot of the leader of the session or group that the simulator was started in.
    fn slot(self) -> usize {
        match self {
            Self::Session => SESSION_SLOT,
            Self::Group => GROUP_SLOT,
        }
    }

    /// The bit in [`Identity::departures`] of a process that has left the session or group that it started in.
    fn bit(self) -> u32 {
        1 << self.slot()
    }
}

/// The ids of a process, and their translation between the host and the guest.
pub struct Identity {
    repeatable: bool,
    /// The table that all descendants share: the number of threads, the number of processes, and the host id in each
    /// slot.
    table: SharedWords,
    /// For each slot, the [`JobSet::bit`]s of what its process has left, shared by all descendants. The host's ids
    /// cannot tell that, if the simulator was the leader from the start.
    departures: SharedWords,
    /// The id of this process.
    own: i32,
    pub user: IdAlias,
    pub group: IdAlias,
}

impl Identity {
    pub fn new(repeatable: bool) -> io::Result<Self> {
        let alias = |id| IdAlias(id, if repeatable { FIXED_OWNER } else { id });
        let mut identity = Self {
            repeatable,
            own: 0,
            table: SharedWords::new(2 + PROCESSES)?,
            departures: SharedWords::new(PROCESSES)?,
            user: alias(process::getuid().as_raw()),
            group: alias(process::getgid().as_raw()),
        };
        // SAFETY: these calls have no precondition. Unlike rustix's, they allow for a leader in another namespace.
        let leaders = unsafe { [libc::getsid(0), libc::getpgrp()] };
        for host in leaders.into_iter().chain([process::getppid(), Some(process::getpid())].map(Pid::as_raw)) {
            identity.register(identity.reserve_process(), host);
        }
        identity.find_own_id();
        Ok(identity)
    }

    /// The id of this process.
    pub fn process(&self) -> i32 {
        self.own
    }

    /// Learns the id of this process, which is new after a `fork`.
    pub fn find_own_id(&mut self) {
        self.own = self.to_guest(process::getpid().as_raw_pid());
    }

    /// The id of this process's parent.
    pub fn parent(&self) -> i32 {
        let host = Pid::as_raw(process::getppid());
        // A parent in another namespace has the host id 0.
        if self.host_in(PARENT_SLOT) == Some(host) { FIRST_PROCESS + PARENT_SLOT as i32 } else { self.to_guest(host) }
    }

    /// The guest's id for the session or group of its process `member`, which the host calls `host`.
    pub fn leader_to_guest(&self, set: JobSet, member: i32, host: i32) -> i32 {
        let slot = match self.slot_of(member) {
            Some(SESSION_SLOT) => SESSION_SLOT,
            Some(GROUP_SLOT | PARENT_SLOT) => set.slot(),
            _ if self.host_in(set.slot()) != Some(host) => return self.to_guest(host),
            // The first process has started a session or group that the host knows nothing of.
            _ if self.has_left(set, member) => OWN_SLOT,
            _ => set.slot(),
        };
        FIRST_PROCESS + slot as i32
    }

    /// Notes that the process `member` has joined the session or group of `leader`. Both ids are the guest's.
    pub fn note_joined(&self, set: JobSet, member: i32, leader: i32) {
        let Some(slot) = self.slot_of(member) else { return };
        if self.slot_of(leader) == Some(set.slot()) {
            self.departures[slot].fetch_and(!set.bit(), SeqCst);
        } else {
            self.departures[slot].fetch_or(set.bit(), SeqCst);
        }
    }

    /// Whether the host takes the simulator for the leader of its session or group, while the guest does not.
    pub fn leads_unawares(&self, set: JobSet) -> bool {
        let own = self.process();
        self.slot_of(own) == Some(OWN_SLOT)
            && self.host_in(set.slot()) == self.host_in(OWN_SLOT)
            && !self.has_left(set, own)
    }

    /// The real user id.
    pub fn real_user(&self) -> u32 {
        self.user.swap(process::getuid().as_raw())
    }

    /// The real, the effective and the saved id of the user or the group.
    pub fn owners(&self, owner: Owner) -> [u32; 3] {
        let [mut real, mut effective, mut saved] = [0; 3];
        let (get, alias): (unsafe extern "C" fn(_, _, _) -> _, _) = match owner {
            Owner::User => (libc::getresuid, self.user),
            Owner::Group => (libc::getresgid, self.group),
        };
        // SAFETY: the three places are valid.
        unsafe { get(&raw mut real, &raw mut effective, &raw mut saved) };
        [real, effective, saved].map(|id| alias.swap(id))
    }

    /// An id for a new thread.
    pub fn new_thread(&self) -> i32 {
        FIRST_THREAD + (self.table[0].fetch_add(1, SeqCst) % THREADS) as i32
    }

    /// Chooses the slot of a process that is about to be forked, which starts in the session and group of this one.
    pub fn reserve_process(&self) -> usize {
        let inherited = self.departures_of(self.process());
        let slot = self.table[1].fetch_add(1, SeqCst) as usize;
        if let Some(departures) = self.departures.get(slot) {
            departures.store(inherited, SeqCst);
        }
        slot
    }

    /// Records the host id of a new process. Both that and its parent call this, since either may run first.
    pub fn register(&self, slot: usize, host: i32) {
        if let Some(entry) = self.processes().get(slot) {
            entry.store(host as u32, SeqCst);
        }
    }

    /// The guest's id for a host process or process group.
    pub fn to_guest(&self, host: i32) -> i32 {
        let slot = self.processes().iter().rposition(|entry| entry.load(SeqCst) == host as u32);
        slot.filter(|_| host > 0).map_or(host, |slot| FIRST_PROCESS + slot as i32)
    }

    /// The host's id for a guest process, or for a process group if negative.
    pub fn to_host(&self, guest: i32) -> i32 {
        let slot = guest.unsigned_abs().wrapping_sub(FIRST_PROCESS as u32) as usize;
        let host = self.processes().get(slot).map(|entry| entry.load(SeqCst) as i32);
        host.filter(|&host| host > 0).map_or(guest, |host| host * guest.signum())
    }

    /// Whether there is a process with the `guest`'s id.
    pub fn exists(&self, guest: i32) -> bool {
        let host = Pid::from_raw(self.to_host(guest).max(0));
        host.is_some_and(|host| process::test_kill_process(host) != Err(Errno::SRCH))
    }

    fn has_left(&self, set: JobSet, member: i32) -> bool {
        self.departures_of(member) & set.bit() != 0
    }

    fn departures_of(&self, member: i32) -> u32 {
        self.slot_of(member).map_or(0, |slot| self.departures[slot].load(SeqCst))
    }

    /// The slot of the process with the `guest`'s id, if that id is a fixed one.
    fn slot_of(&self, guest: i32) -> Option<usize> {
        let slot = guest.wrapping_sub(FIRST_PROCESS) as usize;
        (slot < self.processes().len()).then_some(slot)
    }

    /// The host id of the process in `slot`, or `None` if the run is not repeatable.
    fn host_in(&self, slot: usize) -> Option<i32> {
        self.processes().get(slot).map(|entry| entry.load(SeqCst) as i32)
    }

    /// The host ids of the processes that have fixed ones.
    fn processes(&self) -> &[AtomicU32] {
        let count = if self.repeatable { self.table[1].load(SeqCst) as usize } else { 0 };
        &self.table[2..][..count.min(PROCESSES)]
    }
}
