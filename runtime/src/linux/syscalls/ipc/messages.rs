//! Message queues.

use std::mem;

use rustix::io::Errno;

use super::{Family, IPC_64, PERMISSIONS_SIZE};
use crate::Address;
use crate::linux::abi::{StructReader, StructWriter};
use crate::linux::kernel::Kernel;
use crate::linux::syscalls::{Outcome, fail, host_result, require};
use crate::memory::Access;

/// The bytes of the host's type of a message, which its text follows.
const TYPE_SIZE: usize = size_of::<libc::c_long>();
/// More than the text of any message.
const LONGEST: u64 = 16 << 20;
const MSG_STAT_ANY: i32 = 13;

impl Kernel {
    pub(in crate::linux::syscalls) fn msgget(&mut self, key: i32, flags: i32) -> Outcome<i32> {
        // SAFETY: this has no precondition.
        self.id_to_guest(Family::Queue, unsafe { libc::msgget(key, flags) })
    }

    pub(in crate::linux::syscalls) fn msgsnd(&mut self, id: i32, message: Address, size: u64, flags: i32) -> Outcome {
        require(size <= LONGEST, Errno::INVAL)?;
        let kind = StructReader::read_longs(&self.guest.memory, message, 1)?.long();
        let bytes = [&kind.to_ne_bytes(), self.guest.memory.bytes(message + self.width().bytes(), size)?].concat();
        let id = self.id_to_host(Family::Queue, id);
        // SAFETY: a type and so many bytes are there.
        let outcome =
            host_result(unsafe { libc::msgsnd(id, bytes.as_ptr().cast(), size as usize, flags | libc::IPC_NOWAIT) });
        if flags & libc::IPC_NOWAIT == 0 { self.retry_if(outcome, Errno::AGAIN, None) } else { outcome }.map(drop)
    }

    pub(in crate::linux::syscalls) fn msgrcv(
        &mut self,
        id: i32,
        message: Address,
        size: u64,
        kind: i64,
        flags: i32,
    ) -> Outcome<i32> {
        require(size <= self.width().memory_size() / 2, Errno::INVAL)?;
        self.guest.memory.check(message, self.width().bytes(), Access::Write)?;
        let size = size.min(LONGEST) as usize;
        let mut bytes = vec![0; TYPE_SIZE + size];
        let id = self.id_to_host(Family::Queue, id);
        // SAFETY: there is room for a type and so many bytes.
        let outcome =
            host_result(unsafe { libc::msgrcv(id, bytes.as_mut_ptr().cast(), size, kind, flags | libc::IPC_NOWAIT) });
        let count = if flags & libc::IPC_NOWAIT == 0 { self.retry_if(outcome, Errno::NOMSG, None) } else { outcome }?;
        let (kind, text) = bytes.split_first_chunk::<TYPE_SIZE>().expect("the type comes first");
        self.put(message, self.structure().long(i64::from_ne_bytes(*kind)).bytes(&text[..count as usize]))?;
        Ok(count as i32)
    }

    pub(in crate::linux::syscalls) fn msgctl(&mut self, id: i32, command: i32, address: Address) -> Outcome<i32> {
        let command = command & !IPC_64;
        let id =
            if [libc::MSG_STAT, MSG_STAT_ANY].contains(&command) { id } else { self.id_to_host(Family::Queue, id) };
        // SAFETY: all zeros is a valid status, and is larger than the limits that some commands write instead.
        unsafe {
            let mut status: libc::msqid_ds = mem::zeroed();
            match command {
                libc::IPC_RMID => host_result(libc::msgctl(id, command, &mut status)),
                libc::IPC_SET => {
                    self.read_permissions(address, &mut status.msg_perm)?;
                    let capacity = address + PERMISSIONS_SIZE + 3 * 8 + 2 * self.width().bytes();
                    status.msg_qbytes = StructReader::read_longs(&self.guest.memory, capacity, 1)?.unsigned_long();
                    host_result(libc::msgctl(id, command, &mut status))
                }
                libc::IPC_STAT | libc::MSG_STAT | MSG_STAT_ANY => {
                    let result = host_result(libc::msgctl(id, command, &mut status))?;
                    let head =
                        self.status_head(&status.msg_perm, [status.msg_stime, status.msg_rtime, status.msg_ctime]);
                    let [sender, receiver] = [status.msg_lspid, status.msg_lrpid].map(|id| self.identity.to_guest(id));
                    let counts = [status.__msg_cbytes, status.msg_qnum, status.msg_qbytes];
                    self.put(address, head.longs(counts).int(sender).int(receiver).longs([0; 2]))?;
                    if command == libc::IPC_STAT { Ok(0) } else { self.id_to_guest(Family::Queue, result) }
                }
                libc::IPC_INFO | libc::MSG_INFO => {
                    let highest = host_result(libc::msgctl(id, command, &mut status))?;
                    let it = (&raw const status).cast::<libc::msginfo>().read();
                    let ints = [it.msgpool, it.msgmap, it.msgmax, it.msgmnb, it.msgmni, it.msgssz, it.msgtql];
                    self.put(address, ints.into_iter().fold(self.structure(), StructWriter::int).short(it.msgseg))?;
                    Ok(highest)
                }
                _ => fail(Errno::INVAL),
            }
        }
    }
}
