//! The compiler of the timing model's hot replay chains. It knows nothing of SPARC.

mod emit;

use std::{fmt, mem};

use cranelift_codegen::isa::OwnedTargetIsa;
use resparc_uarch::chain::{self, Cell, Chain, Entry, Progress};

use crate::compiler::Compiler;
use crate::engine::Tiering;
use crate::host::{self, Arena, Code, HostError};
use crate::worker::Worker;

/// Compiles chains with Cranelift.
pub struct ChainCompiler {
    isa: OwnedTargetIsa,
    tiering: Tiering,
    memory: Arena,
    entry: Code,
    compiler: Compiler,
    worker: Option<Worker<Chain, Compiled>>,
    /// What was compiled without a worker, and not yet reported.
    finished: Vec<Compiled>,
}

type Compiled = (Cell, Vec<u8>);

impl ChainCompiler {
    /// A compiler that takes its thread and its room for code from `tiering`.
    pub fn new(tiering: Tiering) -> Result<Self, HostError> {
        let (isa, mut memory) = (host::isa()?, Arena::new(tiering.capacity)?);
        let mut compiler = Compiler::new(isa.clone());
        let entry = memory.append(&compiler.function(emit::entry)).expect("an empty arena holds the entry");
        memory.keep();
        Ok(Self { isa, tiering, memory, entry, compiler, worker: None, finished: Vec::new() })
    }
}

fn compile(compiler: &mut Compiler, chain: Chain) -> Compiled {
    (chain.cell, compiler.function(|builder, native| emit::chain(builder, native, &chain)))
}

// SAFETY: `emit` follows the chain. The arena keeps code until `clear`, which also drops all that is under way.
unsafe impl chain::Compiler for ChainCompiler {
    fn submit(&mut self, chain: Chain) {
        if self.tiering.in_background && self.worker.is_none() {
            self.worker = Worker::spawn("chains", self.isa.clone(), compile);
        }
        match &self.worker {
            Some(worker) => worker.submit(chain),
            None => self.finished.push(compile(&mut self.compiler, chain)),
        }
    }

    fn progress(&mut self) -> Progress {
        let finished = match &self.worker {
            Some(worker) if worker.is_lost() => return Progress::Stuck,
            Some(worker) => worker.finished(),
            None => self.finished.pop(),
        };
        let Some((cell, bytes)) = finished else { return Progress::None };
        self.memory.append(&bytes).map_or(Progress::Stuck, |code| Progress::Compiled(cell, code.0))
    }

    fn clear(&mut self) {
        self.worker = None;
        self.finished.clear();
        self.memory.clear();
    }

    fn entry(&self) -> Entry {
        // SAFETY: `emit::entry` has this signature.
        unsafe { mem::transmute::<usize, Entry>(self.entry.0) }
    }
}

impl fmt::Debug for ChainCompiler {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ChainCompiler").field("tiering", &self.tiering).finish_non_exhaustive()
    }
}
