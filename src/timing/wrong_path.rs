//! Executing wrong paths, a block at a time, for as long as the model fetches from them.

use resparc_runtime::code::Block;
use resparc_runtime::memory::{Access, Memory};
use resparc_runtime::{Address, Burst, Guest, Observer, Trap, interpreter};

use super::Timer;

impl Timer {
    /// Follows the model down the wrong path after `block`, and any within that, until it is back on the correct one.
    #[inline(never)]
    pub(super) fn speculate(&mut self, guest: &mut Guest, mut block: Block) {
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

/// The observer of one block on a wrong path. It logs what the block overwrites, and does not train the predictors.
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
    fn block(&mut self, guest: &mut Guest, block: Block) {
        self.fork = self.timer.recorder.block(block, self.timer.predictors.consult(guest, block)).then_some(block);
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
