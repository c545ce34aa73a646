//! The first tier: one block at a time, from a fixed template of host code for each instruction.
//!
//! A template takes a small part of the time that Cranelift does, so code that is merely warm, or that lives briefly, need
//! neither be interpreted nor wait for a compiler. It keeps the conventions of a region, and links to regions as they do to each
//! other. It also [counts](super::feedback) what the planner of regions needs to know.
//!
//! Invariant: between two instructions, memory holds all of the guest's registers. So every instruction is its own restart point.
//!
//! | Host register | Holds |
//! |---|---|
//! | `rax` | A first operand, an address or a result |
//! | `rcx`, `rdx` | A second operand, and temporaries |
//! | `rbx` | What the block's transfer has decided, during its delay slot |
//! | `r12` | The feedback of the latest template that was entered as a head |

mod control;
mod integer;
mod memory;
mod windows;
mod writer;

use resparc_runtime::{Address, Width};

use super::emit::CompiledRegion;
use super::exits::RegionId;
use super::plan::Node;
use crate::dump::listing::Listing;
use crate::instrument::path_counts::ExitCounter;

/// A block to translate.
pub(crate) struct TemplateRequest {
    pub region: RegionId,
    /// The block, and then the delay slot that its branch executes if taken, where that is a block of its own.
    pub nodes: Vec<Node>,
    /// The counters of each node, where its branch is not taken and where it is. Empty unless the code makes a profile.
    pub exit_counters: Vec<[Option<ExitCounter>; 2]>,
    /// The host address of the template's [`Feedback`](super::feedback::Feedback).
    pub feedback: usize,
    pub width: Width,
    /// Whether the processor is a bare one.
    pub is_bare: bool,
    /// The first address of a bare processor's RAM, and its size.
    pub ram: (u32, u32),
    /// The instructions that have needed the board, and so test their addresses rather than take a host signal.
    pub requesters: Vec<Address>,
    /// The notes for the dump, if the template is to be dumped.
    pub listing: Option<Listing>,
}

pub(crate) fn compile_template(request: &TemplateRequest) -> CompiledRegion {
    let mut writer = writer::Writer::new(request);
    writer.template();
    writer.finish()
}
