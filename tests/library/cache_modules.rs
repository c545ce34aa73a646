//! Replacement policies and prefetchers of one's own.

#[expect(dead_code, reason = "its `main` is not called")]
#[path = "../../examples/least_frequently_used.rs"]
mod least_frequently_used;
#[expect(dead_code, reason = "its `main` is not called")]
#[path = "../../examples/next_lines.rs"]
mod next_lines;

use least_frequently_used::LeastFrequentlyUsed;
use next_lines::NextLines;
use resparc::{Engine, Launch, Options, Program, Replacement, Simulation, Statistics, Tiering, Timing};
use serde_json::Value;

use crate::support::{Isa, Source};

/// Runs 1000 iterations of a loop. `%o1` points into its data.
fn repeating(body: &str) -> Simulation {
    let text = format!(
        ".global _start; _start: set data, %o1; mov 1000, %g1
        1: {body}; deccc %g1; bne 1b; nop
        mov 1, %g1; clr %o0; ta 0x6d
        .section .bss; .align 8192; data: .skip 1 << 20"
    );
    Simulation::new(Program::open(Source::new("loop.S", &text).build(Isa::V9)).unwrap(), Launch::repeatable())
}

fn json(statistics: &Statistics) -> Value {
    serde_json::from_str(&statistics.to_json()).unwrap()
}

/// The statistics of a simulation, which must be the same in detail and in compiled replay.
fn time(simulation: impl Fn() -> Simulation) -> Value {
    let [detailed, compiled] =
        [(Engine::Interpreter, None), (Engine::Translator(Tiering::synchronous(2)), Some(1 << 30))].map(|way| {
            let (mut options, mut timing) = (Options::default(), Timing::default());
            (options.engine, timing.memo_limit) = way;
            json(&simulation().time(&options, &timing, &mut ()).unwrap().statistics)
        });
    assert_eq!(detailed["target"], compiled["target"]);
    compiled
}

#[test]
fn the_policy_of_the_example_keeps_a_line_with_many_hits() {
    // Three lines share a set of two ways. The first is used four times in a row, and each of the others once.
    let body =
        [0, 0, 0, 0, 1, 2].map(|line| format!("set {line} * 8192, %o2; ldx [%o1 + %o2], %o3; ta 0x21")).join(";");
    assert_eq!(time(|| repeating(&body))["target"]["l1d"]["misses"], 3 * 1000);
    let own = time(|| {
        let mut simulation = repeating(&body);
        simulation.replacement.l1d = Some(Box::new(LeastFrequentlyUsed::default()));
        simulation
    });
    assert_eq!(own["target"]["l1d"]["misses"], 1 + 2 * 1000);
    assert_eq!([&own["machine"]["l1d"]["policy"], &own["machine"]["l2"]["policy"]], ["custom", "lru"]);
}

#[test]
fn a_policy_that_is_lru_by_other_means_counts_as_the_machines_own() {
    #[derive(Default)]
    struct Stamps(Vec<Vec<u64>>, u64);
    impl Replacement for Stamps {
        fn start(&mut self, sets: usize, ways: usize) {
            self.0 = vec![vec![0; ways]; sets];
        }
        fn hit(&mut self, set: usize, way: usize) {
            self.1 += 1;
            self.0[set][way] = self.1;
        }
        fn fill(&mut self, set: usize, way: usize, _: u64) {
            self.hit(set, way);
        }
        fn victim(&mut self, set: usize) -> usize {
            (0..self.0[set].len()).min_by_key(|&way| self.0[set][way]).unwrap()
        }
    }
    let (mut options, mut timing) = (Options::default(), Timing::default());
    options.max_instructions = Some(1_000_000);
    timing.machine = resparc::machine::load(
        "wide",
        &["l1i.size=2KiB", "l1d.size=6KiB", "l2.size=16KiB", "l3.size=32KiB"].map(Into::into),
    )
    .unwrap();
    let [own, usual] = [true, false].map(|is_own| {
        let mut simulation = Simulation::new(resparc::demo(), Launch::repeatable());
        let caches = &mut simulation.replacement;
        for policy in [&mut caches.l1i, &mut caches.l1d, &mut caches.l2, &mut caches.l3] {
            *policy = is_own.then(|| Box::new(Stamps::default()) as _);
        }
        json(&simulation.time(&options, &timing, &mut ()).unwrap().statistics)["target"].take()
    });
    assert_eq!(own, usual);
    assert!(own["l3"]["writebacks"].as_u64() > Some(0));
}

#[test]
fn the_prefetcher_of_the_example_leaves_a_stream_one_miss() {
    // The trap keeps each load apart from the next, and ends the last wrong path before it.
    let body = "ta 0x21; ldx [%o1], %o3; add %o1, 32, %o1";
    assert_eq!(time(|| repeating(body))["target"]["l1d"]["misses"], 1000);
    let own = time(|| {
        let mut simulation = repeating(body);
        simulation.prefetcher.l1d = Some(Box::new(NextLines::new(2)));
        simulation
    });
    assert_eq!([&own["target"]["l1d"]["misses"], &own["target"]["l1d"]["prefetches"]], [1, 1000 + 1]);
    assert_eq!(own["machine"]["l1d_prefetcher"]["streams"], "custom");
}

#[test]
fn a_module_for_a_cache_that_the_machine_lacks_is_refused() {
    let mut simulation = repeating("nop");
    simulation.prefetcher.l3 = Some(Box::new(NextLines::new(1)));
    let error = simulation.time(&Options::default(), &Timing::default(), &mut ()).unwrap_err();
    assert!(error.to_string().contains("l3.size is 0"), "{error}");
}
