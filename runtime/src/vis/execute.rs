//! Runs an operation, with its effects on `%gsr` and the condition codes.

use super::{Bank, Op, Order, Sign, addressing, pixels};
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
    /// `third` is the value of the [third source](Self::third_source).
    pub fn execute(self, cpu: &mut Cpu, rs1: u64, rs2: u64, third: u64) -> u64 {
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
            Self::AlignDataByRegister => (concatenate(third, rs2) << (8 * (rs1 & 7)) >> 64) as u64,
            Self::ConditionalMask(lane) => {
                BYTE_MASK.set(&mut cpu.gsr, pixels::conditional_mask(lane, rs2));
                0
            }
            Self::ByteMask => {
                BYTE_MASK.set(&mut cpu.gsr, sum);
                sum
            }
            Self::ByteShuffle => pixels::shuffle(concatenate(rs1, rs2), BYTE_MASK.get(cpu.gsr)),
            Self::SetIntervalMode => {
                INTERVAL_MODE.set(&mut cpu.gsr, rs2);
                0
            }
            Self::Compare(relation, lane, sign) => pixels::compare(relation, lane, sign, rs1, rs2),
            Self::Multiply(product) => pixels::multiply(product, rs1, rs2),
            Self::Pack16 => pixels::pack16(rs2, SCALE.get(cpu.gsr)),
            Self::Pack32 => pixels::pack32(rs1, rs2, SCALE.get(cpu.gsr)),
            Self::PackFixed => pixels::pack_fixed(rs2, SCALE.get(cpu.gsr)),
            Self::Expand => pixels::expand(rs2),
            Self::Merge => pixels::merge(rs1, rs2),
            Self::Distance => third.wrapping_add(pixels::distance(rs1, rs2)),
            Self::DistanceToInteger => pixels::distance(rs1, rs2),
            Self::Add64 => sum,
            Self::Subtract64 => rs1.wrapping_sub(rs2),
            Self::AddSaturating(lane, sign) => pixels::add_saturating(lane, sign, rs1, rs2),
            Self::SubtractSaturating(lane, sign) => pixels::subtract_saturating(lane, sign, rs1, rs2),
            Self::AddSaturatingSingle(lane) => fit(Bank::Single, pixels::add_saturating(lane, Sign::Signed, rs1, rs2)),
            Self::SubtractSaturatingSingle(lane) => {
                fit(Bank::Single, pixels::subtract_saturating(lane, Sign::Signed, rs1, rs2))
            }
            Self::Minimum(lane, sign) => lane.combine(sign, rs1, rs2, i64::min),
            Self::Maximum(lane, sign) => lane.combine(sign, rs1, rs2, i64::max),
            Self::Shift(shift, lane) => pixels::shift(shift, lane, rs1, rs2),
            Self::Checksum => pixels::checksum(rs1, rs2),
            Self::Mean => pixels::mean(rs1, rs2),
            Self::MoveToInteger(_, Sign::Signed) => rs2 as i32 as u64,
            Self::MoveToInteger(bank, _) | Self::MoveToFloat(bank) => fit(bank, rs2),
            Self::CompareLexicographically(bank) => lexicographic_order(bank, rs1, rs2),
            Self::MultiplyAdd { high, .. } => {
                let whole = u128::from(rs1) * u128::from(rs2) + u128::from(third);
                (if high { whole >> 64 } else { whole }) as u64
            }
            Self::Add(lane, bank) => fit(bank, pixels::add(lane, rs1, rs2)),
            Self::Subtract(lane, bank) => fit(bank, pixels::subtract(lane, rs1, rs2)),
            Self::Logical(table, bank) => {
                let term = |entry: u8, bits: u64| if table >> entry & 1 == 1 { bits } else { 0 };
                fit(bank, term(0, !rs1 & !rs2) | term(1, rs1 & !rs2) | term(2, !rs1 & rs2) | term(3, rs1 & rs2))
            }
        }
    }
}

/// The `%fcc` of `flcmp`: 3 if `b` is a NaN, 2 if only `a` is, and otherwise whether `a` is less. Here -0 is less than +0.
fn lexicographic_order(bank: Bank, a: u64, b: u64) -> u64 {
    // Integers stand for the values, because the host's flags may be the guest's, and a signalling NaN would raise one.
    let (unused, infinity) = match bank {
        Bank::Single => (32, u64::from(f32::INFINITY.to_bits()) << 32),
        _ => (0, f64::INFINITY.to_bits()),
    };
    let rank = |bits: u64| {
        let bits = bits << unused;
        let magnitude = bits << 1 >> 1;
        (magnitude <= infinity).then_some(if bits == magnitude { magnitude as i64 } else { !magnitude as i64 })
    };
    match (rank(a), rank(b)) {
        (_, None) => 3,
        (None, _) => 2,
        (Some(a), Some(b)) => (a < b).into(),
    }
}

fn concatenate(high: u64, low: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

fn fit(bank: Bank, value: u64) -> u64 {
    if bank == Bank::Single { value & 0xffff_ffff } else { value }
}
