//! Integer operations, and those on the state registers.

use super::{Builder, Effect, Family, Operation};
use crate::Quirk;
use crate::encode::*;
use crate::rng::Weighted;
use crate::values;

const PLAIN: [Opcode; 14] = [ADD, ADD, SUB, SUB, AND, ANDN, OR, ORN, XOR, XNOR, ADDC, SUBC, UMUL, SMUL];
/// The conditions on a register that are not reserved.
pub(super) const REGISTER_CONDITIONS: [u32; 6] = [1, 2, 3, 5, 6, 7];
/// `%fcc0` to `%fcc3`, `%icc` and `%xcc`, as conditional moves number them.
pub(super) const CODE_REGISTERS: [u32; 8] = [0, 1, 2, 3, 4, 4, 6, 6];

impl Builder<'_> {
    pub(super) fn integer(&mut self) -> Operation {
        let v9 = u32::from(self.isa.has_v9());
        let choices: &Weighted<Family> = &[
            (12, Self::arithmetic),
            (4, Self::shift),
            (1, Self::set_high),
            (3, Self::divide),
            (2, Self::tagged_or_step),
            (2, Self::state),
            (1, Self::hint),
            (2 * v9, Self::prefetch),
            (4 * v9, Self::conditional_move),
            (2 * v9, Self::extended),
            (4 * v9, Self::wide_arithmetic),
            (u32::from(self.has_later_instructions()), Self::later_state),
        ];
        self.rng.pick_weighted(choices)(self)
    }

    /// An instruction that needs no setup.
    pub(super) fn standalone(&mut self) -> u32 {
        let (opcode, rs1, second) = (self.plain_opcode(), self.source(), self.second());
        opcode.of(rs1, second, self.destination())
    }

    pub(super) fn second(&mut self) -> Operand {
        if self.rng.one_in(2) { self.source().into() } else { values::immediate(&mut self.rng, 13).into() }
    }

    /// A register or an immediate of `bits` bits.
    fn fresh_second(&mut self, bits: u32) -> Operand {
        if self.rng.one_in(3) {
            Operand(1 << 13 | values::immediate(&mut self.rng, bits) as u32 & ((1 << bits) - 1))
        } else {
            self.fresh_source().into()
        }
    }

    fn plain_opcode(&mut self) -> Opcode {
        let opcode = self.rng.pick(&PLAIN);
        self.rng.pick(&[opcode, opcode.cc()])
    }

    fn binary(&mut self, opcode: Opcode) -> Operation {
        let (rs1, second, rd) = (self.fresh_source(), self.fresh_second(13), self.destination());
        Effect::IntegerAndCodes(rd).of(opcode.of(rs1, second, rd))
    }

    fn arithmetic(&mut self) -> Operation {
        let opcode = self.plain_opcode();
        self.binary(opcode)
    }

    fn shift(&mut self) -> Operation {
        let opcode = self.rng.pick(&[SLL, SRL, SRA]);
        let must_extend = opcode == SLL && !self.allows(Quirk::ShiftLeft);
        let extends = self.isa.has_v9() && (must_extend || self.rng.one_in(2));
        let (extended, bits) = if extends { (EXTENDED, 6) } else { (0, 5) };
        let count = if self.rng.one_in(2) { self.source().into() } else { Operand::from(self.rng.bits(bits) as i32) };
        let (rs1, rd) = (self.fresh_source(), self.destination());
        Effect::Integer(rd).of(opcode.of(rs1, count, rd) | extended)
    }

    fn set_high(&mut self) -> Operation {
        let rd = self.destination();
        Effect::Integer(rd).of(sethi(self.rng.bits(32) as u32, rd))
    }

    fn divide(&mut self) -> Operation {
        let opcodes = [UDIV, SDIV, UDIV.cc(), SDIV.cc(), UDIVX, SDIVX];
        let opcode = self.rng.pick(if self.isa.has_v9() { &opcodes } else { &opcodes[..4] });
        let (dividend, high) = (self.fresh_source(), self.temporary());
        // Most random values of `%y` would only overflow.
        match self.rng.below(4) {
            0 => self.emit(WR.of(G0, G0, Y)),
            1 => self.emit_all([SRA.of(dividend, 31, high), WR.of(high, G0, Y)]),
            2 => self.emit_all([sethi(1 << 31, high), WR.of(high, G0, Y)]),
            _ => {}
        }
        let divisor = if self.rng.one_in(2) {
            let (source, divisor, bit) = (self.fresh_source(), self.temporary(), 1 << self.rng.below(3));
            self.emit(OR.of(source, bit, divisor));
            divisor.into()
        } else {
            Operand::from(Some(values::immediate(&mut self.rng, 13)).filter(|&n| n != 0).unwrap_or(-1))
        };
        let rd = self.destination();
        Effect::IntegerAndCodes(rd).of(opcode.of(dividend, divisor, rd))
    }

    fn tagged_or_step(&mut self) -> Operation {
        let opcode = self.rng.pick(&[TADDCC, TSUBCC, TADDCCTV, TSUBCCTV, MULSCC, MULSCC]);
        if opcode != TADDCCTV && opcode != TSUBCCTV {
            return self.binary(opcode);
        }
        // These two trap unless the operands are untagged and too small to overflow.
        let (source, small, rd) = (self.fresh_source(), self.temporary(), self.destination());
        self.emit_all([SRA.of(source, 2, small), ANDN.of(small, 3, small)]);
        Effect::IntegerAndCodes(rd).of(opcode.of(small, values::immediate(&mut self.rng, 13) & !3, rd))
    }

    fn state(&mut self) -> Operation {
        let register = if self.isa.has_v9() { self.rng.pick(&[Y, CCR, CCR, ASI, PC, FPRS, GSR]) } else { Y };
        if register == PC || self.rng.one_in(2) {
            let rd = self.destination();
            return Effect::Integer(rd).of(RD.of(register, G0, rd));
        }
        match register {
            FPRS => {
                let enabled = if self.allows(Quirk::FprsEnable) { 0 } else { 4 };
                Effect::None.of(WR.of(G0, self.rng.below(8) as i32 | enabled, FPRS))
            }
            GSR => self.write_gsr(),
            _ => Effect::IntegerAndCodes(G0).of(WR.of(self.fresh_source(), self.second(), register)),
        }
    }

    /// Instructions with no effect on one processor.
    fn hint(&mut self) -> Operation {
        const BARRIER: Register = Register(15);
        let never = TCC.of(G0, 5, G0);
        let membar = RD.of(BARRIER, self.rng.bits(7) as i32, G0);
        let prefetch = PREFETCH.of(self.source(), self.second(), Register(self.rng.below(5)));
        let words = [NOP, never, RD.of(BARRIER, G0, G0), FLUSH.of(BASE, G0, G0), membar, prefetch];
        Effect::None.of(self.rng.pick(if self.isa.has_v9() { &words } else { &words[..4] }))
    }

    fn conditional_move(&mut self) -> Operation {
        if self.rng.one_in(3) {
            let (rs1, value, rd) = (self.fresh_source(), self.fresh_second(10), self.destination());
            return Effect::Integer(rd).of(MOVR.of(rs1, value, rd) | self.rng.pick(&REGISTER_CONDITIONS) << 10);
        }
        let (cc, value, rd) = (self.rng.pick(&CODE_REGISTERS), self.fresh_second(11), self.destination());
        let condition = Register(cc >> 2 << 4 | self.rng.below(16));
        Effect::Integer(rd).of(MOVCC.of(condition, value, rd) | (cc & 3) << 11)
    }

    /// `addxc` and `subxc` with and without codes, `umulxhi`, `lzcnt`, `xmulx` or `xmulxhi`.
    fn wide_arithmetic(&mut self) -> Operation {
        const LZCNT: u32 = 0x17;
        let opf = self.rng.pick(&[0x11, 0x13, 0x13, 0x41, 0x43, 0x16, LZCNT, 0x115, 0x116]);
        let (rs1, rs2, rd) = (self.fresh_source(), self.fresh_source(), self.destination());
        Effect::IntegerAndCodes(rd).of(VIS.with(opf, if opf == LZCNT { G0 } else { rs1 }, rs2, rd))
    }

    fn later_state(&mut self) -> Operation {
        let (rd, cycles) = (self.destination(), self.second());
        Effect::Integer(rd).of(self.rng.pick(&[RD.of(CFR, G0, rd), WR.of(G0, cycles, PAUSE)]))
    }

    fn extended(&mut self) -> Operation {
        if self.rng.one_in(2) {
            return self.binary(MULX);
        }
        let (value, rd) = (self.fresh_second(13), self.destination());
        Effect::Integer(rd).of(POPC.of(G0, value, rd))
    }
}
