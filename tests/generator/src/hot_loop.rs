//! Random programs that loop forever, for an engine's tiers to work on.
//!
//! A loop has the shapes that an optimizer looks for: inner loops, biased branches, pointers that advance, and calls. Its pointers
//! now and then run off their pages, and its values are often special. It needs no kernel. Whoever runs it passes over each trap,
//! and decides when to stop.

use crate::encode::*;
use crate::layout::{DATA, DATA_SIZE, SCRATCH, SCRATCH_SIZE, STACK, TEXT};
use crate::rng::Rng;
use crate::values::{self, Floats, Kind};
use crate::{Isa, Segment};

/// Two pointers that walk through memory, and an index that wraps around.
const POINTERS: [Register; 2] = [Register(4), Register(5)];
const INDEX: Register = Register(6);
/// The counter of the loop at each depth.
const COUNTERS: [Register; 3] = [Register(16), Register(17), Register(18)];
/// Few registers, so that results feed each other.
const TEMPORARIES: [Register; 8] = [G1, Register(2), O0, O1, Register(19), Register(20), I0, Register(25)];

const DECREMENT: Opcode = SUB.cc();
const NOT_EQUAL: u32 = 9;
const GREATER: u32 = 10;

/// A program that never ends.
pub struct HotLoop {
    /// The program's instruction set.
    pub isa: Isa,
    /// The code.
    pub text: Segment,
    /// Whether the code must be mapped writable.
    pub is_text_writable: bool,
    /// The stack, and then the data.
    pub data: Segment,
    /// Where the program starts.
    pub entry: u32,
    /// A signal's handler, which ends with the trap [`Self::SIGNAL_RETURN`].
    pub handler: u32,
}

impl HotLoop {
    /// The number of the trap that asks to go back to the interrupted instruction.
    pub const SIGNAL_RETURN: u8 = 1;

    /// The loop that `seed` stands for.
    pub fn new(isa: Isa, seed: u64) -> Self {
        let mut rng = Rng::new(seed, &[]);
        let floats = Floats { rarity: rng.pick(&[2, 8, 200]), full_fractions: true };
        let data = values::data(&mut rng, floats);
        let float_share = rng.pick(&[0, 0, 2, 12]);
        let mut builder = Builder { isa, rng, float_share, text: Vec::new(), functions: Vec::new() };
        for _ in 0..3 {
            builder.function();
        }
        let handler = builder.handler();
        let entry = builder.main();
        Self {
            isa,
            is_text_writable: builder.rng.one_in(8),
            text: Segment { address: TEXT, bytes: builder.text.iter().flat_map(|word| word.to_be_bytes()).collect() },
            data: Segment { address: DATA, bytes: data },
            entry: address(entry),
            handler: address(handler),
        }
    }
}

fn address(index: usize) -> u32 {
    TEXT + 4 * index as u32
}

struct Builder {
    isa: Isa,
    rng: Rng<'static>,
    /// The weight of floating point among the instructions.
    float_share: u32,
    text: Vec<u32>,
    /// Where the finished functions start.
    functions: Vec<usize>,
}

impl Builder {
    fn main(&mut self) -> usize {
        let entry = self.text.len();
        let bias = if self.isa == Isa::V9 { 2047 } else { 0 };
        self.text.extend(set(DATA.wrapping_add_signed(-STACK), BASE));
        self.text.extend(set(DATA.wrapping_add_signed(SCRATCH - STACK - 192 - bias), SP));
        self.text.push(LDFSR.of(BASE, Kind::Status.pick(&mut self.rng) + 4, G0));
        let start = self.text.len();
        for pointer in POINTERS {
            let near_an_end = self.rng.pick(&[STACK + 64, STACK + DATA_SIZE as i32 - 64]);
            let offset = if self.rng.one_in(4) { near_an_end } else { SCRATCH };
            self.text.extend(set(DATA.wrapping_add_signed(offset - STACK), pointer));
        }
        self.counted_loop(0);
        self.statements(1);
        self.branch_back(Branch::Integer(ALWAYS), start);
        entry
    }

    /// Adds a leaf, or a function with a window, which may recurse until it runs out of stack.
    fn function(&mut self) {
        let start = self.text.len();
        if self.rng.one_in(3) {
            self.straight();
            let slot = self.instruction();
            self.text.extend([JMPL.of(O7, 8, G0), slot]);
        } else {
            self.text.push(SAVE.of(SP, -192, SP));
            self.statements(2);
            if self.rng.one_in(3) {
                self.text.extend([
                    AND.of(I0, self.rng.pick(&[3, 15, 63]), O0),
                    DECREMENT.of(O0, 1, O0),
                    Branch::Integer(3).by(4),
                    NOP,
                ]);
                self.text.extend([Branch::Call.by(start as i32 - self.text.len() as i32), NOP]);
            }
            let result = self.temporary();
            let ways = [[JMPL.of(I7, 8, G0), RESTORE.of(result, 1, O0)], [RETURN.of(I7, 8, G0), ADD.of(O0, 1, O1)]];
            self.text.extend(self.rng.pick(&ways));
        }
        self.functions.push(start);
    }

    /// Adds a handler that changes the mode of floating point, and may enable its traps.
    fn handler(&mut self) -> usize {
        let start = self.text.len();
        let traps = if self.rng.one_in(3) { (self.rng.below(32) & self.rng.pick(&[31, 0b11010])) << 23 } else { 0 };
        self.text.extend([
            SAVE.of(SP, -192, SP),
            LDUW.of(BASE, Kind::Status.pick(&mut self.rng) + 4, O0),
            sethi(traps, O1),
        ]);
        self.text.extend([OR.of(O0, O1, O0), STW.of(BASE, SCRATCH, O0), LDFSR.of(BASE, SCRATCH, G0)]);
        self.straight();
        self.text.extend([RESTORE.of(G0, G0, G0), trap(HotLoop::SIGNAL_RETURN.into())]);
        start
    }

    fn statements(&mut self, depth: usize) {
        for _ in 0..=self.rng.below(3) {
            match self.rng.below(9) {
                8 => self.compare_and_branch(),
                0 if depth < COUNTERS.len() => self.counted_loop(depth),
                1 | 2 if depth <= COUNTERS.len() => self.choice(depth),
                3 if !self.functions.is_empty() => self.call(),
                _ => self.straight(),
            }
        }
    }

    /// Adds a loop, which may be entered in its middle.
    fn counted_loop(&mut self, depth: usize) {
        let counter = COUNTERS[depth];
        self.text.push(OR.of(G0, self.rng.pick(if depth == 0 { &[9, 40, 100] } else { &[2, 5, 17] }), counter));
        let side_entry = self.rng.one_in(6).then(|| self.branch_ahead(depth));
        let start = self.text.len();
        self.straight();
        side_entry.into_iter().for_each(|branch| self.land(branch));
        self.statements(depth + 1);
        let count = self.rng.pick(&[DECREMENT.of(counter, 1, counter), ADD.cc().of(counter, -1, counter)]);
        self.text.push(count);
        self.branch_back(Branch::Integer(GREATER), start);
    }

    /// Adds an `if`, with or without an `else`.
    fn choice(&mut self, depth: usize) {
        let mut open = self.branch_ahead(depth);
        self.statements(depth + 1);
        if self.rng.one_in(2) {
            let past = (self.text.len(), Branch::Integer(ALWAYS));
            self.text.extend([0, NOP]);
            self.land(std::mem::replace(&mut open, past));
            self.straight();
        }
        self.land(open);
    }

    /// Adds a compare-and-branch over straight code, or back over it while the index has not wrapped.
    fn compare_and_branch(&mut self) {
        let start = self.text.len();
        let wide = self.rng.one_in(2);
        if self.rng.one_in(4) {
            let word = self.arithmetic();
            self.text.extend([word, ADD.of(INDEX, 8, INDEX), AND.of(INDEX, 0x38, INDEX)]);
            return self.text.push(Branch::Compare(NOT_EQUAL, wide, INDEX, 0.into()).by(-3));
        }
        let condition = 1 + self.rng.below(7) + 8 * self.rng.below(2);
        let seconds = [self.temporary().into(), Operand::from(values::immediate(&mut self.rng, 5))];
        let branch = Branch::Compare(condition, wide, self.temporary(), self.rng.pick(&seconds));
        self.text.push(0);
        self.straight();
        self.land((start, branch));
    }

    fn call(&mut self) {
        let callee = self.functions[self.rng.below(self.functions.len() as u32) as usize];
        if self.rng.one_in(3) {
            self.text.extend(set(address(callee), G1));
            self.text.push(JMPL.of(G1, 0, O7));
        } else {
            self.text.push(Branch::Call.by(callee as i32 - self.text.len() as i32));
        }
        let slot = self.instruction();
        self.text.push(slot);
    }

    /// Adds a branch whose target is still to [land](Self::land).
    fn branch_ahead(&mut self, depth: usize) -> (usize, Branch) {
        let condition = 1 + self.rng.below(7) + 8 * self.rng.below(2);
        let branch = match self.rng.below(5) {
            0 => Branch::Float(condition),
            1 => Branch::PredictedInteger(condition, self.rng.pick(&[0, 4])),
            2 => Branch::Register(self.rng.pick(&[1, 2, 3, 5, 6, 7]), self.temporary()),
            _ => {
                // The low bits of a counter make a branch that seldom goes one of its ways.
                self.text.push(AND.cc().of(COUNTERS[depth.saturating_sub(1).min(2)], self.rng.pick(&[1, 7, 31]), G0));
                Branch::Integer(self.rng.pick(&[NOT_EQUAL, NOT_EQUAL ^ 8]))
            }
        };
        let annul = self.rng.pick(&[0, ANNUL]);
        let slot = self.instruction();
        self.text.extend([annul, slot]);
        (self.text.len() - 2, branch)
    }

    fn land(&mut self, (index, branch): (usize, Branch)) {
        self.text[index] |= branch.by((self.text.len() - index) as i32);
    }

    fn branch_back(&mut self, branch: Branch, target: usize) {
        let word = branch.by(target as i32 - self.text.len() as i32) | self.rng.pick(&[0, ANNUL]);
        let slot = self.instruction();
        self.text.extend([word, slot]);
    }

    fn straight(&mut self) {
        for _ in 0..=self.rng.pick(&[0, 2, 4, 9]) {
            let word = self.instruction();
            self.text.push(word);
        }
    }

    fn instruction(&mut self) -> u32 {
        type Make = fn(&mut Builder) -> u32;
        let kinds: [(u32, Make); 5] = [
            (8, Self::arithmetic),
            (8, Self::access),
            (3, Self::advance),
            (1, Self::rarity),
            (2 * self.float_share, Self::float),
        ];
        self.rng.pick_weighted(&kinds)(self)
    }

    fn arithmetic(&mut self) -> u32 {
        let plain = self.rng.pick(&[ADD, ADD, SUB, SUB, AND, OR, XOR, ANDN, ADDC, SUBC, UMUL, SMUL]);
        let [rs1, rs2, rd] = [(); 3].map(|()| self.temporary());
        let immediate = Operand::from(values::immediate(&mut self.rng, 13));
        let second = self.rng.pick(&[rs2.into(), immediate]);
        match self.rng.below(14) {
            // `addxc` and `subxc` with and without codes, and `umulxhi`; and `lzcnt`.
            12 => VIS.with(self.rng.pick(&[0x11, 0x13, 0x13, 0x41, 0x43, 0x16]), rs1, rs2, rd),
            13 if self.rng.one_in(3) => VIS.with(0x17, G0, rs2, rd),
            0 => self.rng.pick(&[SLL, SRL, SRA]).of(rs1, rs2, rd) | self.rng.pick(&[0, EXTENDED]),
            1 => self.rng.pick(&[MULX, UDIVX, SDIVX, UDIV, SDIV]).of(rs1, second, rd),
            2 => MOVCC.of(Register(16 + self.rng.below(16)), rs2, rd),
            3 => OR.of(G0, second, rd),
            4..8 => plain.cc().of(rs1, second, self.rng.pick(&[G0, rd])),
            _ => plain.of(rs1, second, rd),
        }
    }

    fn access(&mut self) -> u32 {
        let rd = self.temporary();
        if self.rng.one_in(5) {
            return LDX.of(BASE, Kind::Integer.pick(&mut self.rng), rd);
        }
        let op = self.rng.pick(&[LDUW, LDUB, LDSH, LDSW, LDX, LDX, STW, STB, STH, STX, STX, SWAP, LDSTUB]);
        self.addressed(op, rd)
    }

    fn addressed(&mut self, op: Opcode, rd: Register) -> u32 {
        let pointer = self.rng.pick(&POINTERS);
        match self.rng.below(60) {
            0 => op.of(self.temporary(), 0, rd),
            1 => op.of(pointer, values::immediate(&mut self.rng, 13), rd),
            2..16 => op.of(pointer, INDEX, rd),
            16..26 => op.of(BASE, SCRATCH + 8 * self.rng.below(SCRATCH_SIZE / 8) as i32, rd),
            _ => op.of(pointer, 8 * self.rng.below(4) as i32, rd),
        }
    }

    fn advance(&mut self) -> u32 {
        let [pointer, other] = [(); 2].map(|()| self.rng.pick(&POINTERS));
        match self.rng.below(8) {
            0 => AND.of(INDEX, 0xf8, INDEX),
            1 | 2 => ADD.of(INDEX, 8, INDEX),
            3 => ADD.of(other, self.rng.pick(&[0, 8, 4, 1, 4088, -4096]), pointer),
            _ => self.rng.pick(&[ADD, SUB]).of(pointer, 8, pointer),
        }
    }

    /// An instruction that compiled code seldom has in a loop.
    fn rarity(&mut self) -> u32 {
        let [a, b] = [(); 2].map(|()| self.temporary());
        let pointer = self.rng.pick(&POINTERS);
        let state = self.rng.pick(&[Y, CCR, FPRS]);
        let little = self.rng.pick(&[LDUW, LDSH, LDSW, LDX, STH, STW, STX]);
        let unusual = self.rng.pick(&[MULSCC, MULSCC, TADDCC, TSUBCC, TADDCCTV, TSUBCCTV]);
        self.rng.pick(&[
            FLUSHW.of(G0, G0, G0),
            trap(3),
            RD.of(state, G0, a),
            WR.of(a, b, state),
            CASXA.with(0x80, pointer, a, b),
            LDX.alternate().with(0x82, a, G0, b),
            LDUW.alternate().of(pointer, 8, a),
            WR.of(G0, 0x88, ASI),
            VIS.with(0x18, a, b, a),
            little.alternate().with(0x88, pointer, INDEX, a),
            unusual.of(a, b, b),
            // `ldmx` and `stmw`, a twin load, and block-initializing stores.
            LDM.of(pointer, Operand(1 << 13 | 5 << 10 | 3), a),
            STM.of(pointer, Operand(3 << 10 | INDEX.0), a),
            LDD.alternate().with(0xe2, pointer, INDEX, O0),
            STX.alternate().with(0xe2, pointer, INDEX, a),
            STX.alternate().of(pointer, 8, a),
            WR.of(G0, 0xe2, ASI),
        ])
    }

    fn float(&mut self) -> u32 {
        const OPERATIONS: [u32; 27] = [
            0x01, 0x02, 0x05, 0x06, 0x09, 0x0a, 0x29, 0x2a, 0x41, 0x42, 0x45, 0x46, 0x49, 0x4a, 0x4d, 0x4e, 0x69, 0x81,
            0x82, 0x84, 0x88, 0xc4, 0xc6, 0xc8, 0xc9, 0xd1, 0xd2,
        ];
        let [rs1, rs2, rd] = [(); 3].map(|()| Register(2 * self.rng.below(4)));
        let single = Register(self.rng.below(8));
        match self.rng.below(42) {
            32..37 => {
                let operation = 4 * self.rng.below(4) + self.rng.pick(&[1, 2, 2]);
                FUSED.with((2 * self.rng.below(4)) << 4 | operation, rs1, rs2, rd)
            }
            // `fnadd`, `fnmul`, `fnsmuld` and `fhadd`.
            37 => FPOP1.with(self.rng.pick(&[0x51, 0x52, 0x59, 0x5a, 0x79, 0x62]), rs1, rs2, rd),
            // The moves to and from integer registers.
            38 | 39 => VIS.with(self.rng.pick(&[0x110, 0x111, 0x113]), G0, rs2, self.temporary()),
            40 => VIS.with(self.rng.pick(&[0x118, 0x119]), G0, self.temporary(), rd),
            // `fpadd64`, `fpadd8`, `fpadds16`, `fpsubus8`, `fpmin32` and `flcmpd`.
            41 => VIS.with(self.rng.pick(&[0x42, 0x124, 0x58, 0x157, 0x11c, 0x152]), rs1, rs2, Register(rd.0 & 2)),
            0..8 => FPOP1.with(self.rng.pick(&OPERATIONS), rs1, rs2, rd),
            8..14 => FPOP1.with(self.rng.pick(&[0x42, 0x46, 0x4a, 0x4e]), rs1, rs2, rd),
            14..16 => FPOP2.with(self.rng.pick(&[0x51, 0x52, 0x55, 0x56]), rs1, rs2, G0),
            // A conditional move of a double, on `%fcc0`.
            16 => FPOP2.with(0x02, Register(self.rng.below(16)), rs2, rd),
            // `fand`, `fxor`, `fsrc2`, `faligndata`, partitioned sums and differences, `pdist` and `siam`.
            17 => VIS.with(self.rng.pick(&[0x70, 0x6c, 0x78, 0x48, 0x50, 0x53, 0x55, 0x56, 0x3e, 0x81]), rs1, rs2, rd),
            18..22 => LDDF.of(BASE, Kind::Double.pick(&mut self.rng), rd),
            22..24 => LDF.of(BASE, Kind::Single.pick(&mut self.rng), single),
            24..27 => self.addressed(LDDF, rd),
            27..29 => self.addressed(STDF, rd),
            29 => self.addressed(STF, single),
            // The register field says whether all 64 bits are moved.
            30 => {
                let width = self.rng.pick(&[G0, G1]);
                self.addressed(STFSR, width)
            }
            _ if self.rng.one_in(2) => LDFSR.of(BASE, Kind::Status.pick(&mut self.rng), G1),
            _ => LDFSR.of(BASE, Kind::Status.pick(&mut self.rng) + 4, G0),
        }
    }

    fn temporary(&mut self) -> Register {
        self.rng.pick(&TEMPORARIES)
    }
}
