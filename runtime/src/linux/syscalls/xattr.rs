//! Extended attributes. Their names and values are bytes, which no side converts.

use std::ffi::CString;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;

use rustix::fs::{self, XattrFlags};
use rustix::io::Errno;

use super::arguments::{Directory, NO_FOLLOW};
use super::{Outcome, host_result, require};
use crate::Address;
use crate::linux::fs::open_file::File;
use crate::linux::kernel::Kernel;

/// Linux's limit on a value, and on a list of names.
const LONGEST: u64 = 64 << 10;

/// What has the attributes, as the guest names it.
pub enum Holder {
    /// The file at a path.
    Path(CString),
    /// The file at a path, or the symbolic link there itself.
    Link(CString),
    Open(File),
}

/// A holder as the host names it.
enum Located {
    Path(CString),
    Link(CString),
    Open(File),
}

impl Kernel {
    pub(super) fn setxattr(&mut self, holder: Holder, name: CString, value: Address, size: u64, flags: u32) -> Outcome {
        require(size <= LONGEST, Errno::TOOBIG)?;
        let (value, flags) = (self.guest.memory.bytes(value, size)?, XattrFlags::from_bits_retain(flags));
        Ok(match self.locate_holder(holder)? {
            Located::Path(path) => fs::setxattr(path, name, value, flags),
            Located::Link(path) => fs::lsetxattr(path, name, value, flags),
            Located::Open(file) => fs::fsetxattr(file, name, value, flags),
        }?)
    }

    pub(super) fn getxattr(&mut self, holder: Holder, name: CString, value: Address, size: u64) -> Outcome<usize> {
        let holder = self.locate_holder(holder)?;
        let name = name.as_ptr();
        // SAFETY: the strings end with a zero, and `put_answer` passes a buffer of that size.
        self.put_answer(value, size, |bytes, size| unsafe {
            match &holder {
                Located::Path(path) => libc::getxattr(path.as_ptr(), name, bytes.cast(), size),
                Located::Link(path) => libc::lgetxattr(path.as_ptr(), name, bytes.cast(), size),
                Located::Open(file) => libc::fgetxattr(file.as_raw_fd(), name, bytes.cast(), size),
            }
        })
    }

    pub(super) fn listxattr(&mut self, holder: Holder, names: Address, size: u64) -> Outcome<usize> {
        let holder = self.locate_holder(holder)?;
        // SAFETY: the paths end with a zero, and `put_answer` passes a buffer of that size.
        self.put_answer(names, size, |bytes, size| unsafe {
            match &holder {
                Located::Path(path) => libc::listxattr(path.as_ptr(), bytes.cast(), size),
                Located::Link(path) => libc::llistxattr(path.as_ptr(), bytes.cast(), size),
                Located::Open(file) => libc::flistxattr(file.as_raw_fd(), bytes.cast(), size),
            }
        })
    }

    pub(super) fn removexattr(&mut self, holder: Holder, name: CString) -> Outcome {
        Ok(match self.locate_holder(holder)? {
            Located::Path(path) => fs::removexattr(path, name),
            Located::Link(path) => fs::lremovexattr(path, name),
            Located::Open(file) => fs::fremovexattr(file, name),
        }?)
    }

    fn locate_holder(&self, holder: Holder) -> Outcome<Located> {
        let locate = |path: CString, flags| -> Outcome<CString> {
            let path = self.locate(&Directory::Working, &path, flags)?;
            Ok(CString::new(path.as_os_str().as_bytes()).map_err(|_| Errno::INVAL)?)
        };
        Ok(match holder {
            Holder::Path(path) => Located::Path(locate(path, 0)?),
            Holder::Link(path) => Located::Link(locate(path, NO_FOLLOW)?),
            Holder::Open(file) => Located::Open(file),
        })
    }

    /// Has `ask` fill at most `size` bytes at `address`. With a size of zero, it only tells how many there would be, which
    /// rustix would cut to the size.
    fn put_answer(&mut self, address: Address, size: u64, ask: impl FnOnce(*mut u8, usize) -> isize) -> Outcome<usize> {
        let mut bytes = vec![0; size.min(LONGEST) as usize];
        let count = host_result(ask(bytes.as_mut_ptr(), bytes.len()))? as usize;
        self.put(address, &bytes[..count.min(bytes.len())])?;
        Ok(count)
    }
}
