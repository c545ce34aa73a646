//! Source lines and inlined functions, from the DWARF of the guest's files. Profiles and backtraces both read them here.
//!
//! A file is read when it is first asked about. Whatever is wrong with it costs only lines, and is kept as a
//! [problem](DebugInfo::problems).

mod dwarf;

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use addr2line::{Location, gimli};
use dwarf::Dwarf;
use resparc_runtime::Address;
use resparc_runtime::linux::MappedFunction;
use resparc_runtime::loader::{DebugFile, demangle};

use crate::printable;

/// The debug information of the files that have been asked about.
#[derive(Default)]
pub(crate) struct DebugInfo {
    objects: HashMap<Arc<Path>, Option<Dwarf>>,
    /// The first thing that was wrong with each file's information.
    problems: BTreeMap<Arc<Path>, String>,
}

/// A line of a source file, which displays without the file's folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SourceLine {
    pub file: String,
    pub line: u32,
}

/// A function that an instruction belongs to, and the line that the function has reached there.
#[derive(Default)]
pub(crate) struct Scope {
    pub name: Option<String>,
    pub line: Option<SourceLine>,
}

impl DebugInfo {
    /// Where an instruction of `function` comes from.
    pub fn locate(&mut self, function: &MappedFunction, address: Address) -> Option<SourceLine> {
        self.ask(function, |dwarf| Ok(dwarf.find_location((address - function.bias).0)?.and_then(SourceLine::of)))?
    }

    /// The functions that are inlined at an instruction of `function`, the innermost first, and then `function` itself.
    pub fn scopes(&mut self, function: &MappedFunction, address: Address) -> Vec<Scope> {
        let scopes = self.ask(function, |dwarf| {
            let mut frames = dwarf.find_frames((address - function.bias).0).skip_all_loads()?;
            let mut scopes = Vec::new();
            while let Some(frame) = frames.next()? {
                let name = frame.function.and_then(|function| Some(demangle(&function.raw_name().ok()?)));
                scopes.push(Scope { name, line: frame.location.and_then(SourceLine::of) });
            }
            Ok(scopes)
        });
        let mut scopes = scopes.unwrap_or_default();
        let own = scopes.pop().unwrap_or_else(|| Scope { name: None, line: self.locate(function, address) });
        scopes.push(Scope { name: function.names.demangled().or(own.name), line: own.line });
        scopes
    }

    /// A remark for each file that has debug information which could not be read.
    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.problems.iter().map(|(path, cause)| format!("cannot read the debug information of {path:?}: {cause}"))
    }

    /// Puts a `question` to the DWARF of the file that holds `function`, if that has any.
    fn ask<T>(&mut self, function: &MappedFunction, question: impl FnOnce(&Dwarf) -> gimli::Result<T>) -> Option<T> {
        let path = function.file.as_ref()?;
        let mut complain = |cause: String| _ = self.problems.entry(path.clone()).or_insert(cause);
        let dwarf = self.objects.entry(path.clone()).or_insert_with(|| match &function.debug_file {
            DebugFile::Same => dwarf::load(path, &mut complain),
            DebugFile::Separate(file) => dwarf::load(file, &mut |cause| complain(format!("{file:?}: {cause}"))),
            DebugFile::Unusable(cause) => {
                complain(cause.to_string());
                None
            }
        });
        question(dwarf.as_ref()?).map_err(|error| complain(error.to_string())).ok()
    }
}

impl SourceLine {
    fn of(location: Location<'_>) -> Option<Self> {
        Some(Self { file: location.file?.to_owned(), line: location.line? })
    }
}

impl fmt::Display for SourceLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", printable(self.file.rsplit('/').next().unwrap_or_default()), self.line)
    }
}
