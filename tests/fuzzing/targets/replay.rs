//! The input chooses a machine and a program, and replay must count what the detailed model does.

#[path = "../../support/first_call.rs"]
mod first_call;

use resparc::{Engine, Launch, Machine, Options, Program, Simulation, Tiering, Timing, machine};
use resparc_generator::{Isa, Recipe};
use resparc_uarch::machine::{Setting, Values};

/// The bytes that change settings, two for each change.
const CHANGES: usize = 32;
const MAX_INSTRUCTIONS: u64 = 10_000;

pub fn seeds() -> Vec<Vec<u8>> {
    (0..6).map(|seed| super::choices(seed, 200)).collect()
}

pub fn check(input: &[u8]) -> bool {
    let Some(([isa, base, way, changes @ ..], choices)) = input.split_first_chunk::<{ 3 + CHANGES }>() else {
        return false;
    };
    let elf = Recipe { rounds: 40, ..Recipe::new(pick(&Isa::ALL, *isa)) }.from_bytes(choices).elf();
    let program = || Program::from_bytes("/guest", elf.clone()).unwrap();
    let (mut options, mut timing) = (Options::default(), Timing::default());
    options.max_instructions = Some(first_call::instructions_before(program()).min(MAX_INSTRUCTIONS));
    timing.machine = machine(*base, changes);

    let mut time = |engine, memo_limit| {
        (options.engine, timing.memo_limit) = (engine, memo_limit);
        let simulation = Simulation::new(program(), Launch::repeatable());
        let json = simulation.time(&options, &timing, &mut ()).unwrap().statistics.to_json();
        serde_json::from_str::<serde_json::Value>(&json).unwrap()["target"].take()
    };
    let compiled = Engine::Translator(Tiering::synchronous(3));
    let engine = pick(&[Engine::Interpreter, Engine::Interpreter, Engine::Interpreter, compiled], *way);
    let limit = pick(&[1 << 30, 1 << 30, 64 << 10, 4 << 10], way / 4);
    assert_eq!(time(engine, Some(limit)), time(Engine::Interpreter, None));
    true
}

/// A preset, with each of the `changes` that leaves it a possible machine.
fn machine(base: u8, changes: &[u8]) -> Machine {
    let mut machine = machine::load(pick(&["fastsim", "fastsim", "ultra", "wide", "modern"], base), &[]).unwrap();
    let settings: Vec<_> = Setting::all().collect();
    for &[setting, value] in changes.as_chunks().0 {
        let (Setting { key, values, .. }, mut changed) = (pick(&settings, setting), machine.clone());
        let outcome = match *values {
            Values::Count(least, _) => changed.set(key, u64::from(least) + u64::from(value >> (value % 8))),
            Values::PowerOfTwo(..) | Values::Bytes(..) => changed.set(key, 1 << (value % 17)),
            Values::Hertz => changed.set(key, 1000 << (value % 24)),
            Values::Choice(_) | Values::Flag => changed.choose(key, pick(values.names(), value)),
        };
        if outcome.and_then(|()| changed.validate()).is_ok() {
            machine = changed;
        }
    }
    machine
}

fn pick<T: Copy>(all: &[T], choice: u8) -> T {
    all[usize::from(choice) % all.len()]
}
