//! Stand-ins: files in memory that the guest gets in place of the host's, each with the guest's name for it.

use std::ffi::OsStr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{self, MemfdFlags, Mode, OFlags};
use rustix::io::{self, Errno};

use crate::linux::fs::host_file::{link_to, path_of};

/// The mode of a stand-in. The sticky bit, which means nothing on a file, marks it as one.
const MODE: u32 = libc::S_IFREG | libc::S_ISVTX | 0o600;

/// Whether a file with this mode and number of links is a stand-in. Its status tells, so other files cost no further call.
pub fn is_stand_in(mode: u32, links: u64) -> bool {
    (mode, links) == (MODE, 0)
}

/// A stand-in for the file of this `name`, opened with the `access` of `O_RDONLY`, `O_WRONLY` or `O_RDWR`.
pub fn new(name: &Path, contents: &[u8], access: OFlags) -> Result<OwnedFd, Errno> {
    let file =
        fs::memfd_create(Path::new("resparc").join(name.strip_prefix("/").unwrap_or(name)), MemfdFlags::CLOEXEC)?;
    fs::fchmod(&file, Mode::from_raw_mode(MODE))?;
    rewrite(&file, contents)?;
    reopen(file, access)
}

/// Replaces all that a stand-in holds.
pub fn rewrite(file: impl AsFd, mut contents: &[u8]) -> Result<(), Errno> {
    let file = reopen(file, OFlags::WRONLY | OFlags::TRUNC)?;
    while !contents.is_empty() {
        contents = &contents[io::write(&file, contents)?..];
    }
    Ok(())
}

/// The guest's name for a stand-in, or `None` for any other file.
pub fn name_of(file: impl AsFd) -> Option<PathBuf> {
    name_in(&path_of(file)?).map(Into::into)
}

/// The guest's name in the host's `path` of a stand-in.
pub fn name_in(path: &Path) -> Option<&Path> {
    let name = path.as_os_str().as_bytes().strip_prefix(b"/memfd:resparc")?.strip_suffix(b" (deleted)")?;
    Some(Path::new(OsStr::from_bytes(name))).filter(|name| name.is_absolute())
}

fn reopen(file: impl AsFd, flags: OFlags) -> Result<OwnedFd, Errno> {
    fs::open(link_to(&file), flags | OFlags::CLOEXEC, Mode::empty())
}
