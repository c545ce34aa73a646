//! An in-order core with LEON3's pipeline: fetch, decode, register access, execute, memory, exception and write-back.
//!
//! One instruction is issued in a cycle, and one of several cycles is issued again and again, in *beats*. An interlock holds only decode
//! and fetch. A cache that waits for the bus *holds* every stage. A conditional branch whose codes are not ready is predicted taken, and
//! what is fetched in vain never executes, so the core needs no wrong path from the front end.
//!
//! Write-back delays nothing, and is left out. The rules are those that traces of GRLIB's RTL show.

mod accounting;
mod bus;
mod cache_control;
mod cycle;
mod fetch;
mod interlocks;
mod loss;
mod memory;
mod pipeline;
mod scoreboard;
mod work;

use pipeline::{Pipeline, Run};
use work::{Settings, Work};

use crate::{
    Advance, Core, Counters, Event, FetchPath, Flow, Forecast, Machine, Operation, OperationTable, Port, Program, Role,
    StepLog,
};

#[derive(Debug)]
pub(crate) struct InOrderCore {
    settings: Settings,
    pipeline: Pipeline,
    table: OperationTable,
    log: StepLog,
}

/// The most cycles that the instructions of an in-order machine can take.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    /// The most for each instruction of a sequence.
    pub each: u64,
    /// The most that a whole sequence takes beyond that.
    pub slack: u64,
}

impl Bounds {
    /// The bounds of a valid in-order machine.
    pub fn of(machine: &Machine) -> Self {
        let Machine { in_order, l1i, l1d, .. } = machine;
        let word = 1 + in_order.wait_states.max(in_order.device_wait_states);
        let [refill, load] =
            [l1i.line, l1d.line].map(|line| line / 4 * (1 + in_order.wait_states).max(word * 8 / line) + 5);
        // A branch can have two further words fetched: an annulled slot, and a target that it does not take.
        let slowest = [Settings::new(machine).longest_operation() + 2, load + 2 * word + 6, 2 * refill + 4];
        let each = u64::from(refill + slowest.into_iter().max().unwrap_or_default());
        // Fetch runs ahead, and so can wait for later branches while the slowest operations are issued.
        Self { each, slack: 5 * u64::from(refill) }
    }
}

impl InOrderCore {
    pub fn new(machine: &Machine) -> Self {
        Self {
            settings: Settings::new(machine),
            pipeline: Pipeline::default(),
            table: OperationTable::default(),
            log: StepLog::default(),
        }
    }
}

// SAFETY: a step enters the accesses of the operations that it fetches. `unasked`, which is saved, counts those that have entered and
// have not been asked about, and a question is about the oldest of those.
unsafe impl Core for InOrderCore {
    fn step(&mut self, event: Event, program: &dyn Program, port: &mut impl Port) -> (Advance, Counters) {
        let numbers = self.table.operations(event, program);
        let mut run = Run::new(&self.settings, &mut self.pipeline, port, &mut self.log);
        let mut operations = numbers.map(|number| self.table[number]);
        while let Some(operation) = operations.next() {
            // An atomic operation is one piece of work with two accesses.
            if operation.role == Role::Atomic {
                operations.next();
            }
            run.feed(work_of(operation, event));
        }
        if event == Event::END {
            run.drain();
        }
        run.pipeline.forget_the_past(run.log.wants_costs());
        if event.flow() == Flow::Indirect {
            run.pipeline.fetch.forget_hit();
        }
        (Advance { cycles: run.cycle, accesses: run.entered, path: FetchPath::default() }, run.counters)
    }

    fn foresee(&self, events: &[Event], program: &dyn Program, mut port: &mut dyn Port) -> Forecast {
        let (mut pipeline, mut log) = (self.pipeline.clone(), StepLog::default());
        let mut operations = Vec::new();
        let mut works = events.iter().map(|&event| {
            operations.clear();
            program.describe(event, &mut operations);
            work_of(operations[0], event)
        });
        Run::new(&self.settings, &mut pipeline, &mut port, &mut log).foresee(&mut works)
    }

    fn save(&self, bytes: &mut Vec<u8>) {
        *bytes = postcard::to_extend(&self.pipeline, std::mem::take(bytes)).expect("a vector has room");
    }

    fn restore(&mut self, bytes: &[u8]) {
        self.pipeline = postcard::from_bytes(bytes).expect("the bytes were saved by a core");
    }

    fn table(&mut self) -> &mut OperationTable {
        &mut self.table
    }

    /// The pipeline holds copies of its operations, so it needs none of the table.
    fn renew_table(&mut self) {
        self.table = OperationTable::default();
    }

    fn in_flight(&self) -> usize {
        self.pipeline.in_flight()
    }

    fn log(&mut self) -> &mut StepLog {
        &mut self.log
    }
}

fn work_of(operation: Operation, event: Event) -> Work {
    Work::new(operation, event.address(), event.flow() == Flow::Direct)
}
