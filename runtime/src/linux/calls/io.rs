//! Moving bytes between files and guest memory.
//!
//! A transfer starts only when the file is ready, and a write to a pipe or a socket goes in pieces that cannot block.

use std::io::IoSlice;
use std::os::fd::AsFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{self, FileType, OFlags, SeekFrom};
use rustix::io::{self, Errno};
use rustix::net::sockopt;
use rustix::termios::{self, LocalModes, SpecialCodeIndex};

use super::arguments::{Offset, Variant};
use super::{NoResult, Outcome, block, fail, require};
use crate::linux::abi::{Fields, Record};
use crate::linux::clock::Clock;
use crate::linux::descriptors::File;
use crate::linux::kernel::Kernel;
use crate::linux::signals::{Signal, code};
use crate::linux::threads::{OnSignal, Wait};
use crate::memory::{Access, Fault, Memory};
use crate::{Address, Width};

/// The most that Linux moves in one call.
const MAX_TRANSFER: u64 = 0x7fff_e000;
/// What a pipe that is ready is sure to take.
const PIPE_BUF: u64 = libc::PIPE_BUF as u64;
const MAX_VECTOR: u64 = 1024;

/// The parts of guest memory that one call fills or drains.
pub struct Buffers(Vec<(Address, u64)>);

impl Buffers {
    /// Like Linux, stops short at the first byte that does not allow `access`, and fails only if that is the first.
    pub fn new(memory: &Memory, parts: impl IntoIterator<Item = (Address, u64)>, access: Access) -> Outcome<Self> {
        let mut buffers = Self(Vec::new());
        let mut room = MAX_TRANSFER;
        for (start, size) in parts {
            require(memory.width() == Width::Bits32 || size <= i64::MAX as u64, Errno::INVAL)?;
            let size = size.min(room);
            if let Err(Fault { address, .. }) = memory.check(start, size, access) {
                buffers.0.push((start, address - start));
                require(buffers.size() > 0, Errno::FAULT)?;
                break;
            }
            buffers.0.push((start, size));
            room -= size;
        }
        Ok(buffers)
    }

    /// The parts that an array of `count` `iovec` names.
    pub fn from_vector(memory: &Memory, vector: Address, count: u64, access: Access) -> Outcome<Self> {
        require(count <= MAX_VECTOR, Errno::INVAL)?;
        let mut fields = Fields::read_longs(memory, vector, 2 * count)?;
        Self::new(memory, (0..count).map(|_| (fields.pointer(), fields.unsigned_long())), access)
    }

    pub fn size(&self) -> u64 {
        self.0.iter().map(|&(_, size)| size).sum()
    }

    /// The parts that hold at most `limit` bytes after the first `skip`.
    fn window(&self, mut skip: u64, mut limit: u64) -> impl Iterator<Item = (Address, u64)> {
        self.0.iter().map(move |&(start, size)| {
            let skipped = skip.min(size);
            let taken = limit.min(size - skipped);
            (skip, limit) = (skip - skipped, limit - taken);
            (start + skipped, taken)
        })
    }

    /// Borrows at most `limit` bytes after the first `skip`.
    pub fn slices<'a>(&self, memory: &'a Memory, skip: u64, limit: u64) -> Result<Vec<IoSlice<'a>>, Fault> {
        self.window(skip, limit).map(|(start, size)| memory.bytes(start, size).map(IoSlice::new)).collect()
    }

    /// Has `read` fill the bytes after the first `skip`, and passes on how many it says there were.
    pub fn fill(
        &self,
        memory: &mut Memory,
        skip: u64,
        read: impl FnOnce(&mut [u8]) -> io::Result<usize>,
    ) -> io::Result<u64> {
        if let [(start, size)] = self.0[..] {
            return Ok(memory.fill(start + skip, size - skip, read).map_err(|_| Errno::FAULT)?? as u64);
        }
        // The parts may overlap, so they cannot all be borrowed at once.
        let mut bytes = vec![0; (self.size() - skip) as usize];
        let count = read(&mut bytes)? as u64;
        let mut rest = &bytes[..];
        for (start, size) in self.window(skip, count) {
            memory
                .bytes_mut(start, size)
                .map_err(|_| Errno::FAULT)?
                .copy_from_slice(rest.split_off(..size as usize).expect("within the total"));
        }
        Ok(count)
    }
}

/// How a file has to be treated.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// Always ready.
    Storage,
    /// A pipe, a terminal or another device.
    Stream,
    Socket,
    /// An `eventfd`, which carries numbers in the host's byte order.
    Counter,
    /// `/dev/random` or `/dev/urandom`.
    Random,
}

impl Kind {
    fn of(file: &File) -> Result<Self, Errno> {
        let status = fs::fstat(file)?;
        Ok(match (FileType::from_raw_mode(status.st_mode), fs::major(status.st_rdev), fs::minor(status.st_rdev)) {
            (FileType::CharacterDevice, 1, 8 | 9) => Self::Random,
            // `/dev/null` and its relatives.
            (FileType::CharacterDevice, 1, _) => Self::Storage,
            (FileType::CharacterDevice | FileType::Fifo, ..) => Self::Stream,
            (FileType::Socket, ..) => Self::Socket,
            (FileType::Unknown, ..) => Self::Counter,
            _ => Self::Storage,
        })
    }
}

impl Kernel {
    pub(super) fn read(&mut self, file: File, buffer: Address, size: u64, at: Option<Offset>) -> Outcome<u64> {
        self.read_into(&file, Buffers::new(&self.guest.memory, [(buffer, size)], Access::Write)?, at)
    }

    pub(super) fn readv(&mut self, file: File, vector: Address, count: u64, at: Option<Offset>) -> Outcome<u64> {
        self.read_into(&file, Buffers::from_vector(&self.guest.memory, vector, count, Access::Write)?, at)
    }

    pub(super) fn preadv(&mut self, file: File, vector: Address, count: u64, low: u64, high: u64) -> Outcome<u64> {
        self.readv(file, vector, count, Some(self.join_halves(low, high)))
    }

    pub(super) fn write(&mut self, file: File, buffer: Address, size: u64, at: Option<Offset>) -> Outcome<u64> {
        self.write_from(&file, Buffers::new(&self.guest.memory, [(buffer, size)], Access::Read)?, at)
    }

    pub(super) fn writev(&mut self, file: File, vector: Address, count: u64, at: Option<Offset>) -> Outcome<u64> {
        self.write_from(&file, Buffers::from_vector(&self.guest.memory, vector, count, Access::Read)?, at)
    }

    pub(super) fn pwritev(&mut self, file: File, vector: Address, count: u64, low: u64, high: u64) -> Outcome<u64> {
        self.writev(file, vector, count, Some(self.join_halves(low, high)))
    }

    pub(super) fn lseek(&mut self, file: File, offset: i64, whence: i32) -> Outcome<u64> {
        let position = seek(&file, offset, whence)?;
        require(self.width() == Width::Bits64 || position <= i32::MAX as u64, Errno::OVERFLOW)?;
        Ok(position)
    }

    pub(super) fn llseek(&mut self, file: File, high: u64, low: u64, result: Address, whence: i32) -> Outcome {
        let position = seek(&file, (high << 32 | low) as i64, whence)?;
        Ok(self.guest.memory.store(result, position)?)
    }

    pub(super) fn sendfile(
        &mut self,
        to: File,
        from: File,
        offset: Option<Address>,
        size: u64,
        variant: Variant,
    ) -> Outcome<usize> {
        let word = if variant == Variant::Large { Width::Bits64 } else { self.width() };
        let mut position = offset.map(|offset| self.guest.memory.load_sized(offset, word.bytes())).transpose()?;
        self.when_ready(&to, PollFlags::OUT)?;
        let limit = if Kind::of(&to)? == Kind::Storage { MAX_TRANSFER } else { PIPE_BUF };
        let result = fs::sendfile(&to, &from, position.as_mut(), size.min(limit) as usize);
        let count = self.noting_broken_pipe(result.map_err(NoResult::from))?;
        self.guest.memory.note_file_write(to.as_fd(), None, count as u64);
        self.put_optional(offset, Record::new(word).longs(position))?;
        Ok(count)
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
        let load = |offset: Option<Address>| offset.map(|offset| self.guest.memory.load::<u64>(offset)).transpose();
        let (mut source, mut target) = (load(from_offset)?, load(to_offset)?);
        let count = fs::copy_file_range(from, source.as_mut(), &to, target.as_mut(), size.min(MAX_TRANSFER) as usize)?;
        self.guest.memory.note_file_write(to.as_fd(), target.map(|end| end - count as u64), count as u64);
        self.put_optional(from_offset, Record::new(Width::Bits64).longs(source))?;
        self.put_optional(to_offset, Record::new(Width::Bits64).longs(target))?;
        Ok(count)
    }

    /// Blocks until the host can read (`IN`) or write (`OUT`) `file` without waiting.
    pub(super) fn when_ready(&mut self, file: &File, events: PollFlags) -> Outcome {
        if poll(&mut [PollFd::new(file, events)], Some(&Timespec::default()))? > 0 || !would_wait(file, events)? {
            return Ok(());
        }
        self.wait_for(file, events)
    }

    /// Blocks on `file`, or fails if it is a socket whose timeout is over.
    pub(super) fn wait_for<T>(&mut self, file: &File, events: PollFlags) -> Outcome<T> {
        let direction = if events == PollFlags::IN { sockopt::Timeout::Recv } else { sockopt::Timeout::Send };
        let Ok(Some(timeout)) = sockopt::socket_timeout(file, direction) else {
            return block(Wait::for_file(file, events));
        };
        let deadline = self.deadline(timeout);
        require(!self.has_passed(deadline), Errno::AGAIN)?;
        block(Wait { deadline: Some(deadline), on_signal: OnSignal::Fail, ..Wait::for_file(file, events) })
    }

    /// When a timeout ends that began with the first attempt at the current call.
    pub(super) fn deadline(&mut self, timeout: Duration) -> Duration {
        let now = self.now(Clock::Monotonic);
        *self.threads.current_mut().progress.deadline.get_or_insert(now.saturating_add(timeout))
    }

    pub(super) fn has_passed(&self, deadline: Duration) -> bool {
        self.now(Clock::Monotonic) >= deadline
    }

    /// Repeats `step`, which is told how much is done and adds to it, until `total` bytes are or it adds none. The
    /// count survives blocking, and is the result if an error or a signal cuts the transfer short.
    pub(super) fn transfer_all(
        &mut self,
        total: u64,
        mut step: impl FnMut(&mut Self, u64) -> Outcome<u64>,
    ) -> Outcome<u64> {
        loop {
            // Another thread may have shortened the buffers meanwhile.
            let done = self.threads.current().progress.transferred;
            if done > 0 && done >= total {
                return Ok(done);
            }
            match step(self, done) {
                Ok(count) if count == 0 || done + count >= total => return Ok(done + count),
                Ok(count) => self.threads.current_mut().progress.transferred += count,
                Err(NoResult::Blocked(wait)) if done == 0 || self.next_handler().is_none() => return block(wait),
                Err(error) => return if done == 0 { Err(error) } else { Ok(done) },
            }
        }
    }

    /// Passes on the result of a write, and raises `SIGPIPE` if nobody was left to read.
    pub(super) fn noting_broken_pipe<T>(&mut self, outcome: Outcome<T>) -> Outcome<T> {
        if matches!(outcome, Err(NoResult::Failed(Errno::PIPE))) {
            self.send_signal(self.own_signal(Signal::PIPE, code::SI_USER, 0), Some(self.threads.current().id));
        }
        outcome
    }

    fn read_into(&mut self, file: &File, buffers: Buffers, at: Option<Offset>) -> Outcome<u64> {
        let kind = Kind::of(file)?;
        if at.is_none() && kind != Kind::Storage && buffers.size() > 0 {
            self.when_ready(file, PollFlags::IN)?;
        }
        Ok(buffers.fill(&mut self.guest.memory, 0, |bytes| match (at, kind) {
            (_, Kind::Random) if self.launch.repeatable => {
                self.random.fill(bytes);
                Ok(bytes.len())
            }
            (None, Kind::Counter) => {
                let (count, mut value) = (bytes.first_chunk_mut().ok_or(Errno::INVAL)?, [0; 8]);
                io::read(file, &mut value).inspect(|_| *count = u64::from_ne_bytes(value).to_be_bytes())
            }
            (None, _) => io::read(file, bytes),
            (Some(Offset(offset)), _) => io::pread(file, bytes, offset),
        })?)
    }

    fn write_from(&mut self, file: &File, buffers: Buffers, at: Option<Offset>) -> Outcome<u64> {
        let all = buffers.slices(&self.guest.memory, 0, u64::MAX)?;
        match (at, Kind::of(file)?) {
            (Some(_), _) | (None, Kind::Storage | Kind::Random) => {
                let at = at.map(|Offset(offset)| offset);
                let count = at.map_or_else(|| io::writev(file, &all), |offset| io::pwritev(file, &all, offset))? as u64;
                self.guest.memory.note_file_write(file.as_fd(), at, count);
                Ok(count)
            }
            (None, Kind::Socket) => self.send(file, &buffers, None, &[], 0),
            (None, Kind::Counter) => {
                let value = u64::from_be_bytes(*all.first().and_then(|bytes| bytes.first_chunk()).ok_or(Errno::INVAL)?);
                self.when_ready(file, PollFlags::OUT)?;
                Ok(io::write(file, &value.to_ne_bytes())? as u64)
            }
            (None, Kind::Stream) => self.transfer_all(buffers.size(), |kernel, done| {
                kernel.when_ready(file, PollFlags::OUT)?;
                let result = io::writev(file, &buffers.slices(&kernel.guest.memory, done, PIPE_BUF)?);
                Ok(kernel.noting_broken_pipe(result.map_err(NoResult::from))? as u64)
            }),
        }
    }

    /// The offset of `preadv` and `pwritev`, which unlike all others has its low half first.
    fn join_halves(&self, low: u64, high: u64) -> Offset {
        Offset(if self.width() == Width::Bits32 { high << 32 | low } else { low })
    }
}

/// Whether a transfer waits while `file` is not ready, rather than fail or come back empty.
pub fn would_wait(file: &File, events: PollFlags) -> Result<bool, Errno> {
    let (flags, reads) = (fs::fcntl_getfl(file)?, events == PollFlags::IN);
    let wrong_mode = if reads { OFlags::WRONLY } else { OFlags::RDONLY };
    // Such a terminal waits for a few tenths of a second at most.
    let times_out = |terminal: termios::Termios| {
        !terminal.local_modes.contains(LocalModes::ICANON) && terminal.special_codes[SpecialCodeIndex::VMIN] == 0
    };
    Ok(!(flags.contains(OFlags::NONBLOCK)
        || flags & OFlags::RWMODE == wrong_mode
        || reads && termios::tcgetattr(file).is_ok_and(times_out)))
}

fn seek(file: &File, offset: i64, whence: i32) -> Outcome<u64> {
    let target = match whence {
        libc::SEEK_SET => SeekFrom::Start(offset as u64),
        libc::SEEK_CUR => SeekFrom::Current(offset),
        libc::SEEK_END => SeekFrom::End(offset),
        libc::SEEK_DATA => SeekFrom::Data(offset as u64),
        libc::SEEK_HOLE => SeekFrom::Hole(offset as u64),
        _ => return fail(Errno::INVAL),
    };
    Ok(fs::seek(file, target)?)
}
