//! Writing a trace in the formats of other simulators.

mod champsim;
mod din;
mod writer;

use std::io::{self, Write};

use champsim::ChampSim;
use din::Din;
use resparc_runtime::Address;
use resparc_runtime::code::Resurrected;
use resparc_uarch::{Access, Route};
use writer::FormatWriter;

use super::codec::accesses::AccessSink;
use super::codec::dynamic_block::DynamicBlock;
use super::codec::state::GuestView;
use super::format::FILE_FORMAT;
use super::open::Trace;
use super::read::{BlockSink, TraceReader};
use crate::{Ending, Error, Monitor, Options};

/// The instructions between two writes.
const BATCH: u64 = 4096;

/// The trace format of another simulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Dinero's traditional din: a line for each reference, with its kind and address.
    Din,
    /// Dinero IV's extended din, which adds the size.
    Xdin,
    /// ChampSim's format: a record of 64 bytes for each instruction.
    ChampSim,
}

impl Trace {
    /// Writes the instructions that `options` select, with the spills and fills of the run that was recorded.
    pub fn export(
        self,
        options: &Options,
        format: Format,
        out: &mut dyn Write,
        monitor: &mut dyn Monitor,
    ) -> Result<Ending, Error> {
        self.check(options)?;
        let writer: Box<dyn FormatWriter> = match format {
            Format::Din | Format::Xdin => Box::new(Din { is_extended: format == Format::Xdin }),
            Format::ChampSim => Box::new(ChampSim::new()),
        };
        let mut exporter =
            Exporter { writer, pcs: Vec::new(), accesses: Vec::new(), bytes: Vec::new(), out, health: Ok(()) };
        let windows = self.source.header.windows;
        let mut reader = TraceReader::new(self.source, Resurrected::default(), windows);
        let ending = reader.read(options, &mut exporter, monitor).map_err(FILE_FORMAT.error_at(&self.path))?;
        exporter.finish().map_err(Error::writing("the exported trace"))?;
        if ending == Ending::EndOfTrace && reader.measured() == 0 && options.skip > 0 {
            monitor.notice("nothing was exported: the trace ends within the instructions that --skip passes over");
        }
        Ok(ending)
    }
}

struct Exporter<'a> {
    writer: Box<dyn FormatWriter>,
    /// The accesses of the current dynamic block, and the PC of each.
    accesses: Vec<Access>,
    pcs: Vec<Address>,
    bytes: Vec<u8>,
    out: &'a mut dyn Write,
    health: io::Result<()>,
}

impl Exporter<'_> {
    fn finish(mut self) -> io::Result<()> {
        self.health?;
        self.writer.finish(&mut self.bytes);
        self.out.write_all(&self.bytes)?;
        self.out.flush()
    }
}

impl AccessSink for Exporter<'_> {
    /// Takes an access, unless it goes to a bare processor's devices or to its own registers.
    fn access(&mut self, pc: Address, access: Access) {
        let access = match access.route() {
            None => access,
            Some(Route::Refill) => Access::new(u64::from(access.address() as u32), access.size(), false),
            Some(_) => return,
        };
        self.pcs.push(pc);
        self.accesses.push(access);
    }
}

impl BlockSink for Exporter<'_> {
    fn dynamic_block(&mut self, view: &mut GuestView, dynamic: &DynamicBlock) {
        let mut first = 0;
        for pc in dynamic.label.addresses(dynamic.outcome.length) {
            let end = self.pcs.partition_point(|&other| other <= pc);
            let accesses = &self.accesses[std::mem::replace(&mut first, end)..end];
            self.writer.write(&mut self.bytes, &view.code, dynamic, pc, accesses);
        }
        self.accesses.clear();
        self.pcs.clear();
    }

    fn poll(&mut self, _: &Resurrected, _: u64) -> Option<u64> {
        self.health = self.out.write_all(&self.bytes);
        self.bytes.clear();
        self.health.is_ok().then_some(BATCH)
    }
}
