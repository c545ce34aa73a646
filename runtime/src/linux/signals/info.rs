//! One sending of a signal, and the queues in which it waits.

use super::{Signal, SignalSet};
use crate::linux::abi::StructWriter;
use crate::{Address, Width};

/// The values of `si_code`.
pub mod code {
    pub const SI_USER: i32 = 0;
    pub const SI_KERNEL: i32 = 0x80;
    pub const SI_TIMER: i32 = -2;
    pub const SI_TKILL: i32 = -6;
    pub const SI_NOINFO: i32 = 32767;
    pub const ILL_ILLOPC: i32 = 1;
    pub const ILL_ILLTRP: i32 = 4;
    pub const ILL_PRVOPC: i32 = 5;
    pub const FPE_INTDIV: i32 = 1;
    pub const FPE_FLTDIV: i32 = 3;
    pub const FPE_FLTOVF: i32 = 4;
    pub const FPE_FLTUND: i32 = 5;
    pub const FPE_FLTRES: i32 = 6;
    pub const FPE_FLTINV: i32 = 7;
    pub const FPE_FLTUNK: i32 = 14;
    pub const SEGV_MAPERR: i32 = 1;
    pub const SEGV_ACCERR: i32 = 2;
    pub const BUS_ADRALN: i32 = 1;
    pub const BUS_ADRERR: i32 = 2;
    pub const TRAP_BRKPT: i32 = 1;
    pub const EMT_TAGOVF: i32 = 1;
    pub const POLL_HUP: i32 = 6;
    pub const CLD_EXITED: i32 = 1;
}

/// A `siginfo_t`.
#[derive(Clone, Copy)]
pub struct Info {
    pub signal: Signal,
    pub code: i32,
    pub detail: Detail,
}

/// The part of a `siginfo_t` that depends on the cause.
#[derive(Clone, Copy)]
pub enum Detail {
    None,
    Sender {
        process: i32,
        user: u32,
        value: u64,
    },
    Child {
        process: i32,
        user: u32,
        status: i32,
    },
    Timer {
        id: i32,
        overruns: i32,
        value: u64,
    },
    Fault(Address),
    /// A software trap with this `number` that the kernel does not know.
    Trap {
        pc: Address,
        number: u8,
    },
    /// Events on the descriptor with this `number`.
    Poll {
        events: u32,
        number: i32,
    },
}

impl Info {
    /// The size of a `siginfo_t`.
    pub const SIZE: u64 = 128;

    /// A signal that an instruction caused.
    pub fn fault(signal: Signal, code: i32, address: Address) -> Self {
        Self { signal, code, detail: Detail::Fault(address) }
    }

    /// A signal from the kernel that says no more.
    pub fn plain(signal: Signal) -> Self {
        Self { signal, code: code::SI_KERNEL, detail: Detail::None }
    }

    /// A `SIGCHLD`, given the host's code and status.
    pub fn child(code: i32, process: i32, user: u32, status: i32) -> Self {
        let signal = Signal::from_host(status).filter(|_| code != code::CLD_EXITED);
        let status = signal.map_or(status, |signal| signal.number().into());
        Self { signal: Signal::CHLD, code, detail: Detail::Child { process, user, status } }
    }

    /// The structure as the guest sees it.
    pub fn encode(&self, width: Width) -> StructWriter {
        let head = StructWriter::new(width).int(self.signal.number()).int(0).int(self.code).align(width.bytes());
        match self.detail {
            Detail::None => head,
            Detail::Sender { process, user, value } => head.int(process).int(user).long(value),
            Detail::Child { process, user, status } => head.int(process).int(user).int(status),
            Detail::Timer { id, overruns, value } => head.int(id).int(overruns).long(value),
            Detail::Fault(address) => head.long(address.0),
            Detail::Trap { pc, number } => head.long(pc.0).int(number),
            // On SPARC the events are an `int` in both widths.
            Detail::Poll { events, number } => head.int(events).int(number),
        }
        .pad_to(Self::SIZE)
    }

    /// The `signalfd_siginfo` that a read gives a process of this `width`.
    pub fn encode_for_file(&self, width: Width) -> StructWriter {
        // The `int` of a value is the half of the pointer that comes first.
        let int_of = |value: u64| (value >> (8 * (width.bytes() - 4))) as u32;
        let [mut process, mut user, mut file, mut timer, mut band, mut overrun, mut trap, mut exit] = [0; 8];
        let (mut pointer, mut address) = (0, 0);
        match self.detail {
            Detail::None => {}
            Detail::Sender { process: sender, user: owner, value } => {
                (process, user, pointer) = (sender, owner as i32, value)
            }
            Detail::Child { process: child, user: owner, status } => {
                (process, user, exit) = (child, owner as i32, status)
            }
            Detail::Timer { id, overruns, value } => (timer, overrun, pointer) = (id, overruns, value),
            Detail::Fault(at) => address = at.0,
            Detail::Trap { pc, number } => (address, trap) = (pc.0, number.into()),
            Detail::Poll { events, number } => (band, file) = (events as i32, number),
        }
        let ints = [self.signal.number().into(), 0, self.code, process, user, file, timer, band, overrun, trap, exit];
        let structure = ints.into_iter().fold(StructWriter::new(Width::Bits64), StructWriter::int);
        structure.int(int_of(pointer)).longs([pointer, 0, 0, address]).pad_to(Self::SIZE)
    }
}

/// Signals that have been sent and not yet delivered, in the order of their sending.
#[derive(Default)]
pub struct Pending(Vec<Info>);

impl Pending {
    /// The most real-time signals that can wait.
    const CAPACITY: usize = 4096;

    /// The set of signals that are pending.
    pub fn set(&self) -> SignalSet {
        self.0.iter().map(|info| info.signal).collect()
    }

    /// Adds a signal, and tells whether there was room.
    pub fn push(&mut self, info: Info) -> bool {
        let is_first = !self.set().contains(info.signal);
        let has_room = self.0.len() < Self::CAPACITY;
        if is_first || info.signal.queues() && has_room {
            self.0.push(info);
        }
        is_first || has_room || !info.signal.queues()
    }

    /// The next signal among `wanted`: a fault if there is one, and otherwise the lowest.
    pub fn peek(&self, wanted: SignalSet) -> Option<Info> {
        self.position(wanted).map(|index| self.0[index])
    }

    /// Removes the signal that [`Self::peek`] shows.
    pub fn take(&mut self, wanted: SignalSet) -> Option<Info> {
        self.position(wanted).map(|index| self.0.remove(index))
    }

    /// Drops every sending of `signal`.
    pub fn discard(&mut self, signal: Signal) {
        self.0.retain(|info| info.signal != signal);
    }

    /// The count of overruns in the signal that timer `id` has sent, if that still waits here.
    pub fn overruns_of(&mut self, timer: i32) -> Option<&mut i32> {
        self.0.iter_mut().find_map(|info| match &mut info.detail {
            Detail::Timer { id, overruns, .. } if *id == timer => Some(overruns),
            _ => None,
        })
    }

    fn position(&self, wanted: SignalSet) -> Option<usize> {
        let candidates = self.0.iter().enumerate().filter(|(_, info)| wanted.contains(info.signal));
        candidates
            .min_by_key(|(_, info)| (!matches!(info.detail, Detail::Fault(_) | Detail::Trap { .. }), info.signal))
            .map(|(n, _)| n)
    }
}
