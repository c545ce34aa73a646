//! Names for the words that a Linux program cannot execute, for the message about a program that dies of one.

use super::word::InstructionWord;
use super::{Instruction, Invalid, Space, decode, disassemble};
use crate::Address;

/// The cryptographic instructions with three sources, by their `op5`.
const ROUNDS: [&str; 13] = [
    "aes_eround01",
    "aes_eround23",
    "aes_dround01",
    "aes_dround23",
    "aes_eround01_l",
    "aes_eround23_l",
    "aes_dround01_l",
    "aes_dround23_l",
    "aes_kexpand1",
    "des_round",
    "kasumi_fl_xor",
    "kasumi_fi_xor",
    "camellia_f",
];

/// What the `word` at `pc` is, given that it has raised `SIGILL`.
pub(crate) fn describe_refused(word: u32, pc: Address) -> String {
    let fields = InstructionWord(word);
    match decode(word) {
        Instruction::Invalid(Invalid::Privileged) => format!("{}, a privileged instruction", privileged(fields)),
        Instruction::Invalid(_) => {
            if let Some(name) = cryptographic(fields) {
                format!("{name}, a cryptographic instruction that is not simulated")
            } else if let Some(name) = left_out(fields) {
                format!("{name}, an instruction that is not simulated")
            } else if fields.bits(31, 30) == 0 && fields.bits(24, 22) == 0 {
                format!("illtrap {:#x}", word & 0x3f_ffff)
            } else {
                format!("{word:#010x}, which is no instruction")
            }
        }
        Instruction::Transfer { space, .. } if space.is_in_register() => {
            format!("{}, with a privileged address space in %asi", disassemble(word, pc))
        }
        Instruction::Transfer { space: Space::Fixed(..0x80), .. } => {
            format!("{}, in a privileged address space", disassemble(word, pc))
        }
        _ => disassemble(word, pc),
    }
}

fn privileged(word: InstructionWord) -> String {
    match (word.bits(24, 19), word.rd().number()) {
        (0x28, _) => format!("rd %asr{}", word.rs1().number()),
        (0x30, number) => format!("wr %asr{number}"),
        (0x2a, _) => "rdpr".into(),
        (0x32, _) => "wrpr".into(),
        (0x31, 0) => "saved".into(),
        (0x31, 1) => "restored".into(),
        (0x3e, 0) => "done".into(),
        (0x3e, 1) => "retry".into(),
        _ => format!("{:#010x}", word.0),
    }
}

fn cryptographic(word: InstructionWord) -> Option<&'static str> {
    Some(match (word.bits(31, 30), word.bits(24, 19), word.opf()) {
        (2, 0x19, opf) => ROUNDS.get(usize::from(opf & 15))?,
        (2, 0x36, 0x130) => "aes_kexpand0",
        (2, 0x36, 0x131) => "aes_kexpand2",
        (2, 0x36, 0x134) => "des_ip",
        (2, 0x36, 0x135) => "des_iip",
        (2, 0x36, 0x136) => "des_kexpand",
        (2, 0x36, 0x138) => "kasumi_fi_fi",
        (2, 0x36, 0x13c) => "camellia_fl",
        (2, 0x36, 0x13d) => "camellia_fli",
        (2, 0x36, 0x140) => "md5",
        (2, 0x36, 0x141) => "sha1",
        (2, 0x36, 0x142) => "sha256",
        (2, 0x36, 0x143) => "sha512",
        (2, 0x36, 0x144) => "sha3",
        (2, 0x36, 0x147) => "crc32c",
        // The lowest bit of `rd` selects the form without carries.
        (2, 0x36, opf @ 0x148..=0x14a) => [["mpmul", "xmpmul"], ["montmul", "xmontmul"], ["montsqr", "xmontsqr"]]
            [usize::from(opf - 0x148)][usize::from(word.bit(25))],
        _ => return None,
    })
}

/// The other instructions that the GNU assembler knows, and that are not simulated.
fn left_out(word: InstructionWord) -> Option<String> {
    const RELATIONS: [&str; 4] = ["ule", "ugt", "eq", "ne"];
    let opf = usize::from(word.opf());
    let name = match (word.bits(31, 30), word.bits(24, 19), opf) {
        (2, 0x28, _) => return Some(format!("rd %asr{}", word.rs1().number())),
        (2, 0x30, _) => return Some(format!("wr %asr{}", word.rd().number())),
        (2, 0x36, 0x190..=0x19b) => return Some(format!("fpcmp{}{}shl", RELATIONS[opf % 4], 8 << (opf / 4 % 4))),
        (2, 0x36, 0x19c..=0x19e) => return Some(format!("fpcmpur{}shl", 8 << (opf % 4))),
        (2, 0x36, 0x045) => "fpcmpde8shl",
        (2, 0x36, 0x047) => "fpcmpde16shl",
        (2, 0x36, 0x04a) => "fpcmpde32shl",
        (2, 0x36, 0x015) => ["onadd", "onsub", "onmul", "ondiv"][usize::from(word.bits(27, 26))],
        (2, 0x36, 0x01c) => "dictunpack",
        (2, 0x36, 0x01e) => ["revbitsb", "revbytesh", "revbytesw", "revbytesx"][usize::from(word.bits(1, 0))],
        (2, 0x36, 0x030) => "rle_burst",
        (2, 0x36, 0x032) => "rle_length",
        (2, 0x36, 0x080) => "shutdown",
        (2, 0x36, 0x106) => "fpsll64x",
        (2, 0x36, 0x107) => "fpsrl64x",
        (2, 0x36, 0x10f) => "fpsra64x",
        (2, 0x3f, _) if opf % 4 == 1 => ["fumadds", "fumsubs", "fnumsubs", "fnumadds"][opf / 4 % 4],
        (2, 0x3f, _) if opf % 4 == 2 => ["fumaddd", "fumsubd", "fnumsubd", "fnumaddd"][opf / 4 % 4],
        (3, 0x21, _) if word.rd().number() == 3 => "ldx %efsr",
        _ => return None,
    };
    Some(name.into())
}
