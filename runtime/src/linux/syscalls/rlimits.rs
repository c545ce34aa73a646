//! Holding the guest to its resource limits on memory, files, processor time and threads.
//!
//! The first thread's stack counts against no limit on memory: it is mapped whole from the start, where Linux would
//! count only the part that is in use.

use std::ops::Range;
use std::time::Duration;

use rangemap::RangeSet;
use rustix::fs::{self, FileType, OFlags, Stat};
use rustix::io::Errno;

use super::{Outcome, fail, require};
use crate::Address;
use crate::linux::fs::open_file::File;
use crate::linux::kernel::Kernel;
use crate::linux::mm::vm_flags::VmFlag;
use crate::linux::signals::{Setting, Signal, Timer, TimerId, code};
use crate::linux::task::clock::Clock;
use crate::linux::task::limits::{self, INFINITY, Limit};
use crate::memory::Protection;

impl Kernel {
    /// Changes a limit. The stack follows its own, and timers enforce that on processor time.
    pub(super) fn set_limit(&mut self, resource: u32, limit: Limit) -> Outcome {
        self.limits.set(resource, limit, self.is_administrator())?;
        if resource as usize == limits::STACK {
            self.grow_stack(limit[0].min(limits::LARGEST_STACK));
        }
        if resource as usize == limits::PROCESSOR_TIME {
            let [soft, hard] = limit;
            self.arm_limit_timer(TimerId::SOFT_LIMIT, Signal::XCPU, if soft < hard { soft } else { INFINITY });
            self.arm_limit_timer(TimerId::HARD_LIMIT, Signal::KILL, hard);
        }
        Ok(())
    }

    /// Has timer `id` send `signal` once the process has run for `seconds`, and every second after that.
    fn arm_limit_timer(&mut self, id: TimerId, signal: Signal, seconds: u64) {
        if seconds == INFINITY {
            self.timers.0.remove(&id);
            return;
        }
        let remaining = Duration::from_secs(seconds).max(Duration::from_nanos(1));
        let mut timer = Timer::new(Clock::Processor, Some(signal));
        timer.set(Setting { interval: Duration::from_secs(1), remaining }, Duration::ZERO);
        self.timers.0.insert(id, timer);
    }

    /// Fails unless the limits on memory allow `pages` to be mapped, in place of those that `leave`.
    pub(super) fn admit_mapping(
        &self,
        pages: &Range<Address>,
        leave: Option<&Range<Address>>,
        is_data: bool,
    ) -> Outcome {
        let limit = self.limits.soft(limits::ADDRESSES);
        if limit != INFINITY {
            let mapped = self.guest.memory.mapped_ranges().collect();
            require(self.size_after(mapped, pages, leave) <= limit, Errno::NOMEM)?;
        }
        if is_data { self.admit_data(pages, leave) } else { Ok(()) }
    }

    /// Fails unless the limit on data allows `pages` to be private and writable, in place of those that `leave`.
    pub(super) fn admit_data(&self, pages: &Range<Address>, leave: Option<&Range<Address>>) -> Outcome {
        let limit = self.limits.soft(limits::DATA);
        if limit == INFINITY {
            return Ok(());
        }
        let memory = &self.guest.memory;
        let mut data = RangeSet::new();
        for (run, protection) in memory.runs(&(Address(0)..Address(memory.size()))) {
            if protection.contains(Protection::WRITE) && !memory.is_shared(run.start) {
                data.insert(run);
            }
        }
        let is_data_already = data.gaps(pages).next().is_none();
        require(is_data_already || self.size_after(data, pages, leave) <= limit, Errno::NOMEM)
    }

    /// Fails with `beyond` unless the limit on locked memory allows `ranges` to be locked too.
    pub(super) fn admit_lock(&self, ranges: &[Range<Address>], beyond: Errno) -> Outcome {
        let limit = self.limits.soft(limits::LOCKED_MEMORY);
        if limit == INFINITY || self.is_administrator() {
            return Ok(());
        }
        require(limit > 0, Errno::PERM)?;
        let mut locked = self.space.vm_flags.pages(VmFlag::Locked).clone();
        locked.extend(ranges.iter().filter(|pages| !pages.is_empty()).cloned());
        require(self.counted_size(locked) <= limit, beyond)
    }

    /// Fails if this process's threads alone use up its user's limit on threads and processes.
    pub(super) fn admit_thread(&self) -> Outcome {
        let has_room = (self.threads.count() as u64) < self.limits.soft(limits::THREADS);
        require(has_room || self.is_administrator(), Errno::AGAIN)
    }

    /// How many of `size` bytes the limit on files lets a write put `at` an offset, or else at the file's position.
    pub(super) fn admit_write(&mut self, file: &File, at: Option<u64>, size: u64) -> Outcome<u64> {
        let limit = self.limits.soft(limits::FILE_SIZE);
        if limit == INFINITY || size == 0 {
            return Ok(size);
        }
        let status = fs::fstat(file)?;
        let flags = fs::fcntl_getfl(file)?;
        if !FileType::from_raw_mode(status.st_mode).is_file() || flags & OFlags::RWMODE == OFlags::RDONLY {
            return Ok(size);
        }
        let start = match at {
            _ if flags.contains(OFlags::APPEND) => status.st_size as u64,
            Some(offset) => offset,
            None => fs::tell(file)?,
        };
        require(start <= i64::MAX as u64, Errno::INVAL)?;
        if start < limit { Ok(size.min(limit - start)) } else { self.exceed_file_size() }
    }

    /// Fails unless the limit on files lets the one that has this `status` take on `size`.
    pub(super) fn admit_size(&mut self, size: u64, status: impl FnOnce() -> Result<Stat, Errno>) -> Outcome {
        // The host refuses a negative size.
        if size <= self.limits.soft(limits::FILE_SIZE) || size > i64::MAX as u64 {
            return Ok(());
        }
        let status = status()?;
        let grows = FileType::from_raw_mode(status.st_mode).is_file() && size > status.st_size as u64;
        if grows { self.exceed_file_size() } else { Ok(()) }
    }

    fn exceed_file_size<T>(&mut self) -> Outcome<T> {
        self.send_signal(self.own_signal(Signal::XFSZ, code::SI_USER, 0), Some(self.threads.current().id));
        fail(Errno::FBIG)
    }

    /// The bytes in `set` that count against a limit, once some pages `leave` it and `pages` join it.
    fn size_after(&self, mut set: RangeSet<Address>, pages: &Range<Address>, leave: Option<&Range<Address>>) -> u64 {
        if let Some(leave) = leave {
            set.remove(leave.clone());
        }
        set.insert(pages.clone());
        self.counted_size(set)
    }

    /// The bytes in `set` that count against a limit.
    fn counted_size(&self, mut set: RangeSet<Address>) -> u64 {
        set.remove(self.space.stack.clone());
        set.iter().map(|pages| pages.end - pages.start).sum()
    }
}
