//! The semaphores, message queues and shared segments of System V, which are the host's.
//!
//! A call that would wait is made without waiting, and tried again. In a repeatable run the guest sees fixed ids, and the times of its own
//! clock.

mod messages;
mod segments;
mod semaphores;

use rustix::io::Errno;

use super::arguments::TimePointer;
use super::{NoResult, Outcome, block, fail, host_result, require};
use crate::linux::abi::{StructReader, StructWriter};
use crate::linux::kernel::Kernel;
use crate::linux::task::call::{OnSignal, Wait};
use crate::linux::task::clock::Clock;
use crate::linux::task::numbering::Numbering;
use crate::{Address, Width};

/// The flag in a command that asks for the present layouts, which are the only ones here.
const IPC_64: i32 = 0x100;
/// The bytes of an `ipc64_perm`.
const PERMISSIONS_SIZE: u64 = 48;
/// What a repeatable run adds to its numbers, so that an id of the host's is not taken for one.
const FIRST_FIXED_ID: u32 = 0x7000_0000;

/// A kind of object. Each has its own ids.
#[derive(Clone, Copy)]
enum Family {
    Semaphores,
    Queue,
    Segment,
}

impl Kernel {
    /// The one call that stands for all others of System V. A 32-bit process passes some arguments through memory.
    pub(super) fn ipc(
        &mut self,
        call: u32,
        first: i32,
        second: u64,
        third: u64,
        pointer: Address,
        fifth: i64,
    ) -> Outcome<u64> {
        let is_narrow = self.width() == Width::Bits32;
        let (operation, version) = (call & 0xffff, call >> 16);
        let timeout = (fifth != 0).then(|| TimePointer(self.width().address(fifth as u64), self.width()));
        let words = |count| StructReader::read_longs(&self.guest.memory, pointer, count);
        let result = match operation {
            1 => self.semtimedop(first, pointer, second as u32, None).map(|()| 0),
            4 => self.semtimedop(first, pointer, second as u32, timeout).map(|()| 0),
            2 => self.semget(first, second as i32, third as i32),
            3 => self.semctl(first, second as i32, third as i32, if is_narrow { words(1)?.pointer() } else { pointer }),
            11 => self.msgsnd(first, pointer, second, third as i32).map(|()| 0),
            12 if is_narrow && version == 0 => {
                let mut fields = words(2)?;
                self.msgrcv(first, fields.pointer(), second, fields.long(), third as i32)
            }
            12 => self.msgrcv(first, pointer, second, fifth, third as i32),
            13 => self.msgget(first, second as i32),
            14 => self.msgctl(first, second as i32, pointer),
            21 => {
                let start = self.shmat(first, pointer, second as i32)?;
                self.put(Address(third), self.structure().long(start.0)).map(|()| 0)
            }
            22 => self.shmdt(pointer).map(|()| 0),
            23 => self.shmget(first, second, third as i32),
            24 => self.shmctl(first, second as i32, pointer),
            _ => fail(Errno::NOSYS),
        };
        result.map(|value| value as u64)
    }

    /// The guest's id for the one that the host has returned.
    fn id_to_guest(&mut self, family: Family, host: i32) -> Outcome<i32> {
        let host = host_result(host)?;
        let number = self.fixed_ids()?.and_then(|ids| ids[family as usize].number(host as u32 + 1));
        Ok(number.map_or(host, |number| (FIRST_FIXED_ID + number) as i32))
    }

    fn id_to_host(&self, family: Family, guest: i32) -> i32 {
        let number = (guest as u32).checked_sub(FIRST_FIXED_ID);
        let host = self.ipc_ids.as_ref().zip(number).and_then(|(ids, number)| ids[family as usize].host(number));
        host.map_or(guest, |host| (host - 1) as i32)
    }

    /// The tables of a repeatable run's ids. They are made when they are first needed, or else before the first `fork`.
    pub(super) fn fixed_ids(&mut self) -> Outcome<Option<&[Numbering; 3]>> {
        if self.launch.repeatable && self.ipc_ids.is_none() {
            self.ipc_ids = Some([Numbering::new()?, Numbering::new()?, Numbering::new()?]);
        }
        Ok(self.ipc_ids.as_ref())
    }

    /// The start of an object's status: its `permissions`, and its `times`.
    fn status_head<const N: usize>(&self, permissions: &libc::ipc_perm, times: [libc::time_t; N]) -> StructWriter {
        let (user, group) = (self.identity.user, self.identity.group);
        let owners = [
            user.swap(permissions.uid),
            group.swap(permissions.gid),
            user.swap(permissions.cuid),
            group.swap(permissions.cgid),
        ];
        let sequence = if self.launch.repeatable { 0 } else { permissions.__seq };
        let head = owners.into_iter().fold(self.structure().int(permissions.__key), StructWriter::int);
        let now = self.now(Clock::Real).as_secs() as i64;
        let times = times.map(|time| if self.launch.repeatable && time != 0 { now } else { time });
        times
            .into_iter()
            .fold(head.int(permissions.mode).short(0).short(sequence).pad_to(PERMISSIONS_SIZE), StructWriter::wide)
    }

    /// Sets what `IPC_SET` may change of `permissions`, from the status at `address`.
    fn read_permissions(&self, address: Address, permissions: &mut libc::ipc_perm) -> Outcome {
        let mut fields = StructReader::read(&self.guest.memory, address, PERMISSIONS_SIZE)?;
        permissions.uid = self.identity.user.swap(fields.at(4).int() as u32);
        permissions.gid = self.identity.group.swap(fields.int() as u32);
        permissions.mode = fields.at(22).short();
        Ok(())
    }

    /// Blocks in a call that the host has refused with `busy`, unless its `timeout` has passed. No such call restarts after a handler.
    fn retry_if<T>(&mut self, outcome: Outcome<T>, busy: Errno, timeout: Option<TimePointer>) -> Outcome<T> {
        let deadline = self.deadline_on(timeout, None)?;
        match outcome {
            Err(NoResult::Failed(error)) if error == busy => {
                require(!deadline.is_some_and(|deadline| self.has_passed(deadline)), Errno::AGAIN)?;
                block(Wait { deadline, on_signal: OnSignal::Fail, ..Wait::for_other_process() })
            }
            Err(NoResult::Failed(Errno::INVAL)) if self.threads.current().progress.resumed => fail(Errno::IDRM),
            other => other,
        }
    }
}
