//! Scheduling policies and niceness.
//!
//! All threads get equal time slices. The ordinary policies are hints that are kept
//! and reported, and the real-time ones are refused as for a user without privileges.

use std::time::Duration;

use rustix::io::Errno;

use super::arguments::TimePointer;
use super::{Outcome, fail, host_result, require};
use crate::Address;
use crate::linux::abi::StructReader;
use crate::linux::kernel::Kernel;
use crate::linux::scheduler::TIME_SLICE;
use crate::linux::task::limits;
use crate::linux::task::threads::Thread;

const SCHED_DEADLINE: i32 = 6;
/// The bytes of the first `sched_attr`, and its flag for `SCHED_RESET_ON_FORK`.
const ATTRIBUTES_SIZE: u32 = 48;
const FLAG_RESET_ON_FORK: u64 = 1;
const HIGHEST_PRIORITY: i32 = 99;
/// The number from which `getpriority` subtracts the niceness, so that no result is negative.
const NICENESS_BIAS: i32 = 20;
const PRIO_PROCESS: i32 = 0;
const PRIO_USER: i32 = 2;

impl Kernel {
    pub(super) fn getpriority(&mut self, which: i32, who: i32) -> Outcome<i32> {
        if let Some(thread) = self.priority_thread(which, who) {
            return Ok(NICENESS_BIAS - thread.traits.niceness);
        }
        // SAFETY: this call takes two numbers.
        let priority =
            host_result(unsafe { libc::syscall(libc::SYS_getpriority, which, self.priority_holder(which, who)?) })?;
        Ok(match who {
            _ if !self.launch.repeatable => priority as i32,
            0 => NICENESS_BIAS - self.threads.current().traits.niceness,
            _ => NICENESS_BIAS,
        })
    }

    /// Sets the niceness. The host is told that of a lone thread. A repeatable run starts from zero whatever the host's is, and keeps its
    /// own to itself.
    pub(super) fn setpriority(&mut self, which: i32, who: i32, niceness: i32) -> Outcome {
        let niceness = niceness.clamp(-NICENESS_BIAS, NICENESS_BIAS - 1);
        let former = self.priority_thread(which, who).map(|thread| thread.traits.niceness);
        let is_own = former.is_some() || who == 0;
        let host = if former.is_some() { 0 } else { self.priority_holder(which, who)? };
        if !is_own || !self.launch.repeatable && (former.is_none() || self.threads.count() == 1) {
            self.be_alone()?;
            // SAFETY: this has no precondition.
            host_result(unsafe { libc::setpriority(which as _, host as _, niceness) })?;
        } else {
            let may_rise =
                (NICENESS_BIAS - niceness) as u64 <= self.limits.soft(limits::PRIORITY) || self.is_administrator();
            require(niceness >= former.unwrap_or(self.threads.current().traits.niceness) || may_rise, Errno::ACCESS)?;
        }
        match self.priority_thread(which, who) {
            Some(thread) => thread.traits.niceness = niceness,
            None => self.threads.iter_mut().filter(|_| is_own).for_each(|thread| thread.traits.niceness = niceness),
        }
        Ok(())
    }

    pub(super) fn nice(&mut self, increment: i32) -> Outcome {
        let niceness = self.threads.current().traits.niceness.saturating_add(increment);
        self.setpriority(PRIO_PROCESS, 0, niceness).or(fail(Errno::PERM))
    }

    /// Reads the priority of input and output, or sets a `new` one. All threads have that of the host's one.
    pub(super) fn io_priority(&mut self, which: i32, who: i32, new: Option<i32>) -> Outcome<i32> {
        self.be_alone()?;
        // These calls count their kinds from 1.
        let is_own = self.priority_thread(which - 1, who).is_some();
        let host = if is_own { 0 } else { self.priority_holder(which - 1, who)? };
        let call = if new.is_some() { libc::SYS_ioprio_set } else { libc::SYS_ioprio_get };
        // SAFETY: these calls take numbers.
        Ok(host_result(unsafe { libc::syscall(call, which, host, new.unwrap_or(0)) })? as i32)
    }

    /// The thread of this process that `who` names, if it names one.
    fn priority_thread(&mut self, which: i32, who: i32) -> Option<&mut Thread> {
        let id = if who == 0 { self.threads.current().id } else { who };
        self.threads.find(id).filter(|_| which == PRIO_PROCESS)
    }

    /// The host's id for the process, group or user `who`.
    fn priority_holder(&self, which: i32, who: i32) -> Outcome<i32> {
        require((PRIO_PROCESS..=PRIO_USER).contains(&which), Errno::INVAL)?;
        Ok(if which == PRIO_USER && who != 0 {
            self.identity.user.swap(who as u32) as i32
        } else {
            self.identity.to_host(who)
        })
    }

    pub(super) fn sched_getscheduler(&mut self, thread: i32) -> Outcome<i32> {
        Ok(self.own_policy(thread)?.copied().unwrap_or(libc::SCHED_OTHER))
    }

    pub(super) fn sched_setscheduler(&mut self, thread: i32, policy: i32, parameters: Option<Address>) -> Outcome {
        let priority = self.guest.memory.load::<u32>(parameters.ok_or(Errno::INVAL)?)? as i32;
        self.set_policy(thread, policy, priority)
    }

    pub(super) fn sched_getattr(&mut self, thread: i32, attributes: Address, size: u32, flags: u32) -> Outcome {
        require(size >= ATTRIBUTES_SIZE && flags == 0, Errno::INVAL)?;
        let policy = self.sched_getscheduler(thread)?;
        let niceness = NICENESS_BIAS - self.getpriority(PRIO_PROCESS, thread)?;
        let structure = self.structure().int(ATTRIBUTES_SIZE).int(policy & !libc::SCHED_RESET_ON_FORK);
        let flags = if policy & libc::SCHED_RESET_ON_FORK == 0 { 0 } else { FLAG_RESET_ON_FORK };
        self.put(attributes, structure.wide(flags).int(niceness).pad_to(ATTRIBUTES_SIZE.into()))
    }

    pub(super) fn sched_setattr(&mut self, thread: i32, attributes: Address, flags: u32) -> Outcome {
        let mut fields = StructReader::read(&self.guest.memory, attributes, ATTRIBUTES_SIZE.into())?;
        let (policy, own_flags) = (fields.at(4).int(), fields.wide());
        let (niceness, priority) = (fields.int(), fields.int());
        require(flags == 0 && own_flags & !FLAG_RESET_ON_FORK == 0, Errno::INVAL)?;
        require(policy != SCHED_DEADLINE, Errno::PERM)?;
        self.set_policy(thread, policy | if own_flags == 0 { 0 } else { libc::SCHED_RESET_ON_FORK }, priority)?;
        self.setpriority(PRIO_PROCESS, thread, niceness).or(fail(Errno::PERM))
    }

    /// Writes the length of a time slice, at a nanosecond for each instruction.
    pub(super) fn sched_rr_get_interval(&mut self, thread: i32, interval: TimePointer) -> Outcome {
        self.own_policy(thread)?;
        self.put_times(Some(interval), &[Duration::from_nanos(TIME_SLICE)])
    }

    fn set_policy(&mut self, thread: i32, policy: i32, priority: i32) -> Outcome {
        let place = self.own_policy(thread)?;
        match policy & !libc::SCHED_RESET_ON_FORK {
            libc::SCHED_OTHER | libc::SCHED_BATCH | libc::SCHED_IDLE if priority == 0 => {}
            libc::SCHED_FIFO | libc::SCHED_RR if (1..=HIGHEST_PRIORITY).contains(&priority) => {
                return fail(Errno::PERM);
            }
            _ => return fail(Errno::INVAL),
        }
        match place {
            Some(place) => *place = policy,
            // The policy of another process is kept in its own simulator.
            None => require(policy == libc::SCHED_OTHER, Errno::PERM)?,
        }
        Ok(())
    }

    /// Writes a thread's priority, which under the ordinary policies is always 0.
    pub(super) fn sched_getparam(&mut self, thread: i32, parameters: Option<Address>) -> Outcome {
        let parameters = parameters.ok_or(Errno::INVAL)?;
        self.own_policy(thread)?;
        self.put(parameters, [0; 4])
    }

    pub(super) fn sched_setparam(&mut self, thread: i32, parameters: Option<Address>) -> Outcome {
        let policy = self.sched_getscheduler(thread)?;
        self.sched_setscheduler(thread, policy, parameters)
    }

    /// The highest or lowest priority of `policy`, given that of the real-time ones.
    pub(super) fn priority_bound(&mut self, policy: i32, real_time: i32) -> Outcome<i32> {
        match policy {
            libc::SCHED_FIFO | libc::SCHED_RR => Ok(real_time),
            libc::SCHED_OTHER | libc::SCHED_BATCH | libc::SCHED_IDLE | SCHED_DEADLINE => Ok(0),
            _ => fail(Errno::INVAL),
        }
    }

    /// The policy of `thread`, where 0 is the caller, or `None` if it is another process. Fails if there is no such one.
    fn own_policy(&mut self, thread: i32) -> Outcome<Option<&mut i32>> {
        require(thread >= 0, Errno::INVAL)?;
        Ok(self.traits_of(thread)?.map(|traits| &mut traits.policy))
    }
}
