//! Why a trace cannot be written or read.

use std::io;
use std::path::{Path, PathBuf};

use super::format::VERSION;
use crate::container::Flaw;

/// A trace file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("cannot use the trace {path:?}: {problem}")]
pub struct TraceError {
    path: PathBuf,
    problem: Problem,
}

/// What is wrong with a trace.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// The host has refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// It is some other kind of file.
    #[error("it is not a trace; `resparc trace record` writes one")]
    Foreign,
    /// It has this version of the format.
    #[error("it has the newer format {0}, and this release reads up to {VERSION}; upgrade resparc")]
    Newer(u32),
    /// It ends early.
    #[error("it is truncated: a copy was cut short, or its recording did not finish")]
    Truncated,
    /// It is not what was written, as this shows.
    #[error("it is corrupt: {0}")]
    Corrupt(&'static str),
    /// It has more distinct code than the limits allow.
    #[error("it has more than 256 MiB of code, or 4 million distinct blocks and ways out of them")]
    TooMuchCode,
    /// It cannot be read twice.
    #[error("a pipe cannot be read beforehand; have the tree grow instead (--tree growing)")]
    Pipe,
    /// It is to be merged with a trace of another program.
    #[error("it is of another program, so its code cannot be merged")]
    OtherProgram,
    /// [`Options::region`](crate::Options::region) is set.
    #[error("it has no symbols or markers; choose the region when you record it")]
    Region,
}

impl From<Flaw> for Problem {
    fn from(flaw: Flaw) -> Self {
        match flaw {
            Flaw::Io(error) => Self::Io(error),
            Flaw::Foreign => Self::Foreign,
            Flaw::Newer(version) => Self::Newer(version),
            Flaw::Truncated => Self::Truncated,
            Flaw::Corrupt(sign) => Self::Corrupt(sign),
            Flaw::Pipe => Self::Pipe,
        }
    }
}

impl TraceError {
    /// What is wrong.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }
}

impl Problem {
    pub(super) fn in_file(self, path: &Path) -> TraceError {
        TraceError { path: path.to_owned(), problem: self }
    }
}
