//! A profile's part of the statistics file. Its entries are written one at a time, since as JSON they take many times their own memory.

use std::cell::RefCell;
use std::collections::BTreeMap;

use resparc_runtime::Address;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::sources::Sources;
use crate::profile::data::{Block, Cost, Function, Loop, Metric, Profile};

/// How many of the hottest blocks come with their instructions.
const LISTED_BLOCKS: usize = 1000;
/// A stack with less than one part in this many of the total weight is counted in its caller, and not listed.
const STACK_RESOLUTION: u64 = 10_000;

/// Adds a profile's keys to `target`.
pub(crate) fn serialize_entries<M: SerializeMap>(profile: &Profile, target: &mut M) -> Result<(), M::Error> {
    let functions = profile.rank(&profile.functions, |function| function.own);
    let loops = profile.rank(&profile.loops, |found| found.cost);
    let blocks = profile.rank(&profile.blocks, |block| block.cost);
    let mut ranks = vec![0; functions.len()];
    functions.iter().enumerate().for_each(|(rank, &function)| ranks[function] = rank);
    let writer = JsonWriter { profile, ranks, names: profile.names(), sources: profile.sources().into() };

    target.serialize_entry("mix", &Mix(&profile.mix))?;
    target.serialize_entry("functions", &List(functions.iter().map(|&at| writer.function(&profile.functions[at]))))?;
    target.serialize_entry("loops", &List(loops.iter().map(|&at| writer.of_loop(&profile.loops[at]))))?;
    let block = |(rank, &at): (usize, &usize)| writer.block(&profile.blocks[at], rank < LISTED_BLOCKS);
    target.serialize_entry("blocks", &List(blocks.iter().enumerate().map(block)))?;
    target.serialize_entry("stacks", &writer.stacks())
}

struct JsonWriter<'a> {
    profile: &'a Profile,
    /// The position of each function in the file.
    ranks: Vec<usize>,
    names: BTreeMap<Address, &'a str>,
    sources: RefCell<Sources>,
}

#[derive(Serialize)]
struct FunctionEntry<'a> {
    address: String,
    function: Option<&'a str>,
    object: Option<String>,
    calls: u64,
    #[serde(flatten)]
    own: Counts,
    inclusive: Counts,
}

#[derive(Serialize)]
struct LoopEntry<'a> {
    #[serde(flatten)]
    header: Place<'a>,
    iterations: u64,
    depth: usize,
    blocks: usize,
    #[serde(flatten)]
    counts: Counts,
}

#[derive(Serialize)]
struct BlockEntry<'a> {
    #[serde(flatten)]
    place: Place<'a>,
    executions: u64,
    #[serde(flatten)]
    counts: Counts,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<Vec<InstructionEntry>>,
}

#[derive(Serialize)]
struct InstructionEntry {
    address: String,
    text: String,
    #[serde(flatten)]
    counts: Counts,
    /// The instruction's source line, if that differs from the previous instruction's.
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<SourceEntry>,
}

#[derive(Serialize)]
struct SourceEntry {
    file: String,
    line: u32,
    text: Option<String>,
}

#[derive(Serialize)]
struct StackEntry {
    parent: Option<usize>,
    function_index: usize,
    #[serde(flatten)]
    inclusive: Counts,
}

/// Where a block lies.
#[derive(Serialize)]
struct Place<'a> {
    address: String,
    function: Option<&'a str>,
    function_index: usize,
}

/// The metrics of a cost that were measured.
struct Counts(&'static [Metric], Cost);

struct Mix<'a>(&'a [(&'static str, u64)]);

/// The items of an iterator, which are made as they are written.
struct List<I>(I);

impl<'a> JsonWriter<'a> {
    fn function(&self, function: &'a Function) -> FunctionEntry<'a> {
        FunctionEntry {
            address: function.entry.to_string(),
            function: function.name.as_deref(),
            object: function.object(),
            calls: function.calls,
            own: self.counts(function.own),
            inclusive: self.counts(function.inclusive),
        }
    }

    fn of_loop(&self, &Loop { header, depth, blocks, cost }: &Loop) -> LoopEntry<'a> {
        let header = &self.profile.blocks[header];
        LoopEntry {
            header: self.place(header),
            iterations: header.executions,
            depth,
            blocks,
            counts: self.counts(cost),
        }
    }

    fn block(&self, block: &Block, is_listed: bool) -> BlockEntry<'a> {
        BlockEntry {
            place: self.place(block),
            executions: block.executions,
            counts: self.counts(block.cost),
            code: is_listed.then(|| self.code(block)),
        }
    }

    fn code(&self, block: &Block) -> Vec<InstructionEntry> {
        let mut sources = self.sources.borrow_mut();
        let mut previous = None;
        let lines = block.code.iter().map(|line| {
            let location = sources.locate(&self.profile.functions[block.function], line.address);
            let new = location.clone().filter(|_| location != previous);
            previous = location;
            InstructionEntry {
                address: line.address.to_string(),
                text: line.text(self.profile.architecture, &self.names),
                counts: self.counts(line.cost),
                source: new.map(|new| SourceEntry { text: sources.text(&new), file: new.file, line: new.line }),
            }
        });
        lines.collect()
    }

    fn stacks(&self) -> Vec<StackEntry> {
        let weight = self.profile.weight;
        let least = self.profile.total[weight].div_ceil(STACK_RESOLUTION).max(1);
        let mut stacks = Vec::new();
        let mut places = Vec::new();
        for stack in &self.profile.stacks {
            places.push(stacks.len());
            if stack.inclusive[weight] >= least {
                stacks.push(StackEntry {
                    parent: stack.parent.map(|parent| places[parent]),
                    function_index: self.ranks[stack.function],
                    inclusive: self.counts(stack.inclusive),
                });
            }
        }
        stacks
    }

    fn place(&self, block: &Block) -> Place<'a> {
        Place {
            address: block.address().to_string(),
            function: self.profile.functions[block.function].name.as_deref(),
            function_index: self.ranks[block.function],
        }
    }

    fn counts(&self, cost: Cost) -> Counts {
        Counts(self.profile.metrics, cost)
    }
}

impl Serialize for Counts {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|&metric| (metric.key(), self.1[metric])))
    }
}

impl Serialize for Mix<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().copied())
    }
}

impl<I: Iterator<Item: Serialize> + Clone> Serialize for List<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}
