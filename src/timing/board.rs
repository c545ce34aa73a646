//! Timing a board: its traps, its sleep and its interrupts, and the answers that make the model its clock.

use resparc_runtime::{Address, BoardObserver, Forecast, Guest};

use super::Timer;
use super::shadow::Shadow;
use crate::statistics::Spread;

impl BoardObserver for Timer {
    fn will_trap(&mut self, guest: &mut Guest) {
        self.feeder.events.trap(Shadow::decoded(guest));
        self.feeder.make_room(&guest.code);
    }

    fn has_slept(&mut self, pc: Address, cycles: u64) {
        self.slept += cycles;
        if self.is_counting {
            self.feeder.model.count_sleep(pc.0, cycles);
        }
    }

    fn has_interrupted(&mut self, line: u8, cycles: u64) {
        if self.is_counting {
            let latencies = &mut self.durations.interrupts[usize::from(line)];
            *latencies = Some(Spread::of(cycles).with(*latencies));
        }
    }

    fn now(&mut self, guest: &Guest) -> u64 {
        self.feeder.catch_up(&guest.code);
        self.feeder.model.now().number()
    }

    fn forecast(&mut self, guest: &Guest) -> Forecast {
        let resparc_uarch::Forecast { executes, follows, accesses } = self.feeder.foresee(guest);
        Forecast { executes, follows, accesses }
    }
}
