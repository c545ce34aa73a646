//! What each run was, and what could mislead about it.

use super::stored::{NamedRun, Provenance};
use super::table::{Cell, Row, Table};
use crate::printable;

/// A row for each run whose file says what ran.
pub(super) fn table(runs: &[NamedRun]) -> Table {
    let row = |run: &NamedRun| {
        let provenance = run.stored.run.as_ref()?;
        let cells = [command_line(&provenance.command), ending(provenance), provenance.version.clone()];
        Some(Row::new(&run.name, cells.map(Cell::text)))
    };
    Table::new(["run", "command", "ending", "resparc"], runs.iter().filter_map(row))
}

/// A sentence for each thing that a reader must know before trusting a run's figures.
pub(super) fn warnings(runs: &[NamedRun]) -> Vec<String> {
    let mut warnings = Vec::new();
    for NamedRun { name, stored } in runs {
        if stored.partial {
            warnings.push(format!("{name} was interrupted: its statistics are partial."));
        }
        if let Some(run) = &stored.run {
            if ["signal", "halt"].contains(&run.ending.as_str()) {
                warnings.push(format!("{name} was {}: its statistics cover only what ran before that.", ending(run)));
            } else if run.ending == "exit" && run.status != 0.0 {
                warnings.push(format!("{name} {}.", ending(run)));
            }
            if run.forked {
                warnings.push(format!("{name} forked: its statistics are those of its first process."));
            }
        }
        warnings.extend(stored.remarks.iter().map(|remark| format!("{name}: {}.", printable(remark))));
    }
    warnings
}

fn ending(Provenance { ending, status, .. }: &Provenance) -> String {
    match ending.as_str() {
        "exit" => format!("exited with status {status}"),
        "halt" => "halted by its processor".into(),
        "signal" => match signal_hook::low_level::signal_name(*status as i32) {
            Some(name) => format!("killed by {name}"),
            None => format!("killed by signal {status}"),
        },
        "limit" => "stopped at a limit".to_owned(),
        "interrupt" => "interrupted".to_owned(),
        other => printable(other),
    }
}

/// The words with spaces between them, and quotes around any that would not stand out as one.
fn command_line(words: &[String]) -> String {
    let quote = |word: &String| {
        let is_plain = !word.is_empty() && !word.contains(|c: char| c.is_whitespace() || "\"'\\".contains(c));
        if is_plain { printable(word) } else { format!("{word:?}") }
    };
    words.iter().map(quote).collect::<Vec<_>>().join(" ")
}
