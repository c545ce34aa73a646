//! Runs the interpreter and the translator side by side in this process, with no kernel.
//!
//! This sees what a program cannot write out: its state at a trap, at a limit in the middle of a block, and its count
//! of instructions. The fuzzer uses it too.

use resparc_generator::{Isa, Program, Segment};
use resparc_runtime::cpu::{Cpu, FloatRegister, Register};
use resparc_runtime::interpreter::Interpreter;
use resparc_runtime::memory::{Backing, Memory, PAGE_SIZE, Protection};
use resparc_runtime::{Address, Engine, Guest, RunLimit, Trap, Width};
use resparc_translator::{Tiering, Translator};

/// The instructions after which a program is abandoned. Only a damaged one gets that far.
const LIMIT: u64 = 1_000_000;
const FLUSH_WINDOWS: u8 = 3;
const SYSTEM_CALLS: [u8; 2] = [0x10, 0x6d];
const WRITE: u64 = 4;

/// How to run a program.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    /// The number of register windows.
    pub windows: usize,
    /// How often a block is interpreted before it is translated.
    pub threshold: u16,
    /// How often a block is interpreted before it gets a template, if it gets one.
    pub template_threshold: Option<u16>,
    /// The instructions between two comparisons.
    pub stride: u64,
}

impl Setup {
    /// The setup that the bits of `choice` select.
    pub fn new(choice: u8) -> Self {
        let field = |shift: u8| usize::from(choice >> shift & 3);
        Self {
            windows: [8, 3, 5, 32][field(0)],
            threshold: [0, 0, 1, 4][field(2)],
            template_threshold: [None, None, Some(0), Some(1)][field(6)],
            stride: [LIMIT, LIMIT, 2477, 701][field(4)],
        }
    }
}

/// Runs `program` to its exit or its first fault. Returns the instructions that ran translated, or what differed.
pub fn run(program: &Program, setup: Setup) -> Result<u64, String> {
    let (mut plain, mut fast) = (load(program, setup), load(program, setup));
    let mut interpreter = Interpreter { observer: () };
    let mut tiering = Tiering::synchronous(setup.threshold);
    tiering.template_threshold = setup.template_threshold;
    let mut translator = Translator::new((), tiering).unwrap();
    while plain.instructions < LIMIT {
        let limit = RunLimit { stop: plain.instructions + setup.stride, ..RunLimit::NEVER };
        let (expected, outcome) = (interpreter.run(&mut plain, limit), translator.run(&mut fast, limit));
        let place = format!("at {} after {} instructions", plain.cpu.pc, plain.instructions);
        if expected != outcome {
            return Err(format!("{place}, the interpreter gives {expected:?} and the translator {outcome:?}"));
        }
        if let Some((name, a, b)) = first_difference(program, &plain, &fast) {
            return Err(format!("{place}, {name} is {a:#x} on the interpreter and {b:#x} on the translator"));
        }
        if outcome.is_err_and(|trap| !(serve(&mut plain, trap) && serve(&mut fast, trap))) {
            break;
        }
    }
    Ok(translator.counters().instructions)
}

fn load(program: &Program, setup: Setup) -> Box<Guest> {
    guest(program.isa, [&program.text, &program.data], program.is_text_writable, setup.windows)
}

/// A guest that is about to execute the first word of `text`.
pub fn guest(isa: Isa, [text, data]: [&Segment; 2], is_text_writable: bool, windows: usize) -> Box<Guest> {
    let width = if isa == Isa::V9 { Width::Bits64 } else { Width::Bits32 };
    let mut memory = Memory::new(width, width.memory_size()).unwrap();
    let writable = Protection::READ | Protection::WRITE;
    let executable = if is_text_writable { Protection::all() } else { Protection::READ | Protection::EXECUTE };
    for (segment, protection) in [(text, executable), (data, writable)] {
        let (start, size) = (Address(segment.address.into()), segment.bytes.len() as u64);
        let pages = start..start + size.next_multiple_of(PAGE_SIZE);
        memory.map(pages.clone(), writable, Backing::Anonymous { shared: false }).unwrap();
        memory.bytes_mut(start, size).unwrap().copy_from_slice(&segment.bytes);
        memory.protect(pages, protection).unwrap();
    }
    Guest::new(Cpu::new(width, windows, Address(text.address.into())), memory)
}

/// Does the little that a program needs of a kernel, and tells whether it goes on.
fn serve(Guest { cpu, memory, .. }: &mut Guest, trap: Trap) -> bool {
    cpu.advance();
    match trap {
        Trap::Software(FLUSH_WINDOWS) => cpu.registers.flush(memory).is_ok(),
        Trap::Software(number) => SYSTEM_CALLS.contains(&number) && cpu.registers[Register::global(1)] == WRITE,
        _ => false,
    }
}

fn first_difference(program: &Program, left: &Guest, right: &Guest) -> Option<(String, u64, u64)> {
    let [a, b] = [left, right]
        .map(|guest| guest.memory.bytes(Address(program.data.address.into()), Program::OUTPUT_SIZE as u64).unwrap());
    let in_memory = (a != b).then(|| program.first_difference(a, b)).flatten();
    in_memory.or_else(|| different_register(left, right))
}

/// The name and the two values of the first part of the processor that differs.
pub fn different_register(left: &Guest, right: &Guest) -> Option<(String, u64, u64)> {
    const NAMES: [&str; 9] =
        ["the count of instructions", "%pc", "%npc", "%ccr", "%y", "%asi", "%gsr", "%fprs", "%fsr"];
    let (index, (a, b)) = registers(left).zip(registers(right)).enumerate().find(|(_, (a, b))| a != b)?;
    let name = match index.checked_sub(NAMES.len()) {
        None => NAMES[index].to_owned(),
        Some(number @ 0..32) => format!("%r{number}"),
        Some(number) => format!("%f{}", 2 * (number - 32)),
    };
    Some((name, a, b))
}

fn registers(Guest { cpu, instructions, .. }: &Guest) -> impl Iterator<Item = u64> {
    let state = [
        *instructions,
        cpu.pc.0,
        cpu.npc.0,
        cpu.cc.ccr().into(),
        cpu.y.into(),
        cpu.asi.into(),
        cpu.gsr,
        cpu.fpu.fprs.into(),
        cpu.fpu.fsr(),
    ];
    let integers = (0..32).map(|n| cpu.registers[Register::new(n)]);
    let floats = (0..64).step_by(2).map(|n| cpu.fpu.double(FloatRegister::new(n)));
    state.into_iter().chain(integers).chain(floats)
}
