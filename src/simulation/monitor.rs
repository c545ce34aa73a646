//! Following a run from outside.

use std::ops::ControlFlow;

/// Follows a run, and can end it.
///
/// The methods are called between runs of the engine, on the caller's thread. A panic in one unwinds out of the simulation
/// as it would out of any function.
pub trait Monitor {
    /// Reports the instructions so far, skipped ones included, every million or so, or ten times a second while threads
    /// run side by side. `Break` ends the run. A forked child reports nothing.
    fn progress(&mut self, instructions: u64) -> ControlFlow<()>;

    /// Reports something that a user should know before the run ends, such as that the guest has fewer addresses than usual.
    fn notice(&mut self, _message: &str) {}

    /// Whether [`Self::progress`] does anything. If not, a plain run need not pause for it.
    #[doc(hidden)]
    fn follows_progress(&self) -> bool {
        true
    }
}

/// The monitor that lets every run finish.
impl Monitor for () {
    fn progress(&mut self, _: u64) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn follows_progress(&self) -> bool {
        false
    }
}
