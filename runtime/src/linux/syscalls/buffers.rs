//! The buffers of a transfer.

use std::io::IoSlice;

use memmap2::MmapMut;
use rustix::io::{self, Errno};
use smallvec::SmallVec;

use super::{Outcome, require};
use crate::linux::abi::StructReader;
use crate::memory::{Access, Fault, Memory};
use crate::{Address, Width};

/// The most that Linux moves in one call.
pub const MAX_TRANSFER: u64 = 0x7fff_e000;
const MAX_VECTOR: u64 = 1024;
/// The largest copy that goes on the heap. A larger one is mapped, which is slower, but can fail without ending the
/// simulator.
const MAX_ON_HEAP: usize = 1 << 20;

/// The parts of guest memory that one call fills or drains.
pub struct Buffers(SmallVec<[(Address, u64); 1]>);

impl Buffers {
    /// The buffers that `parts` name. Like Linux, stops short at the first byte that does not allow `access`, and fails
    /// only if that is the first.
    pub fn new(memory: &Memory, parts: impl IntoIterator<Item = (Address, u64)>, access: Access) -> Outcome<Self> {
        let mut buffers = Self(SmallVec::new());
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
        let mut fields = StructReader::read_longs(memory, vector, 2 * count)?;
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
        let mut slices = Vec::with_capacity(self.0.len());
        for (start, size) in self.window(skip, limit) {
            slices.push(IoSlice::new(memory.bytes(start, size)?));
        }
        Ok(slices)
    }

    /// Copies `bytes`, which must fit, to the start of the buffers, and returns their number.
    pub fn copy_in(&self, memory: &mut Memory, bytes: &[u8]) -> io::Result<u64> {
        self.fill(memory, 0, |place| {
            place[..bytes.len()].copy_from_slice(bytes);
            Ok(bytes.len())
        })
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
        let size = (self.size() - skip) as usize;
        let bytes: &mut [u8] = match size {
            ..=MAX_ON_HEAP => &mut vec![0; size],
            _ => &mut MmapMut::map_anon(size).map_err(|_| Errno::NOMEM)?,
        };
        let count = read(bytes)? as u64;
        let mut rest = &bytes[..];
        for (start, size) in self.window(skip, count) {
            memory
                .write(start, rest.split_off(..size as usize).expect("within the total"))
                .map_err(|_| Errno::FAULT)?;
        }
        Ok(count)
    }
}
