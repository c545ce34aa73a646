//! What the user is told after a crash: a short backtrace with source lines, and whether a stack has overflowed.
//!
//! The guest's stack and code may hold anything. Every walk over them is bounded, and every read is checked.

mod folding;
mod overflow;
mod unwinding;
mod window;

use std::collections::HashMap;

use folding::Entry;
use overflow::Overflow;
use resparc_runtime::linux::{Crash, MappedFunction};
use resparc_runtime::{Address, System};
use unwinding::{End, Frame};

use crate::debug_info::{DebugInfo, Scope};

/// The most functions that are shown as inlined in one frame.
const MOST_INLINED: usize = 8;

/// The state of a program's stack when a signal killed it.
#[derive(Clone, Debug)]
pub struct Postmortem {
    entries: Vec<Entry>,
    end: End,
    /// The function at each address in `entries`.
    functions: HashMap<Address, MappedFunction>,
    overflow: Option<Overflow>,
}

impl Postmortem {
    /// Examines the thread that ran last in `system`.
    pub(crate) fn new(system: &dyn System, crash: Crash) -> Self {
        let symbols = system.symbols();
        let (frames, end) = unwinding::unwind(system.guest(), &symbols);
        let entries = folding::fold(&frames);
        let function = |entry: &Entry| match *entry {
            Entry::Frame { frame: Frame::Code(address), .. } => Some((address, symbols.function_containing(address))),
            _ => None,
        };
        Self {
            functions: entries.iter().filter_map(function).collect(),
            entries,
            end,
            overflow: Overflow::find(system, crash),
        }
    }

    /// The lines that follow the message of the crash. This reads the debug information of the files in the backtrace.
    pub fn lines(&self) -> Vec<String> {
        let mut debug_info = DebugInfo::default();
        let mut lines = Vec::new();
        let mut has_source = false;
        for &entry in &self.entries {
            match entry {
                Entry::Frame { number, frame: Frame::Code(address) } => {
                    let function = &self.functions[&address];
                    let scopes = debug_info.scopes(function, address);
                    has_source |= scopes.iter().any(|scope| scope.line.is_some());
                    let (own, inlined) = scopes.split_last().expect("an instruction lies in a function");
                    let line = |scope| format!("  #{number:<2} {address}{}", place(scope, function));
                    lines.extend(inlined.iter().take(MOST_INLINED).map(|scope| line(scope) + " (inlined)"));
                    lines.push(line(own));
                }
                Entry::Frame { number, frame: Frame::Signal } => {
                    lines.push(format!("  #{number:<2} <signal handler called>"));
                }
                Entry::Repeats { period: 1, times } => lines.push(format!("      ... that frame {times} more times")),
                Entry::Repeats { period, times } => {
                    lines.push(format!("      ... those {period} frames {times} more times"));
                }
                Entry::Omitted { frames } => lines.push(format!("      ... {frames} more frames")),
            }
        }
        match self.end {
            // The message has said as much as a lone frame with no source would.
            End::Outermost if lines.len() == 1 && !has_source => lines.clear(),
            End::Outermost => {}
            End::Damaged => lines.push("      ... the rest of the stack is damaged".into()),
            End::TooDeep => lines.push("      ... and further frames".into()),
        }
        lines.extend(debug_info.problems());
        lines.extend(self.overflow.as_ref().map(Overflow::to_string));
        lines
    }
}

/// The name of a scope with its source line, or else with the file of `function`, as far as they are known.
fn place(Scope { name, line }: &Scope, function: &MappedFunction) -> String {
    let name = name.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
    match (line, function.file.as_deref().and_then(|path| path.file_name())) {
        (Some(line), _) => format!("{name} at {line}"),
        (None, Some(file)) => format!("{name} from {}", file.display()),
        (None, None) => name,
    }
}
