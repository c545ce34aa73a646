//! The summary: the stalls of a timed run, the instruction mix, and the hottest functions, loops and blocks.

use std::cmp::Reverse;

use indicatif::HumanCount;

use crate::profile::data::{Block, Cost, Metric, Profile};
use crate::support::table::Table;

impl Profile {
    /// Tables of the stalls if the run was timed, of the instruction mix, and of the `count` hottest functions, loops and basic blocks.
    pub fn summary(&self, count: usize) -> String {
        let mut sources = self.sources();
        let mut place = |block: &Block| {
            let function = &self.functions[block.function];
            let location = sources.locate(function, block.address()).map(|location| format!(" ({location})"));
            format!("{} {}{}", block.address(), function.label(), location.unwrap_or_default())
        };

        let mut mix = Table::labelled_last(["share", "instructions", "instruction mix"]);
        let mut kinds = self.mix.clone();
        kinds.sort_by_key(|&(_, instructions)| Reverse(instructions));
        for (key, instructions) in kinds.into_iter().filter(|&(_, instructions)| instructions > 0) {
            mix.row([self.share_of(Metric::Instructions, instructions), number(instructions), key.replace('_', ", ")]);
        }

        let mut functions = self.table(["with callees", "calls", "hottest functions"]);
        for function in self.rank(&self.functions, |function| function.own).into_iter().take(count) {
            let function = &self.functions[function];
            let inclusive = self.share_of(self.weight, function.inclusive[self.weight]);
            functions.row(self.cells(function.own).chain([inclusive, number(function.calls), function.label()]));
        }

        let mut loops = self.table(["iterations", "depth", "hottest loops"]);
        for found in self.rank(&self.loops, |found| found.cost).into_iter().take(count) {
            let (found, header) = (&self.loops[found], &self.blocks[self.loops[found].header]);
            loops.row(self.cells(found.cost).chain([
                number(header.executions),
                found.depth.to_string(),
                place(header),
            ]));
        }

        let mut blocks = self.table(["executions", "length", "hottest blocks"]);
        for block in self.rank(&self.blocks, |block| block.cost).into_iter().take(count) {
            let block = &self.blocks[block];
            blocks.row(self.cells(block.cost).chain([
                number(block.executions),
                block.code.len().to_string(),
                place(block),
            ]));
        }
        [self.stalls(count), mix, functions, loops, blocks]
            .iter()
            .filter(|table| table.has_rows())
            .map(|table| format!("\n{table}"))
            .collect()
    }

    /// How the cycles of the `count` hottest functions divide. The table has no rows unless the run was timed.
    fn stalls(&self, count: usize) -> Table {
        let titles = ["share", "retiring"].into_iter().chain(Metric::STALLS.map(Metric::title));
        let mut table = Table::labelled_last(titles.chain(["stalls by function"]));
        for function in
            self.rank(&self.functions, |function| function.own).into_iter().take(count).filter(|_| self.is_timed())
        {
            let function = &self.functions[function];
            let (cycles, stalls) = (function.own[Metric::Cycles], Metric::STALLS.map(|stall| function.own[stall]));
            let parts = [cycles - stalls.iter().sum::<u64>()].into_iter().chain(stalls);
            let parts = parts.map(|part| format!("{:.1}%", 100.0 * part as f64 / cycles.max(1) as f64));
            table.row([self.share_of(Metric::Cycles, cycles)].into_iter().chain(parts).chain([function.label()]));
        }
        table
    }

    /// A table with the columns of [`Self::cells`], and then `titles`.
    pub(super) fn table<const N: usize>(&self, titles: [&str; N]) -> Table {
        let counts = Metric::columns(self.metrics).map(|metric| metric.title());
        Table::labelled_last(
            ["share"].into_iter().chain(self.is_timed().then_some(Metric::MAIN_STALL)).chain(counts).chain(titles),
        )
    }

    /// The cells of `cost`: its share of the total weight, its main stall if it was timed, and its count of each other metric.
    pub(super) fn cells(&self, cost: Cost) -> impl Iterator<Item = String> {
        let share = self.share_of(self.weight, cost[self.weight]);
        let stall = self.is_timed().then(|| Metric::main_stall(|metric| cost[metric] as f64));
        [share].into_iter().chain(stall).chain(Metric::columns(self.metrics).map(move |metric| number(cost[metric])))
    }

    fn share_of(&self, metric: Metric, count: u64) -> String {
        format!("{:.2}%", 100.0 * count as f64 / self.total[metric].max(1) as f64)
    }
}

pub(super) fn number(count: u64) -> String {
    HumanCount(count).to_string()
}
