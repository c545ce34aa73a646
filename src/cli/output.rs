//! An output file that is whole or not there at all, and whose path is checked before any work starts.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path, PathBuf};

use tempfile::NamedTempFile;

pub enum Output {
    /// A regular file, which is replaced in one step. The path is absolute, since the guest may change directory.
    File(PathBuf),
    /// A terminal, pipe or device.
    Stream(File),
}

impl Output {
    /// Makes sure that `path` can be written, and leaves what is there as it is.
    pub fn prepare(path: &Path) -> io::Result<Self> {
        let is_descriptor = path.starts_with("/dev") && path.is_symlink();
        match fs::metadata(path) {
            Ok(metadata) if !metadata.is_file() || is_descriptor => {
                Ok(Self::Stream(File::options().append(true).open(path)?))
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ if path.as_os_str().as_encoded_bytes().ends_with(b"/") => Err(io::ErrorKind::IsADirectory.into()),
            _ => {
                let path = fs::canonicalize(path).or_else(|_| path::absolute(path))?;
                draft_for(&path)?;
                Ok(Self::File(path))
            }
        }
    }

    pub fn write(self, text: &str) -> io::Result<()> {
        match self {
            Self::Stream(mut stream) => stream.write_all(text.as_bytes()),
            Self::File(path) => {
                let mut draft = draft_for(&path)?;
                draft.as_file_mut().write_all(text.as_bytes())?;
                draft.persist(path).map(drop).map_err(|failure| failure.error)
            }
        }
    }
}

fn draft_for(path: &Path) -> io::Result<NamedTempFile> {
    let permissions = fs::metadata(path).map_or(Permissions::from_mode(0o666), |old| old.permissions());
    let draft = tempfile::Builder::new().permissions(permissions).tempfile_in(path.parent().unwrap_or(path));
    // The crate's message names the draft, which means nothing to the user.
    draft.map_err(|error| error.kind().into())
}
