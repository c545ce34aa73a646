//! The choices that decide where the wrong paths of a trace lead.

use std::path::PathBuf;

use serde::Serialize;

/// How wrong paths are made up.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Resurrection {
    /// Which code they can be fetched from.
    pub tree: Tree,
    /// Other traces of the same program, whose code fills holes.
    #[serde(serialize_with = "count")]
    pub merged: Vec<PathBuf>,
    /// How the addresses of their loads and stores are predicted.
    pub addresses: AddressGuess,
    /// What fetch does where the code is not known.
    pub hole: AtHole,
}

/// When the tree of resurrected code is built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Tree {
    /// In a first pass over the trace.
    #[default]
    Beforehand,
    /// As the trace is read, so that it holds only what has run so far.
    Growing,
    /// Never: fetch stalls at each mispredict.
    None,
}

/// Where a load or store on a wrong path is taken to go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AddressGuess {
    /// Where it went last.
    Last,
    /// One stride further, if it has kept that stride twice in a row.
    #[default]
    Stride,
}

/// What fetch does at a hole in resurrected code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum AtHole {
    /// It waits for the mispredict to resolve.
    #[default]
    Stop,
    /// It takes the other path of the latest conditional branch.
    OtherPath,
    /// It goes back to the head of the latest block.
    Loop,
}

/// Paths would make statistics depend on where files lie.
fn count<S: serde::Serializer>(paths: &[PathBuf], serializer: S) -> Result<S::Ok, S::Error> {
    paths.len().serialize(serializer)
}
