//! The compiler of the timing model's hot replay chains. A chain knows nothing of SPARC.
//!
//! A large program has a hundred thousand hot steps, each a few tests with no values to keep. So chains are not worth Cranelift's
//! time: each is assembled in microseconds, and joined to the others by patching a jump. They outgrow the host's caches, so what counts
//! is how few lines a step touches. Hot code lies apart from cold, and a step falls through into the next if that is compiled right after it.
//!
//! | Host register | Holds |
//! |---|---|
//! | `rbp` | The [`Frame`](resparc_uarch::chain::Frame) |
//! | `r12` | The address of the step's event |
//! | `rbx` | The address of the access in slot 0 |
//! | `r13` | The cycle at which the step starts |
//! | `r8` to `r10`, `r14`, `r15` | The tables that guards read |
//! | `dl` | Between two steps, the path of the first |
//! | `rax` | An answer |

#![expect(
    clippy::useless_conversion,
    reason = "dynasm converts the number of each register that is chosen at run time"
)]

mod forks;
mod guards;
mod questions;
mod routines;
mod section;
mod writer;

use std::num::NonZeroU32;
use std::{fmt, mem, ptr};

use forks::Fork;
use guards::GuardWriter;
use memmap2::MmapRaw;
use resparc_uarch::chain::{self, Chain, Code, EntryPoint, Full, Guards, Start};
use routines::Routines;
use section::JUMP_SIZE;
use writer::Writer;

use crate::backend::arena::map_executable;
use crate::backend::compiler::{isa, print};
use crate::backend::error::HostError;
use crate::backend::tiering::Tiering;
use crate::dump;
use crate::dump::listing::Format;

/// Enough for the routines and for any one chain.
const LEAST_CAPACITY: usize = 1 << 20;

/// Assembles chains, and keeps their code.
pub struct ChainCompiler {
    /// The routines, then hot code, and in the second half cold code.
    mapping: MmapRaw,
    writer: Writer,
    /// The place after the routines.
    first_hot: u32,
    /// The places of the next hot and cold code.
    hot: u32,
    cold: u32,
    /// The configuration that the last jump of the hot code is for.
    open_end: Option<u32>,
}

impl ChainCompiler {
    /// A compiler with as much capacity for code as `tiering` has for regions.
    pub fn new(tiering: Tiering) -> Result<Self, HostError> {
        isa()?;
        let mapping = map_executable(tiering.capacity.clamp(LEAST_CAPACITY, Code::LIMIT as usize))?;
        Ok(Self { mapping, writer: Writer::default(), first_hot: 0, hot: 0, cold: 0, open_end: None })
    }

    /// The place at which hot code ends, and cold code starts.
    fn middle(&self) -> u32 {
        self.mapping.len() as u32 / 2
    }

    /// Copies all that the writer has into place, unless it does not fit.
    fn install(&mut self) -> Result<(), Full> {
        let Writer { hot, cold, patch, redirection, .. } = &self.writer;
        if hot.here() > self.middle() || cold.here() as usize >= self.mapping.len() {
            return Err(Full);
        }
        for section in [hot, cold, patch] {
            self.write(section.start, section.written());
        }
        if let Some((place, bytes)) = redirection.map(|(jump, target)| jump.patch(target)) {
            self.write(place, &bytes);
        }
        self.hot = self.hot.max(hot.here());
        self.cold = cold.here();
        Ok(())
    }

    fn write(&self, place: u32, bytes: &[u8]) {
        assert!(place as usize + bytes.len() <= self.mapping.len(), "code lies in its mapping");
        // SAFETY: the bytes lie in the mapping, which is writable, and its code does not run meanwhile.
        unsafe { ptr::copy_nonoverlapping(bytes.as_ptr(), self.mapping.as_mut_ptr().add(place as usize), bytes.len()) }
    }

    /// Prints the hot code of the `chain` that was just written, if it is to be dumped.
    fn dump(&self, chain: &Chain) {
        let Some(listing) = dump::for_chain(chain) else { return };
        let hot = &self.writer.hot;
        let name = |end| {
            Some(match hot.target_of(end)? {
                target if target < self.first_hot => "<routine>".to_owned(),
                target if target < self.middle() => "<chain>".to_owned(),
                _ => "<cold>".to_owned(),
            })
        };
        let text = listing.with_assembly(hot.written(), 0, |_| 1, name);
        // A chain has no CLIF. Its instructions, which are the indented lines, become comments, so that a dump still parses.
        print(&if listing.format == Format::Clif { text.replace("\n ", "\n; ") } else { text });
    }
}

// SAFETY: the writer follows the chain, and nothing is installed unless all of it fits. The mapping lasts as long as the compiler.
unsafe impl chain::Compiler for ChainCompiler {
    fn start(&mut self, guards: Guards) -> EntryPoint {
        let base = self.mapping.as_ptr().expose_provenance();
        self.writer.restart(0, self.middle());
        self.writer.inlines_guards = guards.dtlb.is_none();
        self.writer.guards = GuardWriter::new(guards);
        self.writer.routines = Routines::write(&mut self.writer.hot, &self.writer.guards, base);
        self.install().expect("the routines fit");
        self.first_hot = self.hot;
        // SAFETY: the routine has this signature.
        unsafe { mem::transmute::<usize, EntryPoint>(base + self.writer.routines.enter as usize) }
    }

    fn has_room_at(&self, fork: chain::Fork) -> bool {
        Fork::from(fork).alternatives < Fork::MAX_ALTERNATIVES
    }

    fn compile(&mut self, chain: &Chain) -> Result<Code, Full> {
        let is_first = matches!(chain.start, Start::Configuration);
        let falls_through = is_first && self.open_end == Some(chain.configuration);
        let end = if falls_through { self.hot - JUMP_SIZE } else { self.hot };
        let start = if is_first { end.next_multiple_of(Code::ALIGNMENT) } else { end };
        self.writer.restart(end, self.cold);
        self.writer.hot.pad(start - end);
        self.writer.chain(chain);
        self.install()?;
        self.dump(chain);
        self.open_end = Some(chain.end.next);
        Ok(Code(NonZeroU32::new(start).expect("the routines come first")))
    }

    fn link(&mut self, fork: chain::Fork, Code(code): Code) {
        let (place, bytes) = Fork::from(fork).jump.patch(code.get());
        self.write(place, &bytes);
    }

    fn retire(&mut self, configuration: u32, Code(code): Code) -> Result<(), Full> {
        self.writer.restart(code.get(), self.cold);
        self.writer.unlinked(configuration);
        self.install()
    }

    fn clear(&mut self) {
        (self.hot, self.cold, self.open_end) = (self.first_hot, self.middle(), None);
    }
}

impl fmt::Debug for ChainCompiler {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("ChainCompiler").finish_non_exhaustive()
    }
}
