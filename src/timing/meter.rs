//! The timer between two stretches of a run.

use resparc_runtime::Guest;

use super::Timer;
use crate::run::Meter;

impl Meter for Timer {
    /// Lets the pipeline drain. The caches and the predictors keep what they hold.
    fn suspend(&mut self, guest: &Guest) {
        self.recorder.queues.push_end();
        self.catch_up(guest);
    }
}
