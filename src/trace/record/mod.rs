//! The instrument that records a trace.

pub(crate) mod encoder;

use std::io::{self, Write};
use std::ops::Range;

use encoder::Encoder;
use resparc_runtime::code::{Block, Ending};
use resparc_runtime::cpu::SaveArea;
use resparc_runtime::{Address, Guest, MicroOps, Observer, Resumption, System, memory};
use resparc_translator::{Branches, CallOuts, EventInstrumentation, Inline, Instrument};
use resparc_uarch::{Access, Queues};

use super::codec::dynamic_block::{BlockOutcome, Label};
use super::codec::state::THREADS;
use super::codec::windows::Frame;
use super::format::ChunkWriter;
use crate::simulation::driver::Tool;
use crate::simulation::engine::AnyEngine;
use crate::support::container::{Header, Problem};
use crate::{Error, Monitor, Options, Outcome, Simulation};

impl Simulation {
    /// Runs the program, and writes the instructions that `options` select to `out`, as a [trace](crate::trace).
    ///
    /// Unless the run succeeds and is not interrupted, what was written reads as truncated. A forked child writes nothing.
    #[doc(hidden)]
    pub fn record(self, options: &Options, out: &mut dyn Write, monitor: &mut dyn Monitor) -> Result<Outcome, Error> {
        let header = self.header();
        let failure = |problem| Error::writing("the trace")(io::Error::other(problem));
        let mut run = self.start()?;
        let mut engine = AnyEngine::new(options.engine, Tracer::new(header, out).map_err(failure)?)?;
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
    chunk_writer: ChunkWriter,
    /// The trace's destination. While the guest runs, only the periodic hook writes to it, since that is never called
    /// in a forked child.
    out: &'a mut dyn Write,
    /// The first failure.
    health: Result<(), Problem>,
    /// Where the current block has started.
    label: Label,
    /// The accesses of the current block. A window rotation is an access with the frame for its address, and no size.
    accesses: Box<Queues>,
    /// The current micro-op sequence, and how many of its accesses have yet to be reported.
    sequence: Option<(MicroOps, u8)>,
    /// The thread whose windows each number in the trace stands for.
    threads: Vec<Option<i32>>,
}

impl<'a> Tracer<'a> {
    fn new(header: Header, out: &'a mut dyn Write) -> Result<Self, Problem> {
        Ok(Self {
            encoder: Encoder::new(header.windows),
            chunk_writer: ChunkWriter::new(header)?,
            out,
            health: Ok(()),
            label: Label::at(Address(0)),
            accesses: Queues::new(),
            sequence: None,
            threads: vec![None; THREADS],
        })
    }

    /// Returns the size of the trace, if it is whole.
    fn finish(mut self, is_whole: bool) -> Result<Option<u64>, Problem> {
        std::mem::replace(&mut self.health, Ok(()))?;
        if is_whole {
            self.chunk_writer.pack(&mut self.encoder.chunk)?;
            self.chunk_writer.close(self.encoder.chunk.instructions);
            self.write()?;
            self.out.flush()?;
        }
        Ok(is_whole.then_some(self.chunk_writer.file.written))
    }

    /// Compresses the chunk if it is full. Call this after each append to the chunk.
    #[inline]
    fn pack_if_full(&mut self) {
        if self.encoder.chunk.is_full() && self.health.is_ok() {
            self.health = self.chunk_writer.pack(&mut self.encoder.chunk).map_err(Problem::from);
        }
    }

    fn write(&mut self) -> Result<(), Problem> {
        Ok(self.chunk_writer.file.write_to(self.out)?)
    }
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
        self.accesses.push_access(Access::new(address.0, size, access == memory::Access::Write));
    }

    fn prefetch(&mut self, address: Address) {
        self.accesses.push_access(Access::prefetch(address.0));
    }

    fn micro_ops(&mut self, _: Address, _: Address, sequence: MicroOps) {
        self.sequence = Some((sequence, sequence.accesses()));
    }

    #[inline]
    fn rotate(&mut self, frame: SaveArea) {
        self.accesses.push_access(Access::new(Frame::new(frame).0, 0, false));
    }

    #[inline]
    fn block(&mut self, guest: &mut Guest, block: Block) {
        let (label, accesses) =
            (std::mem::replace(&mut self.label, Label::of(&guest.cpu)), self.accesses.take_accesses());
        if block.length == 0 || self.health.is_err() {
            return;
        }
        debug_assert_eq!(label.pc, block.start);
        let outcome = BlockOutcome {
            length: block.length,
            taken: matches!(block.ending, Ending::Branch { taken: true, .. }),
            target: if block.ending == Ending::Indirect { guest.cpu.destination() } else { Address(0) },
        };
        // A block may have stored to its own code.
        let word = |pc: Address| match guest.code.volatile_words(block.start).get((pc - block.start) as usize / 4) {
            Some(&word) => word,
            None => guest.memory.fetch(pc).expect("code that cannot change is still there"),
        };
        self.health = self.encoder.block(label, outcome, accesses, word);
        self.pack_if_full();
    }

    fn code_will_change(&mut self, _: &mut Guest, _: Range<Address>) {
        self.encoder.distrust_code();
    }
}

impl Instrument for Tracer<'_> {
    #[inline]
    fn inline(&mut self) -> Inline<'_> {
        let call_outs = CallOuts { branches: Branches::Reported, jumps: true, everything: true, prefetches: true };
        Inline::Events(EventInstrumentation { queues: &mut self.accesses, call_outs, predictors: None })
    }

    fn resume(&mut self, guest: &Guest, Resumption { thread, has_flushed, .. }: Resumption) {
        self.label = Label::of(&guest.cpu);
        let number = thread as usize % THREADS;
        self.encoder.switch_to(number);
        if self.threads[number].replace(thread) != Some(thread) || has_flushed {
            self.encoder
                .reside(&guest.cpu.registers.resident_areas(guest.cpu.width).map(Frame::new).collect::<Vec<_>>());
        }
        self.pack_if_full();
    }
}

impl Tool for Tracer<'_> {
    fn poll(&mut self, _: &dyn System, _: u64) -> u64 {
        if self.health.is_ok() {
            self.health = self.write();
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
