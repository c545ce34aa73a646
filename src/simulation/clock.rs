//! What drives the clocks of a timed guest.

use resparc_runtime::System;
use resparc_runtime::linux::CycleClock;
use resparc_uarch::{Bounds, Machine};

/// What drives the clocks, the timers and `%tick` of a timed guest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// Each instruction takes a nanosecond if the launch is repeatable, and on a board a cycle. The program then runs alike on every machine.
    #[default]
    Instructions,
    /// The machine's cycles pass at its `core.frequency`, and an instruction that is not timed takes one. This makes the launch
    /// repeatable. On a board every instruction is timed, whether or not it is measured.
    Cycles,
}

impl Clock {
    /// What the kernel must know of `machine` in order to count its cycles, if it is to.
    pub(crate) fn on(self, machine: &Machine) -> Option<CycleClock> {
        let Machine { latency, l2, l3, dram, memory, dtlb, l2tlb, page_walk, .. } = machine;
        let miss = l2.latency
            + l3.latency
            + dram.precharge
            + dram.activate
            + memory.latency
            + l2.line.max(l3.line) / memory.bus_width;
        let load = latency.load + l2tlb.latency + dtlb.miss_latency + (1 + page_walk.levels) * miss;
        let slowest = match machine.is_in_order() {
            true => Bounds::of(machine).each,
            false => load.max(latency.divide64).max(latency.root_double).max(latency.trap).into(),
        };
        (self == Self::Cycles).then_some(CycleClock { frequency: machine.core.frequency, slowest })
    }

    /// The remark on a guest that has timed itself, if this clock has misled it.
    pub(crate) fn remark_on(self, system: &impl System) -> Option<String> {
        (self == Self::Instructions && system.has_timed_itself()).then(|| {
            "the program has timed itself, by a clock that does not count this machine's cycles; --clock cycles gives it one that does".into()
        })
    }
}
