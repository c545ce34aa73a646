//! Direct transfers: a `read` or a `write` that goes to the host without leaving translated code.
//!
//! After such a call has gone the usual way, the kernel notes its file in the [`Guest`] if nothing but the host's result matters to the next
//! one. Any other call takes all notes back. A direct transfer that cannot succeed at once does nothing, and the usual way has its turn.

use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::io::{self, ReadWriteFlags};

use super::buffers::MAX_TRANSFER;
use super::io::{AT_POSITION, PIPE_BUF};
use super::set_result;
use crate::cpu::Register;
use crate::exec::guest::DirectFile;
use crate::linux::fs::open_file::FileKind;
use crate::linux::kernel::Kernel;
use crate::linux::signals::arrivals::has_arrivals;
use crate::linux::task::call::Call;
use crate::linux::task::limits::{FILE_SIZE, INFINITY};
use crate::{Guest, Width};

const READ: u32 = 3;
const WRITE: u32 = 4;

impl Kernel {
    /// Notes the file of a `call` that is about to be made, or else takes back all notes.
    pub(super) fn update_direct_files(&mut self, call: &Call) {
        if matches!(call.number, READ | WRITE)
            && self.guest.light_trap_handler.is_some()
            && !self.launch.strace
            && self.other_tables.is_empty()
            // After each call, the kernel looks at its timers and at the sizes of these files.
            && self.time_to_next_timer(|_| true).is_none()
            && self.space.shared_files.is_empty()
            && self.limits.soft(FILE_SIZE) == INFINITY
        {
            let number = call.arguments[0] as u32;
            let file = self.descriptors.file(number as i32).ok();
            *self.guest.direct_file(number) = file.and_then(|file| match file.kind() {
                Ok(kind @ (FileKind::Storage | FileKind::Pipe)) => {
                    Some(DirectFile { number, host: file.as_raw_fd(), is_pipe: kind == FileKind::Pipe })
                }
                _ => None,
            });
        } else {
            self.guest.direct_files = Default::default();
        }
    }
}

/// Makes the call that the registers describe, if it is a direct transfer that succeeds. Leaves `pc` and `npc` alone.
pub fn transfer_directly(guest: &mut Guest, table: Width) -> Option<()> {
    let call = guest.cpu.registers[Register::global(1)] as u32;
    let [number, buffer, size] = [0, 1, 2].map(|n| table.address(guest.cpu.registers[Register::out(n)]));
    let (number, size) = (number.0 as u32, size.0);
    let DirectFile { host, is_pipe, .. } = guest.direct_file(number).filter(|file| file.number == number)?;
    if !(1..=MAX_TRANSFER).contains(&size) || has_arrivals() {
        return None;
    }
    // SAFETY: only a call that takes the note back can close the descriptor.
    let file = unsafe { BorrowedFd::borrow_raw(host) };
    let count = match (call, is_pipe) {
        (READ, false) => io::read(file, guest.memory.bytes_mut(buffer, size).ok()?),
        (READ, true) => {
            let bytes = IoSliceMut::new(guest.memory.bytes_mut(buffer, size).ok()?);
            io::preadv2(file, &mut [bytes], AT_POSITION, ReadWriteFlags::NOWAIT)
        }
        (WRITE, false) => io::write(file, guest.memory.bytes(buffer, size).ok()?),
        // A pipe takes so few bytes whole or not at all.
        (WRITE, true) if size <= PIPE_BUF => {
            let bytes = IoSlice::new(guest.memory.bytes(buffer, size).ok()?);
            io::pwritev2(file, &[bytes], AT_POSITION, ReadWriteFlags::NOWAIT)
        }
        _ => return None,
    };
    set_result(&mut guest.cpu, Ok(count.ok()? as u64));
    Some(())
}
