//! The disassembler against GNU binutils.
//!
//! objdump has synonyms and spacing of its own. So the assembler turns our text back into a word, and objdump must say
//! the same of that as of the original.

mod support;

use std::collections::BTreeSet;
use std::fmt::Write;
use std::process::Command;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use resparc_runtime::Address;
use resparc_runtime::isa::{Float, Instruction, decode, disassemble};
use resparc_runtime::vis::Op;
use support::{Isa, Scratch, Source, run};

/// The word and the text of each instruction that objdump finds, without its comments.
fn objdump(command: &mut Command) -> Vec<(u32, String)> {
    let listing = run(command.args(["--disassemble", "--disassemble-zeroes"])).expect_success().stdout;
    let instruction = |line: &str| {
        let [_, bytes, text, ..] = line.split('\t').collect::<Vec<_>>()[..] else { return None };
        Some((u32::from_str_radix(&bytes.replace(' ', ""), 16).unwrap(), text.to_owned()))
    };
    listing.lines().filter_map(instruction).collect()
}

/// What objdump says of `lines` once they are assembled.
fn round_trip(lines: impl Iterator<Item = String>) -> Vec<String> {
    let scratch = Scratch::new();
    let source = lines.fold(String::new(), |mut source, line| {
        writeln!(source, "{line}").unwrap();
        source
    });
    scratch.write("text.s", source);
    let tool = |name| {
        let mut command = Command::new(format!("sparc64-linux-gnu-{name}"));
        command.current_dir(scratch.path());
        command
    };
    run(tool("as").args(["-64", "-Av9m8", "text.s"])).expect_success();
    run(tool("objcopy").args(["-Obinary", "a.out", "text"])).expect_success();
    let listing = objdump(tool("objdump").args(["-D", "-bbinary", "-EB", "-msparc:v9m8", "text"]));
    listing.into_iter().map(|(_, text)| text).collect()
}

/// Our text for `word`, with its target relative to wherever it is assembled.
fn relocatable(word: u32) -> String {
    const PC: u64 = 1 << 32;
    let text = disassemble(word, Address(PC));
    match (decode(word), text.rsplit_once(" 0x")) {
        (Instruction::Branch { .. } | Instruction::Call { .. }, Some((rest, target))) => {
            format!("{rest} . + ({})", i64::from_str_radix(target, 16).unwrap() - PC as i64)
        }
        _ => text,
    }
}

/// Checks the words that both we and objdump take for instructions, and returns objdump's text of each.
fn compare(words: impl IntoIterator<Item = u32>) -> Vec<String> {
    // binutils has no syntax for the integer register of VIS 4's `faligndata`.
    let has_text = |&word: &u32| {
        !matches!(decode(word), Instruction::Invalid(_) | Instruction::Vis { op: Op::AlignDataByRegister, .. })
    };
    let words: Vec<_> = words.into_iter().filter(has_text).collect();
    let expected = round_trip(words.iter().map(|word| format!(".word {word}")));
    let actual = round_trip(words.iter().map(|&word| relocatable(word)));
    assert_eq!((expected.len(), actual.len()), (words.len(), words.len()));
    // objdump does not know a word whose reserved bits are set. The processor ignores most of those.
    let known = words.iter().zip(expected).zip(actual).filter(|((_, expected), _)| expected != "unknown");
    let check = |((&word, expected), actual): ((&u32, String), String)| {
        assert_eq!(actual, expected, "{word:#010x} is not {:?}", disassemble(word, Address(0)));
        expected
    };
    known.map(check).collect()
}

#[test]
fn all_code_of_the_c_and_cxx_libraries_means_what_objdump_says() {
    for isa in Isa::BOTH {
        let program = Source::file("workload.cc").build(isa);
        let listing = objdump(Command::new("sparc64-linux-gnu-objdump").arg(program));
        assert!(compare(listing.into_iter().map(|(word, _)| word).collect::<BTreeSet<_>>()).len() > 30_000);
    }
}

#[test]
fn every_opcode_with_random_operands_means_what_objdump_says() {
    let mut random = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let mut words = Vec::new();
    // Each field is zero half of the time, since many instructions reserve one.
    let mut draw = |fields: &[u32]| {
        fields.iter().fold(0, |word, field| word | ((random.next_u32() & field) * (random.next_u32() & 1)))
    };
    let [rd, rs1, immediate, middle, rs2] = [31 << 25, 31 << 14, 1 << 13, 255 << 5, 31];
    for opcode in (0..4 * 64).map(|index| (index / 64) << 30 | (index % 64) << 19) {
        words.extend((0..300).map(|_| opcode | draw(&[rd, rs1, immediate, middle & 7 << 10, middle, rs2])));
    }
    for opcode in (0..4 * 512).map(|index| 2 << 30 | (0x34 + index / 512) << 19 | (index % 512) << 5) {
        words.extend((0..100).map(|_| opcode | draw(&[rd, rs1, rs2])));
    }
    // objdump shows these reserved bits of a trap and of a comparison, rather than refuse the word.
    let reserved = |word| match decode(word) {
        Instruction::TrapIf { .. } => 7 << 8,
        Instruction::Float { op: Float::Compare { .. }, .. } => 7 << 27,
        _ => 0,
    };
    let texts = compare(words.into_iter().map(|word| word & !reserved(word)));
    let mnemonics: BTreeSet<_> = texts.iter().filter_map(|text| text.split([' ', ',']).next()).collect();
    assert!(mnemonics.len() > 540, "{}", mnemonics.len());
}

#[test]
fn common_instructions_have_their_usual_names() {
    let lines = [
        "nop",
        "mov 1, %o0",
        "cmp %l1, %g1",
        "save %sp, -176, %sp",
        "ldx [%fp - 8], %i0",
        "stb %g0, [%o1 + %o2]",
        "call %g1",
        "ret",
        "restore",
        "retl",
        "faddd %f0, %f32, %f2",
    ];
    let program = Source::new("usual.S", &format!(".global _start; _start: {}", lines.join("\n"))).build(Isa::V9);
    let listing = objdump(Command::new("sparc64-linux-gnu-objdump").arg(program));
    assert_eq!(listing.iter().map(|&(word, _)| disassemble(word, Address(0))).collect::<Vec<_>>(), lines);
}
