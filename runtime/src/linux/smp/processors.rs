//! What the kernel keeps of its processors, also between two phases.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use rangemap::RangeSet;
use rustix::event::{EventfdFlags, eventfd};

use crate::linux::task::call::Call;
use crate::{Address, Guest};

/// The most processors that a guest is told of.
pub const MOST_PROCESSORS: usize = 256;

#[derive(Default)]
pub struct Processors {
    all: Vec<ProcessorState>,
    /// Made readable to wake the first processor.
    doorbell: Option<OwnedFd>,
    /// The processor that is in the kernel.
    pub current: usize,
    /// Whether other host threads run beside the first.
    pub is_in_phase: bool,
    /// Whether any ever have, in this host process.
    pub have_run: bool,
    /// A call that must wait for the end of the phase, and its thread.
    pub lone_call: Option<(i32, Call)>,
}

/// What outlasts a processor's host thread.
#[derive(Default)]
struct ProcessorState {
    /// The processor's registers, decoded code and view of memory, once it has any and unless its host thread has taken them.
    guest: Option<Box<Guest>>,
    /// The executable ranges that have changed since the processor last ran.
    remapped: RangeSet<Address>,
}

impl Processors {
    pub fn are_running(&self) -> bool {
        !self.all.is_empty()
    }

    /// Makes `count` processors for the address space of the kernel's own `guest`, whose decoded code goes to the first.
    pub fn start(&mut self, guest: &mut Guest, count: usize) -> io::Result<()> {
        self.doorbell = Some(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        self.all.resize_with(count, ProcessorState::default);
        let mut first = self.take_guest(0, guest);
        std::mem::swap(&mut first.code, &mut guest.code);
        self.put_guest(0, first);
        self.have_run = true;
        Ok(())
    }

    pub fn stop(&mut self) {
        *self = Self { have_run: self.have_run, ..Self::default() };
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn doorbell(&self) -> RawFd {
        self.doorbell.as_ref().expect("processors that run have a doorbell").as_raw_fd()
    }

    /// Takes out the guest of the processor with this `index`, which is made from the kernel's `own` if it is new.
    pub fn take_guest(&mut self, index: usize, own: &mut Guest) -> Box<Guest> {
        self.all[index].guest.take().unwrap_or_else(|| {
            // SAFETY: only an engine uses this guest, and a turn has entered the view by then.
            let mut guest = Guest::new(own.cpu.clone(), unsafe { own.memory.view() });
            guest.light_trap_handler = own.light_trap_handler;
            guest.code.reserved_words = own.code.reserved_words;
            guest
        })
    }

    pub fn put_guest(&mut self, index: usize, guest: Box<Guest>) {
        self.all[index].guest = Some(guest);
    }

    /// Gives the `guest` of a processor the registers of the kernel's `own`, and starts the use of its view.
    pub fn enter(&mut self, index: usize, guest: &mut Guest, own: &mut Guest) {
        for range in own.memory.take_remapped_code() {
            self.all.iter_mut().for_each(|processor| processor.remapped.insert(range.clone()));
        }
        guest.cpu.copy_from(&own.cpu);
        own.memory.enter(&mut guest.memory, std::mem::take(&mut self.all[index].remapped).into_iter());
    }
}
