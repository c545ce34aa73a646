//! The ids of the process, and of its group and session.

use rustix::io::Errno;
use rustix::process;

use super::{Outcome, host_result};
use crate::linux::kernel::Kernel;
use crate::linux::task::identity::JobSet;

impl Kernel {
    pub(super) fn getpid(&mut self) -> Outcome<i32> {
        Ok(self.identity.process())
    }

    pub(super) fn gettid(&mut self) -> Outcome<i32> {
        Ok(self.threads.current().id)
    }

    pub(super) fn getppid(&mut self) -> Outcome<i32> {
        Ok(self.identity.parent())
    }

    pub(super) fn getpgid(&mut self, process: i32) -> Outcome<i32> {
        let process = self.process_or_own(process);
        // SAFETY: this has no precondition.
        let group = host_result(unsafe { libc::getpgid(self.identity.to_host(process)) })?;
        Ok(self.identity.leader_to_guest(JobSet::Group, process, group))
    }

    pub(super) fn setpgid(&mut self, process: i32, group: i32) -> Outcome {
        let process = self.process_or_own(process);
        let group = if group == 0 { process } else { group };
        let [host_process, host_group] = [process, group].map(|id| self.identity.to_host(id));
        // The host refuses this call from the leader of a session, even if it changes nothing.
        let is_done = process == self.identity.process()
            && host_group == host_process
            && self.identity.leads_unawares(JobSet::Session);
        if !is_done {
            // SAFETY: this has no precondition.
            host_result(unsafe { libc::setpgid(host_process, host_group) })?;
        }
        self.identity.note_joined(JobSet::Group, process, group);
        Ok(())
    }

    pub(super) fn getsid(&mut self, process: i32) -> Outcome<i32> {
        let process = self.process_or_own(process);
        // SAFETY: this has no precondition.
        let session = host_result(unsafe { libc::getsid(self.identity.to_host(process)) })?;
        Ok(self.identity.leader_to_guest(JobSet::Session, process, session))
    }

    pub(super) fn setsid(&mut self) -> Outcome<i32> {
        match process::setsid() {
            // The host refuses the leader of a group, so the new session exists only for the guest.
            Err(Errno::PERM) if self.identity.leads_unawares(JobSet::Group) => {}
            result => _ = result?,
        }
        let own = self.identity.process();
        self.identity.note_joined(JobSet::Session, own, own);
        self.identity.note_joined(JobSet::Group, own, own);
        Ok(own)
    }

    /// The process that a call means by `process`, where 0 is the caller.
    fn process_or_own(&self, process: i32) -> i32 {
        if process == 0 { self.identity.process() } else { process }
    }
}
