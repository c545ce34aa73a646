//! The timing model's front end: it queues what the guest executes, and runs the wrong paths that the model asks for.
//!
//! The guest runs ahead of the model until it mispredicts or the queues fill. At a mispredict the model catches up, and
//! then takes wrong-path blocks one at a time until the branch resolves.

mod operations;

use operations::{Operations, variant};
use resparc_runtime::code::Block;
use resparc_runtime::memory::{Access, Memory};
use resparc_runtime::{Address, Burst, Guest, Observer, Speculation, Trap, interpreter};
use resparc_translator::{Instrument, Probes};
use resparc_uarch::{Event, Flow, Machine, MemoCounters, Model, Predictor, Queues, Totals};

use crate::SettingError;

/// The observer that times a guest.
pub(crate) struct Timer {
    model: Model,
    recorder: Recorder,
    predictor: Predictor,
    speculation: Speculation,
}

impl Timer {
    pub fn new(machine: &Machine, memo_limit: Option<u64>) -> Result<Self, SettingError> {
        Ok(Self {
            model: Model::new(machine, memo_limit)?,
            recorder: Recorder { queues: Queues::new(), queued: 0 },
            predictor: Predictor::new(machine),
            speculation: Speculation::default(),
        })
    }

    /// Lets the pipeline drain, and returns the counts.
    pub fn finish(&mut self, guest: &Guest) -> (Totals, MemoCounters) {
        self.recorder.queues.push_end();
        self.catch_up(guest);
        (self.model.totals(), self.model.memo_counters())
    }

    /// Returns how many mispredicts are then unresolved.
    fn catch_up(&mut self, guest: &Guest) -> usize {
        self.model.consume(&mut self.recorder.queues, &Operations(&guest.code))
    }

    /// Follows the model down the wrong path after `block`, and any within that, until it is back on the correct one.
    #[inline(never)]
    fn speculate(&mut self, guest: &mut Guest, mut block: Block) {
        loop {
            let depth = self.catch_up(guest);
            if depth > self.speculation.depth() {
                self.speculation.diverge(guest, block);
            } else {
                self.speculation.roll_back(guest, depth);
            }
            if depth == 0 {
                return;
            }
            let mut wrong_path = WrongPath { timer: self, fork: None };
            let outcome = interpreter::run_block(guest, &mut wrong_path, u64::MAX);
            match wrong_path.fork {
                Some(fork) => block = fork,
                None if outcome.is_err() => self.recorder.queues.push_end(),
                None => {}
            }
        }
    }
}

impl Observer for Timer {
    #[inline(always)]
    fn access(&mut self, access: Access, address: Address, size: u64) {
        self.recorder.queues.push_access(resparc_uarch::Access::new(address.0, size, access == Access::Write));
    }

    fn burst(&mut self, start: Address, pc: Address, burst: Burst) {
        self.recorder.burst(start, pc, burst);
    }

    #[inline]
    fn block(&mut self, guest: &mut Guest, block: Block) {
        let mispredicted = self.recorder.block(block, &self.predictor);
        if let Some((branch, taken)) = block.branch() {
            self.predictor.train(branch.0, taken);
        }
        if mispredicted {
            self.speculate(guest, block);
        } else {
            self.make_room(guest);
        }
    }

    fn code_will_change(&mut self, guest: &mut Guest) {
        self.catch_up(guest);
        self.model.forget_code();
    }
}

impl Instrument for Timer {
    #[inline]
    fn probes(&mut self) -> Option<Probes<'_>> {
        Some(Probes { queues: &mut self.recorder.queues, predictor: &mut self.predictor })
    }

    #[inline]
    fn make_room(&mut self, guest: &mut Guest) {
        if self.recorder.queues.room() < Queues::RUN_AHEAD {
            self.catch_up(guest);
        }
    }
}

/// The observer of one block on a wrong path. It logs what the block overwrites, and does not train the predictor.
struct WrongPath<'a> {
    timer: &'a mut Timer,
    /// The block, if it was itself mispredicted.
    fork: Option<Block>,
}

impl Observer for WrongPath<'_> {
    #[inline(always)]
    fn access(&mut self, access: Access, address: Address, size: u64) {
        self.timer.access(access, address, size);
    }

    fn burst(&mut self, start: Address, pc: Address, burst: Burst) {
        self.timer.burst(start, pc, burst);
    }

    #[inline(always)]
    fn block(&mut self, _: &mut Guest, block: Block) {
        self.fork = self.timer.recorder.block(block, &self.timer.predictor).then_some(block);
    }

    fn code_will_change(&mut self, guest: &mut Guest) {
        self.timer.code_will_change(guest);
    }

    #[inline(always)]
    fn will_store(&mut self, memory: &Memory, address: Address, size: u64) -> Result<(), Trap> {
        self.timer.speculation.will_store(memory, address, size)
    }

    #[inline(always)]
    fn will_expose(&mut self, first: usize, values: &[u64]) {
        self.timer.speculation.will_expose(first, values);
    }
}

/// Turns blocks into events. A burst is an event of its own, and cuts its block in two.
struct Recorder {
    queues: Box<Queues>,
    /// How many instructions of the current block are queued already.
    queued: u8,
}

impl Recorder {
    fn burst(&mut self, start: Address, pc: Address, burst: Burst) {
        let before = ((pc - start) / 4) as u8;
        if before > self.queued {
            self.queues.push_event(Event::new(
                (start + 4 * u64::from(self.queued)).0,
                before - self.queued,
                0,
                Flow::Sequential,
            ));
        }
        self.queues.push_event(Event::new(pc.0, 1, variant(burst), Flow::Sequential));
        self.queued = before;
    }

    /// Queues the rest of a block, and tells whether it was mispredicted.
    #[inline(always)]
    fn block(&mut self, block: Block, predictor: &Predictor) -> bool {
        let queued = std::mem::take(&mut self.queued);
        if block.length <= queued {
            return false;
        }
        let rest = Block { start: block.start + 4 * u64::from(queued), length: block.length - queued, ..block };
        let mispredicted = block.branch().is_some_and(|(branch, taken)| predictor.predict(branch.0) != taken);
        self.queues.push_event(resparc_translator::event(rest, mispredicted));
        mispredicted
    }
}
