//! A function's instructions with their counts, between its source lines.

use std::collections::BTreeMap;

use resparc_runtime::Address;
use resparc_runtime::isa::{Architecture, Instruction};
use resparc_uarch::machine::nearest;

use super::sources::Sources;
use super::summary::number;
use crate::printable;
use crate::profile::data::{Function, Line, Profile};

/// The error that no function of the given name or address has run.
#[derive(Clone, Debug, thiserror::Error)]
#[error("no function {name:?} has run; {}", match nearest {
    Some(nearest) => format!("the nearest is {nearest:?}, and one that was inlined has no symbol"),
    None => "name one of a stripped program by any address in it, such as 0x10078".into(),
})]
pub struct AnnotationError {
    name: String,
    nearest: Option<String>,
}

impl Profile {
    /// The listing of each function that has this name, or that has run the instruction at this address (`0x...`). The name
    /// may be mangled, demangled, or demangled without its parameters.
    pub fn annotate(&self, name: &str) -> Result<String, AnnotationError> {
        let address = name.strip_prefix("0x").and_then(|digits| u64::from_str_radix(digits, 16).ok()).map(Address);
        let is_meant = |function: &&Function| match address {
            Some(address) => self.lines(function).any(|line| line.address == address),
            None => !function.blocks.is_empty() && function.symbol.names.include(name),
        };
        let (mut sources, names) = (self.sources(), self.names());
        let listings = self.functions.iter().filter(is_meant).map(|function| self.list(function, &names, &mut sources));
        Some(listings.collect::<String>()).filter(|text| !text.is_empty()).ok_or_else(|| {
            let known: Vec<_> = self.functions.iter().filter_map(|function| function.symbol.names.short()).collect();
            let nearest = nearest(name, known.iter().map(String::as_str).filter(|known| !known.starts_with('[')));
            AnnotationError { name: name.to_owned(), nearest: nearest.filter(|_| address.is_none()).map(str::to_owned) }
        })
    }

    pub(super) fn lines(&self, function: &Function) -> impl Iterator<Item = &Line> {
        self.blocks[function.blocks.clone()].iter().flat_map(|block| &block.code)
    }

    /// The name of each function that has one, by its entry.
    pub(super) fn names(&self) -> BTreeMap<Address, &str> {
        self.functions.iter().filter_map(|function| Some((function.entry, function.name.as_deref()?))).collect()
    }

    fn list(&self, function: &Function, names: &BTreeMap<Address, &str>, sources: &mut Sources) -> String {
        let object = function.name.as_ref().and(function.object()).map(|object| format!(" in {}", printable(&object)));
        let title = format!("{}{} (calls: {})", function.label(), object.unwrap_or_default(), number(function.calls));
        let mut table = self.table([&title]);
        table.row(self.cells(function.own).chain(["in all".into()]));
        let (mut expected, mut previous) = (function.entry, None);
        for line in self.lines(function) {
            if std::mem::replace(&mut expected, line.address + 4) != line.address {
                table.remark("...".into());
            }
            let location = sources.locate(function, line.address);
            if let Some(location) = location.as_ref().filter(|_| location != previous) {
                table.remark(format!("{location}  {}", printable(&sources.text(location).unwrap_or_default())));
            }
            previous = location;
            let cells =
                self.cells(line.cost).map(|cell| if ["0", "0.00%"].contains(&&*cell) { ".".into() } else { cell });
            table.row(cells.chain([format!(
                "  {}  {}",
                line.address,
                printable(&line.text(self.architecture, names))
            )]));
        }
        format!("\n{table}")
    }
}

impl Line {
    /// The instruction's disassembly, with the name of a function that it calls or jumps to.
    pub(super) fn text(&self, architecture: Architecture, names: &BTreeMap<Address, &str>) -> String {
        let Some(word) = self.word else { return "?".into() };
        let target = match architecture.decode(word) {
            Instruction::Call { displacement } => Some(4 * i64::from(displacement)),
            Instruction::Branch { displacement, .. } => Some(displacement.into()),
            _ => None,
        };
        let name = target.and_then(|bytes| names.get(&(self.address + bytes as u64))).map(|name| format!(" <{name}>"));
        architecture.disassemble(word, self.address) + &name.unwrap_or_default()
    }
}
