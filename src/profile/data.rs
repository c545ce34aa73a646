//! A finished profile. Nothing in it depends on the engine, not even an order.

use std::fmt::Display;
use std::iter::Sum;
use std::ops::{AddAssign, Index, IndexMut, Range};
use std::path::PathBuf;

use resparc_runtime::Address;
use resparc_runtime::isa::Architecture;
use resparc_runtime::linux::MappedFunction;

use crate::printable;

/// Where a program has spent its instructions, and its cycles if it was timed.
#[derive(Clone, Debug)]
pub struct Profile {
    pub(crate) architecture: Architecture,
    /// The metrics that were measured.
    pub(crate) metrics: &'static [Metric],
    /// The metric by which code is ranked as hot.
    pub(crate) weight: Metric,
    pub(crate) total: Cost,
    /// The functions, by address.
    pub(crate) functions: Vec<Function>,
    /// The basic blocks, by function and then by address.
    pub(crate) blocks: Vec<Block>,
    pub(crate) loops: Vec<Loop>,
    /// The instructions executed of each class.
    pub(crate) mix: Vec<(&'static str, u64)>,
    /// The stacks, each after its parent.
    pub(crate) stacks: Vec<Stack>,
    /// The call graph's arcs, by caller and then by call site.
    pub(crate) arcs: Vec<Arc>,
    pub(crate) is_truncated: bool,
    /// The directory that the run started in, which the guest may have left since.
    pub(crate) directory: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Metric {
    Instructions,
    Cycles,
    Mispredicts,
    InstructionMisses,
    DataMisses,
    SecondLevelMisses,
    SpeculationStalls,
    FrontEndStalls,
    MemoryStalls,
    CoreStalls,
}

/// A count for each [`Metric`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Cost([u64; Metric::ALL.len()]);

/// A function with its costs. Where there are no symbols, a function reaches from one target of calls to the next.
#[derive(Clone, Debug)]
pub(crate) struct Function {
    pub symbol: MappedFunction,
    /// The function's demangled name.
    pub name: Option<String>,
    pub entry: Address,
    pub blocks: Range<usize>,
    pub calls: u64,
    pub own: Cost,
    /// The cost of the function and of all that it calls.
    pub inclusive: Cost,
}

/// Consecutive instructions that ran equally often, with no transfer before their end.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub function: usize,
    pub executions: u64,
    pub cost: Cost,
    pub code: Vec<Line>,
}

/// One instruction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Line {
    pub address: Address,
    /// The instruction's word: of several that this address has held, the one that ran most. The word of an instruction
    /// that never ran may be unknown.
    pub word: Option<u32>,
    pub cost: Cost,
}

#[derive(Clone, Debug)]
pub(crate) struct Loop {
    /// The block at which the loop is mostly entered.
    pub header: usize,
    /// The loop's nesting depth, which is 1 for an outermost loop.
    pub depth: usize,
    pub blocks: usize,
    /// The cost of the loop with its inner loops, and without the functions that it calls.
    pub cost: Cost,
}

/// A function, in one chain of callers.
#[derive(Clone, Debug)]
pub(crate) struct Stack {
    pub parent: Option<usize>,
    pub function: usize,
    pub own: Cost,
    pub inclusive: Cost,
}

/// The calls of one function from one place.
#[derive(Clone, Debug)]
pub(crate) struct Arc {
    pub caller: usize,
    pub site: Address,
    pub callee: usize,
    pub calls: u64,
    /// What the calls cost, unless the callee was on the stack already.
    pub cost: Cost,
}

impl Profile {
    /// Whether the program had too many chains of calls, so that some stacks start afresh at the function that was called.
    pub fn is_truncated(&self) -> bool {
        self.is_truncated
    }

    pub(crate) fn is_timed(&self) -> bool {
        self.weight == Metric::Cycles
    }

    /// The positions of `items`, hottest first.
    pub(crate) fn rank<T>(&self, items: &[T], cost: impl Fn(&T) -> Cost) -> Vec<usize> {
        let mut order: Vec<_> = (0..items.len()).collect();
        order.sort_by_cached_key(|&index| std::cmp::Reverse(cost(&items[index])[self.weight]));
        order
    }
}

impl Metric {
    pub const ALL: [Self; 10] = [
        Self::Instructions,
        Self::Cycles,
        Self::Mispredicts,
        Self::InstructionMisses,
        Self::DataMisses,
        Self::SecondLevelMisses,
        Self::SpeculationStalls,
        Self::FrontEndStalls,
        Self::MemoryStalls,
        Self::CoreStalls,
    ];
    /// The cycles that were lost, by top-down category. The other cycles were spent retiring.
    pub const STALLS: [Self; 4] = [Self::SpeculationStalls, Self::FrontEndStalls, Self::MemoryStalls, Self::CoreStalls];
    /// The title of the column that [`Self::main_stall`] fills.
    pub const MAIN_STALL: &str = "main stall";

    /// Those of `metrics` that have a column of counts in a table.
    pub fn columns(metrics: &[Self]) -> impl Iterator<Item = Self> {
        metrics.iter().copied().filter(|metric| !Self::STALLS.contains(metric))
    }

    /// The largest of the stalls that `count` gives, with its share of the cycles, as in `memory 63%`.
    pub fn main_stall(count: impl Fn(Self) -> f64) -> String {
        let largest =
            Self::STALLS.into_iter().filter(|&stall| count(stall) > 0.0).max_by(|&a, &b| count(a).total_cmp(&count(b)));
        let describe = |stall: Self| format!("{} {:2.0}%", stall.title(), 100.0 * count(stall) / count(Self::Cycles));
        largest.map(describe).unwrap_or_default()
    }

    /// The metrics that a run measures, and the metric by which its code is ranked as hot.
    pub fn measured(is_timed: bool) -> (&'static [Self], Self) {
        if is_timed { (&Self::ALL, Self::Cycles) } else { (&[Self::Instructions], Self::Instructions) }
    }

    /// The metric's key in the statistics.
    pub fn key(self) -> &'static str {
        self.names()[0]
    }

    /// The title of the metric's column.
    pub fn title(self) -> &'static str {
        self.names()[1]
    }

    /// The metric's event in Callgrind's format.
    pub fn event(self) -> &'static str {
        self.names()[2]
    }

    fn names(self) -> [&'static str; 3] {
        match self {
            Self::Instructions => ["instructions", "instructions", "Ir"],
            Self::Cycles => ["cycles", "cycles", "Cycles"],
            Self::Mispredicts => ["mispredicts", "mispredicts", "Bcm"],
            Self::InstructionMisses => ["l1i_misses", "L1I misses", "I1mr"],
            Self::DataMisses => ["l1d_misses", "L1D misses", "D1m"],
            Self::SecondLevelMisses => ["l2_misses", "L2 misses", "LLm"],
            Self::SpeculationStalls => ["speculation_stalls", "speculation", "StallSpeculation"],
            Self::FrontEndStalls => ["front_end_stalls", "front end", "StallFrontEnd"],
            Self::MemoryStalls => ["memory_stalls", "memory", "StallMemory"],
            Self::CoreStalls => ["core_stalls", "core", "StallCore"],
        }
    }
}

impl Function {
    /// The name of the function's file, without the folder.
    pub fn object(&self) -> Option<String> {
        Some(self.symbol.file.as_ref()?.file_name()?.display().to_string())
    }

    /// The function's name for people, on one line and with no character that a terminal would act on.
    pub fn label(&self) -> String {
        printable(&function_label(self.name.as_deref(), self.entry, self.object().as_deref()))
    }
}

impl Block {
    pub fn address(&self) -> Address {
        self.code[0].address
    }
}

/// The name of a function, or else its entry and its file.
pub(crate) fn function_label(name: Option<&str>, entry: impl Display, object: Option<&str>) -> String {
    match (name, object) {
        (Some(name), _) => name.to_owned(),
        (None, Some(object)) => format!("{entry} in {object}"),
        (None, None) => entry.to_string(),
    }
}

impl Index<Metric> for Cost {
    type Output = u64;

    fn index(&self, metric: Metric) -> &u64 {
        &self.0[metric as usize]
    }
}

impl IndexMut<Metric> for Cost {
    fn index_mut(&mut self, metric: Metric) -> &mut u64 {
        &mut self.0[metric as usize]
    }
}

impl AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(total, count)| *total += count);
    }
}

impl Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::default(), |mut total, cost| {
            total += cost;
            total
        })
    }
}
