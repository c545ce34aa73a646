//! Adds up the pieces of a parallel run.

use std::collections::BTreeMap;
use std::path::Path;

use resparc_uarch::Totals;

use super::plan::Plan;
use super::store::folder::Folder;
use super::store::piece::{HostCost, Piece, Recording, Task};
use super::{MachineResult, ParallelError, Results};
use crate::statistics::{Durations, Estimate, ParallelTimes, Provenance, Series, Timed, Warmup};
use crate::{Clock, Ending, Statistics};

/// Merges the pieces in a work folder. Refuses missing, duplicate and foreign pieces.
pub fn merge_folder(folder: &Path) -> Result<Results, ParallelError> {
    let folder = Folder::open(folder)?;
    merge(&folder, &folder.finished_recording()?, false)
}

/// The results of the pieces in `folder`. After an interruption, each machine gets the pieces before its first missing
/// one. Otherwise none may be missing.
pub(super) fn merge(folder: &Folder, recording: &Recording, is_interrupted: bool) -> Result<Results, ParallelError> {
    let (plan, mut pieces) = (&folder.plan, folder.pieces(recording)?);
    let missing = missing(plan, recording, &pieces);
    if let Some(&first) = missing.first().filter(|_| !is_interrupted) {
        let (count, total) = (missing.len(), recording.tasks(plan).count());
        return Err(ParallelError::Missing { count, total, first: folder.piece_path(first) });
    }
    let run = |machine| {
        let own: Vec<_> = (0..).map_while(|chunk| pieces.remove(&Task { machine, chunk })).collect();
        MachineResult { varied: plan.sweep.varied(machine), statistics: add_up(plan, machine, recording, &own) }
    };
    let runs: Vec<_> = (0..plan.sweep.len()).map(run).collect();
    let ending = recording.ending.clone().filter(|_| !is_interrupted).unwrap_or(Ending::Interrupted);
    let postmortem = recording.postmortem.clone();
    Ok(Results { ending, postmortem, runs, starts_midway: plan.starts_midway(), leftover: None })
}

/// The tasks that have no piece, machine by machine.
pub(super) fn missing(plan: &Plan, recording: &Recording, pieces: &BTreeMap<Task, Piece>) -> Vec<Task> {
    recording.tasks(plan).filter(|task| !pieces.contains_key(task)).collect()
}

fn add_up(plan: &Plan, machine: usize, recording: &Recording, pieces: &[Piece]) -> Statistics {
    let (mut totals, mut ends) = (Totals::default(), Series::default());
    for piece in pieces {
        piece.counts.intervals.iter().for_each(|end| ends.push(totals.plus(&end)));
        totals = totals.plus(&piece.counts.totals);
    }
    let error = |read: fn(&Totals) -> u64| {
        pieces
            .array_windows()
            .map(|[before, after]| read(&before.counts.overlaps[1]).abs_diff(read(&after.counts.overlaps[0])))
            .sum()
    };
    let host_cost = pieces.iter().map(|piece| piece.host_cost).fold(HostCost::default(), HostCost::plus);
    let is_whole = pieces.len() as u64 >= recording.chunks(plan);
    let ending = recording.ending.clone().filter(|_| is_whole).unwrap_or(Ending::Interrupted);
    let run = Provenance { command: plan.command.clone(), ending, has_forked: false };
    let mut statistics = Statistics {
        remarks: recording
            .remarks
            .iter()
            .cloned()
            .chain(crate::machine::remarks(plan.sweep.machine(machine)))
            .collect(),
        region_entries: pieces.first().and_then(|piece| piece.region_entries),
        translator: host_cost.translator,
        timed: Some(Timed {
            durations: Durations { passes: pieces.first().and_then(|piece| piece.passes), ..Durations::default() },
            machine: plan.sweep.machine(machine).clone(),
            overridden: Vec::new(),
            clock: Clock::Instructions,
            totals,
            intervals: plan.interval.map(|_| ends.close(totals)),
            memo: host_cost.memo,
            scouts: host_cost.scouts,
        }),
        parallel_times: Some(ParallelTimes { pass: recording.time, workers: host_cost.time }),
        estimate: plan.chunks.map(|chunks| Estimate {
            chunks: pieces.len() as u64,
            length: chunks.length,
            warmup: chunks.warmup,
            cycle_error: error(|totals| totals.pipeline.cycles()),
            l2_miss_error: error(|totals| totals.l2.misses),
        }),
        ..Statistics::new(run, totals.pipeline.instructions, host_cost.time)
    };
    // From the start of a program, the warm-up is meant for the later chunks.
    if plan.starts_midway() || pieces.len() == 1 {
        let instructions = pieces.first().map_or(0, |piece| piece.warmed);
        statistics.add_warmup(Warmup { wanted: plan.warmup, instructions });
    }
    statistics
}
