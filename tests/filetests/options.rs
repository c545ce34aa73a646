//! `--dump` and `--dump-only`, as a user meets them.

use crate::program;
use crate::support::{Finished, Isa, Scratch, Source, resparc, run};

/// A branch on a bit of a hash of the call's number, which no predictor learns.
const UNPREDICTABLE: &str =
    "umul %o1, %o1, %o2; umul %o2, 2477, %o2; btst 0x800, %o2; be 1f; nop; inc %g2; 1: retl; nop";

fn dump(arguments: &str) -> Finished {
    run(resparc(arguments.split(' ')).arg(program(UNPREDICTABLE)))
}

fn headings(finished: &Finished) -> Vec<&str> {
    finished.stderr.lines().filter_map(|line| line.strip_prefix("; ==== ")).collect()
}

#[test]
fn every_command_that_translates_dumps_in_both_forms() {
    let scratch = Scratch::new();
    let record = format!("trace record -o {}", scratch.path().join("trace").display());
    for command in ["run", "time", "cache", "profile", &record, "time --chunk 9k", "sweep --vary l1d.ways=1,2"] {
        for (form, code) in [("clif", "imul"), ("asm", "jnz <Resolve>")] {
            let finished = dump(&format!("{command} --dump {form} --dump-only test"));
            let finished = finished.expect_success();
            let headings = headings(&finished);
            assert!(headings.iter().any(|it| it.starts_with("region") && it.ends_with(" in test")), "{command}");
            assert!(!headings.iter().any(|it| it.starts_with("region") && it.ends_with(" in _start")), "{command}");
            assert!(finished.stderr.contains(code) && finished.stderr.contains(": umul %o1, %o1, %o2"), "{command}");
        }
    }
}

#[test]
fn a_timed_run_dumps_wrong_paths_and_chains_and_keeps_its_result() {
    let scratch = Scratch::new();
    let time = |options: &str| {
        let stats = scratch.path().join("stats.json");
        let finished = dump(&format!("time --translate-after 3 --stats {}{options}", stats.display()));
        let statistics: serde_json::Value = serde_json::from_slice(&std::fs::read(stats).unwrap()).unwrap();
        (finished, statistics)
    };
    let (dumped, statistics) = time(" --dump asm");
    for (kind, key) in [("region", "translator/regions"), ("wrong path", "translator/scouts"), ("chain", "memo/chains")]
    {
        let count = headings(&dumped)
            .iter()
            .filter(|heading| heading.trim_start_matches("optimized ").starts_with(kind))
            .count();
        assert!(count > 0, "{kind}");
        assert_eq!(statistics.pointer(&format!("/host/{key}")).unwrap(), count, "{kind}");
    }
    let (as_clif, _) = time(" --dump clif");
    let chains: Vec<_> = as_clif.stderr.split("\n\n").filter(|it| it.starts_with("; ==== chain")).collect();
    assert_eq!(statistics["host"]["memo"]["chains"], chains.len());
    assert!(chains.iter().all(|chain| chain.lines().all(|line| line.starts_with(';'))), "{chains:?}");
    let (_, plain) = time("");
    assert_eq!(statistics["target"], plain["target"]);
    assert_eq!(statistics["host"]["translator"], plain["host"]["translator"]);
}

#[test]
fn a_function_of_a_library_is_found_once_that_is_loaded() {
    let source = "#include <stdlib.h>\nint main() { for (int i = 0; i < 999; i++) random(); }";
    let program = Source::new("random.c", source).dynamic().build(Isa::V9);
    let dump = |name| run(resparc(["run", "--dump", "clif", "--dump-only", name]).arg(&program));
    // The function is small enough to be inlined, so the heading may name its caller.
    let dumped = dump("random_r").stderr;
    assert!(dumped.lines().any(|line| line.starts_with("; block at") && line.ends_with(" in random_r")), "{dumped}");
    let misspelt = dump("randon_r");
    assert_eq!(misspelt.status.code(), Some(125));
    assert!(misspelt.stderr.contains("no function \"randon_r\""), "{}", misspelt.stderr);
}

#[test]
fn a_dump_that_would_show_nothing_says_why() {
    for (arguments, status, cause) in [
        ("run --dump asm --dump-only tesd", 125, "no function \"tesd\""),
        ("run --dump asm --engine interp", 125, "generates no code"),
        ("run --dump-only test", 125, "--dump"),
        ("run --dump asm --dump-only test --translate-after 9999", 0, "nothing was dumped"),
    ] {
        let finished = dump(arguments);
        assert_eq!(finished.status.code(), Some(status), "{arguments}");
        assert!(finished.stderr.contains(cause), "{arguments}: {}", finished.stderr);
    }
}

#[test]
fn the_name_of_an_ifunc_draws_a_remark() {
    let source = r#"
        static int zero(void) { return 0; }
        static void *pick(void) { return zero; }
        int chosen(void) __attribute__((ifunc("pick")));
        int main() { return chosen(); }"#;
    let program = Source::new("chosen.c", source).build(Isa::V9);
    let finished = run(resparc(["run", "--dump", "asm", "--dump-only", "chosen"]).arg(program)).expect_success();
    assert!(finished.stderr.contains("only chooses one of several functions"), "{}", finished.stderr);
}
