//! `adjtimex`: how well the real-time clock is kept. The guest may ask, and may adjust nothing.

use rustix::io::Errno;

use super::arguments::TimePointer;
use super::{Outcome, host_result, require};
use crate::linux::abi::StructWriter;
use crate::linux::kernel::Kernel;
use crate::linux::task::clock::Clock;

impl Kernel {
    pub(super) fn clock_adjtime(&mut self, clock: i32, TimePointer(place, word): TimePointer) -> Outcome<i32> {
        require(clock == libc::CLOCK_REALTIME, Errno::OPNOTSUPP)?;
        let modes: u32 = self.guest.memory.load(place)?;
        if modes != 0 && modes != libc::ADJ_OFFSET_SS_READ {
            return self.refuse_privileged("adjusting the clock".into());
        }
        // SAFETY: the structure holds only numbers.
        let mut state = libc::timex { modes, ..unsafe { std::mem::zeroed() } };
        let condition = if self.launch.repeatable {
            // These are Linux's values for a clock that nothing has synchronized.
            (state.maxerror, state.esterror, state.status) = (16_000_000, 16_000_000, libc::STA_UNSYNC);
            (state.constant, state.precision, state.tolerance, state.tick) = (2, 1, 500 << 16, 10_000);
            libc::TIME_ERROR
        } else {
            // SAFETY: the place is valid.
            host_result(unsafe { libc::adjtimex(&mut state) })?
        };
        let now = self.tell_time(Clock::Real);
        let fraction = if state.status & libc::STA_NANO == 0 { now.subsec_micros() } else { now.subsec_nanos() };
        let fields =
            StructWriter::new(word).int(modes).longs([state.offset, state.freq, state.maxerror, state.esterror]);
        let fields =
            fields.int(state.status).longs([state.constant, state.precision, state.tolerance]).long(now.as_secs());
        // The microseconds of SPARC's `timeval` are an `int`, but for those of a 32-bit program's 64-bit times.
        let fields = if word == self.width() { fields.int(fraction) } else { fields.long(fraction) };
        // What lies between the tick and the offset of TAI describes a pulse each second, which there is not.
        self.put(place, fields.long(state.tick).longs([0; 2]).int(0).longs([0; 5]).int(state.tai))?;
        Ok(condition)
    }
}
