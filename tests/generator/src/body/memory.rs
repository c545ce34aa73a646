//! Loads, stores and atomic operations, all within the scratch area.

use super::{Builder, Effect, Family, Operation};
use crate::encode::*;
use crate::layout::{SCRATCH, SCRATCH_SIZE};
use crate::rng::Weighted;
use crate::values::Kind;
use crate::{Isa, Quirk};

// Address spaces, and the bits that select their variants.
const SECONDARY: u32 = 1;
const LITTLE_ENDIAN: u32 = 8;
const PRIMARY: u32 = 0x80;
const NO_FAULT: u32 = 0x82;
const PARTIAL: [u32; 3] = [0xc0, 0xc2, 0xc4];
const SHORT: [(u32, u32); 2] = [(0xd0, 1), (0xd2, 2)];
const BLOCK_COMMIT: u32 = 0xe0;
const TWIN: u32 = 0xe2;
const BLOCK: u32 = 0xf0;
const INITIALIZING: [u32; 2] = [TWIN, 0xf2];

/// The register that an instruction moves.
#[derive(Clone, Copy)]
enum Data {
    Read,
    Written,
    PairRead,
    PairWritten,
    FloatRead(Kind),
    FloatWritten(Kind),
}

/// An opcode, the alignment of its address, its data, and whether V8 has it.
type Access = (Opcode, u32, Data, bool);

const LOADS: [Access; 11] = [
    (LDUB, 1, Data::Written, true),
    (LDSB, 1, Data::Written, true),
    (LDUH, 2, Data::Written, true),
    (LDSH, 2, Data::Written, true),
    (LDUW, 4, Data::Written, true),
    (LDSW, 4, Data::Written, false),
    (LDX, 8, Data::Written, false),
    (LDD, 8, Data::PairWritten, true),
    (LDF, 4, Data::FloatWritten(Kind::Single), true),
    (LDDF, 8, Data::FloatWritten(Kind::Double), true),
    (LDQF, 16, Data::FloatWritten(Kind::Quad), false),
];

const STORES: [Access; 10] = [
    (STB, 1, Data::Read, true),
    (STH, 2, Data::Read, true),
    (STW, 4, Data::Read, true),
    (STX, 8, Data::Read, false),
    (STD, 8, Data::PairRead, true),
    (STF, 4, Data::FloatRead(Kind::Single), true),
    (STDF, 8, Data::FloatRead(Kind::Double), true),
    (STQF, 16, Data::FloatRead(Kind::Quad), false),
    (LDSTUB, 1, Data::Written, true),
    (SWAP, 4, Data::Written, true),
];

impl Builder<'_> {
    /// A prefetch of something that the program may use.
    pub(super) fn prefetch(&mut self) -> Operation {
        let (rs1, second) = self.indexed(1);
        Effect::None.of(PREFETCH.of(rs1, second, Register(self.rng.below(5))))
    }

    /// An access to the default address space.
    pub(super) fn transfer(&mut self) -> Operation {
        let (opcode, size, data, _) = self.access(&[&LOADS[..], &STORES].concat());
        // V9 lets a double or a quad lie at any multiple of four.
        let is_float = matches!(data, Data::FloatRead(_) | Data::FloatWritten(_));
        let loose = is_float && self.isa.has_v9() && size <= 16 && self.rng.one_in(4);
        let alignment = if loose { 4 } else { size };
        let (rd, effect) = self.data_register(data);
        let (rs1, second) = if self.rng.one_in(2) { self.displaced(alignment) } else { self.indexed(alignment) };
        effect.of(opcode.of(rs1, second, rd))
    }

    /// An access that names its address space.
    pub(super) fn special_transfer(&mut self) -> Operation {
        let choices: &Weighted<Family> = &[
            (8, Self::alternate),
            (3, Self::no_fault),
            (2, Self::compare_and_swap),
            (2, Self::short),
            (2 * u32::from(self.allows(Quirk::PartialStore)), Self::partial),
            (1, Self::block),
            (1, Self::twin),
            (2 * u32::from(self.has_later_instructions()), Self::initializing),
            (4 * u32::from(self.has_later_instructions()), Self::misaligned),
        ];
        self.rng.pick_weighted(choices)(self)
    }

    fn access(&mut self, from: &[Access]) -> Access {
        let available: Vec<Access> = from.iter().copied().filter(|&(.., in_v8)| in_v8 || self.isa.has_v9()).collect();
        match self.rng.pick(&available) {
            (STQF, _, data, in_v8) if !self.allows(Quirk::QuadStoreAlignment) => (STQF, 64, data, in_v8),
            access => access,
        }
    }

    fn data_register(&mut self, data: Data) -> (Register, Effect) {
        match data {
            Data::Read => (self.source(), Effect::None),
            Data::PairRead => (Register(self.source().0 & !1), Effect::None),
            Data::FloatRead(kind) => (self.float_register(kind), Effect::None),
            Data::Written => {
                let rd = self.destination();
                (rd, Effect::Integer(rd))
            }
            Data::PairWritten => {
                let mut pairs = self.writable.list();
                pairs.retain(|even| even.0 % 2 == 0 && self.writable.contains(Register(even.0 + 1)));
                let rd = self.rng.pick(&pairs);
                (rd, Effect::Integer(Register(rd.0 + self.rng.below(2))))
            }
            Data::FloatWritten(kind) => {
                let rd = self.float_destination(kind);
                (rd, Effect::Float(kind, rd))
            }
        }
    }

    /// The bits that an offset may have. Often there are few, so that accesses overlap.
    fn offset_mask(&mut self, alignment: u32) -> i32 {
        (self.rng.pick(&[32, SCRATCH_SIZE / 2]) - 1) as i32 & -(alignment as i32)
    }

    /// A register that holds an offset which depends on the data.
    fn index(&mut self, alignment: u32) -> Register {
        let (source, mask, index) = (self.source(), self.offset_mask(alignment), self.temporary());
        self.emit(AND.of(source, mask, index));
        // A 32-bit process ignores the upper half of an address.
        if self.isa == Isa::V8Plus && self.rng.one_in(4) {
            let upper = self.keeping(index, Self::temporary);
            self.emit_all([SLL.of(source, 32, upper) | EXTENDED, OR.of(index, upper, index)]);
        }
        index
    }

    /// A register that holds an address, less `displacement`.
    fn pointer(&mut self, alignment: u32, displacement: i32) -> Register {
        let pointer = self.index(alignment);
        self.emit(ADD.of(BASE, pointer, pointer));
        if displacement != 0 {
            self.emit(SUB.of(pointer, displacement, pointer));
        }
        pointer
    }

    /// An address as a register and an immediate.
    fn displaced(&mut self, alignment: u32) -> (Register, Operand) {
        if self.rng.one_in(3) {
            let displacement = self.rng.bits(13) as i32 - 4096;
            return (self.pointer(alignment, displacement), displacement.into());
        }
        (BASE, (SCRATCH + (self.rng.bits(8) as i32 & self.offset_mask(alignment))).into())
    }

    /// An address as two registers.
    fn indexed(&mut self, alignment: u32) -> (Register, Operand) {
        let index = self.index(alignment);
        self.rng.pick(&[(BASE, index.into()), (index, BASE.into())])
    }

    /// The space `asi` in either context and either byte order.
    fn variant(&mut self, asi: u32) -> u32 {
        asi | self.rng.pick(&[0, SECONDARY]) | self.rng.pick(&[0, LITTLE_ENDIAN])
    }

    /// An access to `asi`, which is named either in the instruction or in `%asi`.
    fn in_space(&mut self, opcode: Opcode, asi: u32, alignment: u32, rd: Register) -> u32 {
        let is_quad = opcode == LDQF || opcode == STQF;
        let asi = if is_quad && !self.allows(Quirk::LittleEndianQuad) { asi & !LITTLE_ENDIAN } else { asi };
        if self.rng.one_in(2) {
            let (rs1, rs2) = self.indexed(alignment);
            return opcode.alternate().with(asi, rs1, Register(rs2.0), rd);
        }
        self.emit(WR.of(G0, asi as i32, ASI));
        let (rs1, displacement) = self.displaced(alignment);
        opcode.alternate().of(rs1, displacement, rd)
    }

    fn alternate(&mut self) -> Operation {
        let (opcode, size, data, _) = self.access(&[&LOADS[..], &STORES].concat());
        let (asi, (rd, effect)) = (self.variant(PRIMARY), self.data_register(data));
        effect.of(self.in_space(opcode, asi, size, rd))
    }

    fn no_fault(&mut self) -> Operation {
        let (opcode, size, data, _) = self.access(&LOADS);
        let (asi, (rd, effect)) = (self.variant(NO_FAULT), self.data_register(data));
        if self.rng.one_in(2) {
            let alignment = if self.allows(Quirk::MisalignedNoFault) && self.rng.one_in(3) { 1 } else { size };
            return effect.of(self.in_space(opcode, asi, alignment, rd));
        }
        // An offset without its base is in the first page, which is never mapped.
        effect.of(opcode.alternate().with(asi, self.index(size), G0, rd))
    }

    fn compare_and_swap(&mut self) -> Operation {
        let (opcode, load, size) = self.rng.pick(&[(CASA, LDUW, 4), (CASXA, LDX, 8)]);
        let (asi, pointer) = (self.variant(PRIMARY), self.pointer(size, 0));
        let (expected, rd) = (self.keeping(pointer, Self::temporary), self.destination());
        if self.rng.one_in(2) {
            self.emit(load.alternate().with(asi, pointer, G0, expected));
        }
        if self.rng.one_in(2) {
            return Effect::Integer(rd).of(opcode.with(asi, pointer, expected, rd));
        }
        self.emit(WR.of(G0, asi as i32, ASI));
        Effect::Integer(rd).of(opcode.of(pointer, expected.0 as i32, rd))
    }

    fn short(&mut self) -> Operation {
        let ((asi, size), opcode) = (self.rng.pick(&SHORT), self.rng.pick(&[LDDF, STDF]));
        let (asi, rd) = (self.variant(asi), self.float_destination(Kind::Double));
        Effect::Float(Kind::Double, rd).of(self.in_space(opcode, asi, size, rd))
    }

    fn partial(&mut self) -> Operation {
        let asi = self.rng.pick(&PARTIAL);
        let (asi, rd) = (self.variant(asi), self.float_register(Kind::Double));
        Effect::None.of(STDF.alternate().with(asi, self.pointer(8, 0), self.source(), rd))
    }

    fn twin(&mut self) -> Operation {
        let (asi, (rd, effect)) = (self.variant(TWIN), self.data_register(Data::PairWritten));
        effect.of(self.in_space(LDD, asi, 16, rd))
    }

    fn initializing(&mut self) -> Operation {
        let (opcode, size, data, _) = if self.rng.one_in(2) { STORES[3] } else { self.access(&STORES[..7]) };
        let (asi, alignment) = (self.rng.pick(&INITIALIZING), self.rng.pick(&[size, 32]));
        let (asi, (rd, effect)) = (self.variant(asi), self.data_register(data));
        effect.of(self.in_space(opcode, asi, alignment, rd))
    }

    /// An `ldm` or `stm`, with an offset, with an index, or with an index and `%asi`.
    fn misaligned(&mut self) -> Operation {
        let (opcode, opm, data) = self.rng.pick(&[
            (LDM, 0, Data::Written),
            (LDM, 1, Data::Written),
            (LDM, 2, Data::Written),
            (LDM, 3, Data::Written),
            (LDM, 5, Data::Written),
            (LDM, 6, Data::FloatWritten(Kind::Single)),
            (LDM, 7, Data::FloatWritten(Kind::Double)),
            (STM, 1, Data::Read),
            (STM, 3, Data::Read),
            (STM, 5, Data::Read),
            (STM, 6, Data::FloatRead(Kind::Single)),
            (STM, 7, Data::FloatRead(Kind::Double)),
        ]);
        let (rd, effect) = self.data_register(data);
        let (rs1, second) = if self.rng.one_in(2) {
            let displacement = self.rng.bits(10) as i32 - 512;
            (self.pointer(1, displacement), 1 << 13 | displacement as u32 & 0x3ff)
        } else {
            let (asi, in_register) = (self.variant(PRIMARY), self.rng.pick(&[0, 0, 1 << 9]));
            self.emit(WR.of(G0, asi as i32, ASI));
            let (rs1, rs2) = self.indexed(1);
            (rs1, in_register | rs2.0)
        };
        effect.of(opcode.of(rs1, Operand(opm << 10 | second), rd))
    }

    fn block(&mut self) -> Operation {
        let (asi, commit) = (self.variant(BLOCK), BLOCK_COMMIT | self.rng.pick(&[0, SECONDARY]));
        let (opcode, asi) = self.rng.pick(&[(LDDF, asi), (LDDF, asi), (STDF, asi), (STDF, commit)]);
        let first = 16 * self.rng.below(4);
        let effect = Effect::Float(Kind::Double, Register::wide(first + 2 * self.rng.below(8)));
        effect.of(self.in_space(opcode, asi, 64, Register::wide(first)))
    }
}
