//! What a [wrong path](crate::wrong_path) is compiled from, and what its code returns.

use resparc_runtime::code::Block;
use resparc_runtime::{Address, Guest, Width};

use crate::dump::listing::Listing;
use crate::instrument::events::call_outs::CallOuts;
use crate::region::plan::Node;

/// All that decides where a wrong path starts: a branch, its outcome, and where that has left the processor; or else a jump and its
/// wrong target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MispredictSite(u64, Address);

impl MispredictSite {
    /// The site of a mispredicted `block`, which `guest` has just executed. A jump has a `wrong_target`.
    #[inline]
    pub fn after(guest: &Guest, block: Block, wrong_target: Option<Address>) -> Self {
        if let Some(target) = wrong_target {
            return Self((block.end() - 4).0, target);
        }
        let (branch, taken) = block.branch().unwrap_or_default();
        Self(branch.0 | (block.end() - branch) >> 3 << 1 | u64::from(taken), guest.cpu.pc)
    }

    /// The address of the mispredicted transfer, or of its delay slot.
    pub(super) fn branch(self) -> Address {
        Address(self.0).align_down(4)
    }
}

/// A wrong path to compile.
pub(crate) struct WrongPathRequest {
    pub site: MispredictSite,
    pub root: PathTree,
    pub width: Width,
    pub memory_size: u64,
    /// What the predictors need, and whether a prefetch instruction is queued.
    pub call_outs: CallOuts,
    /// The notes for the dump, if the wrong path is to be dumped.
    pub listing: Option<Listing>,
}

/// A block, and the blocks that have followed it.
pub(crate) struct PathTree {
    pub node: Node,
    pub children: Vec<PathTree>,
}

impl PathTree {
    /// All blocks of the tree, each before those that follow it.
    pub fn nodes(&self) -> Vec<&Node> {
        let mut nodes = vec![&self.node];
        nodes.extend(self.children.iter().flat_map(Self::nodes));
        nodes
    }
}

/// What a compiled wrong path has queued. Its result holds these counts in 16 bits each, and above them the set of
/// unresolved mispredicts.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Queued {
    pub events: u16,
    pub accesses: u16,
}

impl Queued {
    pub const OPEN_SHIFT: u32 = 32;

    pub fn bits(self) -> u64 {
        u64::from(self.accesses) << 16 | u64::from(self.events)
    }
}
