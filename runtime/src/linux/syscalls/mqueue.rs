//! The message queues of POSIX, which are the host's.

use std::ffi::CString;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::{mem, ptr};

use rustix::event::PollFlags;
use rustix::fs::{self, OFlags};
use rustix::io::Errno;

use super::arguments::TimePointer;
use super::{NoResult, Outcome, block, fail, host_result, require};
use crate::Address;
use crate::linux::abi::StructReader;
use crate::linux::abi::flags::{O_CLOEXEC, O_CREAT, O_NONBLOCK, OPEN};
use crate::linux::fs::open_file::{File, Role};
use crate::linux::kernel::Kernel;
use crate::linux::signals::Signal;
use crate::linux::task::call::Wait;
use crate::linux::task::clock::Clock;

/// An `mq_attr`: the flags, the most messages, their greatest size, the messages that are queued, and padding.
type Attributes = [libc::c_long; 8];

/// A timeout that has passed, with which the host does not wait.
const LONG_AGO: libc::timespec = libc::timespec { tv_sec: 0, tv_nsec: 0 };
/// The bytes that a notice on a netlink socket hands back.
const COOKIE_SIZE: u64 = 32;

impl Kernel {
    pub(super) fn mq_open(
        &mut self,
        name: CString,
        flags: u32,
        mode: u32,
        attributes: Option<Address>,
    ) -> Outcome<i32> {
        let attributes = attributes.filter(|_| flags & O_CREAT != 0).map(|it| self.read_attributes(it)).transpose()?;
        let pointer = attributes.as_ref().map_or(ptr::null(), ptr::from_ref);
        // SAFETY: the name is a C string, the attributes are null or whole, and nothing else owns the new descriptor.
        let queue = unsafe {
            let number = libc::syscall(libc::SYS_mq_open, name.as_ptr(), OPEN.to_host(flags), mode, pointer);
            OwnedFd::from_raw_fd(host_result(number)? as i32)
        };
        self.install(queue, O_CLOEXEC)
    }

    pub(super) fn mq_unlink(&mut self, name: CString) -> Outcome {
        // SAFETY: the name is a C string.
        host_result(unsafe { libc::syscall(libc::SYS_mq_unlink, name.as_ptr()) }).map(drop)
    }

    pub(super) fn mq_timedsend(
        &mut self,
        queue: File,
        message: Address,
        size: u64,
        priority: u32,
        timeout: Option<TimePointer>,
    ) -> Outcome {
        let bytes = self.guest.memory.bytes(message, size)?;
        // SAFETY: the bytes have this length.
        let result =
            unsafe { libc::mq_timedsend(queue.as_raw_fd(), bytes.as_ptr().cast(), bytes.len(), priority, &LONG_AGO) };
        self.or_wait_for_queue(host_result(result).map(drop), &queue, PollFlags::OUT, timeout)
    }

    pub(super) fn mq_timedreceive(
        &mut self,
        queue: File,
        message: Address,
        size: u64,
        priority: Option<Address>,
        timeout: Option<TimePointer>,
    ) -> Outcome<usize> {
        let mut found = 0;
        let outcome = self.guest.memory.fill(message, size, |bytes| {
            let (start, length) = (bytes.as_mut_ptr().cast(), bytes.len());
            // SAFETY: the bytes have this length.
            host_result(unsafe { libc::mq_timedreceive(queue.as_raw_fd(), start, length, &mut found, &LONG_AGO) })
                .map(|count| count as usize)
        })?;
        let count = self.or_wait_for_queue(outcome, &queue, PollFlags::IN, timeout)?;
        self.put_optional(priority, found.to_be_bytes())?;
        Ok(count)
    }

    /// Asks for a notice of the next message: a signal, or some bytes on a netlink socket, for which the C library starts a thread.
    pub(super) fn mq_notify(&mut self, queue: File, event: Option<Address>) -> Outcome {
        // SAFETY: all zeros is a valid `sigevent`.
        let mut host: libc::sigevent = unsafe { mem::zeroed() };
        if let Some(event) = event {
            let mut fields = StructReader::read(&self.guest.memory, event, 64)?;
            let (value, number) = (fields.pointer(), fields.int());
            host.sigev_notify = fields.int();
            host.sigev_value.sival_ptr = ptr::without_provenance_mut(value.0 as usize);
            match host.sigev_notify {
                libc::SIGEV_NONE => {}
                libc::SIGEV_SIGNAL if number == 0 => {}
                libc::SIGEV_SIGNAL => host.sigev_signo = Signal::new(number).ok_or(Errno::INVAL)?.host_number(),
                libc::SIGEV_THREAD => {
                    let socket = self.descriptors.file(number)?;
                    *socket.role.lock() = Role::Notifications;
                    host.sigev_signo = socket.as_raw_fd();
                    host.sigev_value.sival_ptr =
                        self.guest.memory.bytes(value, COOKIE_SIZE)?.as_ptr().cast_mut().cast();
                }
                _ => return fail(Errno::INVAL),
            }
        }
        let pointer = event.map_or(ptr::null(), |_| &raw const host);
        // SAFETY: the event is null or whole. The host reads through its value only for a thread, and copies those bytes at once.
        host_result(unsafe { libc::syscall(libc::SYS_mq_notify, queue.as_raw_fd(), pointer) }).map(drop)
    }

    pub(super) fn mq_getsetattr(&mut self, queue: File, new: Option<Address>, old: Option<Address>) -> Outcome {
        let wanted = new.map(|new| self.read_attributes(new)).transpose()?.map(|attributes| attributes[0]);
        require(wanted.is_none_or(|flags| flags & !i64::from(O_NONBLOCK) == 0), Errno::INVAL)?;
        let mut attributes = Attributes::default();
        // SAFETY: the attributes are whole.
        host_result(unsafe { libc::syscall(libc::SYS_mq_getsetattr, queue.as_raw_fd(), 0usize, &raw mut attributes) })?;
        attributes[0] = if attributes[0] == 0 { 0 } else { O_NONBLOCK.into() };
        if let Some(flags) = wanted {
            fs::fcntl_setfl(&queue, if flags == 0 { OFlags::empty() } else { OFlags::NONBLOCK })?;
        }
        self.put_optional(old, self.structure().longs(attributes))
    }

    fn read_attributes(&self, address: Address) -> Outcome<Attributes> {
        let mut fields = StructReader::read_longs(&self.guest.memory, address, 4)?;
        Ok(std::array::from_fn(|index| if index < 4 { fields.long() } else { 0 }))
    }

    /// Takes the `outcome` of a call that did not wait, and blocks on the `queue` until the time of day is `timeout`.
    fn or_wait_for_queue<T>(
        &mut self,
        outcome: Outcome<T>,
        queue: &File,
        events: PollFlags,
        timeout: Option<TimePointer>,
    ) -> Outcome<T> {
        if !matches!(outcome, Err(NoResult::Failed(Errno::TIMEDOUT))) {
            return outcome;
        }
        let deadline = self.deadline_on(timeout, Some(Clock::Real))?;
        require(!deadline.is_some_and(|deadline| self.has_passed(deadline)), Errno::TIMEDOUT)?;
        block(Wait { deadline, ..Wait::for_file(queue, events) })
    }
}
