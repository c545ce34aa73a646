//! Small services on the host's descriptors.

use std::fs;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::PathBuf;

use rustix::io::{self, Errno};

/// Another host descriptor for the same open file, which is none of the standard three.
pub fn duplicate(file: impl AsFd) -> Result<OwnedFd, Errno> {
    io::fcntl_dupfd_cloexec(file, libc::STDERR_FILENO + 1)
}

/// The path that the host knows an open file by.
pub fn path_of(file: impl AsFd) -> Option<PathBuf> {
    fs::read_link(link_to(&file)).ok()
}

/// The host's link in `/proc` to an open file, which lasts as long as `file` does.
pub fn link_to(file: &impl AsFd) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_fd().as_raw_fd()).into()
}

/// Opens `/dev/null` for reading and writing.
pub fn null_device() -> std::io::Result<fs::File> {
    fs::File::options().read(true).write(true).open("/dev/null")
}
