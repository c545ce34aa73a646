//! Programs for the T3 to the M8 and for LEON, what a process is told of its processor, and the names of refused instructions.

mod support;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use resparc::{Ending, Launch, Options, Program, Simulation};
use support::{Isa, MODES, Scratch, Source, count, measure, resparc, run};

/// The self-checking guest, for a T4 in 32 bits and for an M8 in 64.
fn later_programs() -> [PathBuf; 2] {
    [("-mcpu=niagara4", Isa::V8Plus), ("-mcpu=m8", Isa::V9)]
        .map(|(cpu, isa)| Source::file("later_processors.c").flags(&[cpu, "-Wa,-Av9m8"]).build(isa))
}

/// A program of `instructions`, which then exits with the status in `%o0`.
fn assemble(instructions: &str, isa: Isa) -> PathBuf {
    let (architecture, call) = if isa == Isa::V9 { ("-Wa,-Av9m8", 0x6d) } else { ("-Wa,-Aleon", 0x10) };
    let text =
        format!(".global _start\n_start: {instructions}\nmov 1, %g1; ta {call}\n.data; .align 64; data: .word 5");
    Source::new("instructions.S", &text).flags(&[architecture]).build(isa)
}

#[test]
fn every_engine_computes_what_plain_c_does() {
    for program in later_programs() {
        for mode in MODES.into_iter().chain([&["run", "--template-after", "0"][..], &["cache"]]) {
            assert_eq!(run(resparc(mode).arg(&program)).expect_success().stdout, "ok\n");
        }
    }
}

#[test]
fn timing_and_profiles_are_the_same_in_every_way() {
    for program in later_programs() {
        for (command, machine) in [("time", "fastsim"), ("time", "modern"), ("profile --timing", "wide")] {
            let target =
                |way: &[&str]| measure(command, &[way, &["--machine", machine]].concat(), &program).1["target"].take();
            let expected = target(&["--engine", "interp", "--no-memo"]);
            for way in [&[][..], &["--translate-after", "3"], &["--translate-after", "0", "--no-memo"]] {
                assert!(target(way) == expected, "{command} {machine} {way:?} {program:?}");
            }
        }
    }
}

#[test]
fn a_trace_is_timed_as_its_program_is() {
    const PERFECT: &str = "--set=predictor.kind=perfect";
    let scratch = Scratch::new();
    let trace = scratch.path().join("run.trace");
    for program in later_programs() {
        measure("trace record", &["--translate-after", "3", "-o", trace.to_str().unwrap()], &program);
        let mut traced = measure("trace time", &[PERFECT], &trace).1["target"].take();
        traced.as_object_mut().unwrap().remove("wrong_paths");
        let mut timed = measure("time", &[PERFECT], &program).1["target"].take();
        timed.as_object_mut().unwrap().remove("region");
        assert_eq!(traced, timed);
    }
}

/// What a compiler emits in hot code must not go to the interpreter.
#[test]
fn compiled_arithmetic_stays_in_translated_code() {
    let body = "
        set 20000, %l0; set data, %l1; movxtod %l0, %f0; fxtod %f0, %f0; fmovd %f0, %f2
        1: fmaddd %f0, %f0, %f2, %f4; fnmsubd %f0, %f2, %f4, %f6; fnmadds %f0, %f0, %f2, %f8; fnaddd %f4, %f6, %f10
        fnmuld %f4, %f0, %f10; movdtox %f4, %o1; movstosw %f6, %o2; movwtos %o1, %f12; fpadd64 %f4, %f6, %f14
        addcc %o1, %o1, %o3; addxccc %o3, %o2, %o3; addxc %o3, %o1, %o3; umulxhi %o3, %o1, %o4; lzcnt %o4, %o4
        stmx %o4, [%l1 + 8]; ldmuw [%l1 + 4], %o5; stxa %o5, [%l1] 0xe2; ldda [%l1] 0xe2, %o4; pause 8
        dec %l0; cxbne %l0, 0, 1b; clr %o0";
    for command in ["run", "profile", "cache", "time"] {
        let statistics = measure(command, &["--translate-after", "20"], &assemble(body, Isa::V9)).1;
        let instructions = count(&statistics, "/target/instructions");
        let host = |key| count(&statistics, &format!("/host/translator/{key}"));
        assert_eq!(instructions, 7 + 21 * 20000 + 3);
        let interpreted = instructions - host("instructions") - host("interpreted/budget");
        assert!(interpreted + host("call_outs") < instructions / 100, "{command}: {statistics}");
    }
}

/// The expected cycles follow from docs/timing-model.md.
#[test]
fn a_loop_takes_the_cycles_of_the_rules() {
    let cycles = |body: &str| {
        let [fewer, more] = [1000, 2000].map(|iterations| {
            let text =
                format!("mov {iterations}, %l0; ba 1f; nop; .align 64; 1: {body}; dec %l0; cwbne %l0, 0, 1b; clr %o0");
            count(&measure("time", &[], &assemble(&text, Isa::V9)).1, "/target/cycles")
        });
        (more - fewer) as f64 / 1000.0
    };
    // With no delay slot, four instructions are one cycle of fetch. The taken branch costs one more.
    assert_eq!(cycles("nop; nop"), 1.0 + 1.0);
    assert_eq!(cycles("nop; nop; pause 100"), 2.0 + 1.0);
    // Each waits for its addend, which the multiplier gives after two cycles.
    assert_eq!(cycles(".rept 6; fmaddd %f0, %f2, %f4, %f4; .endr"), 6.0 * 2.0);
}

#[test]
fn a_32_bit_program_has_the_casa_of_leon() {
    // Memory holds 5. The first `casa` replaces that by 9, so the second fails and reads 9.
    let swaps =
        "mov 5, %o1; mov 9, %o2; casa [%l0] 10, %o1, %o2; mov 1, %o0; casa [%l0] 10, %o1, %o0; add %o0, %o2, %o0";
    let program = assemble(&format!("set data, %l0; {swaps}"), Isa::V8);
    for mode in MODES {
        assert_eq!(run(resparc(mode).arg(&program)).status.code(), Some(9 + 5), "{mode:?}");
    }
}

#[test]
fn an_instruction_that_ends_a_program_is_named() {
    let cases = [
        ("aes_eround01 %f0, %f2, %f4, %f6", "aes_eround01, a cryptographic instruction that is not simulated"),
        ("sha256", "sha256, a cryptographic instruction that is not simulated"),
        ("xmontmul 3", "xmontmul, a cryptographic instruction that is not simulated"),
        ("dictunpack %f0, 3, %f2", "dictunpack, an instruction that is not simulated"),
        ("fpcmpugt16shl %f0, %f48, 0, %g1", "fpcmpugt16shl, an instruction that is not simulated"),
        ("rdpr %pstate, %g1", "rdpr, a privileged instruction"),
        ("casa [%g1] 10, %g0, %g1", "casa [%g1] 0xa, %g0, %g1, in a privileged address space"),
        ("illtrap 8", "illtrap 0x8"),
        ("ta 5", "ta %icc, 5"),
        (".word 0x01c00000", "0x01c00000, which is no instruction"),
    ];
    for (instruction, name) in cases {
        let finished = run(resparc(["run"]).arg(assemble(instruction, Isa::V9)));
        assert!(finished.stderr.contains(&format!("killed by SIGILL ({name}) at pc 0x")), "{finished:?}");
    }
}

/// What `program` prints on the processor with this `name`.
fn output_on(name: &str, program: &Path) -> String {
    let scratch = Scratch::new();
    let path = scratch.path().join("output");
    let mut launch = Launch::default();
    launch.processor = name.parse().unwrap();
    launch.stdout = File::create(&path).unwrap().into();
    let outcome = Simulation::new(Program::open(program).unwrap(), launch).run(&Options::default(), &mut ()).unwrap();
    assert_eq!(outcome.ending, Ending::Exited(0), "{name}");
    fs::read_to_string(path).unwrap()
}

/// The bits and the lines are those of Linux's `arch/sparc/kernel/setup_64.c` and `cpu.c`.
#[test]
fn a_program_and_the_one_that_it_executes_are_told_their_processor() {
    const DESCRIBE: &str = r#"#include "check.h"
        #include <sys/auxv.h>
        int main(int count, char **arguments) {
            if (count == 1)
                execl(arguments[0], arguments[0], "again", NULL);
            printf("%lx\n", getauxval(AT_HWCAP));
            FILE *file = fopen("/proc/cpuinfo", "r");
            for (int byte; (byte = getc(file)) != EOF;)
                putchar(byte);
        }"#;
    const BASE: &str = "flush,stbar,swap,muldiv,v9";
    let cases = [
        ("default", "6f1f", "resparc", "sun4u", "mul32,div32,fsmuld,v8plus,vis,vis2"),
        (
            "Sun UltraSparc III,-vis2",
            "2f3f",
            "TI UltraSparc III (Cheetah)",
            "sun4u",
            "ultra3,mul32,div32,fsmuld,v8plus,vis",
        ),
        (
            "niagara4",
            "347ffdf",
            "UltraSparc T4 (Niagara4)",
            "sun4v",
            "blkinit,n2,mul32,div32,fsmuld,v8plus,popc,vis,vis2,ASIBlkInit,fmaf,vis3,hpc,ima,pause,cbcond",
        ),
    ];
    for isa in Isa::BOTH {
        let program = Source::new("describe.c", DESCRIBE).build(isa);
        for (name, bits, title, platform, capabilities) in cases {
            let output = output_on(name, &program);
            assert!(output.starts_with(&format!("{bits}\ncpu\t\t: {title}\n")), "{output}");
            assert!(output.contains(&format!("type\t\t: {platform}\n")), "{output}");
            assert!(output.ends_with(&format!("cpucaps\t\t: {BASE},{capabilities}\n")), "{output}");
        }
    }
}

#[test]
fn the_c_library_works_on_every_processor() {
    const ROUTINES: &str = r#"#include "check.h"
        #include <math.h>
        static char from[4096], to[4096];
        int main(void) {
            for (volatile int size = 1; size < 4000; size = size * 2 + 5) {
                memset(from + 3, size, size), memset(to, 0, sizeof to), memcpy(to + 8, from + 3, size);
                CHECK(to[7] == 0 && to[8] == (char)size && to[7 + size] == (char)size && to[8 + size] == 0);
                CHECK(fma(size, 2, 1) == 2 * size + 1 && floor(size + 0.5) == size);
            }
            CHECK(strtod("123456789012345678901234567890e-20", NULL) == 1234567890.1234567890123456789);
            return passed();
        }"#;
    for isa in Isa::BOTH {
        let program = Source::new("routines.c", ROUTINES).dynamic().build(isa);
        for name in resparc::Processor::names() {
            assert_eq!(output_on(name, &program), "ok\n", "{name}");
        }
    }
}
