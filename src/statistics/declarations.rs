//! Every statistic, declared once. The JSON, the summary and the reference page all come from here.

use resparc_translator::ExitCause;
use resparc_uarch::{Cause, MemoCounters, Totals};

use super::data::{Number, Scope, WrongPathCounts};

/// The declaration of one statistic.
pub(crate) struct Statistic {
    /// The statistic's path in the JSON.
    pub key: &'static str,
    #[cfg_attr(not(test), expect(dead_code, reason = "a test keeps the reference page in step with it"))]
    pub unit: &'static str,
    pub meaning: &'static str,
    pub(super) read: fn(Scope<'_>) -> Option<Number>,
    pub row: Option<Row>,
}

/// How a statistic appears in the summary.
#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub label: &'static str,
    pub remark: Remark,
}

/// A figure beside a statistic, with the key of the other statistic that it comes from and the words that follow it.
#[derive(Clone, Copy)]
pub(crate) enum Remark {
    None,
    /// The statistic as a share of the other.
    Share(&'static str, &'static str),
    /// The statistic as a share of the other, for a part that a machine may lack: a count of 0 has no row.
    ShareIfAny(&'static str, &'static str),
    /// The other statistic divided by this one and by a scale.
    Rate(&'static str, f64, &'static str),
}

impl Remark {
    /// Whether a statistic with this value has a row.
    pub fn shows(self, value: f64) -> bool {
        value > 0.0 || !matches!(self, Self::ShareIfAny(..))
    }

    /// The figure beside `value`, its sign and its words, unless it would divide by zero. `get` reads a statistic.
    pub fn on(self, value: f64, get: impl Fn(&str) -> Option<f64>) -> Option<(f64, &'static str, &'static str)> {
        let remark = match self {
            Self::None => return None,
            Self::Share(key, words) | Self::ShareIfAny(key, words) => (100.0 * value / get(key)?, "%", words),
            Self::Rate(key, scale, words) => (get(key)? / value / scale, "", words),
        };
        remark.0.is_finite().then_some(remark)
    }
}

macro_rules! statistics {
    ($(#[doc = $meaning:literal] $key:literal in $unit:literal = $read:expr $(, $label:literal: $remark:expr)?;)*) => {
        pub(crate) const ALL: &[Statistic] = &[$(Statistic {
            key: $key,
            unit: $unit,
            meaning: $meaning.trim_ascii(),
            read: $read,
            row: [$(Some(Row { label: $label, remark: $remark }),)? None][0],
        },)*];
    };
}

const INSTRUCTIONS: &str = "target.instructions";
const PER_INSTRUCTION: Remark = Remark::Share(INSTRUCTIONS, "of instructions");
const OF_CYCLES: Remark = Remark::Share("target.cycles", "of cycles");
const OF_WRONG_PATHS: Remark = Remark::Share("target.wrong_path_instructions", "of them");
const OF_RUNS: Remark = Remark::Share("target.wrong_paths.runs", "of runs");
const IF_ANY_OF_RUNS: Remark = Remark::ShareIfAny("target.wrong_paths.runs", "of runs");

statistics! {
    /// Instructions retired. An annulled delay slot does not count, and neither does the work of a spill or a fill.
    "target.instructions" in "instructions" = |s| count(s.instructions()), "instructions": Remark::None;
    /// In `cache`, the loads, including the loads of window fills.
    "target.loads" in "accesses" = |s| count(s.run()?.active_memory.as_ref()?.loads), "loads": PER_INSTRUCTION;
    /// In `cache`, the stores, including the stores of window spills.
    "target.stores" in "accesses" = |s| count(s.run()?.active_memory.as_ref()?.stores), "stores": PER_INSTRUCTION;
    /// Cycles from the first fetch until all has retired and fetch could go on.
    "target.cycles" in "cycles" = |s| modelled(s, |t| t.pipeline.cycles()),
        "cycles": Remark::Rate(INSTRUCTIONS, 1.0, "instructions per cycle");
    /// Cycles in which something retired.
    "target.cpi_stack.retiring" in "cycles" = |s| cycles(s, Cause::Retiring), "  retiring": OF_CYCLES;
    /// Cycles in which the oldest instruction was waiting for a unit, or executing.
    "target.cpi_stack.execution" in "cycles" = |s| cycles(s, Cause::Execution), "  execution": OF_CYCLES;
    /// Cycles in which the oldest instruction was a load or store that a cache or TLB miss held up.
    "target.cpi_stack.data_cache" in "cycles" = |s| cycles(s, Cause::DataCache), "  data cache": OF_CYCLES;
    /// Cycles in which a system call, window spill or fill, or quad operation was under way.
    "target.cpi_stack.trap" in "cycles" = |s| cycles(s, Cause::Trap), "  traps": OF_CYCLES;
    /// Cycles in which the active list (the ROB) was empty after a mispredict.
    "target.cpi_stack.mispredict" in "cycles" = |s| cycles(s, Cause::Mispredict), "  mispredicts": OF_CYCLES;
    /// Cycles in which the active list was empty after a miss in the instruction cache or TLB.
    "target.cpi_stack.instruction_cache" in "cycles" = |s| cycles(s, Cause::InstructionCache), "  instruction cache": OF_CYCLES;
    /// Cycles in which the active list was empty after a jump or a taken branch.
    "target.cpi_stack.fetch" in "cycles" = |s| cycles(s, Cause::Fetch), "  jumps": OF_CYCLES;
    /// Conditional branches retired.
    "target.branches.conditional" in "branches" = |s| modelled(s, |t| t.pipeline.branches);
    /// Retired conditional branches that were mispredicted.
    "target.branches.mispredicted" in "branches" = |s| modelled(s, |t| t.pipeline.mispredicts),
        "mispredicted branches": Remark::Share("target.branches.conditional", "of conditional branches");
    /// Instructions that were fetched and then squashed.
    "target.wrong_path_instructions" in "instructions" = |s| modelled(s, |t| t.pipeline.wrong_path_instructions),
        "wrong-path instructions": Remark::Share(INSTRUCTIONS, "on top of those retired");
    /// In `trace time`, the loads on wrong paths.
    "target.wrong_paths.loads" in "instructions" = |s| resurrected(s, |w| w.squashed.loads), "  loads": OF_WRONG_PATHS;
    /// In `trace time`, the loads on wrong paths that had issued to the data cache.
    "target.wrong_paths.issued_loads" in "instructions" = |s| resurrected(s, |w| w.squashed.issued_loads),
        "    issued": Remark::Share("target.wrong_paths.loads", "of those loads");
    /// In `trace time`, the stores on wrong paths.
    "target.wrong_paths.stores" in "instructions" = |s| resurrected(s, |w| w.squashed.stores), "  stores": OF_WRONG_PATHS;
    /// In `trace time`, the conditional branches on wrong paths.
    "target.wrong_paths.branches" in "instructions" = |s| resurrected(s, |w| w.squashed.branches), "  branches": OF_WRONG_PATHS;
    /// In `trace time`, the wrong-path runs. A run is all that was fetched from one mispredict until it resolved.
    "target.wrong_paths.runs" in "runs" = |s| resurrected(s, |w| w.squashed.runs.iter().sum()),
        "wrong-path runs": Remark::Rate("target.wrong_path_instructions", 1.0, "instructions each");
    /// Wrong-path runs on which fetch came to no hole in the resurrected code.
    "target.wrong_paths.complete" in "runs" = |s| resurrected(s, |w| w.squashed.runs.iter().sum::<u64>() - w.incomplete),
        "  complete": OF_RUNS;
    /// Wrong-path runs on which fetch came to a hole.
    "target.wrong_paths.incomplete" in "runs" = |s| resurrected(s, |w| w.incomplete), "  incomplete": OF_RUNS;
    /// Instructions that the incomplete runs had fetched before their first hole.
    "target.wrong_paths.instructions_before_holes" in "instructions" = |s| resurrected(s, |w| w.instructions_before_holes);
    /// Wrong-path runs of no instruction.
    "target.wrong_paths.lengths.0" in "runs" = |s| resurrected(s, |w| w.squashed.runs[0]), "  of length 0": IF_ANY_OF_RUNS;
    /// Wrong-path runs of 1 to 3 instructions.
    "target.wrong_paths.lengths.1_to_3" in "runs" = |s| resurrected(s, |w| w.squashed.runs[1]), "  of length 1 to 3": IF_ANY_OF_RUNS;
    /// Wrong-path runs of 4 to 7 instructions.
    "target.wrong_paths.lengths.4_to_7" in "runs" = |s| resurrected(s, |w| w.squashed.runs[2]), "  of length 4 to 7": IF_ANY_OF_RUNS;
    /// Wrong-path runs of 8 to 15 instructions.
    "target.wrong_paths.lengths.8_to_15" in "runs" = |s| resurrected(s, |w| w.squashed.runs[3]), "  of length 8 to 15": IF_ANY_OF_RUNS;
    /// Wrong-path runs of 16 to 31 instructions.
    "target.wrong_paths.lengths.16_to_31" in "runs" = |s| resurrected(s, |w| w.squashed.runs[4]), "  of length 16 to 31": IF_ANY_OF_RUNS;
    /// Wrong-path runs of 32 to 63 instructions.
    "target.wrong_paths.lengths.32_to_63" in "runs" = |s| resurrected(s, |w| w.squashed.runs[5]), "  of length 32 to 63": IF_ANY_OF_RUNS;
    /// Wrong-path runs of 64 or more instructions.
    "target.wrong_paths.lengths.64_or_more" in "runs" = |s| resurrected(s, |w| w.squashed.runs[6]), "  of length 64 or more": IF_ANY_OF_RUNS;
    /// Times that fetch entered a line, on any path.
    "target.l1i.accesses" in "accesses" = |s| modelled(s, |t| t.l1i.accesses);
    /// Accesses to the instruction cache whose line was not there.
    "target.l1i.misses" in "accesses" = |s| modelled(s, |t| t.l1i.misses),
        "L1 instruction misses": Remark::Share("target.l1i.accesses", "of accesses");
    /// Loads that issued to the data cache on any path, and stores that retired.
    "target.l1d.accesses" in "accesses" = |s| modelled(s, |t| t.l1d.accesses);
    /// Accesses to the data cache whose line was neither there nor on its way.
    "target.l1d.misses" in "accesses" = |s| modelled(s, |t| t.l1d.misses),
        "L1 data misses": Remark::Share("target.l1d.accesses", "of accesses");
    /// Accesses to the second level: first-level misses of fetches and loads, and all stores.
    "target.l2.accesses" in "accesses" = |s| modelled(s, |t| t.l2.accesses);
    /// Accesses to the second level whose line was neither there nor on its way.
    "target.l2.misses" in "accesses" = |s| modelled(s, |t| t.l2.misses),
        "L2 misses": Remark::Share("target.l2.accesses", "of accesses");
    /// Dirty lines evicted from the second level.
    "target.l2.writebacks" in "lines" = |s| modelled(s, |t| t.l2.writebacks);
    /// Lines that the prefetcher brought into the second level. They are neither accesses nor misses.
    "target.l2.prefetches" in "lines" = |s| modelled(s, |t| t.l2.prefetches),
        "L2 prefetches": Remark::ShareIfAny("target.l2.accesses", "on top of accesses");
    /// Fetches whose page was neither in the instruction TLB nor on its way.
    "target.itlb.misses" in "accesses" = |s| modelled(s, |t| t.itlb_misses),
        "instruction TLB misses": Remark::ShareIfAny("target.l1i.accesses", "of accesses");
    /// Loads and stores whose page was neither in the data TLB nor on its way.
    "target.dtlb.misses" in "accesses" = |s| modelled(s, |t| t.dtlb_misses),
        "data TLB misses": Remark::ShareIfAny("target.l1d.accesses", "of accesses");
    /// With `--function` or `--markers`, the times that measuring started.
    "target.region.entries" in "entries" = |s| count(s.run()?.region_entries?), "entries to the region": Remark::None;
    /// With `--warmup`, the skipped instructions that were timed before the first measured one, and not counted.
    "warmup.instructions" in "instructions" = |s| count(s.run()?.warmed?), "warm-up instructions": Remark::None;
    /// In a run in chunks, the number of chunks. The counts of the timing model are then estimates.
    "estimate.chunks" in "chunks" = |s| count(s.run()?.estimate?.chunks), "estimated from chunks": Remark::None;
    /// The length of each chunk.
    "estimate.chunk_length" in "instructions" = |s| count(s.run()?.estimate?.length);
    /// Instructions that were timed before each chunk, and not counted.
    "estimate.warmup" in "instructions" = |s| count(s.run()?.estimate?.warmup);
    /// How far the cycles of neighbouring chunks differ where they overlap, summed over all overlaps. This is no bound on the error.
    "estimate.cycle_error" in "cycles" = |s| count(s.run()?.estimate?.cycle_error), "  likely cycle error": Remark::None;
    /// How far the second-level misses of neighbouring chunks differ where they overlap, summed over all overlaps. This is no bound on the error.
    "estimate.l2_miss_error" in "accesses" = |s| count(s.run()?.estimate?.l2_miss_error), "  likely L2 miss error": Remark::None;
    /// In `snapshot`, the size of the snapshot file.
    "host.snapshot.bytes" in "bytes" = |s| count(s.run()?.snapshot_bytes?), "bytes of snapshot": Remark::None;
    /// In `trace record`, the size of the trace.
    "host.trace.bytes" in "bytes" = |s| count(s.run()?.trace_bytes?),
        "bytes of trace": Remark::Rate(INSTRUCTIONS, 1.0, "instructions per byte");
    /// Wall-clock time of the run, skipped instructions included. In a sweep, a merge or a resumed run, the workers' processor time.
    "host.seconds" in "seconds" = |s| Some(Number::Real(s.run()?.elapsed.as_secs_f64())),
        "seconds on this host": Remark::Rate(INSTRUCTIONS, 1e6, "million instructions per second");
    /// In a parallel run, the processor time of the thread that made the functional pass.
    "host.parallel.pass_seconds" in "seconds" = |s| Some(Number::Real(s.run()?.parallel_times?.pass.as_secs_f64()));
    /// In a parallel run, the processor time of all the threads that timed this machine.
    "host.parallel.worker_seconds" in "seconds" = |s| Some(Number::Real(s.run()?.parallel_times?.workers.as_secs_f64()));
    /// Instructions that retired in translated code.
    "host.translator.instructions" in "instructions" = |s| count(s.run()?.translator.instructions);
    /// Regions of guest code that were translated.
    "host.translator.regions" in "regions" = |s| count(s.run()?.translator.regions);
    /// Host code that the translated regions became.
    "host.translator.bytes" in "bytes" = |s| count(s.run()?.translator.bytes);
    /// Times that all translated code was dropped because its 64 MiB were full, or because the guest had replaced nearly all of it.
    "host.translator.flushes" in "flushes" = |s| count(s.run()?.translator.flushes);
    /// Regions that were compiled again in a general form, since a guard kept failing.
    "host.translator.recompilations" in "regions" = |s| count(s.run()?.translator.recompilations);
    /// Regions that were hot enough to be compiled again, by the optimizing tier.
    "host.translator.optimizations" in "regions" = |s| count(s.run()?.translator.optimizations);
    /// Regions that are single blocks, translated quickly from templates by the first tier.
    "host.translator.templates" in "regions" = |s| count(s.run()?.translator.templates);
    /// Instructions that translated code had the interpreter execute by a call, such as a `flushw`.
    "host.translator.call_outs" in "instructions" = |s| count(s.run()?.translator.call_outs);
    /// Returns from translated code because the next block had no region.
    "host.translator.side_exits.untranslated" in "exits" = |s| count(s.run()?.translator.side_exits[ExitCause::Untranslated as usize]);
    /// Returns from translated code because the budget of instructions was spent.
    "host.translator.side_exits.budget" in "exits" = |s| count(s.run()?.translator.side_exits[ExitCause::Budget as usize]);
    /// Returns from translated code because a guard failed, such as that against a NaN.
    "host.translator.side_exits.guard" in "exits" = |s| count(s.run()?.translator.side_exits[ExitCause::Guard as usize]);
    /// Returns from translated code because the host faulted, as on a page that the guest may not use.
    "host.translator.side_exits.fault" in "exits" = |s| count(s.run()?.translator.side_exits[ExitCause::Fault as usize]);
    /// Returns from translated code because only the interpreter can execute an instruction, such as a system call.
    "host.translator.side_exits.unsupported" in "exits" = |s| count(s.run()?.translator.side_exits[ExitCause::Unsupported as usize]);
    /// Instructions that the interpreter retired of blocks with no region, since they were not hot or were still being compiled.
    "host.translator.interpreted.untranslated" in "instructions" = |s| count(s.run()?.translator.interpreted[ExitCause::Untranslated as usize]);
    /// Instructions that the interpreter retired just before a limit or a pause of the run, or a sample of where it spends its time.
    "host.translator.interpreted.budget" in "instructions" = |s| count(s.run()?.translator.interpreted[ExitCause::Budget as usize]);
    /// Instructions that the interpreter retired after a failed guard.
    "host.translator.interpreted.guard" in "instructions" = |s| count(s.run()?.translator.interpreted[ExitCause::Guard as usize]);
    /// Instructions that the interpreter retired after a fault of the host.
    "host.translator.interpreted.fault" in "instructions" = |s| count(s.run()?.translator.interpreted[ExitCause::Fault as usize]);
    /// Instructions that the interpreter retired in blocks that translated code left to it, such as those with a system call.
    "host.translator.interpreted.unsupported" in "instructions" = |s| count(s.run()?.translator.interpreted[ExitCause::Unsupported as usize]);
    /// Wrong paths compiled to host code, replaced and flushed ones included.
    "host.translator.scouts" in "scouts" = |s| count(s.run()?.timed.as_ref()?.scouts);
    /// Calls of the handler of an Active Memory simulator.
    "host.active_memory.calls" in "calls" = |s| count(s.run()?.active_memory.as_ref()?.calls);
    /// Instructions that retired in the detailed model.
    "host.memo.detailed_instructions" in "instructions" = |s| memo(s, |m| m.detailed_instructions),
        "simulated in detail": PER_INSTRUCTION;
    /// Instructions that retired in replay from the action cache.
    "host.memo.replayed_instructions" in "instructions" = |s| memo(s, |m| m.replayed_instructions);
    /// Configurations recorded in the action cache, flushed ones included.
    "host.memo.configurations" in "configurations" = |s| memo(s, |m| m.configurations);
    /// Actions recorded in the action cache, flushed ones included.
    "host.memo.actions" in "actions" = |s| memo(s, |m| m.actions);
    /// The most memory that the action cache held.
    "host.memo.bytes" in "bytes" = |s| memo(s, |m| m.bytes);
    /// Times that the action cache was emptied, at its limit or because code changed.
    "host.memo.flushes" in "flushes" = |s| memo(s, |m| m.flushes);
    /// Replay chains compiled to host code, flushed ones included.
    "host.memo.chains" in "chains" = |s| memo(s, |m| m.chains);
}

fn count(count: u64) -> Option<Number> {
    Some(Number::Count(count))
}

fn modelled(scope: Scope<'_>, read: impl Fn(&Totals) -> u64) -> Option<Number> {
    count(read(scope.totals()?))
}

fn cycles(scope: Scope<'_>, cause: Cause) -> Option<Number> {
    modelled(scope, |totals| totals.pipeline.cycles_by_cause[cause as usize])
}

fn resurrected(scope: Scope<'_>, read: impl Fn(&WrongPathCounts) -> u64) -> Option<Number> {
    count(read(scope.run()?.wrong_paths.as_ref()?))
}

fn memo(scope: Scope<'_>, read: impl Fn(&MemoCounters) -> u64) -> Option<Number> {
    count(read(&scope.run()?.timed.as_ref()?.memo))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reference_page_has_every_statistic() {
        let rows: String = ALL
            .iter()
            .map(|Statistic { key, unit, meaning, .. }| format!("| `{key}` | {unit} | {meaning} |\n"))
            .collect();
        let page = include_str!("../../docs/statistics.md");
        assert!(
            page.contains(&format!("|---|---|---|\n{rows}\n")),
            "the table in docs/statistics.md should be:\n{rows}"
        );
    }
}
