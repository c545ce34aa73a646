//! Moving bytes between files, without a copy in guest memory.

use std::os::fd::AsFd;

use rustix::event::PollFlags;
use rustix::fs::{self, OFlags};
use rustix::io::Errno;
use rustix::pipe::{self, SpliceFlags};

use super::arguments::Variant;
use super::blocking::{at_once, would_wait};
use super::buffers::{Buffers, MAX_TRANSFER};
use super::{NoResult, Outcome, fail, require};
use crate::linux::abi::StructWriter;
use crate::linux::fs::open_file::{File, FileKind};
use crate::linux::kernel::Kernel;
use crate::memory::Access;
use crate::{Address, Width};

impl Kernel {
    pub(super) fn sendfile(
        &mut self,
        to: File,
        from: File,
        offset: Option<Address>,
        size: u64,
        variant: Variant,
    ) -> Outcome<u64> {
        let word = if variant == Variant::Large { Width::Bits64 } else { self.width() };
        let total = self.admit_write(&to, None, size.min(MAX_TRANSFER))?;
        let is_storage = to.kind()? == FileKind::Storage;
        self.transfer_all(if is_storage { 0 } else { total }, |kernel, done| {
            let mut position = offset.map(|offset| kernel.guest.memory.load_sized(offset, word.bytes())).transpose()?;
            let mut send = || fs::sendfile(&to, &from, position.as_mut(), (total - done) as usize);
            let count = match if is_storage { send() } else { at_once(&to, send) } {
                Err(Errno::AGAIN) if would_wait(&to, PollFlags::OUT)? => return kernel.wait_for(&to, PollFlags::OUT),
                result => kernel.noting_broken_pipe(result.map_err(NoResult::from))? as u64,
            };
            kernel.guest.memory.note_file_write(to.as_fd(), None, count);
            kernel.put_optional(offset, StructWriter::new(word).longs(position))?;
            Ok(count)
        })
    }

    pub(super) fn copy_file_range(
        &mut self,
        from: File,
        from_offset: Option<Address>,
        to: File,
        to_offset: Option<Address>,
        size: u64,
        flags: u32,
    ) -> Outcome<usize> {
        require(flags == 0, Errno::INVAL)?;
        self.copy_between(&to, [from_offset, to_offset], size, |source, target, size| {
            fs::copy_file_range(&from, source, &to, target, size)
        })
    }

    pub(super) fn splice(
        &mut self,
        from: File,
        from_offset: Option<Address>,
        to: File,
        to_offset: Option<Address>,
        size: u64,
        flags: u32,
    ) -> Outcome<usize> {
        let flags = SpliceFlags::from_bits(flags).ok_or(Errno::INVAL)?;
        let other_end = if from.kind()? == FileKind::Pipe { &to } else { &from };
        let outcome = self.copy_between(&to, [from_offset, to_offset], size, |source, target, size| {
            at_once(other_end, || pipe::splice(&from, source, &to, target, size, flags | SpliceFlags::NONBLOCK))
        });
        self.or_wait_for_ends(outcome, &from, &to, flags)
    }

    pub(super) fn tee(&mut self, from: File, to: File, size: u64, flags: u32) -> Outcome<usize> {
        let flags = SpliceFlags::from_bits(flags).ok_or(Errno::INVAL)?;
        let result = pipe::tee(&from, &to, size.min(MAX_TRANSFER) as usize, flags | SpliceFlags::NONBLOCK);
        self.or_wait_for_ends(result.map_err(NoResult::from), &from, &to, flags)
    }

    /// Writes to a pipe or reads from it, as its end allows. The bytes are copied, since the guest may unmap its pages.
    pub(super) fn vmsplice(&mut self, pipe: File, vector: Address, count: u64, flags: u32) -> Outcome<u64> {
        let flags = SpliceFlags::from_bits(flags).ok_or(Errno::INVAL)?;
        require(pipe.kind()? == FileKind::Pipe, Errno::BADF)?;
        let reads = fs::fcntl_getfl(&pipe)? & OFlags::RWMODE == OFlags::RDONLY;
        let (access, events) = if reads { (Access::Write, PollFlags::IN) } else { (Access::Read, PollFlags::OUT) };
        let buffers = Buffers::from_vector(&self.guest.memory, vector, count, access)?;
        let memory = &mut self.guest.memory;
        let result = if reads {
            buffers.fill(memory, 0, |bytes| at_once(&pipe, || rustix::io::read(&pipe, bytes)))
        } else {
            let slices = buffers.slices(memory, 0, u64::MAX)?;
            at_once(&pipe, || rustix::io::writev(&pipe, &slices)).map(|count| count as u64)
        };
        match result {
            Err(Errno::AGAIN) if !flags.contains(SpliceFlags::NONBLOCK) => self.wait_for(&pipe, events),
            result => self.noting_broken_pipe(result.map_err(NoResult::from)),
        }
    }

    /// Has `copy` move at most `size` bytes into `to`, from and to the positions at `offsets`, which it moves on.
    fn copy_between(
        &mut self,
        to: &File,
        offsets: [Option<Address>; 2],
        size: u64,
        copy: impl FnOnce(Option<&mut u64>, Option<&mut u64>, usize) -> Result<usize, Errno>,
    ) -> Outcome<usize> {
        let load = |offset: Option<Address>| offset.map(|offset| self.guest.memory.load::<u64>(offset)).transpose();
        let (mut source, mut target) = (load(offsets[0])?, load(offsets[1])?);
        let size = self.admit_write(to, target, size.min(MAX_TRANSFER))?;
        let count = copy(source.as_mut(), target.as_mut(), size as usize)?;
        self.guest.memory.note_file_write(to.as_fd(), target.map(|end| end - count as u64), count as u64);
        for (offset, position) in offsets.into_iter().zip([source, target]) {
            self.put_optional(offset, StructWriter::new(Width::Bits64).longs(position))?;
        }
        Ok(count)
    }

    /// Takes the `outcome` of a transfer that did not wait, and blocks on the end that was not ready if the guest would wait.
    fn or_wait_for_ends(
        &mut self,
        outcome: Outcome<usize>,
        from: &File,
        to: &File,
        flags: SpliceFlags,
    ) -> Outcome<usize> {
        if !matches!(outcome, Err(NoResult::Failed(Errno::AGAIN))) {
            return self.noting_broken_pipe(outcome);
        }
        let (file, events) = if from.is_ready() { (to, PollFlags::OUT) } else { (from, PollFlags::IN) };
        let is_hurried = flags.contains(SpliceFlags::NONBLOCK) && file.kind()? == FileKind::Pipe;
        if is_hurried || !would_wait(file, events)? { fail(Errno::AGAIN) } else { self.wait_for(file, events) }
    }
}
