//! `resparc cache` as a user meets it, on loops whose misses can be derived.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::{Isa, Source, assert_refused, measure, resparc, run};

/// A program that runs `body` for each `stride` bytes of `size`, ten times over. `body` finds the address in `%o0`.
fn sweep(size: u32, stride: u32, body: &str) -> PathBuf {
    let text = format!(
        ".global _start; _start: mov 10, %g1; set {stride}, %g5; set 16384, %o3; ba 1f; nop; .align 256
         1: set data, %o0; set {size} / {stride}, %g4
         2: {body}; deccc %g4; bne 2b; add %o0, %g5, %o0
         deccc %g1; bne 1b; nop; mov 1, %g1; clr %o0; ta 0x6d
         .section .bss; .align 8192; data: .skip 1 << 20"
    );
    Source::new("sweep.S", &text).build(Isa::V9)
}

/// The values of `keys` for each cache that `options` name.
#[track_caller]
fn cache_statistics(options: &str, program: &Path, keys: &[&str]) -> Value {
    let (_, statistics) = measure("cache", &options.split_whitespace().collect::<Vec<_>>(), program);
    let caches = statistics["target"]["caches"].as_array().unwrap();
    caches.iter().map(|cache| keys.iter().map(|&key| cache[key].clone()).collect::<Value>()).collect()
}

#[test]
fn a_sweep_misses_once_a_line_if_it_fits_and_each_time_if_not() {
    let program = sweep(8192, 8, "ldx [%o0], %o1");
    let found = cache_statistics(
        "--cache 8KiB:1:32 --cache 4k:2:32 --cache 4k:2:128:fifo",
        &program,
        &["spec", "accesses", "misses"],
    );
    assert_eq!(found, json!([["8KiB:1:32", 10240, 256], ["4k:2:32", 10240, 2560], ["4k:2:128:fifo", 10240, 640]]));
}

#[test]
fn causes_tell_capacity_from_conflict() {
    let causes = |cache, program| {
        cache_statistics(&format!("--causes --cache {cache}"), program, &["compulsory", "capacity", "conflict"])
    };
    // Two arrays of 32 lines each lie 16 KiB apart.
    let pair = sweep(1024, 32, "ldx [%o0], %o1; ldx [%o0 + %o3], %o1");
    assert_eq!(causes("16k:1,2:32", &pair), json!([[64, 0, 9 * 64], [64, 0, 0]]));
    assert_eq!(causes("1k:2:32", &pair), json!([[64, 9 * 64, 0]]));
}

#[test]
fn a_second_level_gets_misses_and_write_backs_or_every_store() {
    let (program, keys) = (sweep(8192, 16, "stx %g0, [%o0]"), ["accesses", "misses", "writebacks"]);
    // All but the last 128 dirty lines are written back. The second level holds all 128 of its own.
    let back = cache_statistics("--cache 4k:1:32 --l2 8k:2:64", &program, &keys);
    assert_eq!(back, json!([[5120, 2560, 2560 - 128], [2 * 2560 - 128, 128, 0]]));
    let through = cache_statistics("--cache 4k:1:32:through --l2 4k:2:64", &program, &keys);
    assert_eq!(through, json!([[5120, 5120, null], [5120, 1280, 1280 - 64]]));
    assert_eq!(cache_statistics("--cache 4k:1:32", &program, &["writebacks"]), json!([[null]]));
    assert_eq!(cache_statistics("--cache 4k:1:32 --writebacks", &program, &["writebacks"]), json!([[2560 - 128]]));
}

#[test]
fn instruction_caches_and_tlbs_count_lines_and_pages() {
    // The loop and the code around it take 5 lines of 64 bytes, which evict each other in the smaller cache. The start has
    // a line of its own. The inner loop runs once a round.
    let program = sweep(8, 8, ".rept 60; nop; .endr");
    assert_eq!(cache_statistics("--icache 256,512:full:64", &program, &["misses"]), json!([[1 + 10 * 5], [1 + 5]]));
    let pages = sweep(65536, 1024, "ldx [%o0], %o1");
    let found = cache_statistics("--tlb 7,8:full:8k --itlb 1:1:8k", &pages, &["role", "misses"]);
    assert_eq!(found, json!([["dtlb", 80], ["dtlb", 8], ["itlb", 1]]));
}

#[test]
fn a_spill_is_sixteen_stores_and_the_kernels_own_accesses_are_none() {
    let text = ".global _start; _start: save %sp, -192, %sp; flushw; restore
        set data, %o0; mov 256, %o1; clr %o2; mov 347, %g1; ta 0x6d
        mov 1, %g1; clr %o0; ta 0x6d
        .section .bss; data: .skip 256";
    let (_, statistics) = measure("cache", &[], &Source::new("getrandom.S", text).build(Isa::V9));
    assert_eq!([&statistics["target"]["loads"], &statistics["target"]["stores"]], [16, 16]);
}

#[test]
fn with_no_option_it_simulates_the_default_machines_caches() {
    let program = sweep(32768, 32, "ldx [%o0], %o1");
    let found = cache_statistics("", &program, &["spec", "role"]);
    assert_eq!(found, json!([["16KiB:2:32:through", "l1d"], ["32KiB:2:64", "l1i"], ["1MiB:2:64", "l2"]]));
    // With no wrong path, the timing model makes the same accesses.
    let (_, timed) = measure("time", &["--set", "predictor.kind=perfect"], &program);
    assert_eq!(
        cache_statistics("", &program, &["misses"]),
        json!(["l1d", "l1i", "l2"].map(|key| [&timed["target"][key]["misses"]]))
    );
    assert_eq!(cache_statistics("--set l1d.size=32k", &program, &["misses"])[0], json!([1024]));
    assert_eq!(
        cache_statistics("--machine wide", &program, &["role"]),
        json!([["l1d"], ["l1i"], ["l2"], ["dtlb"], ["itlb"]])
    );
}

#[test]
fn a_grid_gives_a_table_of_miss_ratios() {
    let program = sweep(1024, 32, "ldx [%o0], %o1; ldx [%o0 + %o3], %o1");
    let summary = measure("cache", &["--cache", "1k..4k:1,2,full:32"], &program).0.stderr;
    let table = "\
l1d *:*:32:lru     1-way     2-way      full
1KiB            100.000%  100.000%  100.000%
2KiB            100.000%   10.000%   10.000%
4KiB            100.000%   10.000%   10.000%
";
    assert!(summary.ends_with(table), "{summary}");
}

#[test]
fn random_replacement_follows_its_seed() {
    let program = sweep(8192, 32, "ldx [%o0], %o1");
    let [first, again, other] =
        [1, 1, 2].map(|seed| cache_statistics(&format!("--cache 4k:4:32:random --seed {seed}"), &program, &["misses"]));
    assert!(first == again && first != other);
}

#[test]
fn only_what_is_measured_counts() {
    let program = sweep(8192, 8, "ldx [%o0], %o1");
    // The first load is the ninth instruction, and a load comes every four.
    let found = cache_statistics("--cache 1k:1:32 --skip 8 --max-instructions 400", &program, &["accesses", "misses"]);
    assert_eq!(found, json!([[100, 25]]));
    let walker = Source::file("miss_sources.c").build(Isa::V9);
    assert_eq!(cache_statistics("--cache 1k:1:64 --function walk_variables", &walker, &["misses"]), json!([[5000]]));
}

#[test]
fn misses_are_attributed_to_functions_instructions_and_data() {
    let source = Source::file("miss_sources.c");
    let programs = [source.build(Isa::V9), source.clone().dynamic().flags(&["-fPIE", "-pie"]).build(Isa::V8Plus)];
    // The second program replaces the first, and has its names in other places.
    for (arguments, times) in [(&programs[..1], 1), (&programs[1..], 1), (&programs[..], 2)] {
        let (last, first) = arguments.split_last().unwrap();
        let mut options = vec!["--cache", "1k:1:64", "--by", "function,instruction,data"];
        options.extend(first.iter().map(|path| path.to_str().unwrap()));
        let (finished, statistics) = measure("cache", &options, last);
        let cache = &statistics["target"]["caches"][0];
        let misses = |list: &str, key: &str, name: Option<&str>| -> u64 {
            let sources = cache[list].as_array().unwrap().iter();
            let sources = sources.filter(|source| name.is_none_or(|name| source[key] == name));
            sources.map(|source| source["misses"].as_u64().unwrap()).sum()
        };
        for list in ["by_function", "by_instruction", "by_data"] {
            assert_eq!(cache["misses"], misses(list, "", None));
        }
        for list in ["by_function", "by_instruction"] {
            assert_eq!(misses(list, "function", Some("walk_variables")), times * 5000);
        }
        assert_eq!(
            ["table", "filled"].map(|name| misses("by_data", "symbol", Some(name))),
            [times * 3000, times * 2000]
        );
        for (area, least) in [("[stack]", 1500), ("[heap]", 999), ("[anonymous]", 3999)] {
            assert!(misses("by_data", "symbol", Some(area)) >= times * least, "{area}: {}", finished.stderr);
        }
        assert!(
            finished.stderr.contains("misses in l1d 1k:1:64, by function") && finished.stderr.contains("  table\n")
        );
    }
}

#[test]
fn a_child_is_not_measured() {
    let text = "#include <sys/wait.h>\n#include <unistd.h>\nint main(void) { if (fork()) wait(0); return 0; }";
    let finished = measure("cache", &[], &Source::new("fork.c", text).build(Isa::V9)).0;
    assert_eq!(finished.stderr.matches("miss ratio").count(), 1, "{finished:?}");
    assert!(finished.stderr.contains("the program forked"));
}

#[test]
fn a_bad_set_of_caches_is_refused_with_its_cause() {
    let cases = [
        (
            "--cache 16k:1:24",
            "--cache \"16k:1:24\": LINE \"24\" is not a power of two from 4 to 1GiB; write SIZE:WAYS:LINE",
        ),
        ("--icache 16k:1", "LINE is missing; write SIZE:WAYS:LINE[:lru|fifo|random|plru|srrip], such as 32KiB:4:64"),
        ("--tlb 48:4:8k", "ENTRIES must be WAYS times a power of two; write ENTRIES:WAYS:PAGE"),
        ("--l2 1M:2:64", "needs a data or instruction cache before it"),
        ("--cache 8k:1:128 --l2 1M:2:64", "the LINE of the second level 1M:2:64 must be at least that of 8k:1:128"),
        ("--cache 256M:1..8:4", "must have fewer than"),
        ("--set l1d.sise=1k", "l1d.size"),
        ("--by line", "function, instruction, data"),
    ];
    let program = sweep(8, 8, "nop");
    for (options, cause) in cases {
        assert_refused(&run(resparc(["cache"]).args(options.split(' ')).arg(&program)), 125, cause);
    }
}
