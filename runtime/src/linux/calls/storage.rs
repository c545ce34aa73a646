//! The sizes of files, and their way to the disk.

use std::ffi::CString;
use std::os::fd::AsFd;

use rustix::fs::{self, FallocateFlags};
use rustix::io::Errno;

use super::arguments::{Directory, Offset};
use super::{Outcome, host_result};
use crate::linux::descriptors::File;
use crate::linux::kernel::Kernel;

impl Kernel {
    pub(super) fn truncate(&mut self, path: CString, Offset(size): Offset) -> Outcome {
        let path = self.locate(&Directory::Working, &path, 0)?;
        let path = CString::new(path.into_os_string().into_encoded_bytes()).map_err(|_| Errno::INVAL)?;
        // SAFETY: the path is a C string.
        host_result(unsafe { libc::truncate(path.as_ptr(), size as i64) })?;
        self.guest.memory.follow_size(|| fs::stat(&path).ok());
        Ok(())
    }

    pub(super) fn ftruncate(&mut self, file: File, Offset(size): Offset) -> Outcome {
        fs::ftruncate(&file, size)?;
        self.guest.memory.follow_size(|| fs::fstat(&file).ok());
        Ok(())
    }

    pub(super) fn fallocate(&mut self, file: File, mode: u32, offset: Offset, size: Offset) -> Outcome {
        fs::fallocate(&file, FallocateFlags::from_bits_retain(mode), offset.0, size.0)?;
        // Some modes move all that follows.
        self.guest.memory.note_file_write(file.as_fd(), Some(offset.0), u64::MAX);
        self.guest.memory.follow_size(|| fs::fstat(&file).ok());
        Ok(())
    }

    pub(super) fn fsync(&mut self, file: File) -> Outcome {
        Ok(fs::fsync(file)?)
    }

    pub(super) fn syncfs(&mut self, file: File) -> Outcome {
        Ok(fs::syncfs(file)?)
    }

    pub(super) fn sync(&mut self) -> Outcome {
        fs::sync();
        Ok(())
    }

    /// Advice about an open file changes nothing that the guest can see.
    pub(super) fn advise_file(&mut self, _file: File) -> Outcome {
        Ok(())
    }
}
