//! The right result for each case of [`resparc_generator::Quirk`], which says what QEMU does instead.

use resparc_generator::encode::*;
use resparc_generator::{Isa, Program};

use crate::runner::{Case, Runner};

const F0: Register = Register(0);
const F2: Register = Register(2);
const F4: Register = Register(4);

const FADDS: u32 = 0x41;
const FMULS: u32 = 0x49;
const FCMPS: u32 = 0x51;
const FSMULD: u32 = 0x69;
const FSTOI: u32 = 0xd1;
const BMASK: u32 = 0x19;
const BSHUFFLE: u32 = 0x4c;
const FPSUB16: u32 = 0x54;
const SIAM: u32 = 0x81;

/// Distinct bytes, to show where each one goes.
const BYTES: [u32; 4] = [0x0011_2233, 0x4455_6677, 0x8899_aabb, 0xccdd_eeff];

/// Runs `body` on each engine, with `floats` in `%f0` to `%f3` and at the start of the scratch area.
fn check(name: &str, floats: [u32; 4], body: &[u32], expected: &[(&str, u64)]) {
    let load = |(n, value): (u32, u32)| {
        let offset = 4 * n as i32;
        set(value, G1).into_iter().chain([STW.of(BASE, offset, G1), LDF.of(BASE, offset, Register(n))])
    };
    let code: Vec<u32> = (0..).zip(floats).flat_map(load).chain(body.iter().copied()).collect();
    let case = Case::new(name, Program::directed(Isa::V9, &code));
    for runner in [Runner::Interpreter, Runner::Translator(0)] {
        let output = case.run(runner, None).stdout;
        for &(item, value) in expected {
            let found = case.program.value(&output, item).unwrap();
            assert!(found == value, "{item} is {found:#x} on {runner:?}, and should be {value:#x}");
        }
    }
}

#[test]
fn sll_keeps_the_upper_half() {
    check("sll", BYTES, &[LDX.of(BASE, 0, O0), SLL.of(O0, 8, O0)], &[("%o0", 0x1122_3344_5566_7700)]);
}

#[test]
fn a_negative_nan_converts_to_the_smallest_integer() {
    check("fstoi", [0xffc0_0000, 0, 0, 0], &[FPOP1.with(FSTOI, G0, F0, F4)], &[("%f4", 0x8000_0000 << 32)]);
}

#[test]
fn comparing_a_quiet_nan_raises_nothing() {
    check("fcmp", [0x7fc0_0000, 0, 0, 0], &[FPOP2.with(FCMPS, F0, F2, G0)], &[("%fsr", 3 << 10)]);
}

#[test]
fn a_signalling_nan_prevails_in_a_widening_product() {
    let nans = [0x7f80_0001, 0, 0x7fc0_0002, 0];
    check("fsmuld", nans, &[FPOP1.with(FSMULD, F0, F2, F4)], &[("%f4", 0x7ff8_0000_2000_0000)]);
}

#[test]
fn a_product_that_rounds_up_to_a_normal_number_underflows() {
    // 2^-126 x (1 + 2^-23) x (1 - 2^-23) raises underflow and inexact, which also accrue.
    let expected = [("%f4", 0x0080_0000 << 32), ("%fsr", 0b00101_00101)];
    check("tininess", [0x0080_0001, 0, 0x3f7f_fffe, 0], &[FPOP1.with(FMULS, F0, F2, F4)], &expected);
}

#[test]
fn a_quad_is_stored_at_any_word() {
    check("stq", BYTES, &[STQF.of(BASE, 20, F0)], &[("scratch+0x18", 0x4455_6677_8899_aabb)]);
}

#[test]
fn a_little_endian_quad_is_reversed_as_a_whole() {
    let expected = [("%f4", 0xffee_ddcc_bbaa_9988), ("%f6", 0x7766_5544_3322_1100)];
    check("ldqa", BYTES, &[LDQF.alternate().with(0x88, BASE, G0, F4)], &expected);
}

#[test]
fn a_partial_store_writes_the_lanes_in_its_mask() {
    let store = |asi, mask| [OR.of(G0, mask, O0), STDF.alternate().with(asi, BASE, O0, F2)];
    check("pst8", BYTES, &store(0xc0, 0b1100_0001), &[("scratch+0x0", 0x8899_2233_4455_66ff)]);
    check("pst16", BYTES, &store(0xc2, 0b0100), &[("scratch+0x0", 0x0011_aabb_4455_6677)]);
    // A mask bit selects a lane of the register, which little-endian order then puts at the other end.
    check("pst32l", BYTES, &store(0xcc, 0b01), &[("scratch+0x0", 0xffee_ddcc_4455_6677)]);
}

#[test]
fn siam_overrides_the_rounding_direction() {
    // 1 + 2^-126, rounded upward.
    let body = [VIS.with(SIAM, G0, Register(0b110), G0), FPOP1.with(FADDS, F0, F2, F4)];
    check("siam", [0x3f80_0000, 0, 0x0080_0000, 0], &body, &[("%gsr", 0b110 << 25), ("%f4", 0x3f80_0001 << 32)]);
}

#[test]
fn bshuffle_fills_its_result_from_the_top() {
    let body = [set(0x0123_cdef, O0), [VIS.with(BMASK, O0, G0, G0), VIS.with(BSHUFFLE, F0, F2, F4)]].concat();
    check("bshuffle", BYTES, &body, &[("%f4", 0x0011_2233_ccdd_eeff)]);
}

#[test]
fn using_the_floating_point_unit_enables_it() {
    check("fprs", BYTES, &[WR.of(G0, G0, FPRS), FPOP1.with(FADDS, F0, F2, F4)], &[("%fprs", 0b101)]);
}

#[test]
fn a_partitioned_subtraction_marks_its_registers_dirty() {
    check("dirty", BYTES, &[VIS.with(FPSUB16, F0, F2, Register::wide(32))], &[("%fprs", 0b111)]);
}

#[test]
fn the_flush_trap_writes_the_current_window() {
    // `%i0` is the ninth register in a save area, which is 2047 bytes above `%sp`.
    check("ta3", BYTES, &[OR.of(G0, 42, I0), trap(3), LDX.of(SP, 2047 + 64, O0)], &[("%o0", 42)]);
}

#[test]
fn fnadd_and_fnmul_negate_before_they_round() {
    const FNADDS: u32 = 0x51;
    const FNMULS: u32 = 0x59;
    const UPWARD: u32 = 6;
    let (one, least) = (0x3f80_0000, 1);
    let (f1, f3, f5) = (Register(1), Register(3), Register(5));
    // -(1 + least) rounds up to -1, and -(1 + 2^-23)^2 to -(1 + 2^-22).
    let upward = VIS.with(SIAM, G0, Register(UPWARD), G0);
    let body = [upward, FPOP1.with(FNADDS, F0, f1, F4), FPOP1.with(FNMULS, F2, f3, f5)];
    check("fnadd", [one, least, one + 1, one + 1], &body, &[("%f4", 0xbf80_0000_bf80_0002)]);
}
