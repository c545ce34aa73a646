//! Builds the random body of a program.
//!
//! The unit is the operation: one instruction that is safe to execute once its setup has run. A statement emits the
//! setup, and then puts the instruction wherever it likes, which is often a delay slot.

mod control;
mod fault;
mod float;
mod integer;
mod memory;
mod vis;
mod windows;

pub use fault::Fault;

use crate::encode::*;
use crate::layout::{LOG, LOG_SLOTS, TEXT, TRANSIT};
use crate::rng::Rng;
use crate::values::{self, Floats, Kind};
use crate::{Isa, Program, Quirk, Recipe, frame};

/// The length in words at which the body stops growing.
const BODY_SIZE: usize = 600;

/// An instruction whose setup has been emitted.
#[derive(Clone, Copy)]
struct Operation {
    word: u32,
    effect: Effect,
}

/// What is worth looking at after an instruction.
#[derive(Clone, Copy)]
enum Effect {
    None,
    Integer(Register),
    /// The result is in the register, the condition codes or `%y`.
    IntegerAndCodes(Register),
    Float(Kind, Register),
    /// The result is in the register or `%fsr`.
    FloatAndStatus(Kind, Register),
    Status,
}

impl Effect {
    fn of(self, word: u32) -> Operation {
        Operation { word, effect: self }
    }
}

/// A set of integer registers.
#[derive(Clone, Copy)]
struct Registers(u32);

impl Registers {
    /// All registers but `%sp`, `%fp` and the two globals that have a job.
    const GENERAL: Self = Self(!(1 << CHECKSUM.0 | 1 << BASE.0 | 1 << SP.0 | 1 << FP.0));
    const LOCALS: Self = Self(0x00ff_0000);
    const GLOBALS_AND_OUTS: Self = Self(0x0000_ffff);

    fn contains(self, register: Register) -> bool {
        self.0 >> register.0 & 1 == 1
    }

    fn without(self, register: Register) -> Self {
        Self(self.0 & !(1 << register.0))
    }

    fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    fn list(self) -> Vec<Register> {
        (0..32).map(Register).filter(|&register| self.contains(register)).collect()
    }
}

type Family<'a> = fn(&mut Builder<'a>) -> Operation;

pub struct Builder<'a> {
    recipe: Recipe,
    isa: Isa,
    rng: Rng<'a>,
    text: Vec<u32>,
    loggers: Vec<u32>,
    /// Each program has its own mix, so that some are dense in what is rare in others.
    families: Vec<(u32, Family<'a>)>,
    /// One result in this many is observed.
    observe_one_in: u32,
    patches_itself: bool,
    /// The registers that the code being emitted may change.
    writable: Registers,
    /// The latest results, which are the likeliest operands.
    last_integer: Register,
    last_float: u32,
    /// How many statements enclose the current one.
    depth: u32,
    in_inner_window: bool,
    /// The addresses of the functions so far.
    functions: Vec<u32>,
}

impl<'a> Builder<'a> {
    pub fn new(recipe: Recipe, mut rng: Rng<'a>) -> Self {
        let mut families: Vec<(u32, Family)> = vec![(1 + rng.pick(&[1, 8]), Self::integer)];
        let optional: [Family; 4] = [Self::transfer, Self::float, Self::special_transfer, Self::vis];
        let available = if recipe.isa.has_v9() { &optional } else { &optional[..2] };
        families.extend(available.iter().map(|&family| (rng.pick(&[0, 1, 3, 12]), family)));
        Self {
            recipe,
            isa: recipe.isa,
            text: frame::enter(recipe.isa),
            loggers: Vec::new(),
            families,
            observe_one_in: rng.pick(&[1, 2, 5]),
            patches_itself: rng.one_in(8),
            writable: Registers::GENERAL,
            last_integer: G0,
            last_float: 0,
            depth: 0,
            in_inner_window: false,
            functions: Vec::new(),
            rng,
        }
    }

    pub fn build(mut self) -> Program {
        self.seed_registers();
        let end = self.text.len() + if self.recipe.fault.is_some() { BODY_SIZE / 8 } else { BODY_SIZE };
        self.in_rounds(|this| {
            while this.text.len() < end {
                this.statement();
            }
        });
        self.emit_all(frame::dump(self.isa));
        if let Some(fault) = self.recipe.fault {
            self.die(fault);
        }
        self.emit_all(frame::exit(self.isa));
        let floats = Floats { rarity: self.rng.pick(&[1, 2, 8, 32]), full_fractions: self.allows(Quirk::Tininess) };
        let data = values::data(&mut self.rng, floats);
        let is_text_writable = self.patches_itself || self.rng.one_in(8);
        Program { is_text_writable, ..Program::new(self.isa, &self.text, data, self.loggers) }
    }

    fn seed_registers(&mut self) {
        for register in Registers::GENERAL.list() {
            self.load_integer(register);
        }
        for number in (0..self.isa.float_words()).step_by(2) {
            self.load_float(Kind::Double, Register::wide(number));
        }
        let status = Kind::Status.pick(&mut self.rng);
        self.emit_all([self.isa.transfer_fsr(LDFSR, status), WR.of(O0, G0, Y), SUB.cc().of(O1, O2, CHECKSUM)]);
    }

    fn allows(&self, _: Quirk) -> bool {
        !self.recipe.for_qemu
    }

    /// Whether the program may have the instructions of later processors that QEMU lacks.
    fn has_later_instructions(&self) -> bool {
        self.isa.has_v9() && self.allows(Quirk::LaterInstructions)
    }

    fn emit(&mut self, word: u32) {
        self.text.push(word);
    }

    fn emit_all(&mut self, words: impl IntoIterator<Item = u32>) {
        self.text.extend(words);
    }

    /// The address of the next word.
    fn here(&self) -> u32 {
        TEXT + 4 * self.text.len() as u32
    }

    fn word_at(&mut self, address: u32) -> &mut u32 {
        &mut self.text[(address - TEXT) as usize / 4]
    }

    fn operation(&mut self) -> Operation {
        self.rng.pick_weighted(&self.families)(self)
    }

    /// Emits an operation, and perhaps a look at its result.
    fn step(&mut self) {
        let operation = self.operation();
        self.emit(operation.word);
        self.observe(operation.effect);
    }

    /// Runs `build` with only `writable` open to change.
    fn with_writable<T>(&mut self, writable: Registers, build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.writable, writable);
        let result = build(self);
        self.writable = outer;
        result
    }

    /// Runs `build` with `register` protected.
    fn keeping<T>(&mut self, register: Register, build: impl FnOnce(&mut Self) -> T) -> T {
        self.with_writable(self.writable.without(register), build)
    }

    fn source(&mut self) -> Register {
        if self.rng.one_in(3) { self.last_integer } else { Register(self.rng.below(32)) }
    }

    /// A source that has often just been given a fresh value, since random arithmetic wears the edge cases away.
    fn fresh_source(&mut self) -> Register {
        if self.rng.one_in(3) {
            let register = self.temporary();
            self.load_integer(register);
            return register;
        }
        self.source()
    }

    fn destination(&mut self) -> Register {
        self.last_integer = self.rng.pick(&self.writable.list());
        self.last_integer
    }

    /// A destination that keeps its value, unlike `%g0`.
    fn temporary(&mut self) -> Register {
        self.rng.pick(&self.writable.without(G0).list())
    }

    fn load_integer(&mut self, rd: Register) {
        let offset = Kind::Integer.pick(&mut self.rng);
        self.emit(self.isa.load(offset, rd));
    }

    /// Keeps a result from being overwritten unseen. Not always: a translator treats dead results differently.
    fn observe(&mut self, effect: Effect) {
        if !self.rng.one_in(self.observe_one_in) {
            return;
        }
        let register = match effect {
            Effect::None => return,
            Effect::Integer(register) => register,
            Effect::IntegerAndCodes(register) => self.result_or_codes(register),
            Effect::Float(kind, register) => self.copy_float(kind, register),
            Effect::FloatAndStatus(kind, register) if self.rng.one_in(2) => self.copy_float(kind, register),
            Effect::FloatAndStatus(..) | Effect::Status => self.copy_status(),
        };
        // The log keeps only the last value of a loop; the checksum keeps a trace of all.
        if self.loggers.len() < LOG_SLOTS && !self.rng.one_in(4) {
            let slot = LOG + 8 * self.loggers.len() as i32;
            self.loggers.push(self.here());
            self.emit(self.isa.store(slot, register));
        } else {
            self.emit(ADD.of(CHECKSUM, register, CHECKSUM));
        }
    }

    fn result_or_codes(&mut self, result: Register) -> Register {
        let copy = self.temporary();
        match self.rng.below(5) {
            0 | 1 => return result,
            2 | 3 => self.emit_all(self.isa.read_codes(copy)),
            _ => self.emit(RD.of(Y, G0, copy)),
        }
        copy
    }

    /// Copies a floating-point register, or as much of it as fits, to an integer register.
    fn copy_float(&mut self, kind: Kind, register: Register) -> Register {
        let copy = self.temporary();
        if kind == Kind::Single {
            self.emit_all([STF.of(BASE, TRANSIT, register), LDUW.of(BASE, TRANSIT, copy)]);
        } else {
            let half = if kind == Kind::Quad { self.rng.pick(&[0, 2]) } else { 0 };
            self.emit_all([STDF.of(BASE, TRANSIT, Register(register.0 + half)), self.isa.load(TRANSIT, copy)]);
        }
        copy
    }

    fn copy_status(&mut self) -> Register {
        let (copy, isa) = (self.temporary(), self.rng.pick(&[self.isa, Isa::V8]));
        self.emit_all([isa.transfer_fsr(STFSR, TRANSIT), isa.load(TRANSIT, copy)]);
        copy
    }
}
