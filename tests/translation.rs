//! What only shows once code has been hot for a while: rare events in translated loops, and a full code arena.

mod support;

use resparc::{Ending, Engine, Launch, Options, Program, Simulation, Tiering, Timing};
use support::{Isa, Source, measure};

#[test]
fn rare_events_in_hot_loops_are_exact() {
    let ways: [&[&str]; 3] = [&["--engine", "interp"], &["--translate-after", "50"], &[]];
    for isa in Isa::BOTH {
        let program = Source::file("hot_loops.c").build(isa);
        for command in ["run", "time"] {
            let [(_, interpreted), (_, translated), _] =
                ways.map(|way| measure(command, way, &program)).map(|(run, statistics)| {
                    assert_eq!(run.stdout, "ok\n", "{}", run.command);
                    (run, statistics)
                });
            assert_eq!(translated["target"], interpreted["target"]);
            let count = |pointer| translated.pointer(pointer).unwrap().as_u64().unwrap();
            assert!(count("/host/translator/instructions") > count("/target/instructions") * 9 / 10);
        }
    }
}

#[test]
fn flushing_translated_code_changes_nothing() {
    let path = Source::file("workload.cc").build(Isa::V9);
    let time = |engine| {
        let simulation =
            Simulation::new(Program::open(&path).unwrap(), Launch { repeatable: true, ..Launch::default() });
        let mut options = Options::default();
        (options.engine, options.max_instructions) = (engine, Some(1_500_000));
        let outcome = simulation.time(&options, &Timing::default(), &mut ()).unwrap();
        assert_eq!(outcome.ending, Ending::Limit);
        outcome.statistics
    };
    let cramped = time(Engine::Translator(Tiering { threshold: 2, in_background: false, capacity: 0 }));
    assert!(cramped.count("host.translator.flushes").unwrap() > 0);
    assert_eq!(cramped.count("target.cycles"), time(Engine::Interpreter).count("target.cycles"));
}
