//! The examples: a C program with `printf` and a timer, and a device of one's own.

#[expect(dead_code, reason = "its `main` is not called")]
#[path = "../../examples/thermometer.rs"]
mod thermometer;

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use resparc::{Ending, Error, Launch, Options, Program, Simulation, Timing};

use crate::bare::Elf;
use crate::support::{Scratch, count, run};

#[test]
fn the_control_loop_prints_what_it_does_on_qemu_and_the_manual_has_its_timing() {
    let scratch = Scratch::new();
    run(Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/leon3/build")).arg(scratch.path()))
        .expect_success();
    let elf = Elf { path: scratch.path().join("control.elf"), scratch };
    let expected = "100 ticks of 1000 us\n6 glitches, 19 steps in the dead band, 16 saturated\nlast command -100, total effort 6863\n";
    assert_eq!(elf.boot("run", &[]).expect_success().stdout, expected);

    let (finished, statistics) = elf.measure("time", &["--function", "control_step"]);
    assert_eq!((finished.stdout.as_str(), count(&statistics, "/region/calls")), (expected, 100));
    let manual = include_str!("../../docs/boards.md");
    for line in finished.stderr.lines().filter(|line| line.contains(" cycles  ")) {
        assert!(manual.contains(line), "docs/boards.md should have {line:?}");
    }
}

#[test]
fn a_device_interrupts_at_the_time_that_it_has_asked_for() {
    let elf = Elf::kernel(
        r#"extern volatile unsigned ticks;
        unsigned kernel(void) {
            AT(0x80000240) = 1 << 10;
            for (int conversion = 0; conversion < 12; conversion++) {
                AT(0x80000800) = 1;
                while (AT(0x80000800)) __asm__ volatile("wr %g0, %asr19");
            }
            return ticks << 16 | AT(0x80000804);
        }"#,
    );
    let output = elf.scratch.path().join("output");
    let simulation = || {
        let mut launch = Launch::default();
        (launch.stdin, launch.stdout) = (resparc::Stdio::null(), File::create(&output).unwrap().into());
        let mut simulation = Simulation::new(Program::open(&elf.path).unwrap(), launch);
        simulation.board = Some(thermometer::board());
        simulation
    };
    let outcome = simulation().time(&Options::default(), &Timing::on_board(), &mut ()).unwrap();
    assert_eq!((&outcome.ending, outcome.statistics.count("target.interrupts.count")), (&Ending::Exited(0), Some(12)));
    // Twelve conversions take 2.4 ms.
    assert!((120_000..122_500).contains(&outcome.statistics.count("target.cycles").unwrap()));
    assert!(fs::read_to_string(&output).unwrap().ends_with(&format!(" {:08x}\n", 12 << 16 | 202)));

    let mut crowded = simulation();
    crowded.board.as_mut().unwrap().uart.address = 0x8000_0800;
    assert!(matches!(crowded.run(&Options::default(), &mut ()), Err(Error::Board(_))));
}
