//! The register-to-register operations of VIS 1 to VIS 4.

use super::{Builder, Effect, Operation};
use crate::Quirk;
use crate::encode::*;
use crate::values::Kind;

const BSHUFFLE: u32 = 0x4c;
const FSRC2: u32 = 0x78;
const FMEAN16: u32 = 0x40;
const SIAM: u32 = 0x81;

/// Values of `opf`, by what they have in rs1, rs2 and rd: `i`nteger, `s`ingle, `d`ouble, floating-point `c`odes or nothing.
const OPERATIONS: [(&[u8; 3], &[u32]); 29] = [
    (b"iii", &[0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x07, 0x08, 0x09, 0x0a, 0x0b]),
    (b"iii", &[0x10, 0x12, 0x14, 0x18, 0x18, 0x19, 0x19, 0x1a]),
    (b"ddi", &[0x20, 0x22, 0x24, 0x26, 0x28, 0x2a, 0x2c, 0x2e]),
    (b"sdd", &[0x31]),
    (b"ssd", &[0x33, 0x35, 0x38, 0x39, 0x4b]),
    (b"ddd", &[0x36, 0x37, 0x3a, 0x3e, 0x48, 0x48, BSHUFFLE, 0x50, 0x52, 0x54, 0x56]),
    (b"-ds", &[0x3b, 0x3d]),
    (b"-sd", &[0x4d]),
    (b"ddd", &[0x62, 0x64, 0x68, 0x6c, 0x6e, 0x70, 0x72, 0x76, 0x7a, 0x7c]),
    (b"sss", &[0x51, 0x53, 0x55, 0x57, 0x63, 0x65, 0x69, 0x6d, 0x6f, 0x71, 0x73, 0x77, 0x7b, 0x7d]),
    (b"d-d", &[0x6a, 0x74]),
    (b"s-s", &[0x6b, 0x75]),
    (b"-dd", &[0x66, FSRC2]),
    (b"-ss", &[0x67, 0x79]),
    (b"--d", &[0x60, 0x7e]),
    (b"--s", &[0x61, 0x7f]),
    (b"-i-", &[0x1b, 0x1d, 0x1f]),
    (b"ddd", &[0x21, 0x23, 0x25, 0x27, 0x29, 0x2b, 0x2d, 0x2f, FMEAN16, 0x42, 0x44, 0x46]),
    (b"ddd", &[0x58, 0x5a, 0x5c, 0x5e, 0x123, 0x124, 0x126, 0x127, 0x153, 0x154, 0x156, 0x157]),
    (b"sss", &[0x59, 0x5b, 0x5d, 0x5f]),
    (b"ddd", &[0x11a, 0x11b, 0x11c, 0x11d, 0x11e, 0x11f, 0x15a, 0x15b, 0x15c, 0x15d, 0x15e, 0x15f]),
    (b"ddi", &[0x34, 0x3c, 0x3f, 0x120, 0x122, 0x128, 0x12a, 0x12b, 0x12c, 0x12e, 0x12f]),
    (b"idd", &[0x49]),
    (b"-di", &[0x110, 0x110, 0x110]),
    (b"-si", &[0x111, 0x111, 0x113, 0x113]),
    (b"-id", &[0x118, 0x118, 0x118]),
    (b"-is", &[0x119, 0x119, 0x119]),
    (b"ssc", &[0x151]),
    (b"ddc", &[0x152]),
];

impl Builder<'_> {
    pub(super) fn vis(&mut self) -> Operation {
        match self.rng.below(32) {
            0 if self.allows(Quirk::Siam) => {
                return Effect::None.of(VIS.with(SIAM, G0, Register(self.rng.below(8)), G0));
            }
            1..4 => return self.write_gsr(),
            4 => return self.integer_multiply_add(),
            _ => {}
        }
        let mut all: Vec<_> =
            OPERATIONS.into_iter().flat_map(|(banks, opfs)| opfs.iter().map(|&opf| (*banks, opf))).collect();
        all.retain(|&(_, opf)| opf != BSHUFFLE || self.allows(Quirk::ByteShuffle));
        all.retain(|&(_, opf)| opf != FMEAN16 || self.allows(Quirk::NegativeMean));
        all.retain(|&([.., result], _)| result != b'-' || self.allows(Quirk::ConditionalMask));
        let ([first, second, result], opf) = self.rng.pick(&all);
        if result == b'c' {
            let kind = if first == b's' { Kind::Single } else { Kind::Double };
            let (rs1, rs2) = (self.float_source(kind), self.float_source(kind));
            return Effect::Status.of(VIS.with(opf, rs1, rs2, Register(self.rng.below(4))));
        }
        let rs1 = self.vis_source(first);
        let rs2 =
            if [first, second] == *b"ii" && self.rng.one_in(2) { self.neighbour(rs1) } else { self.vis_source(second) };
        let (rd, effect) = if result == b'i' {
            let rd = self.destination();
            (rd, Effect::IntegerAndCodes(rd))
        } else if result == b'-' {
            (G0, Effect::None)
        } else {
            let kind = if result == b's' { Kind::Single } else { Kind::Double };
            let rd = self.float_destination(kind);
            (rd, Effect::FloatAndStatus(kind, rd))
        };
        if matches!(opf, 0x21..=0x2f | 0x50..=0x5e | 0x11a..) && result == b'd' && !self.allows(Quirk::FprsDirty) {
            self.emit(VIS.with(FSRC2, G0, rd, rd));
        }
        effect.of(VIS.with(opf, rs1, rs2, rd))
    }

    /// `fpmaddx` or `fpmaddxhi`.
    fn integer_multiply_add(&mut self) -> Operation {
        let [rs1, rs2, rs3] = [(); 3].map(|()| self.integer_source(Kind::Double));
        let (half, rd) = (self.rng.pick(&[0, 4]), self.float_destination(Kind::Double));
        Effect::FloatAndStatus(Kind::Double, rd).of(FUSED.with(rs3.0 << 4 | half, rs1, rs2, rd))
    }

    /// Sets the mask, the scale and the alignment.
    pub(super) fn write_gsr(&mut self) -> Operation {
        let (source, mask) = (self.source(), self.temporary());
        self.emit(SLL.of(source, 32, mask) | EXTENDED);
        Effect::None.of(WR.of(mask, self.rng.bits(8) as i32, GSR))
    }

    fn vis_source(&mut self, bank: u8) -> Register {
        match bank {
            b'i' => self.fresh_source(),
            b's' => self.integer_source(Kind::Single),
            b'd' => self.integer_source(Kind::Double),
            _ => G0,
        }
    }

    /// An address that may well be in the same doubleword as `address`.
    fn neighbour(&mut self, address: Register) -> Register {
        let (neighbour, flipped) = (self.temporary(), self.rng.below(12) as i32);
        self.emit(XOR.of(address, flipped, neighbour));
        neighbour
    }
}
