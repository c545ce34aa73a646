//! What LEON3 has that QEMU cannot check. The values are from the manuals of SPARC V8 and of GRLIB.

use crate::bare::Elf;

/// The result of assembly that leaves it in `%o0`. A trap goes to the assembly of `handler`, by a single vector.
fn with_handler(body: &str, handler: &str) -> u32 {
    let text = format!(
        ".global kernel; kernel: rd %tbr, %g5; set handler, %g1; wr %g1, %tbr; set 0x2000, %g1; wr %g1, %asr17
        rd %psr, %g1; set 0x1000, %g2; wr %g1, %g2, %psr; set cell, %g6; clr %o0; nop; nop
        {body}
        wr %g0, %asr17; wr %g5, %tbr; nop; nop; retl; nop
        .align 4096; handler: {handler}; jmp %l2; rett %l2 + 4
        .data; .align 8; cell: .word 0, 0, 0, 0\n"
    );
    let scratch = crate::support::Scratch::new();
    Elf::around(&scratch.write("kernel.S", text), 1, &[]).result()
}

/// The type of the trap that `body` takes.
fn trap_of(body: &str) -> u32 {
    with_handler(body, "rd %tbr, %i0; srl %i0, 4, %i0; and %i0, 255, %i0")
}

#[test]
fn a_subtraction_with_carry_sets_the_carry_after_a_logical_operation() {
    // 0 - 1 - 0 borrows, and is negative.
    let codes = with_handler("andcc %g0, 0, %g0; subxcc %g0, 1, %g0; rd %psr, %o0; srl %o0, 20, %o0", "nop");
    assert_eq!(codes & 0xf, 0b1001);
}

#[test]
fn a_single_vector_finds_the_type_of_each_trap_in_the_base_register() {
    let cases = [
        ("ta 0x22", 0xa2),
        ("ldd [%g6 + 4], %f0", 0x07),
        ("set 0x20000000, %g1; ld [%g1], %g2", 0x09),
        ("st %g0, [%g0]; nop; nop", 0x2b),
        ("rd %psr, %g1; or %g1, 31, %g1; wr %g1, %psr", 0x02),
        // With traps enabled it is illegal, which goes before its misaligned target. QEMU has those the other way round.
        ("rett %g6 + 1", 0x02),
        (".word 0x81a00860 ! faddq", 0x08),
        ("lda [%g6] 0x1c, %g1", 0),
    ];
    for (body, trap) in cases {
        assert_eq!(trap_of(body), trap, "{body}");
    }
}

#[test]
fn an_enabled_exception_leaves_its_operation_in_the_queue() {
    let body =
        "set 1 << 24, %g1; st %g1, [%g6]; ld [%g6], %fsr; mov 1, %g1; st %g1, [%g6]; ld [%g6], %f1; fitos %f1, %f1
        st %g0, [%g6]; ld [%g6], %f2; culprit: fdivs %f1, %f2, %f3; nop";
    let place =
        "std %fq, [%g6]; ld [%g6], %i0; set culprit, %l3; xor %i0, %l3, %i0; ld [%g6 + 4], %l3; add %i0, %l3, %i0";
    assert_eq!(with_handler(body, place), 0x87a049a2, "the word of fdivs %f1, %f2, %f3");
    // The version is 2, the type of trap an IEEE exception, the queue not empty, and the exception a division by zero.
    assert_eq!(
        with_handler(body, "st %fsr, [%g6]; ld [%g6], %i0; std %fq, [%g6]"),
        1 << 24 | 2 << 17 | 1 << 14 | 1 << 13 | 2
    );
}

#[test]
fn a_board_without_an_fpu_traps_on_floating_point() {
    let elf = Elf::assembly("set 0x1080, %g1; wr %g1, %psr; nop; nop; nop; fadds %f0, %f1, %f2; ta 0");
    elf.boot("run", &[]).expect_success();
    let board = elf.scratch.write("board.toml", "fpu = false");
    let halted = elf.boot("run", &["--board", board.to_str().unwrap()]);
    assert!(halted.stderr.contains("fp_disabled"), "{halted:?}");
}

#[test]
fn an_interrupt_that_a_write_of_the_status_lets_in_comes_two_instructions_later() {
    // On the RTL, the third instruction after the write is trapped.
    let body =
        "rd %psr, %g3; wr %g3, 0xf00, %psr; set 0x80000200, %g1; mov 32, %g2; st %g2, [%g1 + 0x40]; st %g2, [%g1 + 8]
        .rept 16; nop; .endr; open: wr %g3, %psr; .rept 8; nop; .endr";
    assert_eq!(with_handler(body, "set open, %l3; sub %l1, %l3, %i0"), 12);
}

#[test]
fn a_store_to_code_takes_effect_at_a_flush_even_in_a_hot_loop() {
    let elf = Elf::kernel(
        r#"static unsigned code[2] = {0x81c3e008, 0}; /* retl */
        unsigned kernel(void) {
            unsigned sum = 0;
            for (unsigned constant = 0; constant < 20; constant++) {
                code[1] = 0x90102000 | constant; /* mov constant, %o0 */
                __asm__ volatile("flush %0" : : "r"(code) : "memory");
                for (int call = 0; call < 1000; call++) sum += ((unsigned (*)(void))code)();
            }
            return sum;
        }"#,
    );
    assert_eq!(elf.result(), 1000 * (0..20).sum::<u32>());
}

#[test]
fn the_machine_sets_the_number_of_windows() {
    let elf = Elf::assembly(
        "rd %asr17, %g1; and %g1, 31, %g1; add %g1, 'a', %g1; set 0x80000100, %g2; st %g1, [%g2]; wr %g0, 0x80, %psr; ta 0",
    );
    assert_eq!(elf.boot("run", &[]).expect_success().stdout, "h");
    assert_eq!(elf.boot("time", &["--set", "core.windows=16"]).expect_success().stdout, "p");
}

/// `depth` calls itself 40 deep with eight windows, so each round overflows and underflows more than 30 times.
#[test]
fn hot_window_traps_stay_in_translated_code() {
    let elf = Elf::kernel(
        "__attribute__((noipa)) unsigned depth(unsigned n) { volatile unsigned own = n; return n ? depth(n - 1) + own : 0; }
        unsigned kernel(void) { unsigned sum = 0; for (int round = 0; round < 1000; round++) sum += depth(40); return sum; }",
    );
    assert_eq!(elf.result(), 1000 * (0..=40).sum::<u32>());
    let (_, statistics) = crate::support::measure("run", &["--board", "leon3", "--translate-after", "0"], &elf.path);
    let traps = 1000 * 2 * 30;
    assert!(
        crate::support::count(&statistics, "/host/translator/side_exits/unsupported") < traps / 100,
        "{statistics}"
    );
}
