//! `--interval`, and the CPI stack and the stalls of a run and of each interval.

use std::num::NonZeroU64;

use resparc::{Launch, Options, Simulation, Statistics, Timing};
use serde_json::Value;

use crate::stalls::total;
use crate::support::{Isa, Source, assert_refused, count, measure, resparc, run};
use crate::{assemble, time};

/// Takes the intervals out of `statistics`.
fn intervals(statistics: &mut Value) -> Vec<Value> {
    let intervals = statistics["target"].as_object_mut().unwrap().shift_remove("intervals").unwrap();
    serde_json::from_value(intervals).unwrap()
}

fn column(intervals: &[Value], pointer: &str) -> Vec<u64> {
    intervals.iter().map(|interval| count(interval, pointer)).collect()
}

/// Adds up objects of one shape.
fn sum(parts: &[&Value]) -> Value {
    match parts[0].as_object() {
        Some(first) => {
            let of = |key: &String| sum(&parts.iter().map(|part| &part[key]).collect::<Vec<_>>());
            first.keys().map(|key| (key.clone(), of(key))).collect()
        }
        None => parts.iter().map(|part| part.as_u64().unwrap()).sum::<u64>().into(),
    }
}

#[test]
fn intervals_have_exactly_their_length_sum_to_the_totals_and_change_none() {
    let program = Source::file("workload.cc").build(Isa::V9);
    let runs = [("fastsim", 100_000, 1_234_567), ("wide", 10_007, 300_000), ("ultra", 50, 30_000), ("modern", 1, 3000)];
    for (machine, length, whole) in runs {
        let span = ["--machine", machine, "--max-instructions", &whole.to_string()];
        let mut statistics = time(&[&span[..], &["--interval", &length.to_string()]].concat(), &program);
        let intervals = intervals(&mut statistics);
        let lengths: Vec<_> = (0..whole).step_by(length as usize).map(|start| length.min(whole - start)).collect();
        assert_eq!(column(&intervals, "/instructions"), lengths);
        assert_eq!(sum(&intervals.iter().collect::<Vec<_>>()), statistics["target"]);
        assert_eq!(statistics["target"], measure("time", &span, &program).1["target"]);
        for part in intervals.iter().chain([&statistics["target"]]) {
            assert_eq!(sum(&part["cpi_stack"].as_object().unwrap().values().collect::<Vec<_>>()), part["cycles"]);
            assert_eq!(total(&part["stalls"]), part["cycles"]);
        }
    }
}

#[test]
fn intervals_show_the_phases_of_a_program() {
    // Two loops of 1000 iterations and 5 instructions. One is a chain of two multiplications, and the other of two
    // additions, which leaves the two cycles of fetch and the bubble.
    let phase = |link| format!("mov 1000, %l0; ba 1f; nop; .align 64; 1: {link}; {link}; deccc %l0; bne 1b; nop;");
    let program = assemble(Isa::V9, &(phase("smul %o0, 1, %o0") + &phase("inc %o0")), "");
    let intervals = intervals(&mut time(&["--interval", "1000"], &program));
    let cycles = column(&intervals, "/cycles");
    assert_eq!((&cycles[1..5], &cycles[6..10]), (&[200 * 12; 4][..], &[200 * 3; 4][..]));
    assert_eq!(column(&intervals, "/branches/conditional")[1..5], [200; 4]);
    // The second multiplication retires with the three instructions after it, so two cycles of twelve retire something.
    assert_eq!(column(&intervals, "/cpi_stack/retiring")[1..5], [200 * 2; 4]);
    assert_eq!(column(&intervals, "/cpi_stack/execution")[1..5], [200 * 10; 4]);
}

#[test]
fn the_intervals_of_a_region_count_its_instructions_only() {
    let program = assemble(Isa::V9, "mov 500, %l0; 1: call f; deccc %l0; bne 1b; nop", ".global f; f: nop; retl; nop");
    let mut statistics = time(&["--function", "f", "--interval", "400"], &program);
    let intervals = intervals(&mut statistics);
    assert_eq!(column(&intervals, "/instructions"), [400, 400, 400, 300]);
    assert_eq!(column(&intervals, "/cycles").iter().sum::<u64>(), count(&statistics, "/target/cycles"));
}

#[test]
fn long_intervals_leave_the_run_to_replay() {
    let program = assemble(Isa::V9, "set 1000000, %l0; 1: deccc %l0; bne 1b; nop", "");
    let (_, statistics) = measure("time", &["--interval", "100k"], &program);
    assert!(count(&statistics, "/host/memo/detailed_instructions") < 3_000_000 / 100);
}

#[test]
fn a_run_with_no_instructions_has_no_intervals() {
    let options = ["--interval", "1e18", "--max-instructions", "0"];
    assert_eq!(intervals(&mut time(&options, &assemble(Isa::V9, "", ""))), [] as [Value; 0]);
}

#[test]
fn a_bad_interval_is_refused() {
    let cases: [(&[&str], &str); 3] = [
        (&["--stats", "/dev/null", "--interval", "0"], "at least 1"),
        (&["--stats", "/dev/null", "--interval", "often"], "whole number"),
        (&["--interval", "1M"], "--stats <FILE>"),
    ];
    for (options, cause) in cases {
        assert_refused(&run(resparc(["demo"]).args(options)), 125, cause);
    }
}

#[test]
fn the_last_interval_that_memory_allows_takes_the_rest() {
    let (mut options, mut timing) = (Options::default(), Timing::default());
    let most = Statistics::MAX_INTERVALS;
    (options.max_instructions, timing.interval) = (Some(most as u64 + 99), NonZeroU64::new(1));
    let outcome = Simulation::new(resparc::demo(), Launch::default()).time(&options, &timing, &mut ()).unwrap();
    let lengths = outcome.statistics.intervals().map(|interval| interval.count("target.instructions").unwrap());
    assert!(lengths.eq(std::iter::repeat_n(1, most - 1).chain([100])));
}

#[test]
fn the_causes_in_the_summary_sum_to_its_cycles() {
    let (finished, statistics) = measure("time", &[], &Source::file("workload.cc").build(Isa::V9));
    let number = |line: &str| line.split(' ').find_map(|word| word.replace(',', "").parse::<u64>().ok()).unwrap();
    let mut lines = finished.stderr.lines().skip_while(|line| !line.starts_with("cycles"));
    assert_eq!(number(lines.next().unwrap()), count(&statistics, "/target/cycles"));
    let groups = lines.take_while(|line| line.starts_with(' ')).filter(|line| !line.starts_with("    "));
    let causes: Vec<_> = groups.map(number).collect();
    assert_eq!(causes.iter().sum::<u64>(), count(&statistics, "/target/cycles"));
    assert!(statistics["target"]["stalls"].as_object().unwrap().values().map(total).eq(causes));
}
