//! Waiting for several files at once, and the files that exist only to be waited for.

use std::mem::MaybeUninit;
use std::time::Duration;

use rustix::event::{self, EventfdFlags, PollFd, PollFlags, Timespec, epoll};
use rustix::io::Errno;

use super::arguments::TimePointer;
use super::{Outcome, block, fail, require};
use crate::Address;
use crate::linux::abi::StructReader;
use crate::linux::abi::flags::{O_CLOEXEC, O_NONBLOCK, POLL};
use crate::linux::fs::open_file::File;
use crate::linux::kernel::Kernel;
use crate::linux::task::call::Wait;
use crate::memory::Access;

const POLLFD_SIZE: u64 = 8;
const EPOLL_EVENT_SIZE: u64 = 16;
/// As many events as a process can usually have descriptors.
const MOST_EPOLL_EVENTS: usize = 1 << 20;
/// For each set of `select`: the event to ask for, and those that make a file ready.
const SELECT_EVENTS: [(PollFlags, PollFlags); 3] = [
    (PollFlags::IN, PollFlags::IN.union(PollFlags::HUP).union(PollFlags::ERR)),
    (PollFlags::OUT, PollFlags::OUT.union(PollFlags::ERR)),
    (PollFlags::PRI, PollFlags::PRI),
];

impl Kernel {
    pub(super) fn poll(&mut self, array: Address, count: u32, milliseconds: i32) -> Outcome<usize> {
        let deadline = self.deadline_in(milliseconds);
        self.poll_until(array, count, deadline)
    }

    pub(super) fn ppoll(
        &mut self,
        array: Address,
        count: u32,
        timeout: Option<TimePointer>,
        mask: Option<Address>,
        size: u64,
    ) -> Outcome<usize> {
        let deadline = self.count_down(timeout)?;
        self.mask_during_call(mask, size)?;
        self.poll_until(array, count, deadline)
    }

    fn poll_until(&mut self, array: Address, count: u32, deadline: Option<Duration>) -> Outcome<usize> {
        require(count <= self.limits.descriptors() as u32, Errno::INVAL)?;
        let mut fields = StructReader::read(&self.guest.memory, array, u64::from(count) * POLLFD_SIZE)?;
        let mut answers = vec![PollFlags::empty(); count as usize];
        let mut files = Vec::new();
        let mut places = Vec::new();
        for (place, answer) in answers.iter_mut().enumerate() {
            let (number, events, _) = (fields.int(), POLL.to_host(fields.short().into()), fields.short());
            match self.descriptors.file(number) {
                Ok(file) => {
                    files.push((file, PollFlags::from_bits_retain(events as u16)));
                    places.push(place);
                }
                Err(_) if number >= 0 => *answer = PollFlags::NVAL,
                Err(_) => {}
            }
        }
        places.into_iter().zip(events_now(&files)?).for_each(|(place, events)| answers[place] = events);
        for (place, answer) in (0..).zip(&answers) {
            self.guest.memory.store(array + place * POLLFD_SIZE + 6, POLL.to_guest(answer.bits().into()) as u16)?;
        }
        self.ready_or_wait(answers.iter().filter(|answer| !answer.is_empty()).count(), files, deadline)
    }

    pub(super) fn select(
        &mut self,
        count: i32,
        sets: [Option<Address>; 3],
        timeout: Option<Address>,
    ) -> Outcome<usize> {
        let deadline = timeout.map(|timeout| self.read_timeval(timeout)).transpose()?.map(|time| self.deadline(time));
        if let (Some(timeout), Some(deadline)) = (timeout, deadline) {
            _ = self.put(timeout, self.timeval(self.time_until(deadline)));
        }
        self.select_until(count, sets, deadline)
    }

    /// `select` with a `timespec` and a signal mask. `masking` points to the address and the size of that mask.
    pub(super) fn pselect6(
        &mut self,
        count: i32,
        sets: [Option<Address>; 3],
        timeout: Option<TimePointer>,
        masking: Option<Address>,
    ) -> Outcome<usize> {
        let deadline = self.count_down(timeout)?;
        if let Some(masking) = masking {
            let mut fields = StructReader::read_longs(&self.guest.memory, masking, 2)?;
            self.mask_during_call(Some(fields.pointer()).filter(|&mask| mask != Address(0)), fields.unsigned_long())?;
        }
        self.select_until(count, sets, deadline)
    }

    fn select_until(&mut self, count: i32, sets: [Option<Address>; 3], deadline: Option<Duration>) -> Outcome<usize> {
        require(count >= 0, Errno::INVAL)?;
        let count = count.min(self.limits.descriptors().max(1024)) as usize;
        let bits = 8 * self.width().bytes() as usize;
        let words = count.div_ceil(bits);
        let mut files = Vec::new();
        let mut members = Vec::new();
        for (set, address) in sets.into_iter().enumerate().filter_map(|(set, address)| Some((set, address?))) {
            let mut fields = StructReader::read_longs(&self.guest.memory, address, words as u64)?;
            let wanted: Vec<_> = (0..words).map(|_| fields.unsigned_long()).collect();
            for number in (0..count).filter(|number| wanted[number / bits] >> (number % bits) & 1 != 0) {
                files.push((self.descriptors.file(number as i32)?, SELECT_EVENTS[set].0));
                members.push((set, number));
            }
        }
        let mut answers = [(); 3].map(|()| vec![0u64; words]);
        let mut ready = 0;
        let mut waiting = Vec::new();
        for ((events, (set, number)), file) in events_now(&files)?.into_iter().zip(members).zip(files) {
            if events.intersects(SELECT_EVENTS[set].1) {
                answers[set][number / bits] |= 1 << (number % bits);
                ready += 1;
            } else if events.is_empty() {
                // A hang-up that this set ignores would end every sleep at once.
                waiting.push(file);
            }
        }
        self.ready_or_wait(ready, waiting, deadline)?;
        for (address, answer) in sets.into_iter().zip(answers) {
            self.put_optional(address, self.structure().longs(answer))?;
        }
        Ok(ready)
    }

    pub(super) fn epoll_create(&mut self, size: i32) -> Outcome<i32> {
        require(size > 0, Errno::INVAL)?;
        self.epoll_create1(0)
    }

    pub(super) fn epoll_create1(&mut self, flags: u32) -> Outcome<i32> {
        require(flags & !O_CLOEXEC == 0, Errno::INVAL)?;
        self.install(epoll::create(epoll::CreateFlags::CLOEXEC)?, flags)
    }

    pub(super) fn epoll_ctl(&mut self, set: File, operation: i32, file: File, event: Address) -> Outcome {
        if operation == libc::EPOLL_CTL_DEL {
            return Ok(epoll::delete(set, file)?);
        }
        let mut fields = StructReader::read(&self.guest.memory, event, EPOLL_EVENT_SIZE)?;
        let events = epoll::EventFlags::from_bits_retain(fields.int() as u32);
        let data = epoll::EventData::new_u64(fields.wide());
        match operation {
            libc::EPOLL_CTL_ADD => Ok(epoll::add(set, file, data, events)?),
            libc::EPOLL_CTL_MOD => Ok(epoll::modify(set, file, data, events)?),
            _ => fail(Errno::INVAL),
        }
    }

    pub(super) fn epoll_pwait(
        &mut self,
        set: File,
        events: Address,
        capacity: i32,
        milliseconds: i32,
        mask: Option<Address>,
        size: u64,
    ) -> Outcome<usize> {
        let deadline = self.deadline_in(milliseconds);
        self.mask_during_call(mask, size)?;
        self.epoll_until(set, events, capacity, deadline)
    }

    pub(super) fn epoll_pwait2(
        &mut self,
        set: File,
        events: Address,
        capacity: i32,
        timeout: Option<TimePointer>,
        mask: Option<Address>,
        size: u64,
    ) -> Outcome<usize> {
        let deadline = self.read_timeout(timeout)?.map(|time| self.deadline(time));
        self.mask_during_call(mask, size)?;
        self.epoll_until(set, events, capacity, deadline)
    }

    fn epoll_until(&mut self, set: File, array: Address, capacity: i32, deadline: Option<Duration>) -> Outcome<usize> {
        require(capacity > 0, Errno::INVAL)?;
        let mut space = vec![MaybeUninit::uninit(); MOST_EPOLL_EVENTS.min(capacity as usize)];
        // An edge is reported only once, so there must be somewhere to put it.
        self.guest.memory.check(array, space.len() as u64 * EPOLL_EVENT_SIZE, Access::Write)?;
        let (events, _) = epoll::wait(&set, &mut space[..], Some(&Timespec::default()))?;
        let structure = events.iter().fold(self.structure(), |structure, &epoll::Event { flags, data, .. }| {
            structure.int(flags.bits()).wide(data.u64())
        });
        self.put(array, structure)?;
        self.ready_or_wait(events.len(), vec![(set, PollFlags::IN)], deadline)
    }

    pub(super) fn eventfd2(&mut self, count: u32, flags: u32) -> Outcome<i32> {
        const SEMAPHORE: u32 = 1;
        require(flags & !(SEMAPHORE | O_NONBLOCK | O_CLOEXEC) == 0, Errno::INVAL)?;
        let mut host_flags = EventfdFlags::CLOEXEC;
        host_flags.set(EventfdFlags::SEMAPHORE, flags & SEMAPHORE != 0);
        host_flags.set(EventfdFlags::NONBLOCK, flags & O_NONBLOCK != 0);
        self.install(event::eventfd(count, host_flags)?, flags)
    }

    /// The deadline for a timeout in which a negative number means none.
    fn deadline_in(&mut self, milliseconds: i32) -> Option<Duration> {
        u64::try_from(milliseconds).ok().map(|milliseconds| self.deadline(Duration::from_millis(milliseconds)))
    }

    /// The deadline for a timeout, which is overwritten with the time that is left if it can be.
    fn count_down(&mut self, timeout: Option<TimePointer>) -> Outcome<Option<Duration>> {
        let deadline = self.read_timeout(timeout)?.map(|time| self.deadline(time));
        _ = self.put_times(timeout, &[deadline.map(|deadline| self.time_until(deadline)).unwrap_or_default()]);
        Ok(deadline)
    }

    fn ready_or_wait(&self, ready: usize, files: Vec<(File, PollFlags)>, deadline: Option<Duration>) -> Outcome<usize> {
        if ready > 0 || deadline.is_some_and(|deadline| self.has_passed(deadline)) {
            return Ok(ready);
        }
        block(Wait { files, deadline, ..Wait::default() })
    }
}

fn events_now(files: &[(File, PollFlags)]) -> Result<Vec<PollFlags>, Errno> {
    let mut requests: Vec<_> = files.iter().map(|(file, events)| PollFd::new(file, *events)).collect();
    event::poll(&mut requests, Some(&Timespec::default()))?;
    Ok(requests.iter().map(PollFd::revents).collect())
}
