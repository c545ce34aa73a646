//! What only shows once code has been hot for a while: rare events in translated loops, idioms that must stay there,
//! and a full code arena.

mod support;

use resparc::{Ending, Engine, Launch, Options, Program, Simulation, Tiering, Timing};
use support::{Isa, Scratch, Source, count, measure, qemu, resparc, run};

#[test]
fn rare_events_in_hot_loops_are_exact() {
    let ways: [&[&str]; 4] = [&["--engine", "interp"], &["--translate-after", "50"], &["--template-after", "3"], &[]];
    for isa in Isa::BOTH {
        let program = Source::file("hot_loops.c").build(isa);
        for command in ["run", "time"] {
            let [(_, interpreted), (_, translated), ..] =
                ways.map(|way| measure(command, way, &program)).map(|(run, statistics)| {
                    assert_eq!(run.stdout, "ok\n", "{}", run.command);
                    (run, statistics)
                });
            assert_eq!(translated["target"], interpreted["target"]);
            let count = |pointer| translated.pointer(pointer).unwrap().as_u64().unwrap();
            assert!(count("/host/translator/instructions") > count("/target/instructions") * 9 / 10);
        }
    }
}

/// A cliff in speed is work that keeps going to the interpreter, so the counts show one with no need for a clock.
#[test]
fn idioms_stay_in_translated_code() {
    let scratch = Scratch::new();
    let stats = scratch.path().join("stats.json");
    for isa in Isa::BOTH {
        let program = Source::file("idioms.c").build(isa);
        for idiom in run(qemu(isa).arg(&program)).expect_success().stdout.lines() {
            let expected = run(qemu(isa).arg(&program).arg(idiom)).expect_success().stdout;
            // A timed spill or fill is reported by a call, as is its cost to the model.
            for command in
                ["run", "profile", "cache", "time"].into_iter().take(if idiom == "recursion" { 2 } else { 4 })
            {
                let mut resparc = resparc([command, "--translate-after", "20", "--stats"]);
                let finished = run(resparc.arg(&stats).arg(&program).arg(idiom)).expect_success();
                assert_eq!(finished.stdout, expected, "{}", finished.command);
                let statistics = serde_json::from_slice(&std::fs::read(&stats).unwrap()).unwrap();
                let host = |key| count(&statistics, &format!("/host/translator/{key}"));
                let left = count(&statistics, "/target/instructions") - host("instructions");
                let samples = host("interpreted/budget");
                assert!(
                    left - samples + host("call_outs") < host("instructions") / 50,
                    "{}: {statistics}",
                    finished.command
                );
                assert!(host("optimizations") > 0, "{}", finished.command);
            }
        }
    }
}

/// A transfer that repeats needs no exit from translated code, and no other call needs a signal of the host.
#[test]
fn system_calls_in_hot_loops_are_cheap() {
    let text = r#"
        #include <fcntl.h>
        #include <unistd.h>
        int main(void) {
            int null = open("/dev/null", O_WRONLY);
            for (int n = 0; n < 20000; n++) write(null, "", 1);
            for (int n = 0; n < 2000; n++) getppid();
        }"#;
    for isa in Isa::BOTH {
        let (_, statistics) = measure("run", &["--translate-after", "20"], &Source::new("calls.c", text).build(isa));
        let exits = |cause| count(&statistics, &format!("/host/translator/side_exits/{cause}"));
        assert!((1900..2100).contains(&exits("unsupported")) && exits("fault") == 0, "{statistics}");
    }
}

/// Code that runs a few hundred times is worth no region, and must not be left to the interpreter either.
#[test]
fn warm_code_runs_from_templates() {
    const FUNCTIONS: u64 = 3000;
    // The functions take more than 256 KiB, so that a small jump cache would keep losing them.
    let text = format!(
        ".global _start
        _start: mov 300, %l0
        round:  set first, %l1; set end, %l2
        next:   call %l1; add %l1, 128, %l1
                cmp %l1, %l2; bne next; nop
                deccc %l0; bne round; nop
                mov 1, %g1; clr %o0; ta 0x6d
        first:  .rept {FUNCTIONS}; .rept 30; xor %o0, %l0, %o0; .endr; retl; nop; .endr
        end:"
    );
    let program = Source::new("warm.S", &text).build(Isa::V9);
    for command in ["run", "profile"] {
        let (_, statistics) = measure(command, &[], &program);
        let host = |key| count(&statistics, &format!("/host/translator/{key}"));
        assert!(host("templates") >= FUNCTIONS && host("regions") < host("templates") + 20, "{statistics}");
        assert!(host("instructions") > count(&statistics, "/target/instructions") * 9 / 10, "{statistics}");
        assert!(host("side_exits/untranslated") < 20 * FUNCTIONS, "{statistics}");
    }
}

#[test]
fn flushing_translated_code_changes_nothing() {
    let path = Source::file("workload.cc").build(Isa::V9);
    let time = |engine| {
        let simulation = Simulation::new(Program::open(&path).unwrap(), Launch::repeatable());
        let mut options = Options::default();
        (options.engine, options.max_instructions) = (engine, Some(1_500_000));
        let outcome = simulation.time(&options, &Timing::default(), &mut ()).unwrap();
        assert_eq!(outcome.ending, Ending::Limit);
        outcome.statistics
    };
    let mut tiering = Tiering::synchronous(2);
    tiering.capacity = 0;
    let cramped = time(Engine::Translator(tiering));
    assert!(cramped.count("host.translator.flushes").unwrap() > 0);
    assert_eq!(cramped.count("target.cycles"), time(Engine::Interpreter).count("target.cycles"));
}

/// A 32-bit `longjmp` has the kernel flush the windows, and then takes its caller's from the stack.
#[test]
fn a_plain_run_flushes_windows_without_leaving_translated_code() {
    let text = "#include <setjmp.h>
        static jmp_buf landing;
        __attribute__((noinline)) static int descend(int depth, int value) {
            volatile int here = value;
            if (depth == 0) _longjmp(landing, here);
            return descend(depth - 1, value + 1) + here;
        }
        int main(void) {
            static int round, sum;
            int value = _setjmp(landing);
            sum += value;
            if (++round <= 20000) descend(round % 10, 1);
            return sum != 2000 * 55;
        }";
    let program = Source::new("leaps.c", text).build(Isa::V8Plus);
    let [interpreted, translated] =
        [["--engine", "interp"], ["--translate-after", "20"]].map(|way| measure("run", &way, &program).1);
    assert_eq!(translated["target"], interpreted["target"]);
    assert!(count(&translated, "/host/translator/side_exits/unsupported") < 1000, "{translated}");
}

#[test]
fn a_plain_run_reads_the_clock_without_leaving_translated_code() {
    let text = r#"#include <time.h>
        static long now(void) {
            struct timespec time;
            clock_gettime(CLOCK_MONOTONIC, &time);
            return time.tv_sec * 1000000000 + time.tv_nsec;
        }
        int main(void) {
            long last = now(), tick;
            for (int i = 0; i < 20000; i++, last = tick) {
                __asm__ volatile("rd %%tick, %0" : "=r"(tick));
                if (tick < last) return 1;
            }
            return now() < last;
        }"#;
    let statistics = measure("run", &["--translate-after", "20"], &Source::new("ticks.c", text).build(Isa::V9)).1;
    assert!(count(&statistics, "/host/translator/side_exits/unsupported") < 1000, "{statistics}");
}

/// The load in the delay slot clears the flag that the comparison has raised, and nothing raises it again.
#[test]
fn a_branch_on_a_signalling_nan_raises_no_flag_of_its_own() {
    let text = "
        .global _start
        _start: set words, %g1; ld [%g1], %f0; ld [%g1 + 4], %f2; clr %o0; mov 2000, %g5
        loop:   fcmps %f0, %f2; nop
                fbu 1f; ld [%g1 + 4], %fsr
                nop
        1:      fadds %f2, %f2, %f4; st %fsr, [%g1 + 8]; ld [%g1 + 8], %o2; or %o0, %o2, %o0
                deccc %g5; bne loop; nop
                srl %o0, 5, %o0; mov 1, %g1; ta 0x6d
        .data; .align 8; words: .word 0x7f800001, 0, 0";
    let program = Source::new("signalling.S", text).build(Isa::V9);
    run(resparc(["run", "--engine", "interp"]).arg(&program)).expect_success();
    let (_, statistics) = measure("run", &["--translate-after", "3"], &program);
    assert!(count(&statistics, "/host/translator/recompilations") > 0, "the loop reaches the general form");
}

/// The block before the one that is patched stays translated, and hands its `stxa` to the interpreter halfway.
#[test]
fn changing_code_leaves_the_blocks_beside_it_whole() {
    let text = "
        .section .code, \"awx\"
        .global _start
        _start: set word, %g1; set patched, %g4; wr %g0, 0x88, %asi; mov 100, %g5
        loop:   nop; nop; stxa %g0, [%g1] %asi
                stb %g5, [%g4 + 3]
                set patched, %o1; jmp %o1; flush %o1
                nop
        patched: mov 0, %o0; set loop, %o1; deccc %g5; be 1f; nop; jmp %o1; nop
        1:      mov 1, %g1; clr %o0; ta 0x6d
        .data; .align 8; word: .xword 0";
    let program = Source::new("neighbours.S", text).build(Isa::V9);
    for way in [&["--engine", "interp"], &["--translate-after", "0"]] {
        // Each `set` is two instructions. The last round leaves out its jump.
        assert_eq!(measure("run", way, &program).1["target"]["instructions"], 6 + 100 * 16 - 2 + 3);
    }
}
