//! Describing the guest code of a function that is about to be compiled, if it is to be dumped.

use resparc_runtime::{Address, Guest, printable};
use resparc_uarch::chain::Chain;

use super::listing::{BlockPart, Listing};
use super::selection::{is_on, select, symbols};
use crate::region::plan::Node;

/// The listing of a region or a wrong path, which is `what` its heading calls it. The first of `nodes` is its entry.
pub(crate) fn for_blocks<'a>(what: &str, guest: &Guest, nodes: impl FnOnce() -> Vec<&'a Node>) -> Option<Listing> {
    if !is_on() {
        return None;
    }
    let nodes = nodes();
    let format = select(nodes.iter().map(|node| node.label.pc))?;
    let mut listing = Listing::new(format, format!("{what} at {}", name(nodes[0].label.pc)));
    for node in nodes {
        let block = node.label.pc;
        listing.add(block, BlockPart::Start, format!("block at {}", name(block)));
        for index in 0..node.entries.len() {
            let pc = block + 4 * index as u64;
            let word = guest.code.word(&guest.memory, block, pc);
            let text =
                word.map_or_else(|| "(unmapped)".to_owned(), |word| guest.code.architecture.disassemble(word, pc));
            listing.add(block, BlockPart::Instruction(index as u8), format!("{pc}: {text}"));
        }
        listing.add(block, BlockPart::End, format!("end of the block at {block}"));
    }
    Some(listing)
}

/// The listing of a chain. A step times a whole block, so it has one note.
pub(crate) fn for_chain(chain: &Chain) -> Option<Listing> {
    let block = Address(chain.event.address());
    let mut listing = Listing::new(select([block].into_iter())?, format!("chain at {}", name(block)));
    listing.add(block, BlockPart::Start, format!("step for the block at {}", name(block)));
    Some(listing)
}

/// An address, with its function if that is known.
fn name(pc: Address) -> String {
    match symbols().function_at(pc) {
        Some(function) => format!("{pc} in {}", printable(&function)),
        None => pc.to_string(),
    }
}
