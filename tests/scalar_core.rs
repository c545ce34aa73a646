//! A second core, written against the timing model's public interface alone. It gets replay and compiled chains for free.

use resparc::Tiering;
use resparc_translator::ChainCompiler;
use resparc_uarch::{
    Access, Advance, Answer, Cause, Class, Core, CostKind, Counters, Event, FetchPath, Flow, Hierarchy, Lcg,
    LowerCache, Machine, Memory, Model, Name, Operation, OperationTable, Port, Program, Question, Queues, Source,
    StepLog, Totals, Transition,
};

/// A scalar in-order core whose caches block. An instruction takes one cycle, and one more if it uses the result of a load just
/// before it. A taken branch adds a cycle. A mispredicted one adds two, in which one instruction of the wrong path is fetched.
#[derive(Debug, Default)]
struct Scalar {
    table: OperationTable,
    log: StepLog,
    /// The number of the latest operation, if that was a load.
    latest_load: Option<u32>,
    is_on_wrong_path: bool,
}

/// The step in progress.
#[derive(Default)]
struct Step {
    cycle: u32,
    slot: i16,
    counters: Counters,
}

impl Scalar {
    /// Lets cycles pass for the instruction at `address`.
    fn spend(&mut self, step: &mut Step, cycles: u32, cause: Cause, address: u64) {
        step.cycle += cycles;
        step.counters.cycles_by_cause[cause as usize] += u64::from(cycles);
        self.log.add_cost(address, CostKind::Cycle, cycles.into());
    }

    fn execute(&mut self, step: &mut Step, index: u32, port: &mut impl Port) {
        let operation = self.table[index];
        let address = self.table.address(index);
        let class = operation.class();
        let fetched = Transition::Fetched { address, class, is_instruction: true, is_on_wrong_path: false };
        port.trace(step.cycle, 0, fetched, &step.counters);

        let delay = wait(port, step.cycle, |cycle| Question::Fetch { cycle, offset: operation.offset() });
        self.spend(step, delay, Cause::InstructionCache, address);
        if let Some(load) = self.latest_load
            && self.table[load].destinations().any(|result| operation.sources().any(|source| source == result))
        {
            self.spend(step, 1, Cause::Execution, address);
        }
        let slot = step.slot;
        let delay = match class {
            Class::Load => wait(port, step.cycle, |cycle| Question::Load { cycle, slot, older: 0 }),
            Class::Store => wait(port, step.cycle, |cycle| Question::Store { cycle, slot }),
            _ => 0,
        };
        self.spend(step, delay, Cause::DataCache, address);
        self.latest_load = (class == Class::Load).then_some(index);
        step.slot += i16::from(class.is_memory());

        step.counters.instructions += 1;
        step.counters.branches += u64::from(class == Class::Branch);
        port.trace(step.cycle, 0, Transition::Retired, &step.counters);
        self.spend(step, 1, Cause::Retiring, address);
    }
}

/// Asks a question from cycle `start` on until it is not turned away, and returns how many cycles more than a hit it took.
fn wait(port: &mut impl Port, start: u32, question: impl Fn(u32) -> Question) -> u32 {
    let mut waited = 0;
    loop {
        match port.ask(question(start + waited)) {
            Answer::Hit => return waited,
            Answer::Delay(wait) => return waited + wait.cycles,
            Answer::Retry(wait) => waited += wait.cycles,
            _ => unreachable!("no store is in flight"),
        }
    }
}

// SAFETY: a step asks only about the accesses of its own event, and counts them all, or none if it squashes the event.
unsafe impl Core for Scalar {
    fn step(&mut self, event: Event, program: &dyn Program, port: &mut impl Port) -> (Advance, Counters) {
        let mut step = Step::default();
        let recovers = self.is_on_wrong_path;
        if recovers {
            step.counters.mispredicts = 1;
            step.counters.wrong_path_instructions = u64::from(event != Event::END);
            self.spend(&mut step, 2, Cause::Mispredict, event.address());
        } else {
            for index in self.table.operations(event, program) {
                self.execute(&mut step, index, port);
            }
            if event.flow() != Flow::Sequential && !event.is_mispredicted() {
                self.spend(&mut step, 1, Cause::Fetch, event.address());
            }
        }
        self.is_on_wrong_path = !recovers && event.is_mispredicted();
        let path = FetchPath::new(self.is_on_wrong_path.into(), recovers);
        (Advance { cycles: step.cycle, accesses: step.slot, path }, step.counters)
    }

    fn save(&self, bytes: &mut Vec<u8>) {
        bytes.push(self.is_on_wrong_path.into());
        if let Some(load) = self.latest_load {
            bytes.extend(load.to_le_bytes());
        }
    }

    fn restore(&mut self, bytes: &[u8]) {
        self.is_on_wrong_path = bytes[0] != 0;
        self.latest_load = bytes[1..].try_into().ok().map(u32::from_le_bytes);
    }

    fn table(&mut self) -> &mut OperationTable {
        &mut self.table
    }

    fn renew_table(&mut self) {
        let old = std::mem::take(&mut self.table);
        self.latest_load = self.latest_load.map(|load| self.table.inherit(&old, load));
    }

    fn in_flight(&self) -> usize {
        0
    }

    fn log(&mut self) -> &mut StepLog {
        &mut self.log
    }
}

/// A loop of two blocks in one line: an addition and a load, and then a use of that load, a store and a branch.
struct Loop;

const HEAD: Event = Event::new(0x1000, 2, 0, Flow::Sequential);
const TAIL: Event = Event::new(0x1008, 3, 0, Flow::Direct);
const ITERATIONS: u64 = 4096;
const DATA: u64 = 0x10_0000;

impl Program for Loop {
    fn describe(&self, event: Event, operations: &mut Vec<Operation>) {
        let loaded = [Name::Integer(1)];
        if event.address() == HEAD.address() {
            operations.push(Operation::new(Class::Integer, 0));
            operations.push(Operation::new(Class::Load, 4).writes(loaded));
        } else {
            operations.push(Operation::new(Class::Integer, 0).reads(loaded));
            operations.push(Operation::new(Class::Store, 4));
            operations.push(Operation::new(Class::Branch, 8));
        }
    }
}

/// Runs the loop. `address` gives that of the load and then that of the store, for each iteration. Every sixteenth branch is
/// mispredicted, and half way through the model must forget the code while a load is its latest operation.
fn run(model: &mut Model, mut address: impl FnMut(u64) -> u64) -> Totals {
    let mut queues = Queues::new();
    for iteration in 0..ITERATIONS {
        queues.push_access(Access::new(address(iteration), 8, false));
        queues.push_event(HEAD);
        if iteration == ITERATIONS / 2 {
            model.consume(&mut queues, &Loop);
            model.forget_code(0..u64::MAX);
        }
        queues.push_access(Access::new(address(iteration), 8, true));
        if iteration % 16 < 15 {
            queues.push_event(TAIL);
            continue;
        }
        queues.push_event(TAIL.mispredicted());
        assert_eq!(model.consume(&mut queues, &Loop), 1);
        for _ in 0..2 {
            queues.push_access(Access::new(0, 8, false));
            queues.push_event(HEAD);
        }
        assert_eq!(model.consume(&mut queues, &Loop), 0);
    }
    queues.push_end();
    model.consume(&mut queues, &Loop);
    model.totals()
}

/// Walks through an array of doublewords, and stores to each what it has loaded.
fn walk(model: &mut Model) -> Totals {
    run(model, |iteration| DATA + 8 * iteration)
}

/// The scalar core in detail, with replay, and with compiled chains.
fn models(caches: impl Fn() -> Hierarchy) -> [Model; 3] {
    let mut models =
        [None, Some(1 << 20), Some(1 << 20)].map(|limit| Model::with_core(Scalar::default(), caches(), limit));
    models[2].compile_with(Box::new(ChainCompiler::new(Tiering::synchronous(2)).unwrap()), 2);
    models
}

/// The totals of `workload`, which must be the same from all three models, each of which must have worked in its own way.
fn agreed(caches: impl Fn() -> Hierarchy, workload: impl Fn(&mut Model) -> Totals) -> Totals {
    let [mut detailed, mut replaying, mut compiling] = models(caches);
    let totals = workload(&mut detailed);
    assert_eq!(workload(&mut replaying), totals);
    assert_eq!(workload(&mut compiling), totals);
    assert_eq!(detailed.memo_counters().replayed_instructions, 0);
    assert!(replaying.memo_counters().replayed_instructions > totals.pipeline.instructions * 9 / 10);
    assert!(compiling.memo_counters().chains > 0);
    totals
}

fn two_levels() -> Hierarchy {
    Hierarchy::new(&Machine::default())
}

const MISPREDICTS: u64 = ITERATIONS / 16;
/// Five instructions, the use of the load and the branch. A mispredict takes one cycle more than a taken branch.
const CYCLES_WITHOUT_MISSES: u64 = 7 * ITERATIONS + MISPREDICTS;
/// The lines of 64 bytes in the array. Each is two lines of the data cache.
const LINES: u64 = ITERATIONS / 8;

#[test]
fn the_cycles_are_those_derived_by_hand() {
    // A miss in both levels takes 6 cycles in the second, 60 in memory and 8 on the bus. The code has one such miss. Each line
    // of the array has one too, and then a hit in the second level for its other half.
    let totals = agreed(two_levels, walk);
    let expected = Counters {
        instructions: 5 * ITERATIONS,
        wrong_path_instructions: MISPREDICTS,
        branches: ITERATIONS,
        mispredicts: MISPREDICTS,
        cycles_by_cause: Cause::ALL.map(|cause| match cause {
            Cause::Retiring => 5 * ITERATIONS,
            Cause::Execution => ITERATIONS,
            Cause::DataCache => LINES * (74 + 6),
            Cause::Trap | Cause::Sleep => 0,
            Cause::Mispredict => 2 * MISPREDICTS,
            Cause::InstructionCache => 74,
            Cause::Fetch => ITERATIONS - MISPREDICTS,
        }),
        ..Counters::default()
    };
    assert_eq!(totals.pipeline, expected);
    assert_eq!(totals.pipeline.cycles(), CYCLES_WITHOUT_MISSES + 74 + LINES * (74 + 6));
    assert_eq!([totals.l1i.accesses, totals.l1d.accesses], [5 * ITERATIONS, 2 * ITERATIONS]);
    assert_eq!([totals.l1i.misses, totals.l1d.misses, totals.l2.misses], [1, 2 * LINES, 1 + LINES]);
}

/// The machine's first level, right in front of its memory.
fn one_level(machine: &Machine) -> Hierarchy {
    Hierarchy::with_levels(machine, Box::new(Memory::new(&machine.memory)))
}

/// The machine with a third level, whose lookup takes 20 cycles and whose lines have 128 bytes.
fn three_levels(machine: &Machine) -> Hierarchy {
    let mut settings = machine.l2.clone();
    settings.latency = 20;
    settings.line = 128;
    let l3 = LowerCache::new(&settings, Source::L3, Box::new(Memory::new(&machine.memory)));
    Hierarchy::with_levels(machine, Box::new(LowerCache::new(&machine.l2, Source::L2, Box::new(l3))))
}

#[test]
fn without_a_second_level_each_miss_goes_to_memory() {
    // The bus takes 8 cycles for the line of code, and 4 for each line of the data cache. It is idle at each store.
    let totals = agreed(|| one_level(&Machine::default()), walk);
    assert_eq!(totals.pipeline.cycles(), CYCLES_WITHOUT_MISSES + (60 + 8) + 2 * LINES * (60 + 4));
    assert_eq!(totals.l2.accesses, 0);
}

#[test]
fn a_third_level_serves_every_other_miss_of_the_second() {
    // The quarters of a line of 128 bytes come from memory, the second level, the third, and the second again.
    let from_memory = 6 + 20 + 60 + 16;
    let totals = agreed(|| three_levels(&Machine::default()), walk);
    assert_eq!(totals.pipeline.cycles(), CYCLES_WITHOUT_MISSES + from_memory + LINES / 2 * (from_memory + 6 + 26 + 6));
}

/// A machine on which accesses to 2 KiB often miss, evict dirty lines, and are turned away.
fn cramped() -> Machine {
    let mut machine = Machine::default();
    machine.l1d.size = 256;
    machine.l2.size = 1024;
    machine.l2.mshrs = 1;
    machine.memory.latency = 10;
    machine
}

fn scatter(model: &mut Model) -> Totals {
    let mut lcg = Lcg(1);
    run(model, |_| DATA + 8 * lcg.below(256) as u64)
}

#[test]
fn replay_and_chains_equal_the_detailed_core_at_random_addresses() {
    let totals = agreed(|| Hierarchy::new(&cramped()), scatter);
    assert!(totals.l2.writebacks > 0);
    agreed(|| one_level(&cramped()), scatter);
    agreed(|| three_levels(&cramped()), scatter);
}

#[test]
fn a_restarted_model_counts_as_a_new_one() {
    for mut model in models(two_levels) {
        let first = walk(&mut model);
        model.restart();
        assert_eq!(walk(&mut model), first);
    }
}

#[test]
fn attributed_cycles_are_memoized_with_their_steps() {
    for mut model in models(two_levels) {
        model.start_attributing_costs();
        walk(&mut model);
        let (_, load) = model.take_pc_costs().by_address().find(|&(address, _)| address == 0x1004).unwrap();
        assert_eq!(load[CostKind::Cycle as usize], ITERATIONS + LINES * (74 + 6));
    }
}

#[test]
fn a_trace_has_the_counts_at_each_retirement() {
    let [_, mut model, _] = models(two_levels);
    model.start_tracing();
    walk(&mut model);
    let retirements = model.take_stage_events().filter_map(|event| event.totals);
    let cycles: Vec<_> = retirements.map(|totals| totals.pipeline.cycles()).take(6).collect();
    // The first fetch misses, and so does the load. The use waits for a cycle, and so does the target of the branch.
    assert_eq!(cycles, [75, 150, 152, 153, 154, 156]);
}
