//! The text of floating-point and VIS operations.

use super::Float;
use super::names::{REGISTER_CONDITIONS, condition, name};
use super::word::InstructionWord;
use crate::cpu::{FloatRegister, Register};
use crate::ieee::{Arithmetic, Format, Fusion, Precision};
use crate::vis::{Bank, Lane, Op, Order, Product, Relation, Shift, Sign};

/// The mnemonics of the logical VIS operations, indexed by truth table.
const LOGICAL: [&str; 16] = [
    "zero", "nor", "andnot2", "not2", "andnot1", "not1", "xor", "nand", "and", "xnor", "src1", "ornot2", "src2",
    "ornot1", "or", "one",
];

/// The text of a floating-point operation. The `registers` are `rs1`, `rs2` and `rd`.
pub(super) fn operation(op: Float, registers: [FloatRegister; 3], word: InstructionWord) -> String {
    let letter = |precision| match precision {
        Precision::Single => 's',
        Precision::Double => 'd',
        Precision::Quad => 'q',
    };
    let format = |format| match format {
        Format::Float(precision) => letter(precision),
        Format::Int32 => 'i',
        Format::Int64 => 'x',
    };
    let (first, second, result) = op.signature();
    let p = letter(second);
    let fused = |Fusion { subtracts, negates }, kind| {
        format!("f{}{kind}{}{p}", if negates { "n" } else { "" }, if subtracts { "sub" } else { "add" })
    };
    let mnemonic = match op {
        Float::MultiplyAdd { fusion, rs3, .. } => {
            let [rs1, rs2, rd] = registers.map(FloatRegister::number);
            return format!("{} %f{rs1}, %f{rs2}, %f{}, %f{rd}", fused(fusion, 'm'), rs3.number());
        }
        Float::Halve(fusion, _) => fused(fusion, 'h'),
        Float::NegatedAdd(_) => format!("fnadd{p}"),
        Float::NegatedMultiply(_) => format!("fnmul{p}"),
        Float::NegatedMultiplyWidening => "fnsmuld".into(),
        Float::Arithmetic(Arithmetic::Add, _) => format!("fadd{p}"),
        Float::Arithmetic(Arithmetic::Subtract, _) => format!("fsub{p}"),
        Float::Arithmetic(Arithmetic::Multiply, _) => format!("fmul{p}"),
        Float::Arithmetic(Arithmetic::Divide, _) => format!("fdiv{p}"),
        Float::MultiplyWidening(_) => format!("f{p}mul{}", letter(result.unwrap_or(second))),
        Float::SquareRoot(_) => format!("fsqrt{p}"),
        Float::Negate(_) => format!("fneg{p}"),
        Float::Absolute(_) => format!("fabs{p}"),
        Float::Convert { from, to } => format!("f{}to{}", format(from), format(to)),
        Float::Compare { fcc, signalling, .. } => format!("fcmp{}{p} %fcc{fcc},", if signalling { "e" } else { "" }),
        Float::Move(..) if word.bits(24, 19) == 0x34 => format!("fmov{p}"),
        Float::Move(..) if word.bit(7) => {
            format!("fmovr{p}{} {},", REGISTER_CONDITIONS[usize::from(word.bits(12, 10))], name(word.rs1()))
        }
        Float::Move(..) => {
            let (condition, codes) = condition(word.bits(17, 14), word.bits(13, 11));
            format!("fmov{p}{condition} {codes},")
        }
    };
    let used = registers.into_iter().zip([first, Some(second), result]).filter(|(_, precision)| precision.is_some());
    format!(
        "{mnemonic} {}",
        used.map(|(register, _)| format!("%f{}", register.number())).collect::<Vec<_>>().join(", ")
    )
}

/// The text of a VIS operation. The `registers` are `rs1`, `rs2` and `rd`.
pub(super) fn vis(op: Op, registers: [u8; 3], word: InstructionWord) -> String {
    let bits = Lane::bits;
    let little = |order| if order == Order::Little { "l" } else { "" };
    let single = |bank| if bank == Bank::Single { "s" } else { "" };
    let unsigned = |sign| if sign == Sign::Unsigned { "u" } else { "" };
    let mnemonic = match op {
        Op::Edge(lane, order) => format!("edge{}{}", bits(lane), little(order)),
        Op::EdgeNoCodes(lane, order) => format!("edge{}{}n", bits(lane), little(order)),
        Op::Array(lane) => format!("array{}", bits(lane)),
        Op::AlignAddress(order) => format!("alignaddr{}", little(order)),
        Op::AlignData | Op::AlignDataByRegister => "faligndata".into(),
        Op::ByteMask => "bmask".into(),
        Op::ByteShuffle => "bshuffle".into(),
        Op::SetIntervalMode => return format!("siam {}", word.bits(2, 0)),
        Op::Compare(relation, lane, sign) => {
            let stem = if sign == Sign::Signed && lane != Lane::Byte { "fcmp" } else { "fpcmp" };
            let relation = match relation {
                Relation::LessOrEqual => "le",
                Relation::NotEqual => "ne",
                Relation::Greater => "gt",
                Relation::Equal => "eq",
            };
            format!("{stem}{}{relation}{}", unsigned(sign), bits(lane))
        }
        Op::Multiply(Product::Pixels) => "fmul8x16".into(),
        Op::Multiply(Product::PixelsByUpper) => "fmul8x16au".into(),
        Op::Multiply(Product::PixelsByLower) => "fmul8x16al".into(),
        Op::Multiply(Product::UpperBytes) => "fmul8sux16".into(),
        Op::Multiply(Product::LowerBytes) => "fmul8ulx16".into(),
        Op::Multiply(Product::UpperBytesWide) => "fmuld8sux16".into(),
        Op::Multiply(Product::LowerBytesWide) => "fmuld8ulx16".into(),
        Op::Pack16 => "fpack16".into(),
        Op::Pack32 => "fpack32".into(),
        Op::PackFixed => "fpackfix".into(),
        Op::Expand => "fexpand".into(),
        Op::Merge => "fpmerge".into(),
        Op::Distance => "pdist".into(),
        Op::Add(lane, bank) => format!("fpadd{}{}", bits(lane), single(bank)),
        Op::Subtract(lane, bank) => format!("fpsub{}{}", bits(lane), single(bank)),
        Op::Add64 => "fpadd64".into(),
        Op::Subtract64 => "fpsub64".into(),
        Op::AddSaturating(lane, sign) => format!("fpadd{}s{}", unsigned(sign), bits(lane)),
        Op::SubtractSaturating(lane, sign) => format!("fpsub{}s{}", unsigned(sign), bits(lane)),
        Op::AddSaturatingSingle(lane) => format!("fpadds{}s", bits(lane)),
        Op::SubtractSaturatingSingle(lane) => format!("fpsubs{}s", bits(lane)),
        Op::Minimum(lane, sign) => format!("fpmin{}{}", unsigned(sign), bits(lane)),
        Op::Maximum(lane, sign) => format!("fpmax{}{}", unsigned(sign), bits(lane)),
        Op::Shift(Shift::Left, lane) => format!("fsll{}", bits(lane)),
        Op::Shift(Shift::LeftSaturating, lane) => format!("fslas{}", bits(lane)),
        Op::Shift(Shift::Right, lane) => format!("fsrl{}", bits(lane)),
        Op::Shift(Shift::RightArithmetic, lane) => format!("fsra{}", bits(lane)),
        Op::Checksum => "fchksm16".into(),
        Op::Mean => "fmean16".into(),
        Op::DistanceToInteger => "pdistn".into(),
        Op::ConditionalMask(lane) => format!("cmask{}", bits(lane)),
        Op::MoveToInteger(Bank::Single, Sign::Signed) => "movstosw".into(),
        Op::MoveToInteger(Bank::Single, Sign::Unsigned) => "movstouw".into(),
        Op::MoveToInteger(..) => "movdtox".into(),
        Op::MoveToFloat(Bank::Single) => "movwtos".into(),
        Op::MoveToFloat(_) => "movxtod".into(),
        Op::CompareLexicographically(bank) => {
            let [rs1, rs2, fcc] = registers;
            return format!("flcmp{} %fcc{fcc}, %f{rs1}, %f{rs2}", if bank == Bank::Single { 's' } else { 'd' });
        }
        Op::MultiplyAdd { high, rs3 } => {
            let [rs1, rs2, rd] = registers;
            return format!("fpmaddx{} %f{rs1}, %f{rs2}, %f{}, %f{rd}", if high { "hi" } else { "" }, rs3.number());
        }
        Op::Logical(table, bank) => format!("f{}{}", LOGICAL[usize::from(table)], single(bank)),
    };
    let signature = op.signature();
    let operand = |(number, bank)| match bank {
        Bank::None | Bank::Fcc => None,
        Bank::Integer => Some(name(Register::new(number))),
        Bank::Single | Bank::Double => Some(format!("%f{number}")),
    };
    let operands = registers.into_iter().zip([signature.rs1, signature.rs2, signature.rd]).filter_map(operand);
    format!("{mnemonic} {}", operands.collect::<Vec<_>>().join(", "))
}
