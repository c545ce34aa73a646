//! The export for Dinero, read as Dinero IV's `tracein_din` and `tracein_xdin` read it: the label is 0 or `r` for a read, 1 or
//! `w` for a write and 2 or `i` for a fetch, and the address and the size are hexadecimal.

use std::process::Command;

use crate::support::{Isa, Source, measure, resparc, run};
use crate::{Recorded, assemble};

#[test]
fn each_fetch_is_followed_by_its_data() {
    let main =
        "sethi %hi(data), %g2; ldub [%g2 + 3], %o0; brnz,a %o0, .; nop; swap [%g2 + 16], %o0; stx %o0, [%g2 + 8]";
    let trace = Recorded::new(&["--max-instructions", "5"], &assemble(main, ""));
    let export = |options: &[&str]| {
        run(resparc(["trace", "export"]).args(options).arg(&trace.path)).expect_success().stdout.replace('\n', ";")
    };
    assert_eq!(export(&[]), "2 10000;2 10004;0 200003;2 10008;2 10010;0 200010;1 200010;2 10014;1 200008;");
    assert_eq!(
        export(&["--format=xdin", "--skip=1", "--max-instructions=3"]),
        "i 10004 4;r 200003 1;i 10008 4;i 10010 4;r 200010 4;w 200010 4;"
    );
}

#[test]
fn a_cache_that_reads_it_misses_as_resparc_cache_does() {
    let program = Source::file("workload.cc").build(Isa::V8Plus);
    let stretch = ["--max-instructions", "500k"];
    // Direct-mapped caches of 64 lines of 64 bytes, for data and for instructions.
    let (mut tags, mut counts) = ([[None; 64]; 2], [[0; 2]; 2]);
    for line in String::from_utf8(Recorded::new(&stretch, &program).export("din", &[])).unwrap().lines() {
        let (label, address) = line.split_once(' ').unwrap();
        let (cache, block) = (usize::from(label == "2"), usize::from_str_radix(address, 16).unwrap() / 64);
        counts[cache][0] += 1;
        counts[cache][1] += u64::from(tags[cache][block % 64].replace(block) != Some(block));
    }
    let options = [&stretch[..], &["--cache", "4KiB:1:64", "--icache", "4KiB:1:64"]].concat();
    let statistics = measure("cache", &options, &program).1;
    for cache in statistics["target"]["caches"].as_array().unwrap() {
        let [accesses, misses] = counts[usize::from(cache["role"] == "l1i")];
        assert!(cache["accesses"] == accesses && cache["misses"] == misses, "{cache} {counts:?}");
    }
}

#[test]
fn a_reader_that_closes_the_pipe_ends_the_export_with_an_error() {
    let trace = Recorded::new(&["--max-instructions", "1M"], &assemble("1: ba 1b; nop", ""));
    let mut shell = Command::new("bash");
    shell.args(["-o", "pipefail", "-c", "\"$0\" trace export \"$1\" | head -n 1", env!("CARGO_BIN_EXE_resparc")]);
    let finished = run(shell.arg(&trace.path));
    assert_eq!((finished.stdout.as_str(), finished.status.code()), ("2 10000\n", Some(125)));
    assert!(finished.stderr.starts_with("resparc: cannot write the exported trace: Broken pipe"), "{finished:?}");
}
