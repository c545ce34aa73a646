//! ChampSim's `input_instr`.
//!
//! ChampSim tells the kind of a branch from its use of three registers, and takes its target from the next record. So only
//! condition codes get one of those numbers, and a delay slot is written before its transfer.

use resparc_runtime::Address;
use resparc_runtime::code::{Linkage, Listing, Resurrected};
use resparc_runtime::isa::{Instruction, Test};
use resparc_uarch::{Access, Name};

use super::writer::FormatWriter;
use crate::timing::{CCR, FCC, describe, stored};
use crate::trace::codec::dynamic_block::DynamicBlock;

const STACK_POINTER: u8 = 6;
const FLAGS: u8 = 25;
const INSTRUCTION_POINTER: u8 = 26;
/// The bytes of a line in ChampSim's caches, unless it is configured otherwise.
const LINE: u64 = 64;

// Where each kind of register starts in `ChampSim::numbers`. ChampSim keeps a physical register for each number that it
// has seen, so there are few: three windows in a ring, and one for each pair of floating-point registers.
const STATUS: usize = 8;
const FLOAT: usize = STATUS + 9;
const WINDOWED: usize = FLOAT + 32;
const RING: usize = 48;
const SPARE: usize = WINDOWED + RING;

pub(super) struct ChampSim {
    /// The number of each register.
    numbers: [u8; SPARE + 1],
    /// For each register, whether its latest value went to ChampSim's flags register instead.
    is_in_flags: [bool; SPARE],
    window: usize,
    /// A transfer that waits for its delay slot.
    held: Option<Held>,
}

struct Held {
    record: Record,
    annuls: bool,
}

#[derive(Default)]
struct Record {
    ip: u64,
    /// Whether the instruction was taken, if it is a branch.
    taken: Option<bool>,
    destinations: Vec<u8>,
    sources: Vec<u8>,
    stores: Vec<u64>,
    loads: Vec<u64>,
}

impl ChampSim {
    pub fn new() -> Self {
        Self {
            numbers: std::array::from_fn(|index| INSTRUCTION_POINTER + 1 + index as u8),
            is_in_flags: [false; SPARE],
            window: 0,
            held: None,
        }
    }

    /// The record of an instruction as if it were no branch. It overwrites none of the registers that are `needed`.
    fn record(&mut self, pc: Address, instruction: Instruction, accesses: &[Access], needed: &[u8]) -> Record {
        let (operation, mut record) = (describe(instruction, 0), Record { ip: pc.0, ..Record::default() });
        record.sources = operation.sources().chain(stored(instruction)).map(|name| self.number(name)).collect();
        self.window = (self.window + RING).wrapping_add_signed(operation.slide().into()) % RING;
        for name in operation.destinations() {
            let index = self.index(name);
            if needed.contains(&self.numbers[index]) {
                self.numbers.swap(index, SPARE);
            }
            self.is_in_flags[index] = [CCR, FCC[0]].contains(&name) && !needed.contains(&FLAGS);
            record.destinations.push(self.number(name));
        }
        for access in accesses {
            let lines = if access.is_store() { &mut record.stores } else { &mut record.loads };
            if lines.iter().all(|address| address / LINE != access.address() / LINE) {
                lines.push(access.address());
            }
        }
        record
    }

    fn number(&self, name: Name) -> u8 {
        if self.is_in_flags[self.index(name)] { FLAGS } else { self.numbers[self.index(name)] }
    }

    fn index(&self, name: Name) -> usize {
        match name {
            Name::Integer(number) => usize::from(number),
            Name::Status(number) => STATUS + usize::from(number),
            Name::Float(number) => FLOAT + usize::from(number / 2),
            Name::Windowed(number) => WINDOWED + (self.window + usize::from(number)) % RING,
        }
    }
}

impl FormatWriter for ChampSim {
    fn write(
        &mut self,
        out: &mut Vec<u8>,
        code: &Resurrected,
        dynamic: &DynamicBlock,
        pc: Address,
        accesses: &[Access],
    ) {
        let instruction = code.instruction(pc);
        let is_slot = |held: &mut Held| held.record.ip + 4 == pc.0 && !instruction.transfers_control();
        if let Some(Held { record: transfer, annuls }) = self.held.take_if(is_slot) {
            let slot = self.record(pc, instruction, accesses, &transfer.sources);
            // The two trade addresses, unless the branch may also come without its slot.
            Record { ip: transfer.ip, ..slot }.write(out);
            return Record { ip: if annuls { transfer.ip } else { pc.0 }, ..transfer }.write(out);
        }
        self.finish(out);
        let mut record = self.record(pc, instruction, accesses, &[]);
        let (annuls, has_slot) = match instruction {
            Instruction::Branch { test, annul: true, .. } => (true, test.is_conditional() && dynamic.outcome.taken),
            _ => (false, instruction.is_delayed()),
        };
        if record.mark_as_branch(instruction, dynamic) && has_slot {
            self.held = Some(Held { record, annuls });
        } else {
            record.write(out);
        }
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        self.held.take().into_iter().for_each(|held| held.record.write(out));
    }
}

impl Record {
    /// Gives the record the registers of its kind of branch, and tells whether it is a branch.
    fn mark_as_branch(&mut self, instruction: Instruction, dynamic: &DynamicBlock) -> bool {
        let (sources, destinations, taken): (&[u8], &[u8], _) = match (instruction, dynamic.linkage) {
            (Instruction::Branch { test: Test::Never, .. }, _) => return false,
            _ if !instruction.transfers_control() => return false,
            (Instruction::Branch { test, .. }, _) if test.is_conditional() => {
                (&[INSTRUCTION_POINTER, FLAGS], &[INSTRUCTION_POINTER], dynamic.outcome.taken)
            }
            (_, Linkage::Call(_)) => {
                (&[INSTRUCTION_POINTER, STACK_POINTER], &[INSTRUCTION_POINTER, STACK_POINTER], true)
            }
            (_, Linkage::Return(_)) => (&[STACK_POINTER], &[INSTRUCTION_POINTER, STACK_POINTER], true),
            (_, Linkage::None) => (&[], &[INSTRUCTION_POINTER], true),
        };
        self.sources.splice(..0, sources.iter().copied());
        self.destinations.splice(..0, destinations.iter().copied());
        self.taken = Some(taken);
        true
    }

    /// Appends the record's 64 bytes. Registers and addresses that do not fit are left out.
    fn write(self, out: &mut Vec<u8>) {
        out.extend(self.ip.to_le_bytes());
        out.extend([self.taken.is_some(), self.taken == Some(true)].map(u8::from));
        for (registers, capacity) in [(self.destinations, 2), (self.sources, 4)] {
            let distinct = registers.iter().enumerate().filter(|&(index, it)| !registers[..index].contains(it));
            out.extend(distinct.map(|(_, &register)| register).chain([0; 4]).take(capacity));
        }
        for (addresses, capacity) in [(self.stores, 2), (self.loads, 4)] {
            out.extend(addresses.into_iter().chain([0; 4]).take(capacity).flat_map(u64::to_le_bytes));
        }
    }
}
