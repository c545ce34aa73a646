//! The attributes of files and file systems: status, permissions, owners and times.

use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd};

use rustix::fs::{
    self, Access, AtFlags, FileType, Gid, Mode, Stat, StatFs, StatxFlags, StatxTimestamp, Timespec, Timestamps, Uid,
};
use rustix::io::Errno;

use super::arguments::{Directory, EMPTY_PATH, NO_FOLLOW, TimePointer, Variant};
use super::owners::IdSize;
use super::{Outcome, fail, host_result, require};
use crate::linux::abi::{StructReader, StructWriter};
use crate::linux::fs::host_file::link_to;
use crate::linux::fs::open_file::File;
use crate::linux::kernel::Kernel;
use crate::{Address, Width};

const STATX_RESERVED: u32 = 1 << 31;
const NOW: Timespec = Timespec { tv_sec: 0, tv_nsec: fs::UTIME_NOW };

impl Kernel {
    pub(super) fn fstatat(
        &mut self,
        directory: Directory,
        path: CString,
        status: Address,
        flags: u32,
        variant: Variant,
    ) -> Outcome {
        let found = fs::statat(&directory, self.locate(&directory, &path, flags)?, AtFlags::from_bits_retain(flags))?;
        let found = self.guest_stat(found, || self.resolve(&directory, &path, flags).ok());
        self.put(status, self.encode_stat(&found, variant)?)
    }

    fn encode_stat(&self, s: &Stat, variant: Variant) -> Outcome<StructWriter> {
        let user = self.identity.user.swap(s.st_uid);
        let group = self.identity.group.swap(s.st_gid);
        let times = [(s.st_atime, s.st_atime_nsec), (s.st_mtime, s.st_mtime_nsec), (s.st_ctime, s.st_ctime_nsec)];
        let pairs = times.into_iter().flat_map(|(seconds, nanoseconds)| [seconds, nanoseconds as i64]);
        let structure = self.structure();
        Ok(match (self.width(), variant) {
            (Width::Bits64, Variant::Large) => {
                let structure =
                    structure.long(s.st_dev).long(s.st_ino).long(s.st_nlink).int(s.st_mode).int(user).int(group);
                structure.long(s.st_rdev).long(s.st_size).long(s.st_blksize).long(s.st_blocks).longs(pairs).pad_to(144)
            }
            (Width::Bits64, Variant::Small) => {
                let structure =
                    structure.int(s.st_dev).long(s.st_ino).int(s.st_mode).short(s.st_nlink).int(user).int(group);
                let structure = structure.int(s.st_rdev).long(s.st_size).longs(times.map(|(seconds, _)| seconds));
                structure.long(s.st_blksize).long(s.st_blocks).pad_to(104)
            }
            (Width::Bits32, Variant::Large) => {
                let structure =
                    structure.wide(s.st_dev).wide(s.st_ino).int(s.st_mode).int(s.st_nlink).int(user).int(group);
                let structure = structure.wide(s.st_rdev).pad_to(48).wide(s.st_size).int(s.st_blksize).pad_to(68);
                structure.int(s.st_blocks).longs(pairs).pad_to(104)
            }
            (Width::Bits32, Variant::Small) => {
                require(i32::try_from(s.st_size).is_ok() && u32::try_from(s.st_ino).is_ok(), Errno::OVERFLOW)?;
                let structure = structure.short(s.st_dev).long(s.st_ino).short(s.st_mode).short(s.st_nlink).short(user);
                let structure = structure.short(group).short(s.st_rdev).long(s.st_size).longs(pairs);
                structure.long(s.st_blksize).long(s.st_blocks).pad_to(64)
            }
        })
    }

    pub(super) fn statx(
        &mut self,
        directory: Directory,
        path: CString,
        flags: u32,
        mask: u32,
        status: Address,
    ) -> Outcome {
        require(mask & STATX_RESERVED == 0, Errno::INVAL)?;
        let host = self.locate(&directory, &path, flags)?;
        let known = StatxFlags::BASIC_STATS | StatxFlags::BTIME | StatxFlags::MNT_ID;
        let s =
            fs::statx(&directory, host, AtFlags::from_bits_retain(flags), StatxFlags::from_bits_retain(mask) & known)?;
        let s = self.guest_statx(s, || self.resolve(&directory, &path, flags).ok());
        let user = self.identity.user.swap(s.stx_uid);
        let group = self.identity.group.swap(s.stx_gid);
        let time =
            |structure: StructWriter, time: StatxTimestamp| structure.wide(time.tv_sec).int(time.tv_nsec).align(8);
        let structure =
            self.structure().int(s.stx_mask & known.bits()).int(s.stx_blksize).wide(s.stx_attributes.bits());
        let structure =
            structure.int(s.stx_nlink).int(user).int(group).short(s.stx_mode).wide(s.stx_ino).wide(s.stx_size);
        let structure = structure.wide(s.stx_blocks).wide(s.stx_attributes_mask.bits());
        let structure = [s.stx_atime, s.stx_btime, s.stx_ctime, s.stx_mtime].into_iter().fold(structure, time);
        let structure = structure.int(s.stx_rdev_major).int(s.stx_rdev_minor).int(s.stx_dev_major).int(s.stx_dev_minor);
        self.put(status, structure.wide(s.stx_mnt_id).pad_to(256))
    }

    pub(super) fn statfs(&mut self, path: CString, status: Address, variant: Variant) -> Outcome {
        self.put(status, self.encode_statfs(&fs::statfs(self.locate(&Directory::Working, &path, 0)?)?, variant)?)
    }

    pub(super) fn fstatfs(&mut self, file: File, status: Address, variant: Variant) -> Outcome {
        self.put(status, self.encode_statfs(&fs::fstatfs(file)?, variant)?)
    }

    pub(super) fn statfs64(&mut self, path: CString, _size: u64, status: Address) -> Outcome {
        self.statfs(path, status, Variant::Large)
    }

    pub(super) fn fstatfs64(&mut self, file: File, _size: u64, status: Address) -> Outcome {
        self.fstatfs(file, status, Variant::Large)
    }

    fn encode_statfs(&self, s: &StatFs, variant: Variant) -> Outcome<StructWriter> {
        let counts = [s.f_blocks, s.f_bfree, s.f_bavail, s.f_files, s.f_ffree];
        let word = if variant == Variant::Large { Width::Bits64 } else { self.width() };
        require(word == Width::Bits64 || counts.iter().all(|&count| count >> 32 == 0), Errno::OVERFLOW)?;
        let structure = self.structure().long(s.f_type).long(s.f_bsize).bytes(StructWriter::new(word).longs(counts));
        Ok(structure.int(0).int(0).long(s.f_namelen).long(s.f_frsize).long(s.f_flags).longs([0; 4]))
    }

    pub(super) fn faccessat2(&mut self, directory: Directory, path: CString, mode: u32, flags: u32) -> Outcome {
        let path = self.locate(&directory, &path, flags)?;
        if path.as_os_str().is_empty() && flags & EMPTY_PATH != 0 {
            let number = directory.as_fd().as_raw_fd();
            // SAFETY: the path is a C string. rustix refuses this flag.
            let result = unsafe { libc::syscall(libc::SYS_faccessat2, number, c"".as_ptr(), mode, flags) };
            return host_result(result).map(drop);
        }
        Ok(fs::accessat(
            directory,
            path,
            Access::from_bits_retain(mode),
            AtFlags::from_bits_retain(flags & !EMPTY_PATH),
        )?)
    }

    pub(super) fn fchmod(&mut self, file: File, mode: u32) -> Outcome {
        Ok(fs::fchmod(file, Mode::from_bits_truncate(mode))?)
    }

    /// A symbolic link has no mode of its own to change.
    pub(super) fn fchmodat2(&mut self, directory: Directory, name: CString, mode: u32, flags: u32) -> Outcome {
        require(flags & !(NO_FOLLOW | EMPTY_PATH) == 0, Errno::INVAL)?;
        let mut path = self.locate(&directory, &name, flags)?;
        if flags != 0 {
            let status = fs::statat(&directory, &path, AtFlags::from_bits_retain(flags))?;
            require(!FileType::from_raw_mode(status.st_mode).is_symlink(), Errno::OPNOTSUPP)?;
        }
        if path.as_os_str().is_empty() && flags & EMPTY_PATH != 0 {
            path = if let Directory::Open(file) = &directory { link_to(file) } else { ".".into() };
        }
        Ok(fs::chmodat(&directory, path, Mode::from_bits_truncate(mode), AtFlags::empty())?)
    }

    pub(super) fn fchownat(
        &mut self,
        directory: Directory,
        path: CString,
        user: i32,
        group: i32,
        flags: u32,
    ) -> Outcome {
        let user = (user != -1).then(|| Uid::from_raw(self.identity.user.swap(user as u32)));
        let group = (group != -1).then(|| Gid::from_raw(self.identity.group.swap(group as u32)));
        let path = self.locate(&directory, &path, flags)?;
        Ok(fs::chownat(directory, path, user, group, AtFlags::from_bits_retain(flags))?)
    }

    pub(super) fn chown16(&mut self, directory: Directory, path: CString, owners: [u32; 2], flags: u32) -> Outcome {
        let [user, group] = owners.map(|id| IdSize::Short.widen(id) as i32);
        self.fchownat(directory, path, user, group, flags)
    }

    pub(super) fn utime(&mut self, path: CString, times: Option<Address>) -> Outcome {
        let mut pair = [NOW; 2];
        if let Some(times) = times {
            let mut fields = StructReader::read_longs(&self.guest.memory, times, 2)?;
            pair = pair.map(|_| Timespec { tv_sec: fields.long(), tv_nsec: 0 });
        }
        let times = Timestamps { last_access: pair[0], last_modification: pair[1] };
        Ok(fs::utimensat(fs::CWD, self.locate(&Directory::Working, &path, 0)?, &times, AtFlags::empty())?)
    }

    pub(super) fn futimesat(&mut self, directory: Directory, path: Option<CString>, times: Option<Address>) -> Outcome {
        let time = |index: u64| {
            let Some(times) = times else { return Ok(NOW) };
            let time = self.read_timeval(times + index * 2 * self.width().bytes())?;
            Outcome::Ok(Timespec { tv_sec: time.as_secs() as i64, tv_nsec: time.subsec_nanos().into() })
        };
        let times = Timestamps { last_access: time(0)?, last_modification: time(1)? };
        match path {
            Some(path) => Ok(fs::utimensat(&directory, self.locate(&directory, &path, 0)?, &times, AtFlags::empty())?),
            None => Ok(fs::futimens(directory, &times)?),
        }
    }

    pub(super) fn utimensat(
        &mut self,
        directory: Directory,
        path: Option<CString>,
        times: Option<TimePointer>,
        flags: u32,
    ) -> Outcome {
        let path = path.map(|path| self.locate(&directory, &path, flags)).transpose()?;
        let mut pair = [NOW; 2];
        if let Some(TimePointer(address, word)) = times {
            let mut fields = StructReader::read(&self.guest.memory, address, 4 * word.bytes())?.with_word(word);
            pair = pair.map(|_| Timespec { tv_sec: fields.long(), tv_nsec: (fields.long() as i32).into() });
        }
        let times = Timestamps { last_access: pair[0], last_modification: pair[1] };
        match (path, directory) {
            (Some(path), directory) => Ok(fs::utimensat(directory, path, &times, AtFlags::from_bits_retain(flags))?),
            (None, Directory::Working) => fail(Errno::FAULT),
            (None, _) if flags != 0 => fail(Errno::INVAL),
            (None, file) => Ok(fs::futimens(file, &times)?),
        }
    }
}
