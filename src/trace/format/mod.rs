//! The trace file: checksummed chunks of three compressed streams of numbers. docs/formats.md has the layout.

mod file;
mod stream;

pub(super) use file::{Chunk, KIND, Packer, Source};
pub(super) use stream::{Cursor, Stream};

/// What a negative number in the stream of the path stands for. Any other selects a passage.
pub(super) mod order {
    /// Take a word from the stream of code.
    pub const WORD: i64 = -1;
    /// Add a passage to those of the current label.
    pub const DEFINE: i64 = -2;
    /// Go on at another label.
    pub const GO_TO: i64 = -3;
    /// Go on with the windows of another thread.
    pub const THREAD: i64 = -4;
    /// Just these windows are resident.
    pub const RESIDENT: i64 = -5;
    /// The program has run unrecorded.
    pub const GAP: i64 = -6;
}
