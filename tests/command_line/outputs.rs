//! Outputs are whole or not there, replace no input, and fail aloud.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::{Scratch, assert_refused, resparc, run};
use crate::{c_program, endless, read_json, shell};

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
fn an_output_has_the_mode_that_the_user_chose_whatever_the_guest_does() {
    let scratch = Scratch::new();
    fs::copy(c_program("mask", "#include <sys/stat.h>\nint main(void) { umask(0777); }"), scratch.path().join("guest"))
        .unwrap();
    let script = "umask 027; touch old; chmod 666 old; resparc trace record -o trace --stats new --html old guest";
    shell(&scratch, script).expect_success();
    let mode = |name| fs::metadata(scratch.path().join(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!(["trace", "new", "old"].map(mode), [0o640, 0o640, 0o666]);
}

#[test]
fn no_output_replaces_a_machine_file() {
    let scratch = Scratch::new();
    let machine = scratch.write("mine.toml", "l1d.ways = 4");
    for command in ["time --machine ", "cache --machine ", "sweep --vary machine=wide,"] {
        let script = format!("resparc {command}mine.toml --stats ./mine.toml '{}'", endless().display());
        assert_refused(&shell(&scratch, &script), 125, "an output would replace");
    }
    assert_eq!(fs::read_to_string(machine).unwrap(), "l1d.ways = 4");
    // A built-in machine is no file.
    shell(&scratch, "touch wide; resparc demo --max-instructions 10 --machine wide --stats wide").expect_success();
}

/// A limit on the size of files stands in for a disk that fills up halfway.
#[test]
fn a_file_that_cannot_be_finished_replaces_nothing() {
    let commands =
        ["time --stats", "time --html", "time --pipeview", "time --jobs 1 --work ../work --stats", "snapshot -o"];
    for command in commands {
        let scratch = Scratch::new();
        let (folder, guest) = (scratch.path().join("out"), endless());
        let (name, options) = command.split_once(' ').unwrap();
        let command = format!("resparc {name} --max-instructions 20k {options} file '{}'", guest.display());
        let script = format!("mkdir out; cd out; {command} 2>/dev/null; echo old >file; ulimit -f 4; {command}");
        let finished = shell(&scratch, &script);
        assert_eq!(finished.status.code(), Some(125), "{finished:?}");
        assert!(finished.stderr.contains("cannot write") && finished.stderr.contains("too large"), "{finished:?}");
        assert_eq!(fs::read_to_string(folder.join("file")).unwrap(), "old\n");
        assert_eq!(fs::read_dir(folder).unwrap().count(), 1);
    }
}

#[test]
fn a_work_folder_that_fills_up_is_named_and_removed() {
    let scratch = Scratch::new();
    let finished = shell(&scratch, &format!("export TMPDIR=.; ulimit -f 4; resparc time --jobs 1 {:?}", endless()));
    assert_refused(&finished, 125, "resparc-work-");
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
    shell(&scratch, &format!("export TMPDIR=; resparc time -j 1 --max-instructions 1k {:?}", endless()))
        .expect_success();
}

#[test]
fn a_work_folder_is_not_mistaken_or_overwritten() {
    let (scratch, time) = (Scratch::new(), |folder| format!("resparc time --max-instructions 1k --work {folder}"));
    let refused = shell(&scratch, &format!("mkdir mine; echo {{}} >mine/plan.json; {} {:?}", time("mine"), endless()));
    assert_refused(&refused, 125, "holds other files");
    assert_eq!(fs::read_dir(scratch.path().join("mine")).unwrap().count(), 1);
    let refused = shell(&scratch, &format!("mkdir work; {} --stats work/plan.json {:?}", time("work"), endless()));
    assert_refused(&refused, 125, "would replace");
    shell(&scratch, &format!("{} {:?}", time("work"), endless())).expect_success();
    assert_refused(&shell(&scratch, "resparc merge --stats work/recording.json work"), 125, "would replace");
    shell(&scratch, "resparc merge --stats work/results.json work").expect_success();
}

#[test]
fn a_link_in_shared_memory_is_no_stream() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let (file, link) = (folder.path().join("file"), folder.path().join("link"));
    fs::write(&file, "old").unwrap();
    std::os::unix::fs::symlink(&file, &link).unwrap();
    run(resparc(["demo", "--max-instructions", "10", "--stats"]).arg(link)).expect_success();
    assert_eq!(read_json(&file)["format"], 1);
}

#[test]
fn skipping_all_of_a_trace_or_a_snapshot_is_remarked_on() {
    let scratch = Scratch::new();
    for command in ["trace record -o trace", "snapshot -o snapshot"] {
        shell(&scratch, &format!("resparc {command} --max-instructions 100 {:?}", endless())).expect_success();
    }
    let remarks = [("trace export trace", "nothing was exported"), ("time --from snapshot", "the snapshot ends here")];
    for (command, remark) in remarks {
        let finished = shell(&scratch, &format!("resparc {command} --skip 1k")).expect_success();
        assert!(finished.stderr.contains(remark), "{finished:?}");
    }
    assert_refused(&shell(&scratch, "resparc trace time --perf-map trace"), 125, "cannot go with a trace");
}

#[test]
fn two_sweeps_on_one_page_have_their_own_names() {
    let (scratch, guest) = (Scratch::new(), endless());
    let sweep = format!("resparc sweep --vary l1d.ways=1,2 --max-instructions 1k --stats one.json {guest:?}");
    shell(&scratch, &format!("{sweep} && cp one.json two.json && resparc report one.json two.json -o page"))
        .expect_success();
    let page = fs::read_to_string(scratch.path().join("page")).unwrap();
    assert!(page.contains("one: l1d.ways=2") && page.contains("two: l1d.ways=2"));
}

#[test]
fn a_full_device_is_an_error_and_ends_a_run_that_writes_as_it_goes() {
    let scratch = Scratch::new();
    let commands = [
        "time --max-instructions 100 --stats /dev/full",
        "profile --max-instructions 100 --callgrind /dev/full",
        "profile --bbv-interval 1k --bbv /dev/full",
        "snapshot --max-instructions 100 -o /dev/full",
        "trace record --max-instructions 100 -o /dev/full",
    ];
    for command in commands {
        let finished = run(resparc(command.split(' ')).arg(endless()));
        assert_eq!(finished.status.code(), Some(125), "{finished:?}");
        assert!(finished.stderr.contains("No space left on device"), "{finished:?}");
    }
    assert_refused(&shell(&scratch, "resparc machine >/dev/full"), 125, "No space left on device");
    // The summary is lost, but the file is not.
    let finished = shell(&scratch, "resparc demo --max-instructions 100 --stats kept 2>/dev/full");
    assert_eq!(finished.status.code(), Some(125));
    assert_eq!(read_json(&scratch.path().join("kept"))["target"]["instructions"], 100);
}

#[test]
fn a_closed_pipe_is_an_error() {
    for words in ["machine", "man", "demo --max-instructions 100 --stats /dev/stdout"] {
        let (_, writer) = std::io::pipe().unwrap();
        let output = resparc(words.split(' ')).stdout(writer).output().unwrap();
        assert_eq!(output.status.code(), Some(125), "{words}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("Broken pipe"), "{output:?}");
    }
}

#[test]
fn a_summary_takes_a_label_of_any_length() {
    let spec = format!("{}16k:1:32", "0".repeat(70_000));
    let finished = run(resparc(["cache", "--max-instructions", "10", "--cache", &spec]).arg(endless()));
    assert!(finished.expect_success().stderr.contains(&spec));
}

#[test]
fn each_spelling_of_a_path_is_the_same_output() {
    let scratch = Scratch::new();
    let demo = |words: &str| shell(&scratch, &format!("resparc demo --max-instructions 10 {words}"));
    shell(&scratch, "mkdir folder; ln -s . here; ln -s new dangling").expect_success();
    for other in ["folder/../new", "here/new", "dangling"] {
        assert_refused(&demo(&format!("--stats new --html {other}")), 125, "two outputs");
    }
    demo("--stats dangling").expect_success();
    assert_eq!(read_json(&scratch.path().join("new"))["format"], 1);
    for stream in ["/dev/stdout", "/proc/self/fd/1"] {
        shell(&scratch, &format!("resparc demo --stats {stream} >log")).expect_success();
        assert!(fs::read_to_string(scratch.path().join("log")).unwrap().starts_with("primes below"), "{stream}");
    }
}
