//! What a loader does to memory and to the processor.

use super::description::{Area, Board, Processor};
use crate::cpu::{Cpu, Register, Registers, configuration};
use crate::isa::Architecture;
use crate::loader::{Cause, Program};
use crate::memory::{Backing, Memory, Protection};
use crate::{Address, Guest, Width};

/// The bytes between the end of RAM, where `%fp` starts, and `%sp`.
const FIRST_FRAME: u64 = 384;

/// The guest that a loader makes of `program`, on a processor with so many `windows`.
pub(super) fn load(
    program: &Program,
    board: &Board,
    processor: &Processor,
    windows: usize,
) -> Result<Box<Guest>, Cause> {
    let headers = &program.headers;
    if !headers.is_v8 || headers.relocatable || headers.dynamic_loader.is_some() {
        return Err(Cause::NotBare);
    }
    if !Registers::WINDOWS.contains(&windows) {
        return Err(Cause::Windows(windows));
    }
    let mut memory = Memory::new(Width::Bits32, Width::Bits32.memory_size())?;
    let pages = |area: Area| Address(area.address.into())..Address(u64::from(area.address) + u64::from(area.size));
    let all = Protection::WRITE | Protection::EXECUTE;
    for area in [board.ram, board.prom].into_iter().filter(|area| area.size > 0) {
        memory.map(pages(area), all, Backing::Anonymous { shared: false }).map_err(Cause::Memory)?;
    }
    for segment in &headers.segments {
        let contents = &program.bytes[segment.contents.clone()];
        let stored = segment.physical..segment.physical + contents.len() as u64;
        // A segment that ends with zeros holds variables, whatever its flags say.
        let has_variables = segment.addresses.end - segment.addresses.start > contents.len() as u64;
        for (addresses, may_be_prom) in [(&segment.addresses, !has_variables), (&stored, true)] {
            if !(addresses.is_empty() || board.ram.holds(addresses) || may_be_prom && board.prom.holds(addresses)) {
                return Err(Cause::DoesNotFit { segment: addresses.clone(), ram: pages(board.ram) });
            }
        }
        memory.write(Address(segment.physical), contents).expect("the segment lies in memory");
    }
    if board.prom.size > 0 {
        memory.protect(pages(board.prom), Protection::EXECUTE).map_err(Cause::Memory)?;
    }

    let mut cpu = Cpu::bare(windows, configuration_of(board, processor), Address(headers.entry));
    cpu.privileged().pins.ram = (board.ram.address, board.ram.size);
    let end = pages(board.ram).end.0;
    cpu.registers.set(Register::FRAME, end);
    cpu.registers.set(Register::STACK, end - FIRST_FRAME);
    let mut guest = Guest::new(cpu, memory);
    guest.code.architecture = Architecture::Leon3;
    Ok(guest)
}

/// `%asr17` after a reset, but for the number of windows.
fn configuration_of(board: &Board, processor: &Processor) -> u32 {
    let fields = [
        (true, configuration::COMPARE_AND_SWAP | configuration::MULTIPLIER),
        (board.fpu, configuration::FLOAT_UNIT),
        (processor.has_long_load_delay, configuration::LONG_LOAD_DELAY),
        (processor.predicts, configuration::NO_SPECULATIVE_REFILL),
    ];
    fields.into_iter().filter_map(|(holds, bits)| holds.then_some(bits)).sum()
}
