//! The files that threads wait for.
//!
//! A file is polled by itself at first. If it stays idle it is *parked* in one `epoll` set, after which a look costs nothing for it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use rustix::event::{self, PollFd, PollFlags, Timespec, epoll};

use crate::linux::fs::open_file::File;

/// The looks after which a file is parked. Parking it and taking it back cost about as much.
const LOOKS: u8 = 16;

struct Watched<T> {
    file: File,
    /// The waiters, by the events that they ask for.
    waiters: BTreeMap<u16, BTreeSet<T>>,
}

impl<T> Watched<T> {
    fn events(&self) -> PollFlags {
        PollFlags::from_bits_retain(self.waiters.keys().fold(0, |all, events| all | events))
    }
}

pub struct FileWatch<T> {
    watched: HashMap<RawFd, Watched<T>>,
    /// The files that are not parked, with the looks that each has had.
    fresh: BTreeMap<RawFd, u8>,
    parking: Option<OwnedFd>,
}

impl<T> Default for FileWatch<T> {
    fn default() -> Self {
        Self { watched: HashMap::new(), fresh: BTreeMap::new(), parking: None }
    }
}

impl<T: Ord + Copy> FileWatch<T> {
    pub fn is_empty(&self) -> bool {
        self.watched.is_empty()
    }

    pub fn add(&mut self, file: &File, events: PollFlags, waiter: T) {
        let number = file.as_raw_fd();
        if !self.watched.get(&number).is_some_and(|watched| watched.waiters.contains_key(&events.bits())) {
            self.unpark(number);
        }
        let watched =
            self.watched.entry(number).or_insert_with(|| Watched { file: file.clone(), waiters: BTreeMap::new() });
        watched.waiters.entry(events.bits()).or_default().insert(waiter);
    }

    pub fn remove(&mut self, number: RawFd, events: PollFlags, waiter: T) {
        let Some(watched) = self.watched.get_mut(&number) else { return };
        let Some(waiters) = watched.waiters.get_mut(&events.bits()) else { return };
        waiters.remove(&waiter);
        if waiters.is_empty() {
            watched.waiters.remove(&events.bits());
            let is_unwanted = watched.waiters.is_empty();
            self.unpark(number);
            if is_unwanted {
                self.fresh.remove(&number);
                self.watched.remove(&number);
            }
        }
    }

    /// The waiters that `choose` picks, one from each group whose file is ready for it.
    pub fn look(&mut self, choose: impl Fn(&BTreeSet<T>) -> Option<T>) -> Vec<T> {
        let mut chosen = Vec::new();
        for (number, ready) in self.ready_fresh().into_iter().chain(self.ready_parked()) {
            let concerns =
                |events: u16| ready & (events | (PollFlags::ERR | PollFlags::HUP | PollFlags::NVAL).bits()) != 0;
            let groups = self.watched.get(&number).into_iter().flat_map(|watched| &watched.waiters);
            chosen.extend(groups.filter(|&(&events, _)| concerns(events)).filter_map(|(_, waiters)| choose(waiters)));
        }
        self.park_idle();
        chosen
    }

    /// What the host must wait for, until some file is ready.
    pub fn requests(&self) -> Vec<libc::pollfd> {
        let fresh = self.fresh.keys().map(|number| (*number, self.watched[number].events()));
        let all = fresh.chain(self.parking.iter().map(|parking| (parking.as_raw_fd(), PollFlags::IN)));
        all.map(|(fd, events)| libc::pollfd { fd, events: events.bits() as i16, revents: 0 }).collect()
    }

    fn ready_fresh(&self) -> Vec<(RawFd, u16)> {
        let files = self.fresh.keys().map(|number| &self.watched[number]);
        let mut requests: Vec<_> = files.map(|watched| PollFd::new(&watched.file, watched.events())).collect();
        if !requests.is_empty() {
            _ = rustix::io::retry_on_intr(|| event::poll(&mut requests, Some(&Timespec::default())));
        }
        let answers = self.fresh.keys().zip(requests).map(|(&number, request)| (number, request.revents().bits()));
        answers.filter(|&(_, events)| events != 0).collect()
    }

    fn ready_parked(&self) -> Vec<(RawFd, u16)> {
        let parked = self.watched.len() - self.fresh.len();
        let Some(parking) = self.parking.as_ref().filter(|_| parked > 0) else { return Vec::new() };
        let mut space: Box<[MaybeUninit<epoll::Event>]> = Box::new_uninit_slice(parked);
        let Ok((events, _)) = epoll::wait(parking, &mut space[..], Some(&Timespec::default())) else {
            return Vec::new();
        };
        events.iter().map(|&epoll::Event { flags, data, .. }| (data.u64() as RawFd, flags.bits() as u16)).collect()
    }

    /// Counts a look at each fresh file. One that the host will not park stays fresh.
    fn park_idle(&mut self) {
        let Self { watched, fresh, parking } = self;
        fresh.retain(|number, looks| {
            *looks = looks.wrapping_add(1);
            if *looks != LOOKS {
                return true;
            }
            if parking.is_none() {
                *parking = epoll::create(epoll::CreateFlags::CLOEXEC).ok();
            }
            let watched = &watched[number];
            let events = epoll::EventFlags::from_bits_retain(watched.events().bits().into());
            let data = epoll::EventData::new_u64(*number as u64);
            parking.as_ref().is_none_or(|parking| epoll::add(parking, &watched.file, data, events).is_err())
        });
    }

    /// Makes a file fresh, as it must be while its events change.
    fn unpark(&mut self, number: RawFd) {
        if self.fresh.insert(number, 0).is_none()
            && let Some((parking, watched)) = self.parking.as_ref().zip(self.watched.get(&number))
        {
            _ = epoll::delete(parking, &watched.file);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linux::fs::open_file::OpenFile;

    #[test]
    fn a_file_is_found_ready_whether_or_not_it_is_parked() {
        for idle_looks in [0, LOOKS + 1] {
            let (reader, writer) = rustix::pipe::pipe().unwrap();
            let reader = File::new(OpenFile::from(reader));
            let mut watch = FileWatch::default();
            watch.add(&reader, PollFlags::IN, 7);
            watch.add(&reader, PollFlags::IN, 8);
            watch.add(&reader, PollFlags::PRI, 9);
            let first = |waiters: &BTreeSet<i32>| waiters.first().copied();
            assert!((0..idle_looks).all(|_| watch.look(first).is_empty()));
            assert_eq!(watch.fresh.is_empty(), idle_looks > 0);
            rustix::io::write(&writer, b"x").unwrap();
            assert_eq!(watch.look(first), [7]);
            watch.remove(reader.as_raw_fd(), PollFlags::IN, 7);
            assert_eq!(watch.look(first), [8]);
            watch.remove(reader.as_raw_fd(), PollFlags::IN, 8);
            assert_eq!(watch.look(first), []);
        }
    }
}
