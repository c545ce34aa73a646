//! Post-processing: turns a recording into a profile.

mod blocks;
mod calls;
mod functions;
mod loops;
mod mix;

use std::path::PathBuf;

use functions::FunctionIndex;

use super::data::{Metric, Profile};
use super::record::RawProfile;

pub(crate) fn analyze(recording: RawProfile, is_timed: bool, directory: PathBuf) -> Profile {
    let function_index = FunctionIndex::new(&recording);
    let mut functions = function_index.functions(&recording.symbols);
    let blocks = blocks::assemble(&recording, &function_index, &mut functions);
    let (stacks, arcs) = calls::assemble(&recording.contexts, &function_index, &mut functions);
    let (metrics, weight) = Metric::measured(is_timed);
    Profile {
        metrics,
        weight,
        total: functions.iter().map(|function| function.own).sum(),
        loops: loops::find(&recording.exits, &function_index, &functions, &blocks),
        mix: mix::count(&recording.exits, recording.architecture),
        architecture: recording.architecture,
        functions,
        blocks,
        stacks,
        arcs,
        is_truncated: recording.contexts.is_truncated,
        directory,
    }
}
