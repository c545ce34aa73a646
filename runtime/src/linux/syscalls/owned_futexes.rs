//! The futexes whose word names their owner: those that inherit priority, and the robust ones, which outlive their owner.
//!
//! All threads get equal time slices, so there is no priority to inherit. What is left is that the kernel hands the lock on.

use libc::{FUTEX_OWNER_DIED, FUTEX_TID_MASK, FUTEX_WAITERS};
use rustix::io::Errno;

use super::arguments::TimePointer;
use super::futex::ANY_BIT;
use super::{Outcome, require};
use crate::Address;
use crate::linux::abi::StructReader;
use crate::linux::kernel::Kernel;
use crate::linux::task::call::OnSignal;
use crate::linux::task::clock::Clock;
use crate::memory::Fault;

/// Linux's bound on a list of robust mutexes, which may be circular.
const MOST_ROBUST_MUTEXES: usize = 2048;
/// The bit in a link of that list which marks a mutex that inherits priority.
const INHERITS: u64 = 1;

impl Kernel {
    /// Takes the lock at `word`, unless `timeout` passes on `clock`.
    pub(super) fn lock_inheriting(
        &mut self,
        word: Address,
        timeout: Option<TimePointer>,
        clock: Clock,
    ) -> Outcome<u32> {
        let deadline = self.deadline_on(timeout, Some(clock))?;
        let thread = self.threads.current();
        let is_handed_over =
            thread.progress.woken && self.guest.memory.load::<u32>(word)? & FUTEX_TID_MASK == thread.id as u32;
        if is_handed_over || self.try_lock_inheriting(word)? {
            return Ok(0);
        }
        self.queue_on(word, ANY_BIT, deadline, OnSignal::AlwaysRestart)
    }

    /// Takes the lock at `word` if it has no owner, and else marks it as awaited. Tells whether it has taken it.
    pub(super) fn try_lock_inheriting(&mut self, word: Address) -> Outcome<bool> {
        let own = self.threads.current().id;
        let waiters = if self.threads.futex_waiters(word, ANY_BIT).any(|id| id != own) { FUTEX_WAITERS } else { 0 };
        let take = |state: u32| match state & FUTEX_TID_MASK {
            0 => state & FUTEX_OWNER_DIED | waiters | own as u32,
            owner if owner == own as u32 => state,
            _ => state | FUTEX_WAITERS,
        };
        let owner =
            self.guest.memory.update_atomically(word, 4, |state| take(state as u32).into())? as u32 & FUTEX_TID_MASK;
        require(owner != own as u32, Errno::DEADLK)?;
        let exists = owner == 0 || self.threads.get(owner as i32).is_some() || self.guest.memory.is_shared(word);
        require(exists, Errno::SRCH)?;
        Ok(owner == 0)
    }

    /// Hands the lock at `word` to the next thread that waits for it, or frees it.
    pub(super) fn unlock_inheriting(&mut self, word: Address) -> Outcome<u32> {
        require(
            self.guest.memory.load::<u32>(word)? & FUTEX_TID_MASK == self.threads.current().id as u32,
            Errno::PERM,
        )?;
        let heir = self.threads.futex_waiters(word, ANY_BIT).next();
        self.guest.memory.update_atomically(word, 4, |_| heir.map_or(0, |id| FUTEX_WAITERS | id as u32).into())?;
        heir.into_iter().for_each(|id| self.threads.wake(id));
        Ok(0)
    }

    pub(super) fn set_robust_list(&mut self, head: Address, size: u64) -> Outcome {
        require(size == 3 * self.width().bytes(), Errno::INVAL)?;
        self.threads.current_mut().robust_list = head;
        Ok(())
    }

    pub(super) fn get_robust_list(&mut self, thread: i32, head: Address, size: Address) -> Outcome {
        let found = if thread == 0 { Some(self.threads.current()) } else { self.threads.get(thread) };
        let list = found.ok_or(if self.identity.exists(thread) { Errno::PERM } else { Errno::SRCH })?.robust_list;
        self.put(size, self.structure().long(3 * self.width().bytes()))?;
        self.put(head, self.structure().long(list.0))
    }

    /// Gives up the robust mutexes of all threads, as the end of the process or of its program does.
    pub(in crate::linux) fn abandon_all_mutexes(&mut self) {
        self.guest.memory.stop_views();
        for (owner, head) in self.threads.iter().map(|thread| (thread.id, thread.robust_list)).collect::<Vec<_>>() {
            _ = self.abandon_mutexes(owner, head);
        }
    }

    /// Tells the next taker of each mutex in the list at `head` that its `owner` has died.
    pub(super) fn abandon_mutexes(&mut self, owner: i32, head: Address) -> Result<(), Fault> {
        let mut fields = StructReader::read_longs(&self.guest.memory, head, 3)?;
        let unmarked = |link: Address| Address(link.0 & !INHERITS);
        let mut entry = unmarked(fields.pointer());
        let offset = fields.long() as u64;
        // The mutex that the thread was just taking or freeing may not be in the list.
        let pending = unmarked(fields.pointer());
        for _ in 0..MOST_ROBUST_MUTEXES {
            if entry == head {
                break;
            }
            let next = unmarked(StructReader::read_longs(&self.guest.memory, entry, 1)?.pointer());
            self.abandon_mutex(owner, entry + offset)?;
            entry = next;
        }
        if pending == Address(0) { Ok(()) } else { self.abandon_mutex(owner, pending + offset) }
    }

    fn abandon_mutex(&mut self, owner: i32, word: Address) -> Result<(), Fault> {
        let word = self.width().address(word.0);
        if word.is_aligned(4) && self.guest.memory.load::<u32>(word)? & FUTEX_TID_MASK == owner as u32 {
            // Another process may be marking itself as a waiter.
            let abandon = |state| (state as u32 & FUTEX_WAITERS | FUTEX_OWNER_DIED).into();
            self.guest.memory.update_atomically(word, 4, abandon)?;
            self.futex_wake(word, 1, ANY_BIT);
        }
        Ok(())
    }
}
