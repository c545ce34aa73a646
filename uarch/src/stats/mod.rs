//! What a core counts. All of it follows from a step's configuration, event and answers, so it is memoized with the step.

pub(crate) mod counters;
pub(crate) mod pc_costs;
pub(crate) mod stalls;
pub(crate) mod step_log;
pub(crate) mod sums;
pub(crate) mod wrong_paths;
