//! The signal calls from before real-time signals, which have a set of 32 in a word.

use rustix::io::Errno;

use super::Outcome;
use crate::Address;
use crate::linux::abi::StructReader;
use crate::linux::kernel::Kernel;
use crate::linux::signals::{Action, Signal, SignalSet};

/// The signals that such a set holds.
const OLD: SignalSet = SignalSet(u32::MAX as u64);

impl Kernel {
    /// The number of the signal is negated, to tell this call from that of SunOS.
    pub(super) fn sigaction(&mut self, signal: i32, new: Option<Address>, old: Option<Address>) -> Outcome {
        let signal = Signal::new(signal.wrapping_neg()).ok_or(Errno::INVAL)?;
        let previous = self.signals.action(signal);
        if let Some(new) = new {
            let mut fields = StructReader::read(&self.guest.memory, new, 16)?;
            let (handler, mask) = (fields.pointer(), SignalSet(fields.unsigned_long()));
            let flags = fields.unsigned_long();
            self.set_action(signal, Action { handler, flags, mask, restorer: Address(0) })?;
        }
        self.put_optional(old, self.structure().longs([previous.handler.0, previous.mask.0, previous.flags, 0]))
    }

    pub(super) fn sigprocmask(&mut self, how: i32, new: Option<Address>, old: Option<Address>) -> Outcome {
        let previous = self.threads.current().mask;
        if let Some(new) = new {
            let set = SignalSet(self.guest.memory.load::<u32>(new)?.into());
            self.change_mask(how, set.blockable())?;
            let mask = &mut self.threads.current_mut().mask;
            *mask = *mask & OLD | previous & !OLD;
        }
        self.put_optional(old, self.structure().int(previous.0))
    }

    pub(super) fn sigpending(&mut self, set: Address) -> Outcome {
        let pending = self.blocked_and_pending();
        self.put(set, self.structure().int(pending.0))
    }

    pub(super) fn sigsuspend(&mut self, mask: u32) -> Outcome {
        self.set_mask_during_call(SignalSet(mask.into()).blockable());
        self.pause()
    }

    /// Sets the mask unless there is no `new` one, and returns the former.
    pub(super) fn exchange_mask(&mut self, new: Option<u32>) -> Outcome<u32> {
        let mask = &mut self.threads.current_mut().mask;
        let previous = *mask;
        *mask = new.map_or(previous, |new| SignalSet(new.into()).blockable());
        Ok(previous.0 as u32)
    }
}
