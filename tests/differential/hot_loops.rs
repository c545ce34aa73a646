//! Random loops on both engines, hot enough for each tier and for the general form, with faults and signals inside them.

use std::thread;

use resparc_generator::{HotLoop, Isa};
use resparc_runtime::interpreter::Interpreter;
use resparc_runtime::{Address, Engine, Guest, RunLimit, Trap};
use resparc_translator::{ExitCause, Tiering, Translator, TranslatorCounters};

use crate::lockstep::{different_register, guest};
use crate::{scatter, seeds};

/// The instructions that a loop runs for, and the traps after which it is given up sooner.
const INSTRUCTIONS: u64 = 12_000;
const TRAPS: usize = 400;

/// Runs the loop for `seed` on both engines, and compares them at every trap and at limits in between.
fn run(seed: u64) -> Result<TranslatorCounters, String> {
    let choice = |purpose: u64, choices: usize| scatter(seed << 16 | purpose) as usize % choices;
    let program = HotLoop::new([Isa::V8Plus, Isa::V9][seed as usize % 2], seed);
    let mut guests = [(); 2].map(|()| {
        guest(program.isa, [&program.text, &program.data], program.is_text_writable, [8, 3, 5, 32][choice(0, 4)])
    });
    guests.iter_mut().for_each(|guest| guest.cpu.jump(Address(program.entry.into())));
    // With the highest threshold, most of a loop stays in templates.
    let (threshold, template_threshold) = [
        (0, None),
        (1, None),
        (2, None),
        (3, None),
        (0, Some(0)),
        (1, Some(0)),
        (2, Some(2)),
        (3, Some(0)),
        (100, Some(1)),
    ][choice(1, 9)];
    let mut tiering = Tiering::synchronous(threshold);
    tiering.template_threshold = template_threshold;
    tiering.capacity = 1 << 20;
    let mut translator = Translator::new((), tiering).unwrap();
    let mut interrupted = None;
    for round in 2..TRAPS as u64 {
        let [plain, fast] = &mut guests;
        if plain.instructions >= INSTRUCTIONS {
            break;
        }
        let limit = RunLimit { stop: plain.instructions + 200 + choice(round, 1500) as u64, ..RunLimit::NEVER };
        let expected = Interpreter { observer: () }.run(plain, limit);
        let outcome = translator.run(fast, limit);
        if let Some(difference) = difference(&program, (plain, expected), (fast, outcome)) {
            return Err(format!("at {} after {} instructions, {difference}", plain.cpu.pc, plain.instructions));
        }
        let here = (plain.cpu.pc, plain.cpu.npc);
        let next = match (expected, interrupted) {
            (Ok(()), None) if choice(round, 3) == 0 => {
                interrupted = Some(here);
                (Address(program.handler.into()), Address(program.handler.into()) + 4)
            }
            (Ok(()), _) => here,
            (Err(Trap::Software(HotLoop::SIGNAL_RETURN)), Some(place)) => {
                interrupted = None;
                place
            }
            // A program that has lost its way starts again.
            (Err(_), _) if plain.memory.fetch(here.0).is_err() => {
                (Address(program.entry.into()), Address(program.entry.into()) + 4)
            }
            (Err(_), _) => (here.1, here.1 + 4),
        };
        guests.iter_mut().for_each(|guest| (guest.cpu.pc, guest.cpu.npc) = next);
    }
    Ok(translator.counters())
}

type Outcome<'a> = (&'a Guest, Result<(), Trap>);

fn difference(program: &HotLoop, (plain, expected): Outcome<'_>, (fast, outcome): Outcome<'_>) -> Option<String> {
    if expected != outcome {
        return Some(format!("the interpreter gives {expected:?} and the translator {outcome:?}"));
    }
    if let Some((name, a, b)) = different_register(plain, fast) {
        return Some(format!("{name} is {a:#x} on the interpreter and {b:#x} on the translator"));
    }
    let start = Address(program.data.address.into());
    let [a, b] = [plain, fast].map(|guest| guest.memory.bytes(start, program.data.bytes.len() as u64).unwrap());
    (a != b)
        .then(|| format!("memory differs at {}", start + a.iter().zip(b).take_while(|(a, b)| a == b).count() as u64))
}

#[test]
fn hot_loops_agree_with_the_interpreter() {
    let seeds = seeds(1000);
    let threads = thread::available_parallelism().unwrap().get();
    let run_share = |first: usize| -> Vec<TranslatorCounters> {
        let share = seeds.clone().skip(first).step_by(threads);
        share.map(|seed| run(seed).unwrap_or_else(|difference| panic!("seed {seed}: {difference}"))).collect()
    };
    let cases: Vec<_> = thread::scope(|scope| {
        let shares: Vec<_> = (0..threads).map(|first| scope.spawn(move || run_share(first))).collect();
        shares.into_iter().flat_map(|share| share.join().unwrap()).collect()
    });
    type Count = fn(&TranslatorCounters) -> u64;
    let reaches: [(&str, Count); 4] = [
        ("templates", |counters| counters.templates),
        ("the optimized tier", |counters| counters.optimizations),
        ("the general form", |counters| counters.recompilations),
        ("a fault of the host", |counters| counters.side_exits[ExitCause::Fault as usize]),
    ];
    for (what, count) in reaches {
        let reached = cases.iter().filter(|counters| count(counters) > 0).count();
        println!("{reached} of {} loops reached {what}", cases.len());
        assert!(reached >= cases.len() / 4, "too few loops reached {what}");
    }
}
