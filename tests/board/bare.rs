//! Building bare-metal programs, and booting them.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::{Finished, Scratch, measure, resparc, run};

/// The flags that the programs of `rtl-cycles.tsv` were built with.
const FLAGS: &str = "-m32 -mcpu=leon3 -mno-v8plus -O2 -ffreestanding -fno-pic -fno-pie -fno-stack-protector \
    -fno-asynchronous-unwind-tables -fno-tree-loop-distribute-patterns -mno-relax -nostdlib -static -no-pie \
    -Wl,-N,--build-id=none,-z,noexecstack,--no-warn-rwx-segments";

/// The ways to execute that must all give the same results.
pub const ENGINES: [&[&str]; 4] = [
    &["--engine", "interp"],
    &["--translate-after", "0"],
    &["--template-after", "0"],
    &["--template-after", "1", "--translate-after", "2"],
];

/// A program, which is removed when this is dropped.
pub struct Elf {
    pub scratch: Scratch,
    pub path: PathBuf,
}

pub fn programs() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/board/programs")
}

impl Elf {
    /// The start-up code with the function `kernel` of this file, which it calls so many times.
    pub fn around(file: &Path, runs: u32, flags: &[&str]) -> Self {
        let runs = format!("-DRUNS={runs}");
        let sources = [&programs().join("start.S"), &programs().join("main.c"), file];
        Self::link(Scratch::new(), &sources, &[&["-msoft-float", &runs], flags].concat())
    }

    /// The start-up code with a `kernel` in C, which it calls once. `AT(address)` is a device's register.
    pub fn kernel(text: &str) -> Self {
        let scratch = Scratch::new();
        let file =
            scratch.write("kernel.c", format!("#define AT(address) (*(volatile unsigned *)(address))\n{text}\n"));
        Self::around(&file, 1, &["-g"])
    }

    /// Assembly that starts at `traps`, at the start of RAM, in the state that the loader leaves.
    pub fn assembly(text: &str) -> Self {
        let scratch = Scratch::new();
        let file = scratch.write("bare.S", format!(".text; .global traps; traps:\n{text}\n"));
        Self::link(scratch, &[&file], &[])
    }

    fn link(scratch: Scratch, sources: &[&Path], flags: &[&str]) -> Self {
        let path = scratch.path().join("bare.elf");
        let mut command = Command::new("sparc64-linux-gnu-gcc");
        command
            .args(FLAGS.split_whitespace())
            .args(flags)
            .arg("-I")
            .arg(programs())
            .arg("-I")
            .arg(crate::support::include());
        run(command.arg("-T").arg(programs().join("link.ld")).args(sources).arg("-o").arg(&path)).expect_success();
        Self { scratch, path }
    }

    /// `resparc COMMAND --board leon3 OPTIONS` on the program.
    pub fn command(&self, command: &str, options: &[&str]) -> Command {
        let mut command = resparc(command.split(' '));
        command.args(["--board", "leon3"]).args(options).arg(&self.path);
        command
    }

    pub fn boot(&self, command: &str, options: &[&str]) -> Finished {
        run(&mut self.command(command, options))
    }

    /// Boots the program, which must halt on `ta 0`. Returns what it did, with the `target` part of its statistics.
    #[track_caller]
    pub fn measure(&self, command: &str, options: &[&str]) -> (Finished, Value) {
        let (finished, mut statistics) = measure(command, &[&["--board", "leon3"], options].concat(), &self.path);
        (finished, statistics["target"].take())
    }

    /// The result of a kernel, which must be the same on every engine and when it is timed.
    #[track_caller]
    pub fn result(&self) -> u32 {
        let modes = ENGINES.map(|engine| ("run", engine)).into_iter().chain([("time", &[][..])]);
        let results: Vec<_> =
            modes.map(|(command, engine)| printed(&self.boot(command, engine).expect_success())[0].1).collect();
        assert!(results.iter().all(|&result| result == results[0]), "{results:x?}");
        results[0]
    }
}

/// The cycles and the result that the start-up code has printed for each call of the kernel.
#[track_caller]
pub fn printed(finished: &Finished) -> Vec<(u32, u32)> {
    let number = |text: &str| u32::from_str_radix(text, 16).unwrap_or_else(|_| panic!("{finished:?}"));
    let pairs = finished.stdout.lines().map(|line| line.split_once(' ').unwrap_or_else(|| panic!("{finished:?}")));
    pairs.map(|(cycles, result)| (number(cycles), number(result))).collect()
}
