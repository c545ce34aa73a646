//! Random privileged programs, as assembly for `programs/random.S`.

use resparc_uarch::Lcg;

const REGISTERS: [&str; 8] = ["%l1", "%l2", "%l3", "%l4", "%o2", "%o3", "%o4", "%o5"];
const PAIRS: [&str; 3] = ["%l2", "%o2", "%o4"];
const CONDITIONS: [&str; 12] = ["e", "ne", "l", "ge", "g", "le", "cs", "cc", "neg", "pos", "vs", "gu"];
const BLOCKS: usize = 120;
const FUNCTIONS: usize = 8;
/// The fewest cycles between interrupts. With its caches off, a slow machine would never leave the handler if they were much fewer.
const SHORTEST_PERIOD: usize = 180;

pub struct Generator {
    random: Lcg,
    /// Whether to leave out what QEMU lacks, and all that depends on the time.
    for_qemu: bool,
}

impl Generator {
    /// The text of the program with this `seed`.
    pub fn program(seed: u64, for_qemu: bool) -> String {
        let mut this = Self { random: Lcg(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15)), for_qemu };
        let period = if for_qemu { 0 } else { SHORTEST_PERIOD + this.random.below(300) };
        let values: Vec<_> = REGISTERS.iter().map(|register| format!("set {}, {register}", this.word())).collect();
        let blocks: Vec<_> = (0..BLOCKS).map(|index| format!("L{index}: {}", this.block(index))).collect();
        let functions: Vec<_> = (0..FUNCTIONS).map(|index| format!("F{index}: {}", this.function())).collect();
        format!(
            "#define PERIOD {period}\n#include \"random.S\"\nbegin\n{}\nround\n{}\nL{BLOCKS}: finish\n{}",
            values.join("\n"),
            blocks.join("\n"),
            functions.join("\n")
        )
    }

    fn block(&mut self, index: usize) -> String {
        let mut lines: Vec<_> = (0..self.random.below(5)).map(|_| self.simple()).collect();
        if self.random.below(3) == 0 {
            lines.push(self.system());
        }
        let next = format!("L{}", BLOCKS.min(index + 1 + self.random.below(3)));
        let (annul, function) = (self.pick(&["", "", ",a"]), self.random.below(FUNCTIONS));
        let transfer = match self.random.below(12) {
            0..4 => format!("b{}{annul} {next}", self.pick(&CONDITIONS)),
            4 => format!("b{}{annul} {next}", self.pick(&["a", "n"])),
            5 => format!("fcmps %f1, %f2; nop; fb{}{annul} {next}", self.pick(&["l", "ge", "ne"])),
            6 => format!("call F{function}"),
            7 => format!("set F{function}, %g2; jmpl %g2, %o7"),
            8 => format!("mov 3, %g3; 1: {}; deccc %g3; bg 1b", self.simple()),
            _ => "nop".into(),
        };
        lines.extend([transfer, self.simple()]);
        lines.join("\n")
    }

    fn function(&mut self) -> String {
        let gap = 4 * self.pick(&[0, 1, 3, 250, 1020]);
        match self.random.below(2) {
            0 => format!("{}\n{}\nretl\n{}\n.skip {gap}", self.simple(), self.simple(), self.simple()),
            _ => format!("save %sp, -96, %sp; ld [%g5], %l1; add %l1, %i2, %i3; ret; restore %i3, 1, %o2\n.skip {gap}"),
        }
    }

    /// One instruction that can stand in a delay slot. A few of them trap, and the handler then skips them.
    fn simple(&mut self) -> String {
        let (a, rd, pair) = (self.pick(&REGISTERS), self.pick(&REGISTERS), self.pick(&PAIRS));
        let b =
            if self.random.below(2) == 0 { self.pick(&REGISTERS).into() } else { self.random.below(32).to_string() };
        let [f, g, h] = [(); 3].map(|()| 2 * self.random.below(3));
        match self.random.below(40) {
            0..8 => format!(
                "{} {a}, {b}, {rd}",
                self.pick(&["add", "sub", "xor", "orn", "sll", "sra", "srl", "addx", "subx"])
            ),
            8..13 => {
                // After a logical operation or a division, QEMU 7.2 loses the carry and the overflow of the last two.
                let names = ["addcc", "subcc", "andcc", "mulscc", "addxcc", "subxcc"];
                format!("{} {a}, {b}, {rd}", self.pick(&names[..if self.for_qemu { 4 } else { 6 }]))
            }
            13..18 => format!("{} {}, {rd}", self.pick(&["ld", "ld", "ldub", "ldsh"]), self.address(4)),
            18..23 => format!("{} {a}, {}", self.pick(&["st", "st", "stb", "sth"]), self.address(4)),
            23 => format!("ldd {}, {pair}", self.address(8)),
            24 => format!("std {pair}, {}", self.address(8)),
            25..27 => format!("{} {a}, {b}, {rd}", self.pick(&["umul", "smul", "smulcc", "umulcc"])),
            27 => format!("{} {a}, {b}, {rd}", self.pick(&["udiv", "sdiv", "udivcc", "sdivcc"])),
            28 => format!("{} {a}, {b}, {rd}", self.pick(&["taddcc", "tsubcc", "taddcctv"])),
            29 => format!("rd %y, {rd}"),
            30 => format!("sethi %hi({}), {rd}", self.word()),
            31 => format!("{} {}, {rd}", self.pick(&["ldstub", "swap"]), self.address(4)),
            32 => format!("casa [%g5] {}, {a}, {rd}", self.pick(&["0xa", "0xb"])),
            33 => format!("{} %f{f}, %f{g}, %f{h}", self.pick(&["faddd", "fsubd", "fadds"])),
            34 => format!("ldd [%g6 + {}], %f{f}", self.pick(&[0, 8, 16])),
            35 => format!("ld [%g5 + {}], {rd}", self.pick(&[1, 2])),
            36 => format!("ld [%l6 + 4], {}", if self.for_qemu { "%g0" } else { rd }),
            37 => format!("t{} {}", self.pick(&CONDITIONS), 0x21 + self.random.below(4)),
            38 => format!("rd {}, {rd}", self.pick(&["%wim", "%tbr", "%psr"])),
            _ => "nop".into(),
        }
    }

    /// A sequence that changes the processor's modes, its windows, its caches or its code.
    fn system(&mut self) -> String {
        let rd = self.pick(&REGISTERS);
        let inner = format!("{}\n{}\n{}", self.simple(), self.simple(), self.simple());
        match self.random.below(if self.for_qemu { 9 } else { 15 }) {
            0 => format!("call deep; mov {}, %o0", 1 + self.random.below(12)),
            1 => format!("toggle_psr 0x80\n{inner}\nta 0x20"),
            2 => format!("toggle_psr 0x1000\n{inner}\ntoggle_psr 0x1000"),
            3 => format!("toggle_psr 0xf00\n{inner}\ntoggle_psr 0xf00"),
            4 => format!("peek_window {}, {rd}", 1 + self.random.below(7)),
            5 => format!("patch {}", self.random.below(4096)),
            6 => format!("wr {rd}, %y; nop; nop; nop"),
            7 => self.pick(&["unimp 1", "stbar", "flush %g5", "rett %g5", ".word 0x81b00000"]).into(),
            8 => format!("sta {rd}, [%g5] 0xb; lda [%g5] 0xb, %l1"),
            9 => format!("rd %asr23, {rd}"),
            10 => format!("lda [%g5] 1, {rd}; lda [%g0] 2, %l1"),
            11 => format!(
                "set {}, %g1; sta %g1, [%g0] 2",
                self.pick(&[0x1000f, 0x1000f, 0x61000f, 0xf, 0x10003, 0x1000c, 0x10005])
            ),
            12 => format!("ld [%l6 + 0x210], {rd}; st {rd}, [%l6 + 0x224]"),
            13 => "wr %g0, %asr19".into(),
            _ => format!("ldd [%g6 + 4], %f0; fdivd %f0, %f2, %f4; st %fsr, [%g5]; ld [%g5], {rd}"),
        }
    }

    /// The address of data beside the code, or in an array whose parts conflict in the caches.
    fn address(&mut self, alignment: usize) -> String {
        match self.random.below(3) {
            0 => format!("[%g5 + {}]", alignment * self.random.below(64 / alignment)),
            _ => format!(
                "[{} - {}]",
                self.pick(&["%i1", "%i3", "%i4"]),
                alignment * self.random.below(32) + self.pick(&[0, 3072])
            ),
        }
    }

    fn word(&mut self) -> usize {
        self.random.below(u32::MAX as usize) >> self.pick(&[0, 0, 20])
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.below(choices.len())]
    }
}
