//! The results that the floating-point unit still owes.

use serde::{Deserialize, Serialize};

use super::work::Settings;
use crate::{Name, Operation};

/// The floating-point unit, which works beside the pipeline and goes on while that is held.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Scoreboard {
    /// Each register that is being computed, with the cycles until it can be used.
    pending: Vec<(Name, u32)>,
    /// The cycles until the unit takes another operation.
    busy: u32,
}

impl Scoreboard {
    pub fn pass_cycle(&mut self) {
        self.busy = self.busy.saturating_sub(1);
        self.pending.retain_mut(|(_, cycles)| {
            *cycles -= 1;
            *cycles > 0
        });
    }

    pub fn start(&mut self, operation: &Operation, (latency, repeat): (u32, u32)) {
        self.pending.extend(operation.destinations().map(|name| (name, latency)));
        self.busy = repeat;
    }

    pub fn holds_up(&self, operation: &Operation, settings: &Settings) -> bool {
        let uses = |name| {
            operation.sources().chain(operation.stored()).chain(operation.destinations()).any(|used| used == name)
        };
        self.pending.iter().any(|&(name, _)| uses(name))
            || self.busy > 0 && settings.float_timing(operation.class).is_some()
    }
}
