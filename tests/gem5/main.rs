//! The timing model against gem5's O3, on the same binaries. docs/validation.md explains the differences.
//!
//! Each figure is a long run less a short one. `cargo test --test gem5 -- --nocapture` prints them.

#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::path::{Path, PathBuf};

use support::{Isa, Scratch, Source, count, resparc, run};

const MEAN_ERROR: f64 = 5.0;
const WORST_ERROR: f64 = 15.0;

struct Kernel {
    name: String,
    /// The amounts of work in the short run and in the long one.
    lengths: [u64; 2],
    instructions: u64,
    /// gem5's cycles on the small machine and on the wide one.
    cycles: [u64; 2],
}

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/gem5")
}

fn kernels() -> Vec<Kernel> {
    let kernel = |line: &str| {
        let (name, numbers) = line.split_once('\t').unwrap();
        let numbers: Vec<u64> = numbers.split('\t').map(|number| number.parse().unwrap()).collect();
        let [short, long, instructions, small, wide] = numbers[..] else { panic!("{line}") };
        Kernel { name: name.into(), lengths: [short, long], instructions, cycles: [small, wide] }
    };
    include_str!("cycles.tsv").lines().skip(1).map(kernel).collect()
}

impl Kernel {
    /// The instructions and the cycles by which the long run exceeds the short one.
    fn time(&self, machine: &Path) -> [u64; 2] {
        let read = |name: &str| fs::read_to_string(folder().join("kernels").join(name));
        let names = ["S", "c"].map(|extension| format!("{}.{extension}", self.name));
        let (name, text) = names.iter().find_map(|name| Some((name, read(name).ok()?))).unwrap();
        let text = text.replace("#include \"kernel.h\"", &read("kernel.h").unwrap());
        let [short, long] = self.lengths.map(|length| {
            let flags = ["-nostdlib", "-fno-pic", "-no-pie", "-ffreestanding", "-mcpu=v9", &format!("-DN={length}")];
            let (program, scratch) = (Source::new(name, &text).flags(&flags).build(Isa::V9), Scratch::new());
            let stats = scratch.path().join("stats.json");
            // A kernel in C exits with a part of its result.
            run(resparc(["time", "--machine"]).arg(machine).arg("--stats").arg(&stats).arg(program));
            let statistics: serde_json::Value = serde_json::from_slice(&fs::read(stats).unwrap()).unwrap();
            assert_eq!(statistics["run"]["ending"], "exit");
            ["/target/instructions", "/target/cycles"].map(|pointer| count(&statistics, pointer))
        });
        [0, 1].map(|figure| long[figure] - short[figure])
    }
}

/// Compares a matched machine with its `column` of cycles, on all kernels but those for which gem5 is `no_reference`.
fn compare(file: &str, column: usize, no_reference: &[&str]) {
    let mut errors = Vec::new();
    for kernel in kernels() {
        let ([instructions, cycles], expected) = (kernel.time(&folder().join(file)), kernel.cycles[column]);
        let error = 100.0 * (cycles as f64 / expected as f64 - 1.0);
        println!("{file:12} {:14} {expected:8} {cycles:8} {error:+6.1}%", kernel.name);
        assert_eq!(instructions, kernel.instructions, "{}: the compiler has made another program", kernel.name);
        if !kernel.name.starts_with("chase_") && !no_reference.contains(&kernel.name.as_str()) {
            errors.push((error.abs(), kernel.name));
        }
    }
    let mean = errors.iter().map(|(error, _)| error).sum::<f64>() / errors.len() as f64;
    println!("{file:12} mean error of {} kernels: {mean:.1}%", errors.len());
    assert!(mean <= MEAN_ERROR && errors.iter().all(|&(error, _)| error <= WORST_ERROR), "{errors:?}");
}

#[test]
fn the_small_machine_agrees_with_gem5() {
    compare("fastsim.toml", 0, &["call_window", "forward", "indirect", "call_leaf", "br_random"]);
}

#[test]
fn the_wide_machine_agrees_with_gem5() {
    compare("wide.toml", 1, &["call_window", "forward", "br_pattern", "stream_write", "br_random"]);
}
