//! Runs an operation, with its effects on `%gsr` and the condition codes.

use super::{Bank, Op, Order, addressing, pixels};
use crate::cpu::{ConditionCodes, Cpu};

/// A field of `%gsr`.
#[derive(Clone, Copy)]
struct Field {
    shift: u32,
    mask: u64,
}

const ALIGN: Field = Field { shift: 0, mask: 7 };
const SCALE: Field = Field { shift: 3, mask: 31 };
/// `im` and `irnd`.
const INTERVAL_MODE: Field = Field { shift: 25, mask: 7 };
const BYTE_MASK: Field = Field { shift: 32, mask: 0xffff_ffff };

impl Field {
    fn get(self, gsr: u64) -> u32 {
        (gsr >> self.shift & self.mask) as u32
    }

    fn set(self, gsr: &mut u64, value: u64) {
        *gsr = *gsr & !(self.mask << self.shift) | (value & self.mask) << self.shift;
    }
}

impl Op {
    /// Returns the value for rd, and updates `%gsr` and the condition codes. For `siam`, `rs2` is the field itself.
    pub fn execute(self, cpu: &mut Cpu, rs1: u64, rs2: u64, old_rd: u64) -> u64 {
        let sum = rs1.wrapping_add(rs2);
        match self {
            Self::Edge(lane, order) | Self::EdgeNoCodes(lane, order) => {
                if self.sets_codes() {
                    cpu.cc = ConditionCodes::subtract(rs1, rs2);
                }
                addressing::edge(lane, order, cpu.width.address(rs1), cpu.width.address(rs2))
            }
            Self::Array(lane) => addressing::array(lane, rs1, rs2),
            Self::AlignAddress(order) => {
                ALIGN.set(&mut cpu.gsr, if order == Order::Big { sum } else { sum.wrapping_neg() });
                sum & !7
            }
            Self::AlignData => (concatenate(rs1, rs2) << (8 * ALIGN.get(cpu.gsr)) >> 64) as u64,
            Self::ByteMask => {
                BYTE_MASK.set(&mut cpu.gsr, sum);
                sum
            }
            Self::ByteShuffle => pixels::shuffle(concatenate(rs1, rs2), BYTE_MASK.get(cpu.gsr)),
            Self::SetIntervalMode => {
                INTERVAL_MODE.set(&mut cpu.gsr, rs2);
                0
            }
            Self::Compare(relation, lane) => pixels::compare(relation, lane, rs1, rs2),
            Self::Multiply(product) => pixels::multiply(product, rs1, rs2),
            Self::Pack16 => pixels::pack16(rs2, SCALE.get(cpu.gsr)),
            Self::Pack32 => pixels::pack32(rs1, rs2, SCALE.get(cpu.gsr)),
            Self::PackFixed => pixels::pack_fixed(rs2, SCALE.get(cpu.gsr)),
            Self::Expand => pixels::expand(rs2),
            Self::Merge => pixels::merge(rs1, rs2),
            Self::Distance => old_rd.wrapping_add(pixels::distance(rs1, rs2)),
            Self::Add(lane, bank) => fit(bank, pixels::add(lane, rs1, rs2)),
            Self::Subtract(lane, bank) => fit(bank, pixels::subtract(lane, rs1, rs2)),
            Self::Logical(table, bank) => {
                let term = |entry: u8, bits: u64| if table >> entry & 1 == 1 { bits } else { 0 };
                fit(bank, term(0, !rs1 & !rs2) | term(1, rs1 & !rs2) | term(2, !rs1 & rs2) | term(3, rs1 & rs2))
            }
        }
    }
}

fn concatenate(high: u64, low: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

fn fit(bank: Bank, value: u64) -> u64 {
    if bank == Bank::Single { value & 0xffff_ffff } else { value }
}
