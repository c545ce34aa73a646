//! The debugger's access to files, from which it gets the program, its libraries and `/proc`. It can only read.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use gdbstub::target::ext::host_io::{
    HostIo, HostIoClose, HostIoCloseOps, HostIoErrno, HostIoError, HostIoFstat, HostIoFstatOps, HostIoOpen,
    HostIoOpenFlags, HostIoOpenMode, HostIoOpenOps, HostIoPread, HostIoPreadOps, HostIoReadlink, HostIoReadlinkOps,
    HostIoResult, HostIoStat,
};

use super::debuggee::Debuggee;

/// The directory in `/proc` of the id that `gdbstub` gives every process.
const PROCESS: &str = "/proc/1";
/// The most files that the debugger may have open, so that the guest does not run out. gdb keeps each library open.
const MOST_FILES: u32 = 512;

impl HostIo for Debuggee<'_> {
    fn support_open(&mut self) -> Option<HostIoOpenOps<'_, Self>> {
        Some(self)
    }

    fn support_close(&mut self) -> Option<HostIoCloseOps<'_, Self>> {
        Some(self)
    }

    fn support_pread(&mut self) -> Option<HostIoPreadOps<'_, Self>> {
        Some(self)
    }

    fn support_fstat(&mut self) -> Option<HostIoFstatOps<'_, Self>> {
        Some(self)
    }

    fn support_readlink(&mut self) -> Option<HostIoReadlinkOps<'_, Self>> {
        Some(self)
    }
}

impl HostIoOpen for Debuggee<'_> {
    fn open(&mut self, name: &[u8], flags: HostIoOpenFlags, _: HostIoOpenMode) -> HostIoResult<u32, Self> {
        if !(HostIoOpenFlags::O_NONBLOCK | HostIoOpenFlags::O_CLOSE_ON_EXEC).contains(flags) {
            return Err(HostIoError::Errno(HostIoErrno::EROFS));
        }
        let file = self.system.open_file(&guest_path(name)).map_err(failure)?;
        let number = (1..=MOST_FILES).find(|number| !self.files.contains_key(number));
        let number = number.ok_or(HostIoError::Errno(HostIoErrno::EMFILE))?;
        self.files.insert(number, file);
        Ok(number)
    }
}

impl HostIoClose for Debuggee<'_> {
    fn close(&mut self, number: u32) -> HostIoResult<(), Self> {
        self.files.remove(&number).map(drop).ok_or(HostIoError::Errno(HostIoErrno::EBADF))
    }
}

impl HostIoPread for Debuggee<'_> {
    fn pread(&mut self, number: u32, count: usize, offset: u64, buffer: &mut [u8]) -> HostIoResult<usize, Self> {
        let count = count.min(buffer.len());
        self.file(number)?.read_at(&mut buffer[..count], offset).map_err(failure)
    }
}

impl HostIoFstat for Debuggee<'_> {
    fn fstat(&mut self, number: u32) -> HostIoResult<HostIoStat, Self> {
        let status = self.file(number)?.metadata().map_err(failure)?;
        Ok(HostIoStat {
            st_dev: status.dev() as u32,
            st_ino: status.ino() as u32,
            st_mode: HostIoOpenMode::from_bits_truncate(status.mode()),
            st_nlink: status.nlink() as u32,
            st_uid: status.uid(),
            st_gid: status.gid(),
            st_rdev: status.rdev() as u32,
            st_size: status.size(),
            st_blksize: status.blksize(),
            st_blocks: status.blocks(),
            st_atime: status.atime() as u32,
            st_mtime: status.mtime() as u32,
            st_ctime: status.ctime() as u32,
        })
    }
}

impl HostIoReadlink for Debuggee<'_> {
    fn readlink(&mut self, name: &[u8], buffer: &mut [u8]) -> HostIoResult<usize, Self> {
        let target = self.system.read_link(&guest_path(name)).map_err(failure)?;
        let target = target.as_os_str().as_bytes();
        buffer.get_mut(..target.len()).ok_or(HostIoError::Errno(HostIoErrno::ENAMETOOLONG))?.copy_from_slice(target);
        Ok(target.len())
    }
}

impl Debuggee<'_> {
    fn file(&self, number: u32) -> HostIoResult<&File, Self> {
        self.files.get(&number).ok_or(HostIoError::Errno(HostIoErrno::EBADF))
    }
}

/// The guest's path for what the debugger calls `name`.
fn guest_path(name: &[u8]) -> PathBuf {
    let path = Path::new(OsStr::from_bytes(name));
    path.strip_prefix(PROCESS).map_or(path.into(), |entry| Path::new("/proc/self").join(entry))
}

/// The protocol's number for an error of the host.
fn failure<E>(error: io::Error) -> HostIoError<E> {
    HostIoError::Errno(match error.raw_os_error() {
        Some(libc::EACCES) => HostIoErrno::EACCES,
        Some(libc::ENOTDIR) => HostIoErrno::ENOTDIR,
        Some(libc::EISDIR) => HostIoErrno::EISDIR,
        Some(libc::EFBIG) => HostIoErrno::EFBIG,
        Some(libc::EMFILE) => HostIoErrno::EMFILE,
        Some(libc::ENAMETOOLONG) => HostIoErrno::ENAMETOOLONG,
        _ => return error.into(),
    })
}
