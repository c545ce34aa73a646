//! Numbers for the floating-point operations, by which translated code notes the latest one.

use std::sync::LazyLock;

use resparc_runtime::cpu::FloatRegister;
use resparc_runtime::isa::{Float, Instruction, decode};

/// The `op3` of each format of floating-point operations, and how many opcodes it has.
const FORMATS: [(u32, u32); 3] = [(0x34, 512), (0x35, 512), (0x37, 16)];

/// All operations, with `%fcc0` for a comparison, `%f0` for a third source, and one test for a conditional move. They are numbered from 1.
static OPERATIONS: LazyLock<Vec<Float>> = LazyLock::new(|| {
    let words =
        FORMATS.into_iter().flat_map(|(op3, opcodes)| (0..opcodes).map(move |opf| 2 << 30 | op3 << 19 | opf << 5));
    words.filter_map(|word| if let Instruction::Float { op, .. } = decode(word) { Some(op) } else { None }).collect()
});

/// The number of an operation that raises the same exceptions as `op`.
pub(crate) fn number(op: Float) -> u64 {
    let is_alike = |known: &Float| match (*known, op) {
        (Float::Move(known, _), Float::Move(precision, _)) => known == precision,
        (known, Float::Compare { precision, signalling, .. }) => {
            known == Float::Compare { precision, signalling, fcc: 0 }
        }
        (known, Float::MultiplyAdd { fusion, precision, .. }) => {
            known == Float::MultiplyAdd { fusion, precision, rs3: FloatRegister::new(0) }
        }
        (known, _) => known == op,
    };
    OPERATIONS.iter().position(is_alike).expect("the decoder has made the operation") as u64 + 1
}

#[inline]
pub(crate) fn operation(number: u64) -> Float {
    OPERATIONS[number as usize - 1]
}
