//! Random SPARC Linux programs that always end, for comparing one implementation with another.
//!
//! A program needs no C library. It seeds its registers and data, runs a random body, and writes all of its state to
//! standard output, where [`Program::first_difference`] gives each byte a name. It reads nothing that the architecture
//! leaves undefined. This crate shares no code with the simulator, so that they cannot share a mistake.

mod body;
mod elf;
pub mod encode;
mod frame;
mod hot_loop;
mod layout;
mod quirk;
mod rng;
mod values;

pub use body::Fault;
pub use hot_loop::HotLoop;
pub use quirk::Quirk;

use body::Builder;
use rng::Rng;

/// An instruction set, with the kind of process that goes with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isa {
    /// V8 instructions in a 32-bit process.
    V8,
    /// V9 instructions and their extensions in a 32-bit process.
    V8Plus,
    /// V9 instructions and their extensions in a 64-bit process.
    V9,
}

impl Isa {
    /// All three instruction sets.
    pub const ALL: [Self; 3] = [Self::V8, Self::V8Plus, Self::V9];

    fn has_v9(self) -> bool {
        self != Self::V8
    }
}

/// The ELF file of a program that may use all of `isa`, and that exits with status 0.
pub fn program(isa: Isa, seed: u64) -> Vec<u8> {
    Recipe::new(isa).from_seed(seed).elf()
}

/// What kind of program to generate.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    /// The instructions to draw from.
    pub isa: Isa,
    /// Whether to stay clear of every [`Quirk`].
    pub for_qemu: bool,
    /// How to die after writing the state. With `None`, the program exits with status 0.
    pub fault: Option<Fault>,
    /// How often the body runs, each time on what the last round left behind. The count must be below 4096.
    pub rounds: u16,
}

impl Recipe {
    /// A recipe for all of `isa`, and a normal exit.
    pub fn new(isa: Isa) -> Self {
        Self { isa, for_qemu: false, fault: None, rounds: 1 }
    }

    /// The program that `seed` stands for.
    pub fn from_seed(self, seed: u64) -> Program {
        Builder::new(self, Rng::new(seed, &[])).build()
    }

    /// The program whose first choices `bytes` dictate, for a fuzzer to steer.
    pub fn from_bytes(self, bytes: &[u8]) -> Program {
        Builder::new(self, Rng::new(0, bytes)).build()
    }
}

/// A generated program.
pub struct Program {
    /// The program's instruction set.
    pub isa: Isa,
    /// The code, which starts at its first word.
    pub text: Segment,
    /// Whether the code must be mapped writable. Engines take other paths for code that cannot change.
    pub is_text_writable: bool,
    /// The data and the stack.
    pub data: Segment,
    /// For each slot of the log, the address of the instruction that writes it.
    loggers: Vec<u32>,
}

/// A part of a program's initial memory.
pub struct Segment {
    /// Where the segment starts: a multiple of the page size.
    pub address: u32,
    /// What the segment holds.
    pub bytes: Vec<u8>,
}

impl Program {
    /// The number of bytes that a program writes.
    pub const OUTPUT_SIZE: usize = layout::DUMP_SIZE;

    /// A program that runs `body` with its registers and data zeroed, and then writes its state like any other.
    ///
    /// [`encode::BASE`] points to 512 bytes of scratch memory.
    pub fn directed(isa: Isa, body: &[u32]) -> Self {
        let text = [frame::enter(isa), body.to_vec(), frame::dump(isa), frame::exit(isa)].concat();
        Self::new(isa, &text, vec![0; layout::DATA_SIZE], Vec::new())
    }

    fn new(isa: Isa, text: &[u32], data: Vec<u8>, loggers: Vec<u32>) -> Self {
        let text = Segment { address: layout::TEXT, bytes: text.iter().flat_map(|word| word.to_be_bytes()).collect() };
        Self { isa, text, is_text_writable: false, data: Segment { address: layout::DATA, bytes: data }, loggers }
    }

    /// The statically linked executable.
    pub fn elf(&self) -> Vec<u8> {
        elf::write(self)
    }

    /// Looks up a doubleword of `output` by a name such as `%o0`, `%f2`, `%fsr` or `scratch+0x8`.
    pub fn value(&self, output: &[u8], name: &str) -> Option<u64> {
        self.items(output).find(|(item, _)| item == name).map(|(_, value)| value)
    }

    /// The name and the two values of the first doubleword in which two outputs differ.
    ///
    /// The log comes first, because its earliest difference is the closest to the cause.
    pub fn first_difference(&self, left: &[u8], right: &[u8]) -> Option<(String, u64, u64)> {
        self.items(left).zip(self.items(right)).map(|((name, a), (_, b))| (name, a, b)).find(|(_, a, b)| a != b)
    }

    fn items(&self, output: &[u8]) -> impl Iterator<Item = (String, u64)> {
        let offsets = (layout::LOG..layout::END).chain(layout::STACK..layout::LOG).step_by(8);
        offsets.filter_map(move |offset| {
            let bytes = output.get((offset - layout::STACK) as usize..)?.first_chunk()?;
            Some((layout::name(offset, &self.loggers), u64::from_be_bytes(*bytes)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_stands_for_one_program() {
        assert!(program(Isa::V9, 1) == program(Isa::V9, 1));
        assert!(program(Isa::V9, 1) != program(Isa::V9, 2));
    }

    #[test]
    fn a_difference_has_a_name() {
        let (program, left) = (Program::directed(Isa::V9, &[]), vec![0; Program::OUTPUT_SIZE]);
        let mut right = left.clone();
        assert_eq!(program.first_difference(&left, &right), None);
        right[0] = 1;
        assert_eq!(program.first_difference(&left, &right), Some(("stack at 0x90100000".into(), 0, 1 << 56)));
        right[Program::OUTPUT_SIZE - 1] = 2;
        assert_eq!(program.first_difference(&left, &right), Some(("%fsr".into(), 0, 2)));
    }
}
