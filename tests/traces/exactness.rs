//! A trace loses nothing of the correct path, and no engine or memo setting changes it or its timing.

use std::path::Path;

use resparc_generator::Recipe;

use crate::support::{Isa, Scratch, Source, count, measure};
use crate::{PERFECT, Recorded, assemble, time, traced};

/// Checks that each engine records the same bytes, and that without wrong paths the trace is timed as the program is.
#[track_caller]
fn compare(program: &Path, stretch: &[&str], machines: &[&str]) {
    let trace = Recorded::new(&[stretch, &["--engine", "interp"]].concat(), program);
    for engine in [&["--translate-after", "0"][..], &[]] {
        assert!(Recorded::new(&[stretch, engine].concat(), program).bytes() == trace.bytes(), "{engine:?} {program:?}");
    }
    for &machine in machines {
        let options: Vec<_> = machine.split(' ').chain([PERFECT]).collect();
        let expected = time(&[stretch, &options].concat(), program);
        assert_eq!(trace.time_plainly(&options), expected, "{machine} {program:?}");
    }
}

const DEFAULT: &str = "--machine=fastsim";
/// The present-day machine, with no wrong paths from targets either.
const MODERN: &str = "--machine=modern --set=predictor.wrong_targets=false";
const WINDOWS: [&str; 3] = ["--set=core.windows=3", DEFAULT, "--set=core.windows=32"];

#[test]
fn with_a_perfect_predictor_every_preset_agrees_with_time() {
    for isa in Isa::BOTH {
        compare(&Source::file("workload.cc").build(isa), &[], &[DEFAULT, "--machine=ultra", "--machine=wide", MODERN]);
    }
}

#[test]
fn changing_code_signals_threads_and_libraries_agree_with_time() {
    let sources = ["changing_code.c", "threads.c", "faults.c", "hot_loops.c", "exceptions.cc"].map(Source::file);
    for source in sources.iter().chain([&Source::file("contexts.c").dynamic()]) {
        Isa::BOTH.into_iter().for_each(|isa| compare(&source.build(isa), &["--max-instructions", "1M"], &[DEFAULT]));
    }
}

#[test]
fn random_programs_agree_with_time() {
    let scratch = Scratch::new();
    for (seed, isa) in (0..18).zip(resparc_generator::Isa::ALL.into_iter().cycle()) {
        let program = scratch.write("random", Recipe { rounds: 10, ..Recipe::new(isa) }.from_seed(seed).elf());
        compare(&program, &[], &[DEFAULT, "--machine=wide", MODERN]);
    }
}

#[test]
fn any_number_of_windows_has_its_own_spills_and_fills() {
    compare(&traced(), &[], &WINDOWS);
    for isa in Isa::BOTH {
        compare(&Source::file("calls.cc").build(isa), &["--max-instructions", "1M"], &WINDOWS);
    }
}

#[test]
fn block_transfers_agree_with_time() {
    compare(&Source::file("block_transfers.S").build(Isa::V9), &[], &[DEFAULT, MODERN]);
}

#[test]
fn a_region_is_recorded_with_its_gaps() {
    compare(&traced(), &["--markers"], &WINDOWS);
    compare(&Source::file("calls.cc").build(Isa::V9), &["--function", "exceptions"], &[DEFAULT]);
}

#[test]
fn gaps_alone_can_fill_chunks() {
    // Each gap takes three bytes, so these gaps are more than a stream can hold.
    let program = assemble("set 1500000, %g1; 1: RESPARC_START(); RESPARC_STOP(); deccc %g1; bne 1b; nop", "");
    assert_eq!(count(&Recorded::new(&["--markers"], &program).time(&[]), "/instructions"), 0);
}

#[test]
fn a_new_program_follows_its_exec() {
    let text = "#include <unistd.h>\nint main(int n, char **v) { return n < 2 && execl(v[0], v[0], \"again\", NULL); }";
    compare(&Source::new("exec.c", text).build(Isa::V9), &[], &WINDOWS);
}

#[test]
fn a_recording_and_its_timing_can_start_and_stop_at_any_instruction() {
    let program = traced();
    let whole = Recorded::new(&[], &program);
    // These skips cut the first round everywhere: before a delay slot, a spill and a block store too.
    for skip in (0..140).step_by(3) {
        let stretch = ["--skip", &skip.to_string(), "--max-instructions", &(200 + skip / 3).to_string()];
        let options = [&stretch[..], &[PERFECT]].concat();
        let expected = time(&options, &program);
        assert_eq!(Recorded::new(&stretch, &program).time_plainly(&[PERFECT]), expected, "{stretch:?}");
        assert_eq!(whole.time_plainly(&options), expected, "{stretch:?}");
    }
    let (finished, statistics) = measure("trace time", &["--skip", "1M"], &whole.path);
    assert!(statistics["target"]["instructions"] == 0 && finished.stderr.contains("ended within"), "{finished:?}");
    assert_eq!(count(&Recorded::new(&["--skip", "1M"], &program).time(&[]), "/instructions"), 0);
}

#[test]
fn a_long_run_is_cut_into_chunks_and_stays_small() {
    let program = assemble("set 2000000, %g1; set data, %g2; 1: ldx [%g2], %o0; deccc %g1; bne 1b; inc 8, %g2", "");
    compare(&program, &[], &[DEFAULT]);
    // One stride and one outcome repeat, so all but a few bytes of each chunk compress away.
    assert!(Recorded::new(&[], &program).bytes().len() < 8_000_000 / 1000);
}

#[test]
fn memoization_changes_no_wrong_path() {
    let trace = Recorded::new(&["--max-instructions", "1M"], &Source::file("workload.cc").build(Isa::V9));
    let choices: [&[&str]; 4] =
        [&[], &["--tree=growing", "--hole=loop"], &["--hole=other-path", "--addresses=last"], &["--machine=wide"]];
    for choice in choices {
        let expected = trace.time(&[choice, &["--no-memo"]].concat());
        for way in [&["--engine", "interp"], &["--translate-after", "3"], &["--memo-limit", "256KiB"]] {
            assert_eq!(trace.time(&[choice, way].concat()), expected, "{choice:?} {way:?}");
        }
        assert_eq!(expected["wrong_paths"]["runs"], expected["branches"]["mispredicted"]);
    }
}

#[test]
fn a_trace_follows_wrong_targets_through_its_own_code() {
    // The wrong path has no load, so resurrected code makes it just as the program would.
    let rotation = "set 2f, %o3; mov 1000, %g1
        1: and %g1, 3, %o2; sllx %o2, 3, %o2; jmp %o3 + %o2; nop
        2: .rept 4; ba 3f; nop; .endr
        3: ta 0x21; deccc %g1; bne 1b; nop";
    let (program, options) = (assemble(rotation, ""), ["--machine=modern", "--set=indirect.tables=0", PERFECT]);
    let expected = time(&options, &program);
    assert_eq!(count(&expected, "/branches/indirect_mispredicted"), 1000);
    assert!(count(&expected, "/wrong_path_instructions") > 2000);
    assert_eq!(Recorded::new(&[], &program).time_plainly(&options), expected);
}

#[test]
fn intervals_and_the_view_of_the_pipeline_are_those_of_time() {
    let (program, scratch) = (Source::file("workload.cc").build(Isa::V9), Scratch::new());
    let (trace, log) = (Recorded::new(&[], &program), scratch.path().join("log"));
    let view = format!("--pipeview={}", log.display());
    let options = [PERFECT, "--skip=1000", "--interval=300k", &view, "--pipeview-start=500k"];
    let show = |command, subject: &Path| {
        let intervals = measure(command, &options, subject).1["target"]["intervals"].take();
        let text = std::fs::read_to_string(&log).unwrap();
        // A trace has no names of functions.
        let is_name = |line: &str| line.starts_with('L') && line.split('\t').nth(2) == Some("1");
        (intervals, text.lines().filter(|line| !is_name(line)).collect::<Vec<_>>().join("\n"))
    };
    let (intervals, text) = show("trace time", &trace.path);
    assert!(intervals.as_array().unwrap().len() > 3 && text.lines().count() > 10_000);
    assert!((intervals, text) == show("time", &program));
}
