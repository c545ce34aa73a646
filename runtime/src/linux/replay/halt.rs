//! The reasons for which a recording or a log replay stops before its process ends.

use std::io;

/// Why a board, or a process that is recorded or replayed, cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Halt {
    /// The process was about to start another.
    #[error("the program forks, or executes a program of the host, and only one SPARC process can be replayed")]
    Fork,
    /// The process's own stores change other addresses too, through a second mapping.
    #[error(
        "the program maps one part of a file or of shared memory twice, shared and writable, which cannot be replayed"
    )]
    Aliases,
    /// The process's memory cannot be read.
    #[error("a file that the program has mapped has shrunk, or the host has refused: {0}")]
    Unreadable(io::Error),
    /// The log ends here.
    #[error("the log has ended")]
    EndOfLog,
    /// The replay differs from the log, by this count of instructions.
    #[error("the replay left the recorded run by instruction {0}; did another process change a file that was mapped?")]
    Diverged(u64),
    /// The replay differs from the log by this count of instructions, on a processor with another number of windows.
    #[error(
        "the replay left the recorded run by instruction {0}: the program depends on the number of register windows, \
         as one does that overflows its stack"
    )]
    OtherWindows(u64),
    /// The recorded process had more addresses than this one may.
    #[error(
        "it was recorded with {size} KiB of addresses; pass -R {size}KiB if `ulimit -v` allows that, or record it with a \
         smaller -R",
        size = .0 >> 10
    )]
    Addresses(u64),
    /// The records describe no process, for this reason.
    #[error("it is corrupt: {0}")]
    Corrupt(&'static str),
    /// What a board has sent to its UART cannot be written.
    #[error(transparent)]
    Output(io::Error),
    /// The records cannot be read, or the host has refused memory.
    #[error(transparent)]
    Io(#[from] io::Error),
}
