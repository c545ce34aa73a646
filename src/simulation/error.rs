//! Why a run has no outcome.

use std::io;

use resparc_runtime::board::LayoutError;
use resparc_runtime::linux::Halt;
use resparc_runtime::loader::LoadError;
use resparc_translator::HostError;
use resparc_uarch::active::ActiveError;
use resparc_uarch::machine::SettingError;

use crate::cachesim::CacheError;
use crate::support::container::FileError;

/// Why a run has no outcome. Each error displays as one line that names the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The program cannot be loaded.
    #[error(transparent)]
    Load(#[from] LoadError),
    /// The machine is impossible.
    #[error(transparent)]
    Machine(#[from] SettingError),
    /// The board is impossible.
    #[error(transparent)]
    Board(#[from] LayoutError),
    /// An option is beyond its limit, or does not go with another.
    #[error("{0}")]
    Options(String),
    /// The host's limit on addresses (`ulimit -v`) is too low. The message says what is needed.
    #[error("{0}")]
    Room(String),
    /// A simulator cannot start on Active Memory.
    #[error(transparent)]
    Active(#[from] ActiveError),
    /// The translator cannot work here.
    #[error("{0}; use the interpreter (--engine interp)")]
    Host(#[from] HostError),
    /// The function of a [`Region`](crate::Region) does not exist. For a dynamically linked program, this error comes
    /// only at the end of the run.
    #[error("the program has no function {name:?}; {}", advice(nearest.as_deref()))]
    #[non_exhaustive]
    NoFunction {
        /// The name that was asked for.
        name: String,
        /// The most similar name of a function, if the program has any.
        nearest: Option<String>,
    },
    #[doc(hidden)]
    #[error(transparent)]
    Caches(#[from] CacheError),
    #[doc(hidden)]
    #[error(transparent)]
    Read(#[from] FileError),
    #[doc(hidden)]
    #[error("cannot write {what}: {cause}")]
    Write { what: &'static str, cause: io::Error },
    #[doc(hidden)]
    #[error("the run has more than {0} distinct blocks and paths through them; profile a part of it")]
    TooMuchCode(usize),
    #[doc(hidden)]
    #[error("the run ended after {0} instructions, before the snapshot was due")]
    TooShort(u64),
    #[doc(hidden)]
    #[error("cannot replay this run: {0}")]
    Replay(#[from] Halt),
    #[doc(hidden)]
    #[error("cannot serve the debugger: {0}")]
    Debugger(io::Error),
}

impl Error {
    pub(crate) fn conflict(one: &str, other: &str) -> Self {
        Self::Options(format!("{one} cannot go with {other}"))
    }

    /// Turns an I/O error into a failure to write `what`.
    pub(crate) fn writing(what: &'static str) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Write { what, cause }
    }
}

fn advice(nearest: Option<&str>) -> String {
    let nearest = nearest.map(|name| format!("the nearest is {name:?}, and "));
    format!("{}one that was inlined or stripped has no symbol", nearest.unwrap_or_default())
}
