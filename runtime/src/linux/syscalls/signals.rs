//! Choosing, blocking, awaiting and sending signals.

use rustix::io::Errno;

use super::arguments::TimePointer;
use super::{NoResult, Outcome, block, fail, host_result, require};
use crate::Address;
use crate::linux::abi::StructReader;
use crate::linux::kernel::Kernel;
use crate::linux::signals::context::stack_top;
use crate::linux::signals::delivery::FrameKind;
use crate::linux::signals::{Action, Info, Signal, SignalSet, code};
use crate::linux::task::call::Wait;

const SIG_BLOCK: i32 = 1;
const SIG_UNBLOCK: i32 = 2;
const SIG_SETMASK: i32 = 4;

impl Kernel {
    pub(super) fn rt_sigaction(
        &mut self,
        signal: i32,
        new: Option<Address>,
        old: Option<Address>,
        restorer: Address,
        size: u64,
    ) -> Outcome {
        let signal = Signal::new(signal).ok_or(Errno::INVAL)?;
        let width = self.width();
        require(size == SignalSet::SIZE, Errno::INVAL)?;
        let previous = self.signals.action(signal);
        if let Some(new) = new {
            let mut fields = StructReader::read(&self.guest.memory, new, 3 * width.bytes() + size)?;
            let handler = fields.pointer();
            let flags = fields.unsigned_long();
            let _unused = fields.pointer();
            let mask = SignalSet::decode(&mut fields, width);
            self.set_action(signal, Action { handler, flags, mask, restorer })?;
        }
        let structure = self.structure().long(previous.handler.0).long(previous.flags).long(0);
        self.put_optional(old, structure.bytes(previous.mask.encode(width)))
    }

    pub(super) fn set_action(&mut self, signal: Signal, action: Action) -> Outcome {
        require(!SignalSet::UNSTOPPABLE.contains(signal), Errno::INVAL)?;
        self.signals.set_action(
            signal,
            Action { flags: action.flags & Action::KNOWN, mask: action.mask.blockable(), ..action },
        );
        if self.signals.is_futile(signal) {
            self.signals.pending.discard(signal);
            self.threads.iter_mut().for_each(|thread| thread.pending.discard(signal));
        }
        Ok(())
    }

    pub(super) fn rt_sigprocmask(
        &mut self,
        how: i32,
        new: Option<Address>,
        old: Option<Address>,
        size: u64,
    ) -> Outcome {
        require(size == SignalSet::SIZE, Errno::INVAL)?;
        let previous = self.threads.current().mask;
        if let Some(new) = new {
            self.change_mask(how, self.read_mask(new, size)?)?;
        }
        self.put_optional(old, previous.encode(self.width()))
    }

    pub(super) fn change_mask(&mut self, how: i32, set: SignalSet) -> Outcome {
        let mask = &mut self.threads.current_mut().mask;
        *mask = match how {
            SIG_BLOCK => *mask | set,
            SIG_UNBLOCK => *mask & !set,
            SIG_SETMASK => set,
            _ => return fail(Errno::INVAL),
        };
        Ok(())
    }

    pub(super) fn rt_sigpending(&mut self, set: Address, size: u64) -> Outcome {
        require(size == SignalSet::SIZE, Errno::INVAL)?;
        let pending = self.blocked_and_pending();
        self.put(set, pending.encode(self.width()))
    }

    /// The signals that the current thread would get, did it not block them.
    pub(super) fn blocked_and_pending(&mut self) -> SignalSet {
        self.collect_signals();
        let thread = self.threads.current();
        (thread.pending.set() | self.signals.pending.set()) & thread.mask
    }

    pub(super) fn rt_sigtimedwait(
        &mut self,
        set: Address,
        info: Option<Address>,
        timeout: Option<TimePointer>,
        size: u64,
    ) -> Outcome<i32> {
        let signals = self.read_mask(set, size)?;
        let deadline = self.read_timeout(timeout)?.map(|timeout| self.deadline(timeout));
        self.collect_signals();
        if let Some(taken) = self.take_signal(signals) {
            self.put_optional(info, taken.encode(self.width()))?;
            return Ok(taken.signal.number().into());
        }
        require(!deadline.is_some_and(|deadline| self.has_passed(deadline)), Errno::AGAIN)?;
        block(Wait { signals, deadline, ..Wait::default() })
    }

    pub(super) fn rt_sigsuspend(&mut self, mask: Address, size: u64) -> Outcome {
        self.mask_during_call(Some(mask), size)?;
        self.pause()
    }

    pub(super) fn pause(&mut self) -> Outcome {
        block(Wait::default())
    }

    pub(super) fn sigaltstack(&mut self, new: Option<Address>, old: Option<Address>) -> Outcome {
        let top = stack_top(&self.guest.cpu);
        let previous = self.threads.current().alternate_stack.encode(self.width(), top);
        if let Some(new) = new {
            let mut fields = StructReader::read_longs(&self.guest.memory, new, 3)?;
            self.threads.current_mut().alternate_stack.replace(&mut fields, top)?;
        }
        self.put_optional(old, previous)
    }

    pub(super) fn sigreturn(&mut self, kind: FrameKind) -> Outcome {
        if self.leave_handler(kind).is_err() {
            self.force_signal(Info::plain(Signal::SEGV));
        }
        Err(NoResult::Diverted)
    }

    pub(super) fn kill(&mut self, process: i32, signal: i32) -> Outcome {
        if process == self.identity.process() || self.threads.find(process).is_some() {
            return self.raise(None, signal, code::SI_USER, 0);
        }
        // SAFETY: this has no precondition.
        host_result(unsafe { libc::kill(self.identity.to_host(process), host_number(signal)?) }).map(drop)
    }

    pub(super) fn tkill(&mut self, thread: i32, signal: i32) -> Outcome {
        require(thread > 0, Errno::INVAL)?;
        if self.threads.find(thread).is_some() {
            self.raise(Some(thread), signal, code::SI_TKILL, 0)
        } else {
            self.kill(thread, signal)
        }
    }

    /// Sends a signal to a thread of a process. Of another process, only the first thread can be named.
    pub(super) fn tgkill(&mut self, process: i32, thread: i32, signal: i32) -> Outcome {
        let exists =
            if process == self.identity.process() { self.threads.find(thread).is_some() } else { thread == process };
        require(process > 0 && thread > 0, Errno::INVAL)?;
        require(exists, Errno::SRCH)?;
        self.tkill(thread, signal)
    }

    pub(super) fn sigqueueinfo(&mut self, process: i32, thread: Option<i32>, signal: i32, info: Address) -> Outcome {
        let mut fields = StructReader::read(&self.guest.memory, info, Info::SIZE)?;
        // The value follows three words, padding in a 64-bit process, and the sender's two ids.
        let code = fields.at(8).int();
        let value = fields.at(20).unsigned_long();
        require(thread.is_none_or(|thread| thread > 0 && process > 0), Errno::INVAL)?;
        // Only to itself may a thread pose as the kernel, `kill` or `tkill`.
        let is_to_itself = thread.unwrap_or(process) == self.threads.current().id;
        require(is_to_itself || code < 0 && code != code::SI_TKILL, Errno::PERM)?;
        if process == self.identity.process() {
            require(thread.is_none_or(|thread| self.threads.find(thread).is_some()), Errno::SRCH)?;
            return self.raise(thread, signal, code, value);
        }
        // Of another process, only the first thread can be named.
        require(thread.is_none_or(|thread| thread == process), Errno::SRCH)?;
        let value = libc::sigval { sival_ptr: std::ptr::without_provenance_mut(value as usize) };
        // SAFETY: the pointer is only a number to pass on.
        host_result(unsafe { libc::sigqueue(self.identity.to_host(process), host_number(signal)?, value) }).map(drop)
    }

    /// Replaces the mask until the current call ends, unless the pointer is null.
    pub(super) fn mask_during_call(&mut self, mask: Option<Address>, size: u64) -> Outcome {
        if let Some(mask) = mask {
            self.set_mask_during_call(self.read_mask(mask, size)?);
        }
        Ok(())
    }

    pub(super) fn set_mask_during_call(&mut self, mask: SignalSet) {
        let thread = self.threads.current_mut();
        thread.saved_mask.get_or_insert(thread.mask);
        thread.mask = mask;
        self.update_host_signals();
    }

    /// Sends a signal within this process. Signal 0 only asks whether the recipient exists.
    fn raise(&mut self, thread: Option<i32>, signal: i32, code: i32, value: u64) -> Outcome {
        if signal == 0 {
            return Ok(());
        }
        let info = self.own_signal(Signal::new(signal).ok_or(Errno::INVAL)?, code, value);
        require(self.send_signal(info, thread), Errno::AGAIN)
    }

    pub(super) fn read_mask(&self, address: Address, size: u64) -> Outcome<SignalSet> {
        require(size == SignalSet::SIZE, Errno::INVAL)?;
        Ok(SignalSet::decode(&mut StructReader::read(&self.guest.memory, address, size)?, self.width()).blockable())
    }
}

fn host_number(signal: i32) -> Result<i32, Errno> {
    if signal == 0 { Ok(0) } else { Signal::new(signal).map(Signal::host_number).ok_or(Errno::INVAL) }
}
