//! The commands as a user meets them: their output, their files, their errors and their exit statuses.

mod support;

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};
use support::{Isa, Scratch, Source, assert_refused, measure, resparc, run, start};

fn c_program(name: &str, body: &str) -> std::path::PathBuf {
    let headers = "#include <stdio.h>\n#include <stdlib.h>\n#include <unistd.h>\n#include <sys/wait.h>\n";
    Source::new(&format!("{name}.c"), &format!("{headers}{body}")).build(Isa::V9)
}

fn endless() -> std::path::PathBuf {
    c_program("endless", r#"int main(void) { write(1, "ready", 5); for (;;) __asm__ volatile(""); }"#)
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

#[test]
fn the_demo_computes_known_numbers_and_is_summarized() {
    let demo = run(&mut resparc(["demo"])).expect_success();
    assert_eq!(demo.stdout, "primes below 4000000: 283146\nFibonacci number 30: 832040\n");
    assert!(
        ["instructions per cycle", "mispredicted branches", "L2 misses"].iter().all(|row| demo.stderr.contains(row))
    );
}

#[test]
fn the_demo_is_what_its_source_assembles_to() {
    let (folder, scratch) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src/demo"), Scratch::new());
    let source = fs::read_to_string(folder.join("demo.s")).unwrap();
    scratch.write("demo.s", &source);
    let recipe = source.lines().find_map(|line| line.strip_prefix("!  sparc64-linux-gnu-gcc ")).unwrap();
    run(Command::new("sparc64-linux-gnu-gcc").args(recipe.split(' ')).current_dir(scratch.path())).expect_success();
    assert_eq!(fs::read(scratch.path().join("demo.elf")).unwrap(), fs::read(folder.join("demo.elf")).unwrap());
}

#[test]
fn the_guest_owns_its_arguments_its_streams_and_the_status() {
    let body = r#"int main(int n, char **a) { while (*a) printf("%s|", *a++); putchar(getchar()); return 42; }"#;
    let program = c_program("echo", body);
    for command in [&["run"][..], &["time"], &[]] {
        let words = ["--stats", "-strace", "--", "--help", ""];
        let finished = start(resparc(command).args(["-0", "name"]).arg(&program).args(words)).finish(b"x");
        assert_eq!((finished.stdout.as_str(), finished.status.code()), ("name|--stats|-strace|--|--help||x", Some(42)));
        assert_eq!(finished.stderr.is_empty(), command != ["time"]);
    }
}

#[test]
fn only_a_plain_run_inherits_the_environment() {
    let program = c_program("env", "int main(void) { for (char **e = environ; *e; e++) puts(*e); }");
    let environment = |command| {
        let options = [command, "-U", "GONE", "-E", "A=1,B=2,3", "-E", "A=4"];
        run(resparc(options).arg(&program).env_clear().env("KEPT", "yes").env("GONE", "no")).expect_success().stdout
    };
    assert_eq!(environment("run"), "KEPT=yes\nB=2,3\nA=4\n");
    assert_eq!(environment("time"), "B=2,3\nA=4\n");
}

#[test]
fn a_crash_names_its_signal_its_pc_and_its_function() {
    let text = ".global _start; .type _start, #function; _start: nop; ld [%g0 + 8], %o0; .size _start, . - _start";
    let program = Source::new("crash.S", text).flags(&["-Wl,-Ttext=0x20000"]).build(Isa::V8);
    for mode in support::MODES {
        let finished = run(resparc(mode).arg(&program));
        assert_eq!(finished.status.signal(), Some(libc::SIGSEGV));
        assert!(finished.stderr.ends_with("killed by SIGSEGV (address 0x8) at pc 0x20004 in _start\n"), "{finished:?}");
    }
}

#[test]
fn the_statistics_file_has_the_promised_keys() {
    let (_, statistics) = measure("time", &["--max-instructions", "1e5", "--set", "l1d.size=32KiB"], &endless());
    assert_eq!((&statistics["format"], &statistics["partial"]), (&json!(1), &json!(false)));
    assert_eq!(
        statistics["machine"]["l1d"],
        json!({ "size": 32768, "ways": 2, "line": 32, "policy": "lru", "mshrs": 8 })
    );
    assert_eq!(statistics["target"]["instructions"], 100_000);
    let target = "cycles wrong_path_instructions branches/conditional branches/mispredicted l1d/accesses l1d/misses l2/accesses l2/misses";
    let memo = "detailed_instructions replayed_instructions configurations actions bytes flushes";
    for key in target
        .split(' ')
        .map(|key| format!("/target/{key}"))
        .chain(memo.split(' ').map(|key| format!("/host/memo/{key}")))
    {
        assert!(statistics.pointer(&key).is_some_and(Value::is_u64), "{key}");
    }
    assert!(statistics["host"]["seconds"].is_f64());
}

#[test]
fn a_plain_run_counts_instructions_but_not_annulled_slots() {
    let text = ".global _start; _start: ba,a 1f; nop; 1: cmp %g0, 1; be,a 1b; nop; mov 1, %g1; ta 0x10";
    let program = Source::new("five.S", text).build(Isa::V8);
    assert_eq!(measure("run", &[], &program).1["target"], json!({ "instructions": 5 }));
}

#[test]
fn ctrl_c_writes_partial_statistics() {
    let waiting = c_program("waiting", r#"int main(void) { write(1, "ready", 5); pause(); }"#);
    for program in [endless(), waiting] {
        let scratch = Scratch::new();
        let stats = scratch.path().join("stats.json");
        let mut running = start(resparc(["time", "--stats"]).arg(&stats).arg(program));
        running.await_output("ready");
        running.signal(Signal::INT);
        let finished = running.finish(b"");
        assert_eq!(finished.status.signal(), Some(libc::SIGINT));
        assert!(finished.stderr.contains("partial"), "{finished:?}");
        let statistics = read_json(&stats);
        assert_eq!(statistics["partial"], true);
        assert!(statistics["target"]["cycles"].as_u64().unwrap() > 0);
    }
}

#[test]
fn progress_shows_on_a_terminal_only() {
    // `script` gives the command a terminal. The guest's input ends only when it is closed, after the quiet start.
    let body = r#"int main(void) { write(1, "ready", 5); getchar(); for (int i = 0; i < 2000000; i++) __asm__ volatile(""); }"#;
    let command = format!("sleep 2 | '{}' time '{}'", env!("CARGO_BIN_EXE_resparc"), c_program("slow", body).display());
    let on_terminal =
        run(Command::new("script").args(["-qec", &command, "/dev/null"]).env("TERM", "xterm")).expect_success();
    assert!(on_terminal.stdout.contains("million a second"), "{on_terminal:?}");
    assert!(!run(Command::new("sh").args(["-c", &command])).expect_success().stderr.contains("million a second"));
}

#[test]
fn statistics_land_where_they_were_asked_for_whatever_the_guest_does() {
    let program =
        c_program("wander", r#"int main(void) { for (int i = 0; i < 64; i++) close(i); return chdir("/"); }"#);
    let scratch = Scratch::new();
    let finished =
        run(resparc(["time", "--stats", "stats.json"]).arg(program).current_dir(scratch.path())).expect_success();
    assert!(finished.stderr.contains("cycles"));
    assert_eq!(read_json(&scratch.path().join("stats.json"))["format"], 1);
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 1);
}

#[test]
fn a_failure_leaves_an_older_statistics_file_alone() {
    let scratch = Scratch::new();
    let stats = scratch.write("stats.json", "older");
    assert_refused(&run(resparc(["time", "--stats"]).arg(&stats).arg(scratch.path().join("absent"))), 127, "absent");
    assert_eq!(fs::read_to_string(stats).unwrap(), "older");
}

#[test]
fn an_unwritable_statistics_file_is_found_before_the_run() {
    let scratch = Scratch::new();
    for path in [scratch.path().join("absent/stats.json"), scratch.path().join("absent/"), scratch.path().to_owned()] {
        assert_refused(&run(resparc(["time", "--stats"]).arg(path).arg(endless())), 125, "cannot write");
    }
}

#[test]
fn bad_options_and_settings_get_one_line() {
    let cases: [(&[&str], &str); 17] = [
        (&["--set", "l1d.sise=1"], "the nearest is l1d.size"),
        (&["--set", "l1d.size"], "KEY=VALUE"),
        (&["--set", "l1d.size=big"], "l1d.size: \"big\" is not a whole number of bytes"),
        (&["--set", "l1d.size=48KiB"], "l1d.ways (2) times l1d.line (32) times a power of two"),
        (&["--set", "l1d.line=128"], "more than l2.line (64)"),
        (&["--set", "core.active_list=0"], "from 1 to 1024"),
        (&["--set", "predictor.entries=500"], "a power of two"),
        (
            &["--set", "l2.policy=fofi"],
            "l2.policy cannot be \"fofi\": it must be one of lru, fifo, random; the nearest is fifo",
        ),
        (&["--set", "dtlb.page=1000"], "a power of two from 4096"),
        (&["--machine", "cray"], "neither a built-in machine"),
        (&["--machine", "Wide"], "(fastsim, ultra, wide) nor a file; the nearest is wide"),
        (&["--set", "predictor.kind=gshar"], "one of 2-bit, gshare, tage, perfect; the nearest is gshare"),
        (&["--set", "predictor.target_buffer=3"], "0, or a power of two up to 1048576"),
        (&["--set", "tage.max_history=2"], "tage.min_history is 4, but it cannot be more than tage.max_history (2)"),
        (&["--engine", "steam"], "jit, interp"),
        (&["--skip", "1.5"], "whole number"),
        (&["--no-memos"], "--no-memo"),
    ];
    for (options, cause) in cases {
        assert_refused(&run(resparc(["demo"]).args(options)), 125, cause);
    }
    assert_refused(&run(&mut resparc(["time"])), 125, "PROGRAM");
    assert_refused(&run(&mut resparc(["run", "-E", "NAME", "program"])), 125, "VAR=VALUE");
}

#[test]
fn the_default_machine_is_that_of_the_paper() {
    let (_, statistics) = measure("time", &["--max-instructions", "0"], &endless());
    let table = [
        ("core/decode_width", 4),
        ("core/active_list", 32),
        ("core/speculative_branches", 4),
        ("queues/integer", 16),
        ("queues/float", 16),
        ("queues/address", 16),
        ("units/integer", 2),
        ("units/float", 2),
        ("units/address", 1),
        ("registers/integer", 64),
        ("registers/float", 64),
        ("predictor/entries", 512),
        ("l1i/size", 32 << 10),
        ("l1d/size", 16 << 10),
        ("l1d/ways", 2),
        ("l1d/mshrs", 8),
        ("l2/size", 1 << 20),
        ("l2/ways", 2),
        ("l2/mshrs", 8),
        ("memory/bus_width", 8),
    ];
    for (key, value) in table {
        assert_eq!(statistics["machine"].pointer(&format!("/{key}")), Some(&json!(value)), "{key}");
    }
}

#[test]
fn the_presets_are_the_machines_that_they_stand_for() {
    // The figures of `ultra` are those of section 4.3 of its paper.
    let ultra = "core.decode_width=4 core.issue_width=4 core.retire_width=4 units.integer=2 units.float=3 units.address=2 \
        latency.multiply_signed=3 repeat.multiply_signed=1 latency.divide32=20 repeat.divide32=19 latency.float_add=2 \
        latency.float_multiply=3 latency.divide_double=12 repeat.divide_double=12 latency.root_double=24 \
        repeat.root_double=24 predictor.kind=gshare predictor.entries=2048 predictor.history=5 \
        predictor.target_buffer=512 l1i.size=16384 l1i.ways=2 l1i.line=32 l1d.size=16384 l1d.ways=4 l1d.line=32 \
        l2.size=1048576 l2.ways=4 l2.line=64 l2.policy=random l2.latency=6 dtlb.entries=0";
    for (name, settings) in [("ultra", ultra), ("wide", "core.decode_width=8 core.active_list=256 predictor.kind=tage")]
    {
        let (_, statistics) = measure("time", &["--machine", name, "--max-instructions", "0"], &endless());
        for (key, value) in settings.split(' ').map(|setting| setting.split_once('=').unwrap()) {
            let actual = key.split('.').fold(&statistics["machine"], |node, name| &node[name]);
            assert_eq!(actual.to_string().trim_matches('"'), value, "{name}: {key}");
        }
    }
}

#[test]
fn a_machine_file_can_start_from_a_preset() {
    let scratch = Scratch::new();
    let print = |command: &mut Command| run(command).expect_success().stdout;
    let expected = print(&mut resparc(["machine", "wide", "--set", "predictor.kind=gshare"]));
    assert!(expected.contains("active_list = 256 ") && expected.contains("kind = \"gshare\" "), "{expected}");
    for file in ["base = 'wide'\n[predictor]\nkind = 'gshare'", &expected] {
        assert_eq!(print(resparc(["machine"]).arg(scratch.write("machine.toml", file))), expected);
    }
}

#[test]
fn a_machine_file_names_what_differs_however_it_was_saved() {
    let expected =
        run(&mut resparc(["machine", "--set", "l1d.size=32KiB", "--set", "l1d.ways=4"])).expect_success().stdout;
    assert_ne!(expected, run(&mut resparc(["machine"])).expect_success().stdout);
    let windows = "\u{feff}[l1d]\r\nsize = \"32 KB\"\r\nways = 4\r\n";
    let files = [
        expected.clone().into_bytes(),
        b"l1d.size = 0x8000\nl1d.ways = 4".to_vec(),
        windows.into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    let scratch = Scratch::new();
    for file in files {
        assert_eq!(
            run(resparc(["machine"]).arg(scratch.write("machine.toml", file))).expect_success().stdout,
            expected
        );
    }
}

#[test]
fn a_bad_machine_file_is_refused_with_its_line() {
    let cases: [(&[u8], &str); 15] = [
        (b"[l1d]\n\nway = 4", "line 3: there is no setting \"l1d.way\"; the nearest is l1d.ways"),
        (b"[l1d]\nways = -1", "line 2: l1d.ways: \"-1\" is not a whole number"),
        (b"[l1d]\nways = 4096", "line 2: l1d.ways cannot be 4096: it must be from 1 to 1024"),
        (b"[l2]\nways = 4\n[l1d]\nways = 3", "line 4: l1d.size is 16384, which is not l1d.ways (3) times"),
        (b"\npredictor.kind = 'TAGS'", "line 2: predictor.kind cannot be \"TAGS\": it must be one of"),
        (
            b"base = 'wdie'",
            "line 1: base cannot be \"wdie\": it must be one of fastsim, ultra, wide; the nearest is wide",
        ),
        (b"[core]\nbase = 'wide'", "line 2: base must stand before the first [section]"),
        (b"[l1d]\nways 4", "line 2"),
        (b"[l1d]\nways = 1.5", "line 2: l1d.ways: \"1.5\" is not a whole number that fits: it must be from 1 to 1024"),
        (b"[l1d]\nsize = 'big'", "such as 4096 or 32KiB; it must be from 16 bytes to 256 MiB"),
        (
            b"[predictor]\nkind = tage # best",
            "line 2: a value that is not a plain number needs quotes, as in kind = \"tage\"",
        ),
        (b"[l1d]\nways = 4\nways = 2", "line 3: duplicate key, in \"ways = 2\""),
        (b"[l2]\n[dltb]", "line 2: there is no section \"dltb\"; the nearest is dtlb"),
        (b"bsae = 'wide'", "line 1: there is no setting \"bsae\"; the nearest is base"),
        (b"\x7fELF\0\xff", "not text"),
    ];
    let scratch = Scratch::new();
    for (file, cause) in cases {
        assert_refused(&run(resparc(["demo", "--machine"]).arg(scratch.write("machine.toml", file))), 125, cause);
    }
}

#[test]
fn the_help_the_man_page_and_the_completions_know_every_option() {
    let printed = |words: &str| run(&mut resparc(words.split(' '))).expect_success().stdout;
    let (page, script) = (printed("man").replace("\\-", "-"), printed("completions bash"));
    for command in ["run", "time", "sweep", "cache", "profile", "snapshot", "trace record", "trace export", "report"] {
        let help = printed(&format!("{command} --help"));
        assert!(help.contains(&format!("Examples:\n  resparc {command} ")), "{help}");
        let section = page.split(".SH ").find(|it| it.starts_with(&format!("\"RESPARC {}\"", command.to_uppercase())));
        let options: Vec<_> =
            help.lines().filter_map(|line| line.strip_prefix("      --")?.split(' ').next()).collect();
        for option in options.into_iter().chain(["help"]).map(|name| format!("--{name}")) {
            assert!(section.unwrap().contains(&option) && script.contains(&option), "{command} {option}");
        }
    }
    assert_eq!(printed("--version"), concat!("resparc ", env!("CARGO_PKG_VERSION"), "\n"));
}

#[test]
fn the_perf_map_names_translated_code_by_function() {
    // The shell replaces itself, so the map has the number that it printed.
    let script = r#"echo $$; exec "$0" time --perf-map --translate-after 5 --max-instructions 1M "$1""#;
    let finished =
        run(Command::new("sh").args(["-c", script, env!("CARGO_BIN_EXE_resparc")]).arg(endless())).expect_success();
    let path = format!("/tmp/perf-{}.map", finished.stdout.lines().next().unwrap());
    let map = fs::read_to_string(&path).unwrap();
    fs::remove_file(path).unwrap();
    let line = map.lines().find(|line| line.contains(" main@0x")).unwrap_or_else(|| panic!("{map}"));
    assert!(line.split(' ').take(2).all(|number| u64::from_str_radix(number, 16).unwrap() > 0), "{line}");
}
