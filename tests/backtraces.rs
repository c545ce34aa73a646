//! The backtrace of a crash, and the hint at a stack that has overflowed.

mod support;

use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};

use support::{Isa, MODES, Source, resparc, run};

const TEXT: &str = include_str!("guests/crashing.c");

fn source() -> Source {
    Source::new("crashing.c", TEXT).flags(&["-g"])
}

fn programs() -> [PathBuf; 2] {
    Isa::BOTH.map(|isa| source().build(isa))
}

/// How a backtrace names `function` at the line that has this `mark`.
fn at(function: &str, mark: &str) -> String {
    let line = TEXT.lines().position(|line| line.ends_with(&format!("/* {mark} */"))).unwrap() + 1;
    format!("in {function} at crashing.c:{line}")
}

/// The lines after the message of the crash, without the numbers and the addresses of frames.
#[track_caller]
fn postmortem(command: &[&str], program: &Path, job: &str) -> Vec<String> {
    let finished = run(resparc(command).arg(program).args(job.split(' ')));
    assert!(finished.status.signal().is_some() && !finished.stderr.contains("panicked"), "{finished:?}");
    let (_, rest) = finished.stderr.split_once("resparc: the program was killed by SIG").unwrap();
    let words = |line: &str| {
        let words = line.split_whitespace().skip(1).skip_while(|word| word.starts_with('#') || word.starts_with("0x"));
        words.collect::<Vec<_>>().join(" ")
    };
    rest.lines().skip(1).map(words).collect()
}

/// The frames from the crash in `leaf` up to `outer`.
fn below_outer() -> [String; 3] {
    ["leaf", "middle", "outer"].map(|function| at(function, function))
}

#[test]
fn every_command_shows_the_same_frames_with_their_lines() {
    let others: [&[&str]; 5] = [
        &["profile"],
        &["cache"],
        &["time", "--jobs", "2"],
        &["trace", "record", "-o", "/dev/null"],
        &["time", "--function", "outer"],
    ];
    for program in programs() {
        for command in MODES.into_iter().chain(others) {
            let expected = [&below_outer()[..], &[at("main", "main")]].concat();
            assert_eq!(postmortem(command, &program, "leaf"), expected, "{command:?}");
        }
    }
}

#[test]
fn a_dynamic_program_has_lines_wherever_it_lies_and_a_library_its_name() {
    for isa in Isa::BOTH {
        for flags in [["-fpie", "-pie"], ["-fno-pie", "-no-pie"]] {
            let program = source().dynamic().flags(&flags).build(isa);
            assert_eq!(postmortem(&["run"], &program, "leaf")[..3], below_outer());
            assert_eq!(postmortem(&["run"], &program, "library"), ["in fileno from libc.so.6", &at("main", "library")]);
            assert!(
                postmortem(&["run"], &program, "abort")
                    .ends_with(&["in abort from libc.so.6".into(), at("main", "abort")])
            );
        }
    }
}

#[test]
fn frames_without_a_window_of_their_own_are_found() {
    for program in programs() {
        let inlined = postmortem(&["run"], &program, "inlined");
        assert_eq!((&inlined[..2], inlined.len()), (&[at("poke", "poke") + " (inlined)", at("host", "host")][..], 3));
        let trap = postmortem(&["run"], &program, "trap");
        assert!(trap[0] == at("trap", "trap") && trap[1].starts_with("in main"), "{trap:?}");
        assert_eq!(postmortem(&["run"], &program, "jump")[..2], ["", &at("jump", "jump")]);
    }
}

#[test]
fn a_stripped_program_has_the_same_addresses() {
    for isa in Isa::BOTH {
        let [named, stripped] = [source(), source().flags(&["-s"])].map(|source| {
            let said = run(resparc(["run"]).arg(source.build(isa)).arg("leaf")).stderr;
            said.lines()
                .skip(1)
                .take(4)
                .map(|line| line.split_whitespace().nth(2).unwrap().to_owned())
                .collect::<Vec<_>>()
        });
        assert_eq!((named.len(), named), (4, stripped));
    }
}

#[test]
fn a_backtrace_is_that_of_the_thread_and_crosses_signal_handlers() {
    let interrupted = ["<signal handler called>".into(), at("trap", "trap")];
    for program in programs() {
        let thread = postmortem(&["run"], &program, "thread");
        assert!(thread.starts_with(&below_outer()) && thread[3].starts_with("in crash_in_thread"), "{thread:?}");
        assert!(!thread.concat().contains("damaged"), "{thread:?}");
        let handler = postmortem(&["run"], &program, "handler");
        assert_eq!(handler[..6], [&below_outer()[..], &[at("handle", "handle")], &interrupted].concat());
        let leaf = postmortem(&["run"], &program, "leaf_handler");
        assert!(leaf[1..3] == interrupted && leaf[3].starts_with("in main") && handler[6..] == leaf[3..], "{leaf:?}");
    }
}

#[test]
fn a_damaged_stack_ends_the_backtrace() {
    for program in programs() {
        for how in ["circle", "wild", "return"] {
            let lines = postmortem(&["run"], &program, &format!("damage {how}"));
            assert!(
                lines[1].starts_with("in victim") && lines[2..] == ["... the rest of the stack is damaged"],
                "{lines:?}"
            );
        }
    }
}

#[test]
fn an_overflow_is_folded_and_the_hint_cures_it() {
    for program in programs() {
        for (job, fold) in [("deep", "... that frame "), ("mutual", "... those 2 frames "), ("huge", "in huge")] {
            for mode in MODES {
                let lines = postmortem(mode, &program, job);
                let [.., main, hint] = &lines[..] else { panic!("{lines:?}") };
                assert!(lines.len() <= 7 && lines.iter().any(|line| line.starts_with(fold)), "{lines:?}");
                assert!(main.starts_with("in main"), "{lines:?}");
                assert_eq!(hint, "the stack overflowed its 8MiB; -s SIZE makes it larger");
            }
        }
        run(resparc(["run", "-s", "64MiB"]).arg(&program).arg("deep")).expect_success();
    }
}

#[test]
fn the_option_cures_the_overflow_of_a_thread_only_if_that_has_the_default_size() {
    for program in programs() {
        for (size, job) in [("8MiB", "deep_thread"), ("64MiB", "small_thread")] {
            let lines = postmortem(&["run", "-s", size], &program, job);
            assert!(lines.last().unwrap().starts_with("the stack of a thread overflowed"), "{lines:?}");
        }
        run(resparc(["run", "-s", "64MiB"]).arg(&program).arg("deep_thread")).expect_success();
    }
}

#[test]
fn a_stack_that_the_program_has_allocated_is_not_blamed_on_the_option() {
    for program in programs() {
        let lines = postmortem(&["run"], &program, "deep_handler");
        assert!(lines.last().unwrap().contains("the program has allocated itself"), "{lines:?}");
    }
}
