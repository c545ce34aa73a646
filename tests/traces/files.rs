//! Damaged traces, failed recordings, and the traces of each version that every release must read.

use std::io::Write;
use std::ops::ControlFlow;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use resparc::trace::{Format, Trace};
use resparc::{Ending, Error, Monitor, Options};
use rustix::process::Signal;

use crate::support::{Isa, Scratch, Source, assert_refused, count, measure, resparc, run, start};
use crate::{PERFECT, Recorded, assemble, time, traced};

const VERSION_1: &[u8] = include_bytes!("version1.trace");
/// A recording of [`PREFETCHING`].
const VERSION_2: &[u8] = include_bytes!("version2.trace");
const PREFETCHING: &str =
    "set data, %g2; mov 100, %g1; 1: prefetch [%g2 + 4032], 0; ldx [%g2], %o0; deccc %g1; bne 1b; inc 4032, %g2";

/// Why a file cannot be read to its end.
fn problem(bytes: &[u8]) -> String {
    let file = Recorded::of(bytes);
    let export = |trace: Trace| trace.export(&Options::default(), Format::Din, &mut std::io::sink(), &mut ());
    Trace::open(&file.path).map_err(Error::from).and_then(export).unwrap_err().to_string()
}

fn names(folder: &Path) -> Vec<std::ffi::OsString> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name()).collect()
}

#[test]
fn the_trace_of_version_1_is_timed_as_its_program_is() {
    let (trace, program) = (Recorded::of(VERSION_1), traced());
    for machine in ["--machine=fastsim", "--machine=wide", "--set=core.windows=4"] {
        assert_eq!(trace.time_plainly(&[machine, PERFECT]), time(&["--markers", machine, PERFECT], &program));
    }
    assert_eq!(trace.time(&[])["branches"], time(&["--markers"], &program)["branches"]);
    assert!(trace.export("xdin", &[]) == Recorded::new(&["--markers"], &program).export("xdin", &[]));
}

#[test]
fn a_trace_of_version_1_says_that_it_lacks_prefetches() {
    let (trace, remark) = (Recorded::of(VERSION_1), "no addresses for prefetch instructions");
    assert!(measure("trace time", &["--machine=modern"], &trace.path).0.stderr.contains(remark));
    assert!(!measure("trace time", &["--machine=wide"], &trace.path).0.stderr.contains(remark));
}

#[test]
fn the_trace_of_version_2_is_timed_with_its_prefetches() {
    let options = ["--machine=modern", PERFECT];
    let expected = time(&options, &assemble(PREFETCHING, ""));
    assert_eq!(count(&expected, "/l1d/useful_prefetches") + count(&expected, "/l1d/late_prefetches"), 100 - 1);
    assert_eq!(Recorded::of(VERSION_2).time_plainly(&options), expected);
}

#[test]
fn a_trace_that_is_cut_anywhere_is_truncated() {
    for length in 0..VERSION_1.len() {
        assert!(problem(&VERSION_1[..length]).contains("it is truncated"), "{length}");
    }
}

#[test]
fn a_bit_that_is_flipped_anywhere_is_noticed() {
    for index in 0..VERSION_1.len() {
        let mut bytes = VERSION_1.to_vec();
        bytes[index] ^= 2 << (index % 7);
        let cause = match index {
            ..8 => "it is not a trace",
            8..12 => "it has the newer format",
            _ => "it is corrupt",
        };
        assert!(problem(&bytes).contains(cause), "{index}: {}", problem(&bytes));
    }
}

#[test]
fn a_chunk_cannot_be_dropped_repeated_or_followed() {
    // The header has 20 bytes, and the end 24.
    let (header, rest) = VERSION_1.split_at(20);
    let (chunk, end) = rest.split_at(rest.len() - 24);
    for parts in [&[header, end][..], &[header, chunk, chunk, end], &[VERSION_1, VERSION_1]] {
        assert!(problem(&parts.concat()).contains("it is corrupt"));
    }
}

#[test]
fn a_bad_trace_is_refused_and_no_output_is_written() {
    let newer = [&VERSION_1[..8], &[4, 0, 0, 0], b"whatever follows"].concat();
    let corrupt = [&VERSION_1[..60], b"?", &VERSION_1[61..]].concat();
    let cut = &VERSION_1[..VERSION_1.len() - 1];
    for (bytes, cause) in [(cut, "truncated"), (&corrupt, "corrupt"), (&newer, "format 4"), (b"\x7fELF", "not a trace")]
    {
        let trace = Recorded::of(bytes);
        for command in ["time --stats out", "time --tree growing --stats out", "export -o out"] {
            let mut command = resparc(["trace"].into_iter().chain(command.split(' ')).chain(["run.trace"]));
            assert_refused(&run(command.current_dir(trace.scratch.path())), 125, cause);
            assert_eq!(names(trace.scratch.path()), ["run.trace"]);
        }
    }
}

#[test]
fn impossible_requests_are_refused() {
    let trace = Recorded::of(VERSION_1);
    fs::write(trace.scratch.path().join("other"), Recorded::new(&[], &assemble("", "")).bytes()).unwrap();
    fs::copy(traced(), trace.scratch.path().join("program")).unwrap();
    for (command, cause) in [
        ("time missing", "\"missing\": No such file"),
        ("time --merge other run.trace", "\"other\": it is of another program"),
        ("time --merge run.trace --tree none run.trace", "--tree none"),
        ("time --function main run.trace", "choose the region when you record"),
        ("time --stats ./run.trace run.trace", "would replace"),
        ("time --hole sideways run.trace", "other-path"),
        ("export -o run.trace run.trace", "would replace"),
        ("export -o /dev/full run.trace", "No space left"),
        ("record -o program program", "would replace"),
        ("record -o missing/new program", "cannot write"),
        ("record -o new --stats new program", "two outputs"),
        ("record -o /dev/stdout program", "a pipe of its own"),
        ("record -o /dev/full program", "No space left"),
        ("record -o run.trace --function missing program", "no function"),
    ] {
        let finished = run(resparc(["trace"]).args(command.split(' ')).current_dir(trace.scratch.path()));
        assert_refused(&finished, 125, cause);
    }
    assert_eq!((trace.bytes().as_slice(), names(trace.scratch.path()).len()), (VERSION_1, 3));
}

#[test]
fn a_full_disk_ends_an_endless_recording() {
    let finished = run(resparc(["trace", "record", "-o", "/dev/full"]).arg(assemble("1: ba 1b; nop", "")));
    assert_refused(&finished, 125, "cannot write the trace: No space left");
}

#[test]
fn an_interrupted_or_killed_recording_leaves_the_older_trace_and_nothing_else() {
    let text = "#include <unistd.h>\nint main() { for (volatile int i = write(1, \"!\", 1);; i++); }";
    let (program, older) = (Source::new("endless.c", text).build(Isa::V9), Recorded::of(VERSION_1));
    for signal in [Signal::INT, Signal::KILL] {
        let mut running = start(resparc(["trace", "record", "-o"]).args([&older.path, &program]));
        running.await_output("!");
        running.signal(signal);
        assert_eq!(running.finish(b"").status.signal(), Some(signal.as_raw()));
        assert_eq!((older.bytes().as_slice(), names(older.scratch.path()).len()), (VERSION_1, 1));
    }
}

#[test]
fn a_program_that_crashes_has_a_whole_trace() {
    let trace = Recorded::of(b"");
    let finished =
        run(resparc(["trace", "record", "-o"]).args([&trace.path, &assemble("nop; nop; ld [%g0 + 1], %o0", "")]));
    assert_eq!(finished.status.signal(), Some(libc::SIGBUS));
    assert_eq!(count(&trace.time(&[]), "/instructions"), 2);
}

/// The fork comes while a second thread compresses chunks, and both processes go on to fill more.
#[test]
fn a_forked_child_writes_nothing() {
    let text = "#include <sys/wait.h>\n#include <unistd.h>
        static void fill_chunks() { for (volatile int i = 0; i < 2000000; i++); }
        int main() { int status = 0; fill_chunks(); if (fork()) wait(&status); fill_chunks(); return status != 0; }";
    let (program, trace) = (Source::new("forking.c", text).build(Isa::V9), Recorded::of(b""));
    let (finished, statistics) = measure("trace record", &["-o", trace.path.to_str().unwrap()], &program);
    assert!(finished.stderr.contains("forked"));
    assert_eq!(count(&statistics, "/host/trace/bytes"), trace.bytes().len() as u64);
    assert_eq!(trace.time(&[])["instructions"], statistics["target"]["instructions"]);
}

#[test]
fn a_pipe_is_timed_with_a_growing_tree() {
    let time = |tree| start(&mut resparc(["trace", "time", "--tree", tree, "/dev/stdin"])).finish(VERSION_1);
    assert_refused(&time("beforehand"), 125, "--tree growing");
    let cycles = count(&Recorded::of(VERSION_1).time(&["--tree", "growing"]), "/cycles");
    assert!(time("growing").expect_success().stderr.replace(',', "").contains(&format!(" {cycles} ")));
}

#[test]
fn a_second_ctrl_c_ends_a_wait_for_a_pipe() {
    let scratch = Scratch::new();
    let path = scratch.path().join("fifo");
    run(Command::new("mkfifo").arg(&path)).expect_success();
    let mut fifo = fs::File::options().read(true).write(true).open(&path).unwrap();
    fifo.write_all(&VERSION_1[..100]).unwrap();
    let mut running = start(resparc(["trace", "time", "--tree", "growing"]).arg(&path));
    running.await_handler(Signal::INT);
    // More than two, in case a busy host delivers some together.
    for _ in 0..4 {
        running.signal(Signal::INT);
        thread::sleep(Duration::from_millis(600));
    }
    assert_eq!(running.finish(b"").status.signal(), Some(libc::SIGINT));
}

#[test]
fn a_recording_streams_through_a_pipe() {
    let (program, copy) = (traced(), Recorded::of(b""));
    let script = "\"$0\" trace record -o /dev/fd/3 \"$1\" 3>&1 >/dev/null | cat >\"$2\"";
    let mut shell = Command::new("bash");
    run(shell.args(["-o", "pipefail", "-c", script, env!("CARGO_BIN_EXE_resparc")]).args([&program, &copy.path]))
        .expect_success();
    assert!(copy.bytes() == Recorded::new(&[], &program).bytes());
}

#[test]
fn a_new_trace_has_the_permissions_of_the_one_that_it_replaces() {
    let trace = Recorded::of(b"older");
    fs::set_permissions(&trace.path, fs::Permissions::from_mode(0o640)).unwrap();
    measure("trace record", &["-o", trace.path.to_str().unwrap()], &assemble("", ""));
    assert_eq!(fs::metadata(&trace.path).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!((count(&trace.time(&[]), "/instructions"), names(trace.scratch.path()).len()), (3, 1));
}

#[test]
fn a_monitor_can_end_the_first_pass_and_an_export() {
    struct Impatient;
    impl Monitor for Impatient {
        fn progress(&mut self, _: u64) -> ControlFlow<()> {
            ControlFlow::Break(())
        }
    }
    let file = Recorded::new(&["--max-instructions", "2M"], &assemble("1: ba 1b; nop", ""));
    let (open, options) = (|| Trace::open(&file.path).unwrap(), Options::default());
    let outcome = open().time(&options, &Default::default(), &Default::default(), &mut Impatient).unwrap();
    assert_eq!((outcome.ending, outcome.statistics.count("target.instructions")), (Ending::Interrupted, Some(0)));
    let ending = open().export(&options, Format::Din, &mut std::io::sink(), &mut Impatient).unwrap();
    assert_eq!(ending, Ending::Interrupted);
}
