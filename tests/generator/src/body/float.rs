//! Floating-point operations.

use super::integer::{CODE_REGISTERS, REGISTER_CONDITIONS};
use super::{Builder, Effect, Operation};
use crate::encode::*;
use crate::rng::Weighted;
use crate::values::Kind::{self, Double, Quad, Single};
use crate::{Isa, Quirk};

// Values of `opf`, less the two low bits that give the precision of the sources.
const MOVE: u32 = 0x00;
const NEGATE: u32 = 0x04;
const ABSOLUTE: u32 = 0x08;
pub(super) const SQUARE_ROOT: u32 = 0x28;
pub(super) const FADD: u32 = 0x40;
const FSUB: u32 = 0x44;
pub(super) const FMUL: u32 = 0x48;
pub(super) const FDIV: u32 = 0x4c;
const COMPARE: u32 = 0x50;
const COMPARE_SIGNALLING: u32 = 0x54;
const TO_INT64: u32 = 0x80;
const TO_FLOAT: u32 = 0xc0;
const TO_INT32: u32 = 0xd0;

/// The code for a precision in `opf`.
pub(super) fn code(kind: Kind) -> u32 {
    kind.size().ilog2() - 1
}

impl Builder<'_> {
    pub(super) fn float(&mut self) -> Operation {
        let kind = self.precision();
        let choices: &Weighted<fn(&mut Self, Kind) -> Operation> = &[
            (14, Self::float_arithmetic),
            (2, Self::square_root),
            (1, Self::widening_product),
            (2, Self::sign_operation),
            (2, Self::resize),
            (2, Self::float_to_integer),
            (2, Self::integer_to_float),
            (3, Self::float_compare),
            (1, |this, _| this.load_status()),
            (2 * u32::from(self.isa.has_v9()), Self::float_move),
            (6 * u32::from(self.isa.has_v9() && kind != Quad), Self::multiply_add),
            (3 * u32::from(self.isa.has_v9() && kind != Quad), Self::halving_or_negating),
        ];
        self.rng.pick_weighted(choices)(self, kind)
    }

    pub(super) fn precision(&mut self) -> Kind {
        self.rng.pick(&[Single, Single, Single, Double, Double, Double, Double, Quad])
    }

    /// Any register of this size. It often overlaps the latest result, whatever the size of that was.
    pub(super) fn float_register(&mut self, kind: Kind) -> Register {
        let number = if self.rng.one_in(3) { self.last_float } else { self.rng.below(self.isa.float_words()) };
        if kind == Single { Register(number % 32) } else { Register::wide(number & !(kind.size() / 4 - 1)) }
    }

    pub(super) fn float_destination(&mut self, kind: Kind) -> Register {
        let rd = self.float_register(kind);
        self.last_float = if kind == Single { rd.0 } else { rd.0 & 30 | (rd.0 & 1) << 5 };
        rd
    }

    /// A source that has often just been given a fresh value, since NaNs would soon take over.
    pub(super) fn float_source(&mut self, kind: Kind) -> Register {
        let register = self.float_register(kind);
        if self.rng.one_in(2) {
            self.load_float(kind, register);
        }
        register
    }

    pub(super) fn load_float(&mut self, kind: Kind, rd: Register) {
        let offset = kind.pick(&mut self.rng);
        self.emit(if kind == Single { LDF } else { LDDF }.of(BASE, offset, rd));
        if kind == Quad {
            self.emit(LDDF.of(BASE, offset + 8, Register(rd.0 + 2)));
        }
    }

    /// A register of this size that holds an integer.
    pub(super) fn integer_source(&mut self, kind: Kind) -> Register {
        let (register, offset) = (self.float_register(kind), Kind::Integer.pick(&mut self.rng));
        if !self.rng.one_in(3) {
            self.emit(if kind == Single {
                LDF.of(BASE, offset + 4, register)
            } else {
                LDDF.of(BASE, offset, register)
            });
        }
        register
    }

    pub(super) fn float_compare(&mut self, kind: Kind) -> Operation {
        let (rs1, rs2) = (self.float_source(kind), self.float_source(kind));
        let fcc = Register(if self.isa.has_v9() { self.rng.below(4) } else { 0 });
        let opf = self.rng.pick(&[COMPARE, COMPARE_SIGNALLING]);
        if opf == COMPARE && !self.allows(Quirk::UnorderedCompare) {
            // Accrue invalid rightly wherever QEMU is about to accrue it wrongly.
            self.emit(FPOP2.with(COMPARE_SIGNALLING | code(kind), rs1, rs2, G0));
        }
        Effect::Status.of(FPOP2.with(opf | code(kind), rs1, rs2, fcc))
    }

    fn produce(&mut self, opf: u32, rs1: Register, rs2: Register, result: Kind) -> Operation {
        let rd = self.float_destination(result);
        Effect::FloatAndStatus(result, rd).of(FPOP1.with(opf, rs1, rs2, rd))
    }

    fn float_arithmetic(&mut self, kind: Kind) -> Operation {
        let opf = self.rng.pick(&[FADD, FSUB, FMUL, FDIV]) | code(kind);
        let (rs1, rs2) = (self.float_source(kind), self.float_source(kind));
        self.produce(opf, rs1, rs2, kind)
    }

    /// `fmadd`, `fmsub`, `fnmsub` or `fnmadd`. The addend is at times the rounded product, so that nearly all cancels.
    fn multiply_add(&mut self, kind: Kind) -> Operation {
        let [rs1, rs2, rs3] = [(); 3].map(|()| self.float_source(kind));
        if self.rng.one_in(4) {
            self.emit(FPOP1.with(FMUL | code(kind), rs1, rs2, rs3));
        }
        let (variant, rd) = (self.rng.below(4), self.float_destination(kind));
        Effect::FloatAndStatus(kind, rd).of(FUSED.with(rs3.0 << 4 | variant << 2 | code(kind), rs1, rs2, rd))
    }

    /// `fhadd`, `fhsub`, `fnhadd`, `fnadd`, `fnmul` or `fnsmuld`.
    fn halving_or_negating(&mut self, kind: Kind) -> Operation {
        const FNSMULD: u32 = 0x78;
        let opfs = [0x60, 0x64, 0x70, 0x50, 0x58, FNSMULD];
        let opf = self.rng.pick(if self.allows(Quirk::NegatedRounding) { &opfs } else { &opfs[..3] });
        let (from, to) = if opf == FNSMULD { (Single, Double) } else { (kind, kind) };
        let (rs1, rs2) = (self.float_source(from), self.float_source(from));
        self.produce(opf | code(from), rs1, rs2, to)
    }

    fn square_root(&mut self, kind: Kind) -> Operation {
        let rs2 = self.float_source(kind);
        self.produce(SQUARE_ROOT | code(kind), G0, rs2, kind)
    }

    fn widening_product(&mut self, kind: Kind) -> Operation {
        let (opf, from, to) = if kind == Double { (0x6e, Double, Quad) } else { (0x69, Single, Double) };
        let (rs1, rs2) = (self.float_source(from), self.float_source(from));
        if !self.allows(Quirk::WideningNan) {
            self.if_nan(from, rs2, FPOP1.with(TO_FLOAT | code(from) << 2, G0, G0, rs2));
        }
        self.produce(opf, rs1, rs2, to)
    }

    fn sign_operation(&mut self, kind: Kind) -> Operation {
        let kind = if self.isa.has_v9() { kind } else { Single };
        let (opf, rs2) = (self.rng.pick(&[MOVE, NEGATE, ABSOLUTE]), self.float_source(kind));
        self.produce(opf | code(kind), G0, rs2, kind)
    }

    fn resize(&mut self, from: Kind) -> Operation {
        let others: Vec<Kind> = [Single, Single, Double, Double, Quad].into_iter().filter(|&to| to != from).collect();
        let (to, rs2) = (self.rng.pick(&others), self.float_source(from));
        self.produce(TO_FLOAT | code(to) << 2 | code(from), G0, rs2, to)
    }

    fn float_to_integer(&mut self, from: Kind) -> Operation {
        let rs2 = self.float_source(from);
        if !self.allows(Quirk::NegativeNanToInteger) {
            let absolute = ABSOLUTE | code(if self.isa.has_v9() { from } else { Single });
            self.if_nan(from, rs2, FPOP1.with(absolute, G0, rs2, rs2));
        }
        let (opf, to) = if self.isa.has_v9() && self.rng.one_in(2) { (TO_INT64, Double) } else { (TO_INT32, Single) };
        self.produce(opf | code(from), G0, rs2, to)
    }

    /// Executes `word` only if `register` holds a NaN.
    fn if_nan(&mut self, kind: Kind, register: Register, word: u32) {
        const UNORDERED: u32 = 7;
        self.emit_all([FPOP2.with(COMPARE_SIGNALLING | code(kind), register, register, G0), NOP]);
        self.emit_all([Branch::Float(UNORDERED).by(2) | ANNUL, word]);
    }

    fn integer_to_float(&mut self, to: Kind) -> Operation {
        let (opf, from) = if self.isa.has_v9() && self.rng.one_in(2) { (TO_INT64, Double) } else { (TO_FLOAT, Single) };
        let rs2 = self.integer_source(from);
        self.produce(opf | code(to) << 2, G0, rs2, to)
    }

    fn float_move(&mut self, kind: Kind) -> Operation {
        let (opf, rs1) = if self.rng.one_in(3) {
            (self.rng.pick(&REGISTER_CONDITIONS) << 5 | 4, self.fresh_source())
        } else {
            (self.rng.pick(&CODE_REGISTERS) << 6, Register(self.rng.below(16)))
        };
        let (rs2, rd) = (self.float_source(kind), self.float_destination(kind));
        if !self.allows(Quirk::FprsDirty) {
            self.emit(FPOP1.with(MOVE | code(kind), G0, rd, rd));
        }
        Effect::FloatAndStatus(kind, rd).of(FPOP2.with(opf | code(kind), rs1, rs2, rd))
    }

    fn load_status(&mut self) -> Operation {
        let isa = self.rng.pick(&[self.isa, Isa::V8]);
        Effect::Status.of(isa.transfer_fsr(LDFSR, Kind::Status.pick(&mut self.rng)))
    }
}
