//! Executing wrong paths, for as long as the model fetches from them: in compiled code if there is any, and else in the
//! interpreter, a block at a time.

use std::ops::Range;

use resparc_runtime::code::Block;
use resparc_runtime::memory::{Access, Memory};
use resparc_runtime::{Address, Guest, MicroOps, Observer, Trap, interpreter};
use resparc_translator::{FetchedPath, MispredictSite};

use super::{Feeder, Timer};

impl Timer {
    /// Follows the model down the wrong path after `block`, and any within that, until it is back on the correct one.
    #[inline]
    pub(super) fn speculate(&mut self, guest: &mut Guest, block: Block, wrong_target: Option<Address>) {
        let site = MispredictSite::after(guest, block, wrong_target);
        let start = self.feeder.events.queues.mark();
        let mut fetched = FetchedPath::default();
        let compiled = self.wrong_paths.as_ref().and_then(|paths| paths.find(site));
        loop {
            if let Some(compiled) = compiled {
                // SAFETY: the guest is at the site. The queues hold no more than a run ahead and the block that ended it.
                unsafe { compiled.run(guest, &self.feeder.predictors, &mut self.feeder.events.queues, &mut fetched) };
            }
            let depth = self.feeder.catch_up(&guest.code);
            if depth == 0 {
                return;
            }
            self.feeder.events.queues.rewind(start);
            if depth == fetched.depth() {
                return self.interpret(guest, block, wrong_target, fetched);
            }
            fetched.resolve(depth);
        }
    }

    /// Executes the wrong path after `block` from its start. The model has already fetched `fetched`.
    #[inline(never)]
    fn interpret(&mut self, guest: &mut Guest, block: Block, wrong_target: Option<Address>, fetched: FetchedPath) {
        let site = MispredictSite::after(guest, block, wrong_target);
        self.trail.clear();
        self.checkpoints.clear();
        self.diverge(guest, block, wrong_target);
        for index in 0..fetched.length {
            if let Some(block) = self.run_block(guest).filter(|_| fetched.is_open(index)) {
                self.diverge(guest, block, None);
            }
        }
        self.feeder.events.queues.skip_events(fetched.length);
        while !self.checkpoints.is_empty() {
            let mispredicted = self.run_block(guest);
            let depth = self.feeder.catch_up(&guest.code);
            if depth < self.checkpoints.len() {
                self.speculation.roll_back(guest, depth);
                if let Some(paths) = &mut self.wrong_paths {
                    paths.learn(guest, site, &self.trail);
                }
                self.trail.truncate(self.checkpoints[depth]);
                self.checkpoints.truncate(depth);
            } else if let Some(block) = mispredicted.filter(|_| depth > self.checkpoints.len()) {
                self.diverge(guest, block, None);
            }
        }
    }

    fn diverge(&mut self, guest: &mut Guest, block: Block, wrong_target: Option<Address>) {
        self.speculation.diverge(guest, block, wrong_target);
        self.checkpoints.push(self.trail.len());
    }

    /// Executes and queues a block, and returns it if it was mispredicted.
    #[inline(never)]
    fn run_block(&mut self, guest: &mut Guest) -> Option<Block> {
        self.trail.push((guest.cpu.pc, guest.cpu.npc));
        let mut wrong_path = WrongPath { timer: self, mispredicted: None };
        let outcome = interpreter::run_block(guest, &mut wrong_path, u64::MAX);
        let mispredicted = wrong_path.mispredicted;
        if mispredicted.is_none() && outcome.is_err() {
            self.feeder.events.queues.push_end();
        }
        mispredicted
    }
}

/// The observer of one block on a wrong path, which logs what the block overwrites and does not train the predictors.
struct WrongPath<'a> {
    timer: &'a mut Timer,
    /// The block, if it was itself mispredicted.
    mispredicted: Option<Block>,
}

impl Observer for WrongPath<'_> {
    #[inline(always)]
    fn access(&mut self, access: Access, address: Address, size: u64) {
        self.timer.access(access, address, size);
    }

    fn prefetch(&mut self, address: Address) {
        self.timer.prefetch(address);
    }

    fn micro_ops(&mut self, start: Address, pc: Address, sequence: MicroOps) {
        self.timer.micro_ops(start, pc, sequence);
    }

    #[inline(always)]
    fn block(&mut self, guest: &mut Guest, block: Block) {
        let Feeder { events, predictors, .. } = &mut self.timer.feeder;
        self.mispredicted = events.block(block, predictors.consult(guest, block)).then_some(block);
    }

    fn code_will_change(&mut self, guest: &mut Guest, starts: Range<Address>) {
        self.timer.code_will_change(guest, starts);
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
