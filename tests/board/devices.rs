//! The UART, the timers and the interrupt controller, as GRLIB's manual describes them.

use std::fs::File;
use std::process::Stdio;

use crate::bare::{ENGINES, Elf, printed};
use crate::support::{count, start};

/// Sends each byte that it receives in upper case, up to a full stop.
const POLLING_ECHO: &str = "unsigned kernel(void) {
    unsigned count = 0;
    for (;; count++) {
        while (!(AT(0x80000104) & 1)) {}
        unsigned byte = AT(0x80000100);
        if (byte == '.') return count;
        AT(0x80000100) = byte & ~32;
    }
}";

#[test]
fn the_uart_is_standard_input_and_output() {
    let elf = Elf::kernel(POLLING_ECHO);
    for command in ["run", "time"] {
        let finished = start(&mut elf.command(command, &[])).finish(b"leon.").expect_success();
        assert!(finished.stdout.starts_with("LEON") && finished.stdout.ends_with(" 00000004\n"), "{finished:?}");
    }
}

#[test]
fn input_from_a_file_wakes_a_sleeping_processor_at_the_same_cycles_each_time() {
    let elf = Elf::kernel(
        r#"unsigned kernel(void) {
            unsigned sum = 0;
            AT(0x80000240) = 1 << 3, AT(0x80000108) = 7;
            for (int bytes = 0; bytes < 3;) {
                __asm__ volatile("wr %g0, %asr19; nop; nop");
                for (; AT(0x80000104) & 1; bytes++) sum += AT(0x80000100);
            }
            return sum;
        }"#,
    );
    let input = elf.scratch.write("input", [1, 2, 4]);
    let outputs =
        ENGINES.map(|engine| elf.command("time", engine).stdin(File::open(&input).unwrap()).output().unwrap().stdout);
    assert!(outputs.iter().all(|output| *output == outputs[0] && output.ends_with(b" 00000007\n")), "{outputs:?}");
    // A byte has ten bits, at 38,400 a second.
    let cycles = u32::from_str_radix(str::from_utf8(&outputs[0][..8]).unwrap(), 16).unwrap();
    assert!((cycles / 3).abs_diff(50_000_000 / 3840) < 200, "{cycles}");
}

#[test]
fn output_that_cannot_be_written_is_an_error() {
    let elf = Elf::kernel("unsigned kernel(void) { return 0; }");
    let output =
        elf.command("run", &[]).stdin(Stdio::null()).stdout(File::create("/dev/full").unwrap()).output().unwrap();
    assert_eq!(output.status.code(), Some(125));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write the UART's output"), "{output:?}");
}

#[test]
fn an_hour_asleep_takes_no_time_of_the_host() {
    // The prescaler counts milliseconds, and the timer interrupts once a minute.
    let elf = Elf::kernel(
        r#"#include "timer.h"
        unsigned kernel(void) {
            start_timer(60000, 0);
            AT(0x80000304) = 49999;
            while (ticks < 60) __asm__ volatile("wr %%g0, %%asr19; nop; nop" ::: "memory");
            return ticks;
        }"#,
    );
    assert_eq!(elf.result(), 60);
    let (_, statistics) = elf.measure("time", &[]);
    let (hour, cycles) = (3600 * 50_000_000, count(&statistics, "/cycles"));
    // A few ticks of the timer pass before the prescaler is slowed down.
    assert!((hour - 500_000..hour + 10_000).contains(&cycles), "{cycles}");
    assert!(cycles - count(&statistics, "/stalls/core/sleep") < 10_000);
    assert_eq!(statistics["cpi_stack"]["sleep"], statistics["stalls"]["core"]["sleep"]);
}

#[test]
fn a_chained_timer_counts_the_underflows_of_the_one_before() {
    let elf = Elf::kernel(
        "unsigned kernel(void) {
            AT(0x80000304) = 3, AT(0x80000314) = 99, AT(0x80000324) = 9;
            AT(0x80000328) = 0x2d; /* enable, load, interrupt, chain */
            AT(0x80000318) = 7;
            while (AT(0x80000328) & 1) {}
            return AT(0x80000328) << 16 | AT(0x80000204);
        }",
    );
    // The second timer has stopped with its interrupt pending, on the line after the first timer's.
    assert_eq!(elf.result(), 0x38 << 16 | 1 << 7);
    let (cycles, _) = printed(&elf.boot("time", &[]))[0];
    assert!((4000..4150).contains(&cycles), "4 times 100 times 10 cycles, and not {cycles}");
}

#[test]
fn the_level_register_goes_before_the_number_of_a_line() {
    let text = "set handler, %g1; wr %g1, %tbr; set 0x2000, %g1; wr %g1, %asr17; set 0x80000200, %g1
        mov 1 << 2, %g2; st %g2, [%g1]; mov 0x64, %g2; st %g2, [%g1 + 8]; st %g2, [%g1 + 0x40]
        .rept 20; nop; .endr; wr %g0, 0x80, %psr; ta 0
        .align 4096; handler: rd %tbr, %l3; srl %l3, 4, %l3; add %l3, '0' - 16, %l3; st %l3, [%g1 - 0x100]; jmp %l1; rett %l2";
    for command in ["run", "time"] {
        assert_eq!(Elf::assembly(text).boot(command, &[]).expect_success().stdout, "265");
    }
}

#[test]
fn a_masked_timer_costs_nothing_during_sleep_and_interrupts_again_afterwards() {
    // The first timer underflows every 100 cycles on a masked line. The second counts 2^32 of those, and ends the sleep.
    let elf = Elf::assembly(
        "set 0x80000200, %g1; mov 1 << 7, %g2; st %g2, [%g1 + 0x40]
        mov 1, %g2; st %g2, [%g1 + 0x114]; mov 0xf, %g2; st %g2, [%g1 + 0x118]
        mov -1, %g2; st %g2, [%g1 + 0x124]; mov 0x2f, %g2; st %g2, [%g1 + 0x128]
        wr %g0, 0x80, %psr; nop; nop; nop; wr %g0, %asr19; nop; nop
        mov -1, %g2; st %g2, [%g1 + 0xc]
        1: ld [%g1 + 4], %g2; btst 1 << 6, %g2; be 1b; nop
        ta 0",
    );
    let (_, statistics) = elf.measure("time", &[]);
    assert!(count(&statistics, "/cycles").abs_diff(100 << 32) < 1000, "{statistics}");
}
