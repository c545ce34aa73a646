//! All that moves the stacks, in its order. It is read a page at a time, on a second thread if there may be one.
//!
//! Instructions are told by a count that runs down, since translated code has its budget at hand.

use std::mem;
use std::sync::{Arc, Mutex};

use resparc_runtime::cpu::Spot;
use resparc_runtime::linux::{Atlas, Process};
use resparc_runtime::{Address, Resumption, Width};
use resparc_translator::{Crossing, Worker};
use rustc_hash::FxHashSet;

use super::counts::{Counts, Token, Way};
use super::stacks::Stacks;
use super::{Contexts, Routines};

/// The crossings and notes at which a page is full.
const PAGE_LENGTH: usize = 1 << 14;
/// The pages that may be waiting to be read.
const MAX_UNREAD: usize = 8;

pub(super) struct Journal {
    page: Page,
    /// The count, as the reader will have it.
    count: i32,
    /// The ways that the reader has been given.
    ways: usize,
    reader: Arc<Mutex<Reader>>,
    may_spawn: bool,
    worker: Option<Worker<Page, Page>>,
    unread: usize,
}

pub(super) enum Event {
    /// The arguments of [`Stacks::resume`].
    Resume(Resumption, Spot, Address),
    /// The program is about to run unseen.
    Abandon,
    /// Addresses have come to mean other routines.
    Remap(Box<Atlas>, Width),
    /// Only these threads are left.
    Threads(FxHashSet<i32>),
}

#[derive(Default)]
struct Page {
    /// Those of the exits that are new.
    ways: Vec<Way>,
    crossings: Vec<Crossing>,
    notes: Vec<Note>,
}

/// After `position` crossings, the count runs down to `from` and starts again at `to`. Then there may be an event.
struct Note {
    position: usize,
    from: i32,
    to: i32,
    event: Option<Event>,
}

struct Reader {
    stacks: Stacks,
    count: i32,
    width: Width,
}

impl Journal {
    pub fn new(process: &Process, may_spawn: bool) -> Self {
        let reader = Reader { stacks: Stacks::new(process.atlas()), count: 0, width: process.guest().cpu.width };
        let reader = Arc::new(Mutex::new(reader));
        Self { page: Page::default(), count: 0, ways: 0, reader, may_spawn, worker: None, unread: 0 }
    }

    /// There must be a [note](Self::note) before these add up to 2^31.
    #[inline]
    pub fn spend(&mut self, instructions: u8) {
        self.count -= i32::from(instructions);
    }

    #[inline]
    pub fn cross(&mut self, Token(token): Token, spot: Spot, counts: &Counts) {
        self.page.crossings.push(Crossing { token, budget: self.count, target: spot.pc, stack: spot.stack.0 });
        self.turn_if_full(counts);
    }

    pub fn note(&mut self, event: Option<Event>, counts: &Counts) {
        self.page.notes.push(Note {
            position: self.page.crossings.len(),
            from: mem::take(&mut self.count),
            to: 0,
            event,
        });
        self.turn_if_full(counts);
    }

    pub fn lend_log(&mut self) -> Vec<Crossing> {
        self.page.notes.push(Note { position: self.page.crossings.len(), from: self.count, to: 0, event: None });
        mem::take(&mut self.page.crossings)
    }

    pub fn return_log(&mut self, log: Vec<Crossing>, start: i32, end: i32, counts: &Counts) {
        self.page.notes.last_mut().expect("lending makes a note").to = start;
        (self.page.crossings, self.count) = (log, end);
        self.turn_if_full(counts);
    }

    /// The contexts, with their routines numbered as in `routines`.
    pub fn finish(mut self, counts: &Counts, routines: &mut Routines) -> Contexts {
        self.may_spawn = false;
        self.note(None, counts);
        self.turn(counts);
        self.worker.iter().for_each(|worker| (0..self.unread).for_each(|_| _ = worker.wait()));
        self.reader.lock().expect("reading does not panic").stacks.finish(routines)
    }

    #[inline]
    fn turn_if_full(&mut self, counts: &Counts) {
        if self.page.crossings.len() + self.page.notes.len() >= PAGE_LENGTH {
            self.turn(counts);
        }
    }

    #[cold]
    fn turn(&mut self, counts: &Counts) {
        self.page.ways.extend(counts.ways(self.ways));
        self.ways += self.page.ways.len();
        let reader = self.reader.clone();
        let read = move |page| reader.lock().expect("reading does not panic").read(page);
        if mem::take(&mut self.may_spawn) {
            self.worker = Worker::spawn("stacks", read.clone());
        }
        let page = mem::take(&mut self.page);
        self.page = match &self.worker {
            None => read(page),
            // A forked child has no profile.
            Some(worker) if worker.is_lost() => Page::default(),
            Some(worker) => {
                worker.submit(page);
                let empty = if self.unread == MAX_UNREAD { Some(worker.wait()) } else { worker.finished() };
                self.unread += usize::from(empty.is_none());
                empty.unwrap_or_default()
            }
        };
    }
}

impl Reader {
    /// Returns the page empty.
    fn read(&mut self, mut page: Page) -> Page {
        self.stacks.ways.append(&mut page.ways);
        let mut start = 0;
        for Note { position, from, to, event } in page.notes.drain(..) {
            self.follow(&page.crossings[mem::replace(&mut start, position)..position]);
            self.stacks.spend((mem::replace(&mut self.count, to) - from) as u64);
            match event {
                None => {}
                Some(Event::Resume(resumption, now, link)) => self.stacks.resume(resumption, now, link),
                Some(Event::Abandon) => self.stacks.abandon(),
                Some(Event::Threads(threads)) => self.stacks.keep_threads(&threads),
                Some(Event::Remap(atlas, width)) => {
                    self.width = width;
                    self.stacks.renew_routines(*atlas);
                }
            }
        }
        self.follow(&page.crossings[start..]);
        page.crossings.clear();
        page
    }

    fn follow(&mut self, crossings: &[Crossing]) {
        let (mut count, width) = (self.count, self.width);
        let mut exits = crossings.iter().map(|&Crossing { token, budget, target, stack }| {
            let instructions = (mem::replace(&mut count, budget) - budget) as u64;
            (instructions, Token(token), Spot { pc: target, stack: width.address(stack) })
        });
        while let Some((token, spot)) = self.stacks.cross_known(&mut exits) {
            self.stacks.cross(token, spot);
        }
        self.count = count;
    }
}
