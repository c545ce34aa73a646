//! The built-in machines, and machine files.

use std::process::Command;

use serde_json::json;

use crate::endless;
use crate::support::{Scratch, assert_refused, measure, resparc, run};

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
    // The figures of `ultra` come from section 4.3 of its paper.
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
    let cases: [(&[u8], &str); 16] = [
        (b"[l1d]\n\nway = 4", "line 3: there is no setting \"l1d.way\"; the nearest is l1d.ways"),
        (b"[l1d]\nways = -1", "line 2: l1d.ways: \"-1\" is not a whole number"),
        (b"[l1d]\nways = 4096", "line 2: l1d.ways cannot be 4096: it must be from 1 to 1024"),
        (b"[l2]\nways = 4\n[l1d]\nways = 3", "line 4: l1d.size is 16384, which is not l1d.ways (3) times"),
        (b"\npredictor.kind = 'TAGS'", "line 2: predictor.kind cannot be \"TAGS\": it must be one of"),
        (
            b"base = 'wdie'",
            "line 1: base cannot be \"wdie\": it must be one of fastsim, ultra, wide, modern, leon3, leon3-ws2, leon3-small, leon3-slow; the nearest is wide",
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
        (b"\xef\xbb\xbf\r\n", "it is empty"),
    ];
    let scratch = Scratch::new();
    for (file, cause) in cases {
        assert_refused(&run(resparc(["demo", "--machine"]).arg(scratch.write("machine.toml", file))), 125, cause);
    }
}

#[test]
fn a_mechanism_that_lacks_what_it_builds_on_gets_a_remark() {
    let remarks = |options: &[&str]| {
        measure("time", &[options, &["--max-instructions=100"]].concat(), &endless()).1["remarks"].take()
    };
    for way in ["--no-memo", "--jobs=2"] {
        assert_eq!(
            remarks(&[way, "--set=l3_prefetcher.streams=4"]),
            json!(["l3_prefetcher.streams has no effect without l3.size"])
        );
    }
    assert_eq!(remarks(&["--machine=modern", "--set=l3_prefetcher.streams=4"]), json!(null));
}
