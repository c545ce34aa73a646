//! What the core counts, attributes and traces.
//!
//! A cycle belongs to the latest instruction that has reached the exception stage. So an instruction has its own beats, the holds during
//! them, and the bubbles that follow it. If that instruction is not counted, neither is the cycle.

use super::loss::Loss;
use super::pipeline::Run;
use super::work::{Beat, Kind, Owner, Work};
use crate::{Cause, CostKind, Fate, Port, Stage, Stall, Transition};

impl<P: Port> Run<'_, P> {
    /// The instruction that the current cycle belongs to. Until one has got far enough, that is the first.
    pub fn owner(&self) -> Owner {
        let pipeline = &*self.pipeline;
        let oldest = || {
            pipeline
                .beats()
                .map(|beat| beat.owner)
                .chain(pipeline.decode.into_iter().chain(self.next).map(|work| work.owner))
                .next()
        };
        pipeline.latest.or_else(oldest).expect("no cycle passes before the first work")
    }

    /// What the current cycle is lost to if the pipeline moves on in it.
    pub fn loss(&self) -> Option<Loss> {
        match self.pipeline.exception {
            Err(loss) => Some(loss),
            Ok(beat) if beat.fate != Fate::Retires || beat.kind == Kind::Serial && !beat.is_last => Some(Loss::Trap),
            Ok(beat) => (!beat.is_last).then_some(Loss::Interlock),
        }
    }

    pub fn count_cycle(&mut self, owner: Owner, loss: Option<Loss>) {
        if !owner.is_counted {
            self.counters.uncounted_cycles += 1;
            return;
        }
        self.log.add_cost(owner.address, CostKind::Cycle, 1);
        let Some((cause, stall)) = loss.map(Loss::categories) else {
            self.counters.cycles_by_cause[Cause::Retiring as usize] += 1;
            return;
        };
        self.counters.cycles_by_cause[cause as usize] += 1;
        self.counters.parts_by_stall[stall as usize] += Stall::PARTS;
        if self.log.wants_costs() {
            self.log.add_cost(owner.address, stall.group().into(), Stall::PARTS);
        }
    }

    /// Counts the operation in the exception stage, if that has its last beat.
    pub fn retire(&mut self) {
        let Some(beat) = self.pipeline.exception.ok().filter(|beat| beat.is_last && beat.owner.is_counted) else {
            return;
        };
        let counters = &mut self.counters;
        counters.instructions += u64::from(beat.is_instruction);
        counters.branches += u64::from(beat.kind == Kind::Branch);
        counters.float_operations += u64::from(beat.kind == Kind::Float);
        // No target is predicted.
        for count in [&mut counters.jumps, &mut counters.mispredicted_jumps] {
            *count += u64::from(beat.kind == Kind::Jump);
        }
        for count in [&mut counters.returns, &mut counters.mispredicted_returns] {
            *count += u64::from(beat.kind == Kind::Return);
        }
        self.trace(1, 0, Transition::Retired);
    }

    pub fn count_mispredict(&mut self, branch: Beat) {
        if branch.owner.is_counted && branch.fate == Fate::Retires {
            self.counters.mispredicts += 1;
            self.log.add_cost(branch.owner.address, CostKind::Mispredict, 1);
        }
    }

    pub fn count_fetch(&mut self, is_on_wrong_path: bool) {
        if self.pipeline.is_counting {
            self.counters.blocking.fetches += 1;
            self.counters.wrong_path_instructions += u64::from(is_on_wrong_path);
        }
    }

    /// Counts a miss of the word at `address`, for the instruction that fetch is to take next.
    pub fn count_refill(&mut self, address: u64) {
        if self.pipeline.is_counting {
            self.counters.blocking.refills += 1;
            self.log.add_cost(address, CostKind::InstructionMiss, 1);
        }
    }

    pub fn count_access(&mut self, beat: Beat, is_store: bool, is_hit: bool) {
        if !beat.owner.is_counted {
            return;
        }
        self.counters.blocking.accesses[usize::from(is_store)] += 1;
        if !is_hit {
            self.counters.blocking.misses[usize::from(is_store)] += 1;
            self.log.add_cost(beat.owner.address, CostKind::DataMiss, 1);
        }
    }

    pub fn trace_fetch(&mut self, Work { operation, owner, .. }: &Work) {
        if owner.is_counted && self.port.is_tracing() {
            let transition = Transition::Fetched {
                address: owner.address,
                class: operation.class,
                is_instruction: operation.is_instruction,
                is_on_wrong_path: operation.fate != Fate::Retires,
            };
            self.trace(0, self.pipeline.in_flight(), transition);
        }
    }

    pub fn trace_entry(&mut self, position: usize, stage: Stage) {
        self.trace(1, position, Transition::Entered(stage));
    }

    /// Reports that all operations in flight are squashed.
    pub fn trace_squash(&mut self) {
        if self.port.is_tracing() {
            (0..self.pipeline.in_flight()).rev().for_each(|position| self.trace(1, position, Transition::Squashed));
        }
    }

    /// Reports a transition that takes effect so many cycles `later`.
    fn trace(&mut self, later: u32, position: usize, transition: Transition) {
        if self.port.is_tracing() {
            self.port.trace(self.counters.cycles() as u32 + later, position, transition, &self.counters);
        }
    }
}
