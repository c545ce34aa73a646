//! What a process gets for its standard input, output and error.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use super::host_file::{duplicate, null_device};

/// One of a guest's standard streams: the caller's own, `/dev/null`, or an open file, pipe or socket.
///
/// Clones share the open file, and keep it open. The reader of a pipe sees its end once the guest has closed it or
/// ended, and no clone is left.
#[derive(Clone, Debug, Default)]
pub struct Stdio(Target);

#[derive(Clone, Debug, Default)]
enum Target {
    #[default]
    Inherit,
    Null,
    File(Arc<OwnedFd>),
}

impl Stdio {
    /// A copy of the caller's stream of the same number. This is the default.
    pub fn inherit() -> Self {
        Self(Target::Inherit)
    }

    /// `/dev/null`, which has no input and discards all output.
    pub fn null() -> Self {
        Self(Target::Null)
    }

    /// A new descriptor for the stream, or `None` if the guest keeps the one that it inherits.
    pub(crate) fn into_descriptor(self) -> io::Result<Option<OwnedFd>> {
        Ok(match self.0 {
            Target::Inherit => None,
            Target::Null => Some(null_device()?.into()),
            Target::File(file) => Some(duplicate(file)?),
        })
    }
}

macro_rules! from_open_files {
    ($($type:ty),*) => {$(
        impl From<$type> for Stdio {
            fn from(file: $type) -> Self {
                Self(Target::File(Arc::new(file.into())))
            }
        }
    )*};
}

from_open_files!(OwnedFd, File, PipeReader, PipeWriter, UnixStream);
