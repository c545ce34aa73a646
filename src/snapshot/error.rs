//! Why a snapshot cannot be read.

use std::io;
use std::path::{Path, PathBuf};

use super::file::VERSION;
use crate::container::Flaw;

/// A snapshot file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("cannot use the snapshot {path:?}: {problem}")]
pub struct SnapshotError {
    path: PathBuf,
    problem: Problem,
}

/// What is wrong with a snapshot.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    /// The host has refused.
    #[error(transparent)]
    Io(io::Error),
    /// It is some other kind of file.
    #[error("it is not a snapshot; `resparc snapshot` writes one")]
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
    /// It cannot be read twice.
    #[error("it is checked before it is used, which a pipe does not allow; copy it to a file")]
    Pipe,
}

impl SnapshotError {
    /// What is wrong.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub(super) fn new(path: &Path, flaw: Flaw) -> Self {
        let problem = match flaw {
            Flaw::Io(error) => Problem::Io(error),
            Flaw::Foreign => Problem::Foreign,
            Flaw::Newer(version) => Problem::Newer(version),
            Flaw::Truncated => Problem::Truncated,
            Flaw::Corrupt(sign) => Problem::Corrupt(sign),
            Flaw::Pipe => Problem::Pipe,
        };
        Self { path: path.to_owned(), problem }
    }
}
