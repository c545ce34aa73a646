//! What a board must know of the machine that is its processor.

use resparc_runtime::board::{Board, CacheShape, CycleBounds, Processor};
use resparc_uarch::machine::Policy;
use resparc_uarch::{Bounds, Machine};

use crate::support::quantity::format_frequency;

/// The frequency of the built-in LEON3 machines.
const USUAL_FREQUENCY: u64 = 50_000_000;

/// The frequency of a `board` with an in-order `machine`, or why they do not agree on one. That of the board goes before the usual one.
pub(crate) fn frequency(board: &Board, machine: &Machine) -> Result<u64, String> {
    let own = machine.core.frequency;
    match board.frequency {
        Some(given) if [given, USUAL_FREQUENCY].contains(&own) => Ok(given),
        Some(given) => Err(format!(
            "the board's frequency is {}, but the machine's core.frequency is {}; set only one of them",
            format_frequency(given),
            format_frequency(own)
        )),
        None if Board::FREQUENCIES.contains(&own) => Ok(own),
        None => Err("on a board, core.frequency must be from 1MHz to 65536MHz".into()),
    }
}

/// What the registers of an in-order `machine` say of it.
pub(crate) fn processor(Machine { l1i, l1d, in_order, .. }: &Machine, frequency: u64) -> Processor {
    let shape = |size: u32, ways, line, policy| {
        let policy = match policy {
            Policy::Fifo => 2,
            Policy::Random => 3,
            _ => 1,
        };
        CacheShape { ways, way_size: size / ways, line, policy }
    };
    Processor {
        frequency,
        caches: [shape(l1i.size, l1i.ways, l1i.line, l1i.policy), shape(l1d.size, l1d.ways, l1d.line, l1d.policy)],
        has_long_load_delay: in_order.load_delay > 1,
        predicts: in_order.prediction,
    }
}

/// The most cycles that the instructions of an in-order `machine` can take.
pub(crate) fn bounds(machine: &Machine) -> CycleBounds {
    let Bounds { each, slack } = Bounds::of(machine);
    CycleBounds { each, slack }
}
