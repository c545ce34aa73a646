//! The instrument that records a trace.

pub(crate) mod encoder;
mod packer;
mod recent;

use std::io::{self, Write};
use std::ops::Range;

use encoder::Encoder;
use packer::Packer;
use recent::{Backlog, RecentBlocks};
use resparc_runtime::code::{Block, Ending};
use resparc_runtime::cpu::SaveArea;
use resparc_runtime::{Address, BoardObserver, Guest, MicroOps, Observer, Resumption, Route, System, memory};
use resparc_translator::{Branches, CallOuts, EventInstrumentation, Inline, Instrument, TracedBlock};
use resparc_uarch::{Access, Queues};

use super::codec::dynamic_block::{BlockOutcome, Label};
use super::codec::state::THREADS;
use super::codec::windows::Frame;
use crate::simulation::engine::AnyEngine;
use crate::simulation::tool::Tool;
use crate::support::container::{Header, Problem};
use crate::timing::{Shadow, routed};
use crate::{Engine, Error, Monitor, Options, Outcome, Simulation};

impl Simulation {
    /// Runs the program, and writes the instructions that `options` select to `out`, as a [trace](crate::trace).
    ///
    /// Unless the run succeeds and is not interrupted, what was written reads as truncated. A forked child writes nothing.
    #[doc(hidden)]
    pub fn record(self, options: &Options, out: &mut dyn Write, monitor: &mut dyn Monitor) -> Result<Outcome, Error> {
        let header = self.header();
        let failure = |problem| Error::writing("the trace")(io::Error::other(problem));
        let mut run = self.start()?;
        let mut engine = AnyEngine::new(options.engine, Tracer::new(header, options.engine, out).map_err(failure)?)?;
        let ending = run.measure(&mut engine, options, monitor)?;
        let mut outcome = run.outcome(ending, &engine, options);
        if !outcome.is_child {
            let is_whole = outcome.ending != crate::Ending::Interrupted;
            outcome.statistics.trace_bytes = engine.into_instrument().finish(is_whole).map_err(failure)?;
        }
        Ok(outcome)
    }
}

struct Tracer<'a> {
    encoder: Encoder,
    recent: RecentBlocks,
    packer: Packer,
    /// The trace's destination. While the guest runs, only the periodic hook writes to it, since that is never called
    /// in a forked child.
    out: &'a mut dyn Write,
    /// The first failure.
    health: Result<(), Problem>,
    /// The blocks that translated code has run, with their accesses and then those of the current block.
    queues: Box<Queues>,
    /// The current micro-op sequence, and how many of its accesses have yet to be reported.
    sequence: Option<(MicroOps, u8)>,
    /// The thread whose windows each number in the trace stands for.
    threads: Vec<Option<i32>>,
}

impl<'a> Tracer<'a> {
    fn new(header: Header, engine: Engine, out: &'a mut dyn Write) -> Result<Self, Problem> {
        Ok(Self {
            encoder: Encoder::new(header.windows, header.architecture),
            recent: RecentBlocks::new(),
            packer: Packer::new(header, engine)?,
            out,
            health: Ok(()),
            queues: Queues::new(),
            sequence: None,
            threads: vec![None; THREADS],
        })
    }

    /// Returns the size of the trace, if it is whole.
    fn finish(mut self, is_whole: bool) -> Result<Option<u64>, Problem> {
        self.health?;
        Ok(is_whole.then(|| self.packer.finish(&mut self.encoder.chunk, self.out)).transpose()?)
    }

    /// Encodes the blocks that are queued. Their code must still be as it was.
    #[inline]
    fn catch_up(&mut self, guest: &Guest) {
        if !self.queues.contents().0.is_empty() {
            self.encode_queued(guest);
        }
    }

    #[inline(never)]
    fn encode_queued(&mut self, guest: &Guest) {
        let Self { encoder, recent, packer, health, queues, .. } = self;
        let (events, accesses) = queues.contents();
        let mut backlog = Backlog { events, accesses };
        let mut encode = || {
            while recent.encode(encoder, &mut backlog, guest.cpu.width, |start, pc| word(guest, start, pc))? {
                packer.pack_if_full(&mut encoder.chunk)?;
            }
            Ok(())
        };
        if health.is_ok() {
            *health = encode();
        }
        queues.discard(if health.is_ok() { backlog.accesses.len() } else { 0 });
    }

    /// Compresses the chunk if it is full. Call this after each append to the chunk.
    #[inline]
    fn pack_if_full(&mut self) {
        if self.health.is_ok() {
            self.health = self.packer.pack_if_full(&mut self.encoder.chunk).map_err(Problem::from);
        }
    }
}

/// The word at `pc` that the block at `start` has executed. The block may have stored to its own code since.
fn word(guest: &Guest, start: Address, pc: Address) -> u32 {
    guest.code.word(&guest.memory, start, pc).expect("code that cannot change is still there")
}

impl Observer for Tracer<'_> {
    #[inline]
    fn access(&mut self, access: memory::Access, address: Address, size: u64) {
        let (address, size) = match self.sequence.take() {
            None => (address, size),
            Some((sequence, left)) => {
                self.sequence = (left > 1).then_some((sequence, left - 1));
                if left > 1 || matches!(sequence, MicroOps::Spill | MicroOps::Fill) {
                    return;
                }
                (address.align_down(MicroOps::BLOCK_SIZE), MicroOps::BLOCK_SIZE)
            }
        };
        self.queues.push_access(Access::new(address.0, size, access == memory::Access::Write));
    }

    fn routed_access(&mut self, route: Route, access: memory::Access, address: Address, size: u64) {
        self.queues.push_access(routed(route, access, address, size));
    }

    fn prefetch(&mut self, address: Address) {
        self.queues.push_access(Access::prefetch(address.0));
    }

    fn micro_ops(&mut self, _: Address, _: Address, sequence: MicroOps) {
        self.sequence = Some((sequence, sequence.accesses()));
    }

    #[inline]
    fn rotate(&mut self, frame: SaveArea) {
        self.queues.push_access(TracedBlock::rotation(frame));
    }

    #[inline]
    fn block(&mut self, guest: &mut Guest, block: Block) {
        self.catch_up(guest);
        if block.length > 0 && self.health.is_ok() {
            debug_assert_eq!(self.encoder.label.pc, block.start);
            let outcome = BlockOutcome {
                length: block.length,
                taken: matches!(block.ending, Ending::Branch { taken: true, .. }),
                target: if block.ending == Ending::Indirect { guest.cpu.destination() } else { Address(0) },
            };
            let (_, accesses) = self.queues.contents();
            self.health = self.encoder.block(outcome, accesses, |pc| word(guest, block.start, pc)).map(drop);
            self.pack_if_full();
        }
        self.queues.discard(0);
        self.encoder.label = Label::of(&guest.cpu);
    }

    fn code_will_change(&mut self, guest: &mut Guest, _: Range<Address>) {
        self.catch_up(guest);
        self.encoder.distrust_code();
    }
}

impl Instrument for Tracer<'_> {
    #[inline]
    fn inline(&mut self) -> Inline<'_> {
        let call_outs = CallOuts { branches: Branches::Foreseen, jumps: false, traces: true, prefetches: true };
        Inline::Events(EventInstrumentation { queues: &mut self.queues, call_outs, predictors: None })
    }

    #[inline]
    fn make_room(&mut self, guest: &mut Guest) {
        self.catch_up(guest);
    }

    fn board_observer(&mut self) -> Option<&mut dyn BoardObserver> {
        Some(self)
    }

    fn will_return(&mut self, guest: &Guest) {
        self.catch_up(guest);
    }

    fn resume(&mut self, guest: &Guest, Resumption { thread, has_flushed, .. }: Resumption) {
        self.encoder.label = Label::of(&guest.cpu);
        let number = thread as usize % THREADS;
        self.encoder.switch_to(number);
        if self.threads[number].replace(thread) != Some(thread) || has_flushed {
            self.encoder
                .reside(&guest.cpu.registers.resident_areas(guest.cpu.width).map(Frame::new).collect::<Vec<_>>());
        }
        self.pack_if_full();
    }
}

impl BoardObserver for Tracer<'_> {
    fn will_trap(&mut self, guest: &mut Guest) {
        let shadow = Shadow::decoded(guest);
        if self.health.is_ok() {
            self.health = self.encoder.trap(shadow, |pc| guest.code.word(&guest.memory, pc, pc));
        }
        self.pack_if_full();
    }
}

impl Tool for Tracer<'_> {
    type Timekeeper = ();

    fn poll(&mut self, _: &dyn System, _: u64) -> u64 {
        if self.health.is_ok() {
            self.health = self.packer.write_to(self.out).map_err(Problem::from);
        }
        u64::MAX
    }

    fn suspend(&mut self, _: &dyn System) {
        self.encoder.gap();
        self.threads.fill(None);
        self.pack_if_full();
    }

    fn has_failed(&self) -> bool {
        self.health.is_err()
    }
}
