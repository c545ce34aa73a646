//! Decodes the numbers of a trace into dynamic blocks, and hands them to a sink.

pub(crate) mod straddler;

use std::ops::Range;

use resparc_runtime::Address;
use resparc_runtime::code::{MAX_BLOCK_LENGTH, NoRoom, Resurrected, Word};
use resparc_runtime::cpu::Registers;
use resparc_runtime::isa::Architecture;
use straddler::Straddler;

use super::codec::accesses::{AccessSink, Addresses};
use super::codec::dynamic_block::{BlockOutcome, DynamicBlock, Label};
use super::codec::sites::{SiteId, Sites};
use super::codec::state::{CodecState, GuestView, THREADS, TOO_MUCH_CODE};
use super::codec::windows::Frame;
use super::format::{Chunk, ChunkReader, Cursor, Stream, directive};
use crate::simulation::driver::SLICE;
use crate::support::container::Problem;
use crate::timing::Shadow;
use crate::{Ending, Monitor, Options};

/// Receives each measured dynamic block, after its accesses.
pub(super) trait BlockSink: AccessSink {
    /// Receives one dynamic block. The sink may use `view`, provided that it leaves the sites and the windows as they
    /// were.
    fn dynamic_block(&mut self, view: &mut GuestView, dynamic: &DynamicBlock);

    /// Announces that the word at `pc`, which is no hole, is about to be replaced by another.
    fn code_will_change(&mut self, _: &Resurrected, _pc: Address) {}

    /// Announces that the program has run unrecorded.
    fn gap(&mut self, _: &Resurrected) {}

    /// Announces that a bare processor takes a trap before the next block.
    fn trap(&mut self, _: &Resurrected, _: Shadow) {}

    /// The sink's periodic hook. Returns the instructions after which it must be called again, or `None` if the sink
    /// has failed.
    fn poll(&mut self, code: &Resurrected, measured: u64) -> Option<u64>;
}

pub(super) struct TraceReader {
    source: ChunkReader,
    chunk: Chunk,
    state: CodecState,
    instructions: u64,
    /// The range of instructions that the sink receives.
    wanted: Range<u64>,
    /// The latest dynamic block that was wanted only in part. The next stretch may want the rest of it.
    straddler: Option<Straddler>,
}

/// Adds the words of a whole trace to `code`, where that has holes. Tells whether the monitor has let it finish.
pub(super) fn foresee(
    source: &mut ChunkReader,
    code: &mut Resurrected,
    monitor: &mut dyn Monitor,
) -> Result<bool, Problem> {
    let mut chunk = Chunk::default();
    while monitor.progress(0).is_continue() {
        if !source.next_code(&mut chunk)? {
            return Ok(true);
        }
        while chunk.code.has_more() {
            let (pc, bits) = chunk.code.take_word();
            if code.word(pc).is_none() {
                code.insert(pc, Word { bits, is_foreseen: true }).map_err(|NoRoom| TOO_MUCH_CODE)?;
            }
        }
    }
    Ok(false)
}

impl TraceReader {
    /// A reader for a machine with so many `windows`, which starts with the code that is `foreseen`.
    pub fn new(source: ChunkReader, mut foreseen: Resurrected, windows: u32) -> Self {
        foreseen.architecture = source.header.architecture;
        let state = CodecState::new(foreseen, windows, source.has_prefetches());
        Self { source, chunk: Chunk::default(), state, instructions: 0, wanted: 0..0, straddler: None }
    }

    pub fn code(&self) -> &Resurrected {
        &self.state.view.code
    }

    /// The instructions that the sink has received in the latest stretch.
    pub fn measured(&self) -> u64 {
        self.instructions.clamp(self.wanted.start, self.wanted.end) - self.wanted.start
    }

    /// Hands the sink the instructions that `options` select, as far as the sink and the monitor allow.
    pub fn read(
        &mut self,
        options: &Options,
        sink: &mut impl BlockSink,
        monitor: &mut dyn Monitor,
    ) -> Result<Ending, Problem> {
        let end = options.skip.saturating_add(options.max_instructions.unwrap_or(u64::MAX));
        self.read_stretch(options.skip..end, sink, monitor)
    }

    /// Hands the sink the `wanted` instructions, which must come after those of any earlier call.
    pub fn read_stretch(
        &mut self,
        wanted: Range<u64>,
        sink: &mut impl BlockSink,
        monitor: &mut dyn Monitor,
    ) -> Result<Ending, Problem> {
        self.wanted = wanted;
        if let Some(straddler) = self.straddler.as_ref().filter(|_| self.instructions > self.wanted.start) {
            if sink.poll(self.code(), 0).is_none() {
                return Ok(Ending::Interrupted);
            }
            let dynamic = &self.state.nodes[straddler.node].blocks[straddler.index].0;
            send_part(straddler, &self.wanted, dynamic, &mut self.state.view, sink);
        }
        let mut next_progress = self.instructions + SLICE;
        while self.instructions < self.wanted.end {
            if self.instructions >= next_progress {
                if monitor.progress(self.instructions).is_break() {
                    return Ok(Ending::Interrupted);
                }
                next_progress = self.instructions + SLICE;
            }
            let free = match self.wanted.start.saturating_sub(self.instructions + MAX_BLOCK_LENGTH as u64) {
                0 => sink.poll(self.code(), self.measured()),
                unmeasured => Some(unmeasured),
            };
            let Some(free) = free else { return Ok(Ending::Interrupted) };
            let pause = self.instructions.saturating_add(free).min(next_progress).min(self.wanted.end);
            while !self.read_blocks(sink, pause)? {
                if self.chunk.path.has_more() {
                    self.apply_directive(sink)?;
                } else if !self.next_chunk()? {
                    return Ok(Ending::EndOfTrace);
                }
            }
        }
        Ok(Ending::Limit)
    }

    /// The hot loop. Tells whether it has come to the `pause`, rather than to a directive or to the end of the chunk.
    #[inline(never)]
    fn read_blocks(&mut self, sink: &mut impl BlockSink, pause: u64) -> Result<bool, Problem> {
        let (mut path, mut addresses) = (self.chunk.path.cursor(), self.chunk.addresses.cursor());
        let (view, nodes, wanted) = (&mut self.state.view, &self.state.nodes[..], self.wanted.clone());
        let (mut here, mut instructions) = (self.state.here, self.instructions);
        while instructions < pause
            && let Some(index) = path.take_index()
        {
            let Some((dynamic, next)) = nodes[here].blocks.get(index) else {
                return Err(Problem::Corrupt("its path leads nowhere"));
            };
            let first = instructions;
            instructions += u64::from(dynamic.outcome.length);
            if wanted.start <= first && instructions <= wanted.end {
                play(dynamic, &mut addresses, view, sink);
                sink.dynamic_block(view, dynamic);
            } else if instructions <= wanted.start {
                play(dynamic, &mut addresses, view, &mut ());
            } else {
                let mut straddler = Straddler::new(here, index, first);
                play(dynamic, &mut addresses, view, &mut straddler);
                send_part(&straddler, &wanted, dynamic, view, sink);
                self.straddler = Some(straddler);
            }
            here = *next;
        }
        (self.state.here, self.instructions) = (here, instructions);
        Ok(instructions >= pause)
    }

    #[cold]
    fn apply_directive(&mut self, sink: &mut impl BlockSink) -> Result<(), Problem> {
        let (Chunk { code, path, .. }, state) = (&mut self.chunk, &mut self.state);
        let directive = path.take();
        let mut below = |limit: usize| {
            usize::try_from(path.take()).ok().filter(|&n| n < limit).ok_or(Problem::Corrupt("a number is out of range"))
        };
        match directive {
            directive::WORD => {
                let (pc, bits) = code.take_word();
                if state.view.code.word(pc).is_some_and(|word| word.bits != bits) {
                    sink.code_will_change(&state.view.code, pc);
                }
                state.learn(pc, bits)?;
            }
            directive::DEFINE => {
                let (length, taken) = (below(MAX_BLOCK_LENGTH + 1)? as u8, below(2)? == 1);
                let outcome = BlockOutcome { length, taken, target: path.take_address() };
                state.define(outcome, |usual| usual.wrapping_add_signed(path.take()))?;
            }
            directive::GO_TO => state.go_to(Label { pc: path.take_address(), npc: path.take_address() })?,
            directive::THREAD => state.switch_to(below(THREADS)?),
            directive::RESIDENT => {
                let count = below(*Registers::WINDOWS.end())?;
                state.view.windows.reside(&(0..count).map(|_| Frame(path.take() as u64)).collect::<Vec<_>>());
            }
            directive::GAP => sink.gap(&state.view.code),
            directive::TRAP if state.view.code.architecture == Architecture::Leon3 => {
                let shadow = Shadow(std::array::from_fn(|_| (path.take_address(), path.take() != 0)));
                if self.wanted.contains(&self.instructions) {
                    sink.trap(&state.view.code, shadow);
                }
            }
            _ => return Err(Problem::Corrupt("it has an unknown order")),
        }
        Ok(())
    }

    /// Checks that the current chunk adds up, and reads the next. Tells whether there is one.
    #[cold]
    fn next_chunk(&mut self) -> Result<bool, Problem> {
        let Chunk { instructions, code, path, addresses } = &self.chunk;
        let adds_up = *instructions == self.instructions && [code, path, addresses].into_iter().all(Stream::is_spent);
        let has_more = self.source.next(&mut self.chunk)?;
        if adds_up && (has_more || self.chunk.instructions == self.instructions) {
            Ok(has_more)
        } else {
            Err(Problem::Corrupt("a chunk does not hold the instructions that it should"))
        }
    }
}

#[inline(always)]
fn play(dynamic: &DynamicBlock, stream: &mut Cursor<'_>, view: &mut GuestView, sink: &mut impl AccessSink) {
    dynamic.accesses.play(dynamic.label.pc, &mut Recorded { stream, sites: &mut view.sites }, &mut view.windows, sink);
}

/// Hands the sink the `wanted` instructions of a dynamic block that `straddler` has played.
#[cold]
fn send_part(
    straddler: &Straddler,
    wanted: &Range<u64>,
    dynamic: &DynamicBlock,
    view: &mut GuestView,
    sink: &mut impl BlockSink,
) {
    let indices = straddler.report(wanted, dynamic, sink);
    if !indices.is_empty() {
        let part = dynamic.part(&view.code, indices);
        sink.dynamic_block(view, &part);
    }
}

/// The addresses that a trace has recorded.
struct Recorded<'a, 'c> {
    stream: &'a mut Cursor<'c>,
    sites: &'a mut Sites,
}

impl Addresses for Recorded<'_, '_> {
    #[inline(always)]
    fn access(&mut self, site: SiteId) -> u64 {
        self.sites[site].step(self.stream.take())
    }

    #[inline(always)]
    fn frame(&mut self, frame: &mut Frame) {
        frame.0 = frame.0.wrapping_add_signed(self.stream.take());
    }
}
