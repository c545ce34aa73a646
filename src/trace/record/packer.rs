//! Compressing a trace's chunks, on a second thread if there may be one.

use std::io::{self, Write};
use std::mem;

use crate::Engine;
use crate::support::batch_thread::{BatchQueue, Consumer};
use crate::support::container::Header;
use crate::trace::format::{Chunk, ChunkWriter};

/// Turns chunks into the bytes of a trace file.
pub(super) struct Packer {
    queue: BatchQueue<ChunkWriter>,
    /// The next bytes of the file.
    unwritten: Vec<u8>,
}

/// A chunk on its way to the compressor, or the bytes that it has become on their way back.
#[derive(Default)]
pub(in crate::trace) struct Parcel {
    chunk: Chunk,
    packed: Option<io::Result<Vec<u8>>>,
}

impl Packer {
    pub fn new(header: Header, engine: Engine) -> io::Result<Self> {
        let (mut writer, mut unwritten) = (ChunkWriter::new(header)?, Vec::new());
        writer.file.write_to(&mut unwritten)?;
        Ok(Self { queue: BatchQueue::new(writer, engine), unwritten })
    }

    /// Takes the streams of `chunk` if it is full, and leaves it empty ones.
    #[inline]
    pub fn pack_if_full(&mut self, chunk: &mut Chunk) -> io::Result<()> {
        if chunk.free_space() > 0 {
            return Ok(());
        }
        self.queue.batch.chunk.instructions = chunk.instructions;
        mem::swap(chunk, &mut self.queue.batch.chunk);
        self.queue.send();
        self.queue.batch.unload(&mut self.unwritten)
    }

    /// Writes the bytes that have come back so far.
    pub fn write_to(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&mem::take(&mut self.unwritten))
    }

    /// Writes the rest of the file, whose `last` chunk this is, and returns its size.
    pub fn finish(mut self, last: &mut Chunk, out: &mut dyn Write) -> io::Result<u64> {
        while let Some(mut parcel) = self.queue.wait() {
            parcel.unload(&mut self.unwritten)?;
        }
        self.write_to(out)?;
        let mut writer = self.queue.drain();
        writer.pack(last)?;
        writer.close(last.instructions);
        writer.file.write_to(out)?;
        out.flush()?;
        Ok(writer.file.written)
    }
}

impl Parcel {
    fn unload(&mut self, bytes: &mut Vec<u8>) -> io::Result<()> {
        bytes.append(&mut self.packed.take().transpose()?.unwrap_or_default());
        Ok(())
    }
}

impl Consumer for ChunkWriter {
    type Batch = Parcel;

    fn consume(&mut self, parcel: &mut Parcel) {
        let mut bytes = Vec::new();
        let outcome = self.pack(&mut parcel.chunk).and_then(|()| self.file.write_to(&mut bytes));
        parcel.packed = Some(outcome.map(|()| bytes));
    }
}
