//! The sizes of files, and their way to the disk.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd};

use rustix::fs::{self, FallocateFlags};
use rustix::io::Errno;

use super::arguments::{Directory, Offset};
use super::{Outcome, fail, host_result};
use crate::linux::fs::open_file::File;
use crate::linux::kernel::Kernel;

impl Kernel {
    pub(super) fn truncate(&mut self, path: CString, Offset(size): Offset) -> Outcome {
        let path = self.locate(&Directory::Working, &path, 0)?;
        let path = CString::new(path.into_os_string().into_encoded_bytes()).map_err(|_| Errno::INVAL)?;
        self.admit_size(size, || fs::stat(&path))?;
        self.guest.memory.expect_truncation();
        // SAFETY: the path is a C string.
        host_result(unsafe { libc::truncate(path.as_ptr(), size as i64) })?;
        self.follow_size(|| fs::stat(&path).ok());
        Ok(())
    }

    pub(super) fn ftruncate(&mut self, file: File, Offset(size): Offset) -> Outcome {
        self.admit_size(size, || fs::fstat(&file))?;
        self.guest.memory.expect_truncation();
        fs::ftruncate(&file, size)?;
        self.follow_size(|| fs::fstat(&file).ok());
        Ok(())
    }

    pub(super) fn fallocate(&mut self, file: File, mode: u32, offset: Offset, size: Offset) -> Outcome {
        let mode = FallocateFlags::from_bits_retain(mode);
        if !mode.contains(FallocateFlags::KEEP_SIZE) {
            self.admit_size(offset.0.saturating_add(size.0), || fs::fstat(&file))?;
        }
        self.guest.memory.expect_truncation();
        fs::fallocate(&file, mode, offset.0, size.0)?;
        // Some modes move all that follows.
        self.guest.memory.note_file_write(file.as_fd(), Some(offset.0), u64::MAX);
        self.follow_size(|| fs::fstat(&file).ok());
        Ok(())
    }

    pub(super) fn fsync(&mut self, file: File) -> Outcome {
        Ok(fs::fsync(file)?)
    }

    pub(super) fn sync_file_range(&mut self, file: File, offset: Offset, size: Offset, flags: u32) -> Outcome {
        // SAFETY: this has no precondition.
        host_result(unsafe { libc::sync_file_range(file.as_raw_fd(), offset.0 as i64, size.0 as i64, flags) }).map(drop)
    }

    pub(super) fn syncfs(&mut self, file: File) -> Outcome {
        Ok(fs::syncfs(file)?)
    }

    pub(super) fn sync(&mut self) -> Outcome {
        fs::sync();
        Ok(())
    }

    /// Passes on advice about a file, which SPARC numbers as the host does.
    pub(super) fn fadvise(&mut self, file: File, offset: Offset, size: Offset, advice: i32) -> Outcome {
        // SAFETY: this has no precondition.
        match unsafe { libc::posix_fadvise(file.as_raw_fd(), offset.0 as i64, size.0 as i64, advice) } {
            0 => Ok(()),
            error => fail(Errno::from_raw_os_error(error)),
        }
    }

    pub(super) fn readahead(&mut self, file: File, offset: Offset, size: u64) -> Outcome {
        // SAFETY: this has no precondition.
        host_result(unsafe { libc::readahead(file.as_raw_fd(), offset.0 as i64, size as usize) }).map(drop)
    }
}
