//! Basic blocks. The engines' blocks overlap and have a limit to their length, so a profile's blocks are made from the
//! counts of single instructions.

use std::cmp::Reverse;

use resparc_runtime::Address;
use resparc_runtime::code::Ending;
use resparc_runtime::isa::{Instruction, decode};
use resparc_uarch::{CostKind, Stall};
use rustc_hash::FxHashMap;

use super::FunctionIndex;
use crate::profile::data::{Block, Cost, Function, Line, Metric};
use crate::profile::record::RawProfile;

const METRICS: [(CostKind, Metric); 4] = [
    (CostKind::Cycle, Metric::Cycles),
    (CostKind::InstructionMiss, Metric::InstructionMisses),
    (CostKind::DataMiss, Metric::DataMisses),
    (CostKind::SecondLevelMiss, Metric::SecondLevelMisses),
];

/// The costs that count parts of cycles.
const STALLS: [(CostKind, Metric); 4] = [
    (CostKind::Speculation, Metric::SpeculationStalls),
    (CostKind::FrontEnd, Metric::FrontEndStalls),
    (CostKind::Memory, Metric::MemoryStalls),
    (CostKind::Core, Metric::CoreStalls),
];

/// The position of an instruction's function, and the instruction's address.
type Place = (usize, Address);

/// How often one instruction ran, in one exit or in all.
#[derive(Clone, Copy)]
struct Executed {
    place: Place,
    executions: u64,
    /// The instruction's word in the exit that ran it most.
    word: Option<u32>,
    ends_block: bool,
}

/// The basic blocks of a recording. Also gives each function its blocks and its own cost.
pub(super) fn assemble(
    recording: &RawProfile,
    function_index: &FunctionIndex,
    functions: &mut [Function],
) -> Vec<Block> {
    let instructions = count_instructions(recording, function_index);
    let costs = attribute_costs(recording, function_index, &instructions);
    let line = |&Executed { place, executions, word, .. }: &Executed| {
        let mut cost = costs.get(&place).copied().unwrap_or_default();
        cost[Metric::Instructions] = executions;
        Line { address: place.1, word, cost }
    };
    let stretches = instructions.chunk_by(|before, after| {
        let (function, address) = before.place;
        after.place == (function, address + 4) && !before.ends_block && before.executions == after.executions
    });
    let mut blocks = Vec::new();
    for stretch in stretches {
        let code: Vec<_> = stretch.iter().map(line).collect();
        let cost = code.iter().map(|line| line.cost).sum();
        let Executed { place: (function, _), executions, .. } = stretch[0];
        let Function { blocks: own_blocks, own, .. } = &mut functions[function];
        *own_blocks = blocks.len() - own_blocks.len()..blocks.len() + 1;
        *own += cost;
        blocks.push(Block { function, executions, cost, code });
    }
    blocks
}

/// Each instruction that has run or has a cost, in the order of their places.
fn count_instructions(recording: &RawProfile, function_index: &FunctionIndex) -> Vec<Executed> {
    let length = recording.exits.iter().map(|(exit, _)| usize::from(exit.block.length)).sum::<usize>();
    let mut instructions = Vec::with_capacity(length + recording.costs.len());
    for &(ref exit, executions) in &recording.exits {
        let transfers = exit.block.ending != Ending::Next || exit.next > Some(exit.block.end());
        instructions.extend(exit.instructions().map(|(address, word, symbol)| Executed {
            place: (function_index.of_code(symbol, address), address),
            executions,
            word: Some(word),
            ends_block: transfers && address + 4 == exit.block.end(),
        }));
    }
    instructions.extend(recording.costs.iter().map(|(&(symbol, address), &(_, word))| Executed {
        place: (function_index.of_code(symbol, address), address),
        executions: 0,
        word,
        ends_block: false,
    }));
    instructions.sort_by_key(|one| (one.place, Reverse((one.executions, one.word))));
    instructions.dedup_by(|other, first| {
        if other.place == first.place {
            first.executions += other.executions;
            first.ends_block |= other.ends_block;
        }
        other.place == first.place
    });
    instructions
}

/// What the timing model has charged to each of `instructions`.
fn attribute_costs(
    recording: &RawProfile,
    function_index: &FunctionIndex,
    instructions: &[Executed],
) -> FxHashMap<Place, Cost> {
    let is_branch = |place| {
        let word = instructions.binary_search_by_key(&place, |one| one.place).ok().and_then(|at| instructions[at].word);
        matches!(word.map(decode), Some(Instruction::Branch { test, .. }) if test.is_conditional())
    };
    let mut by_place = FxHashMap::<_, Cost>::default();
    for (&(symbol, address), &(costs, _)) in &recording.costs {
        let function = function_index.of_code(symbol, address);
        let [own, previous] = [address, address - 4].map(|address| (function, address));
        let cost = by_place.entry(own).or_default();
        METRICS.into_iter().for_each(|(kind, metric)| cost[metric] += costs[kind as usize]);
        STALLS.into_iter().for_each(|(kind, metric)| cost[metric] += costs[kind as usize] / Stall::PARTS);
        // The model charges the last instruction before a wrong path, which is the branch or else its delay slot.
        let branch = if !is_branch(own) && is_branch(previous) { previous } else { own };
        by_place.entry(branch).or_default()[Metric::Mispredicts] += costs[CostKind::Mispredict as usize];
    }
    by_place
}
