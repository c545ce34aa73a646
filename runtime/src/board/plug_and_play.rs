//! The plug-and-play records, by which a program finds the board's memory and devices.

use super::description::{APB_SIZE, Area, Board, SLOT_SIZE};

const GAISLER: u32 = 1;
/// The numbers of the cores, each with its version.
const LEON3: (u32, u32) = (0x003, 3);
const APB_BRIDGE: (u32, u32) = (0x006, 1);
const APBUART: (u32, u32) = (0x00c, 2);
const IRQMP: (u32, u32) = (0x00d, 4);
const AHBRAM: (u32, u32) = (0x00e, 0);
const GPTIMER: (u32, u32) = (0x011, 1);
const AHBROM: (u32, u32) = (0x01b, 0);
/// The build of GRLIB 2025.2.
const BUILD: u32 = 4298;

const APB_SPACE: u32 = 1;
const MEMORY_SPACE: u32 = 2;
const PREFETCHABLE_AND_CACHEABLE: u32 = 3 << 16;

/// The records of one board, as words by their offsets. All other words are 0.
pub(super) struct Records {
    /// The records of the AHB's masters and slaves.
    pub ahb: Vec<(u32, u32)>,
    /// The records of the APB's slaves.
    pub apb: Vec<(u32, u32)>,
}

impl Records {
    pub fn new(board: &Board) -> Self {
        let mut ahb = vec![(0, identity(LEON3, 0)), (0xff0, BUILD)];
        let slaves = [
            (AHBRAM, board.ram, PREFETCHABLE_AND_CACHEABLE),
            (APB_BRIDGE, Area { address: board.apb, size: APB_SIZE }, 0),
            (AHBROM, board.prom, PREFETCHABLE_AND_CACHEABLE),
        ];
        let present = slaves.into_iter().filter(|(_, area, _)| area.size > 0);
        for (offset, (core, area, flags)) in (0x800..).step_by(32).zip(present) {
            let bank = bank(area.address >> 20, area.size.div_ceil(1 << 20)) | flags | MEMORY_SPACE;
            ahb.extend([(offset, identity(core, 0)), (offset + 16, bank)]);
        }
        let slaves = [
            (APBUART, board.uart.address, board.uart.interrupt),
            (IRQMP, board.irqmp, 0),
            (GPTIMER, board.timer.address, board.timer.interrupt),
        ];
        let apb = (8..).step_by(8).zip(slaves).flat_map(|(offset, (core, address, interrupt))| {
            [(offset, identity(core, interrupt)), (offset + 4, bank((address - board.apb) / SLOT_SIZE, 1) | APB_SPACE)]
        });
        Self { ahb, apb: apb.collect() }
    }
}

/// The word at `offset` among `records`.
pub(super) fn word(records: &[(u32, u32)], offset: u32) -> u32 {
    records.iter().find(|&&(known, _)| known == offset).map_or(0, |&(_, word)| word)
}

fn identity((core, version): (u32, u32), interrupt: u8) -> u32 {
    GAISLER << 24 | core << 12 | version << 5 | u32::from(interrupt)
}

/// The address and the mask of a bank of so many `units` from the `first`.
fn bank(first: u32, units: u32) -> u32 {
    first << 20 | (!(units.next_power_of_two() - 1) & 0xfff) << 4
}
