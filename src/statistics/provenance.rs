//! What ran, and how it ended: the `run` part of a statistics file.

use serde_json::{Value, json};

use crate::Ending;

/// The run that statistics come from.
#[derive(Clone, Debug)]
pub(crate) struct Provenance {
    /// The program and its arguments, or the path of the snapshot or the trace that stood in for them.
    pub command: Vec<String>,
    pub ending: Ending,
    pub has_forked: bool,
}

impl Provenance {
    /// The word for the ending, and the exit status or the host's number for the signal.
    pub fn verdict(&self) -> (&'static str, i32) {
        match &self.ending {
            Ending::Exited(status) => ("exit", i32::from(*status)),
            Ending::Killed(crash, _) => ("signal", crash.signal()),
            Ending::Halted(..) => ("halt", 1),
            Ending::Limit | Ending::EndOfTrace | Ending::EndOfSnapshot => ("limit", 0),
            Ending::Interrupted => ("interrupt", 0),
        }
    }

    pub fn to_json(&self) -> Value {
        let (ending, status) = self.verdict();
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "command": self.command,
            "ending": ending,
            "status": status,
            "forked": self.has_forked,
        })
    }
}
