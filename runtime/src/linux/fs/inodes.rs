//! The inode numbers and times that a repeatable run sees for pipes and sockets. The host's differ from run to run.
//!
//! Inodes are numbered from 1 in the order in which the guest first sees them. All its processes share the numbers.

use std::cell::Cell;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{self, Dev, FileType, Stat, Statx};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType};
use rustix::pipe::{self, PipeFlags};

use crate::linux::task::numbering::Numbering;

/// The fixed numbers of the pipes and sockets that have no name in a file system.
pub struct FixedInodes {
    pipes: Family,
    sockets: Family,
}

/// The numbers of one kind of file.
struct Family {
    /// Linux counts these inodes in 32 bits, and skips 0.
    numbers: Numbering,
    /// Opens a file of this kind.
    sample: fn() -> Option<OwnedFd>,
    /// The device that the host gives all such files, once a sample has shown it.
    device: Cell<Option<Dev>>,
}

impl FixedInodes {
    pub fn new() -> io::Result<Self> {
        let pipe = || pipe::pipe_with(PipeFlags::CLOEXEC).ok().map(|(reader, _)| reader);
        let socket = || net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None).ok();
        Ok(Self { pipes: Family::new(pipe)?, sockets: Family::new(socket)? })
    }

    /// Gives the `status` of a pipe or a socket its fixed number, and the guest's time `now`. Other files keep theirs.
    pub fn fix_stat(&self, status: &mut Stat, now: Duration) {
        if let Some(numbering) = self.numbering_of(status.st_mode, status.st_dev) {
            status.st_ino = numbering.number(status.st_ino);
            [status.st_atime, status.st_mtime, status.st_ctime] = [now.as_secs() as _; 3];
            [status.st_atime_nsec, status.st_mtime_nsec, status.st_ctime_nsec] = [0; 3];
        }
    }

    /// Does for the result of `statx` what [`Self::fix_stat`] does for that of `stat`.
    pub fn fix_statx(&self, status: &mut Statx, now: Duration) {
        let device = fs::makedev(status.stx_dev_major, status.stx_dev_minor);
        if let Some(numbering) = self.numbering_of(status.stx_mode.into(), device) {
            status.stx_ino = numbering.number(status.stx_ino);
            for time in [&mut status.stx_atime, &mut status.stx_btime, &mut status.stx_ctime, &mut status.stx_mtime] {
                time.tv_sec = now.as_secs() as i64;
                time.tv_nsec = 0;
            }
        }
    }

    /// The guest's spelling of a link's `target` in `/proc`, if that is `pipe:[INODE]` or `socket:[INODE]`.
    pub fn fix_link(&self, target: &Path) -> Option<PathBuf> {
        let (kind, host) = target.to_str()?.strip_suffix(']')?.split_once(":[")?;
        let numbering = match kind {
            "pipe" => &self.pipes,
            "socket" => &self.sockets,
            _ => return None,
        };
        Some(format!("{kind}:[{}]", numbering.number(host.parse().ok()?)).into())
    }

    /// Numbers an open `file` before a `fork`, so that its number does not depend on which process looks first.
    pub fn reserve(&self, file: impl AsFd) {
        if let Ok(mut status) = fs::fstat(file) {
            self.fix_stat(&mut status, Duration::ZERO);
        }
    }

    /// The numbering for a file with this `mode`, unless its `device` shows that it has a name.
    fn numbering_of(&self, mode: u32, device: Dev) -> Option<&Family> {
        let numbering = match FileType::from_raw_mode(mode) {
            FileType::Fifo => &self.pipes,
            FileType::Socket => &self.sockets,
            _ => return None,
        };
        (numbering.device()? == device).then_some(numbering)
    }
}

impl Family {
    fn new(sample: fn() -> Option<OwnedFd>) -> io::Result<Self> {
        Ok(Self { numbers: Numbering::new()?, sample, device: Cell::new(None) })
    }

    fn device(&self) -> Option<Dev> {
        if self.device.get().is_none() {
            self.device.set(Some(fs::fstat((self.sample)()?).ok()?.st_dev));
        }
        self.device.get()
    }

    /// The guest's number for the `host`'s inode, or else the host's if too many have been numbered.
    fn number(&self, host: u64) -> u64 {
        self.numbers.number(host as u32).map_or(host, u64::from)
    }
}
