//! The trace file: checksummed chunks of three compressed streams of numbers. docs/formats.md has the layout.

mod file;
mod stream;

pub(super) use file::{Chunk, ChunkReader, ChunkWriter, FILE_FORMAT};
pub(super) use stream::{Cursor, Stream};

/// The directives: what each negative number in the path stream stands for. Any other number selects a dynamic block.
pub(super) mod directive {
    /// Take a word from the stream of code.
    pub const WORD: i64 = -1;
    /// Add a dynamic block to the current label.
    pub const DEFINE: i64 = -2;
    /// Go on at another label.
    pub const GO_TO: i64 = -3;
    /// Go on with the windows of another thread.
    pub const THREAD: i64 = -4;
    /// Just the windows that follow are resident.
    pub const RESIDENT: i64 = -5;
    /// The program has run unrecorded.
    pub const GAP: i64 = -6;
    /// A bare processor takes a trap, whose shadow follows.
    pub const TRAP: i64 = -7;
}
