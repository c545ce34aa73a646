//! What the instructions of a passage do to memory and to the register windows.
//!
//! They are derived from the code, so no trace can give the timing model more or fewer accesses than it expects.

use resparc_runtime::code::{Listing, Resurrected};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::{Instruction, Transfer};
use resparc_runtime::{Address, Burst};
use resparc_uarch::Access;

use super::sites::{SiteId, Sites};
use super::windows::{Frame, Windows};

/// The bytes of a block load or store.
pub(super) const BLOCK_SIZE: u64 = 64;

/// Each with the index of its instruction. Each takes one address.
#[derive(Default)]
pub(super) struct Touches(Box<[(u8, Touch)]>);

#[derive(Clone, Copy)]
enum Touch {
    Access { site: SiteId, size: u8, is_store: bool },
    Block { site: SiteId, is_store: bool },
    Save { size: i16 },
    Restore,
    Flush,
}

/// Where addresses come from: a running program, a trace, or a prediction.
pub(super) trait Addresses {
    fn access(&mut self, site: SiteId) -> u64;

    /// Corrects the frame that was predicted.
    fn frame(&mut self, frame: &mut Frame);
}

/// Takes accesses, as an [`Observer`](resparc_runtime::Observer) does.
pub(super) trait Sink {
    fn access(&mut self, _pc: Address, _: Access) {}

    fn burst(&mut self, _start: Address, _pc: Address, _: Burst) {}
}

impl Sink for () {}

impl Touches {
    /// Those of the instructions at `addresses`. An address space can change the size of an access, so `size` is asked for
    /// each, with the usual one. Returns `None` if it gives one that the instruction cannot have.
    pub fn new(
        code: &Resurrected,
        addresses: impl Iterator<Item = Address>,
        sites: &mut Sites,
        mut size: impl FnMut(u64) -> u64,
    ) -> Option<Self> {
        let mut touches = Vec::new();
        for (index, pc) in (0..).zip(addresses) {
            let mut add = |touch| touches.push((index, touch));
            let mut access = |usual: u64, is_store, may_be_block| match size(usual) {
                size @ (1 | 2 | 4 | 8 | 16) => Some(Touch::Access { site: sites.at(pc), size: size as u8, is_store }),
                BLOCK_SIZE if may_be_block => Some(Touch::Block { site: sites.at(pc), is_store }),
                _ => None,
            };
            match code.instruction(pc) {
                Instruction::Load { size, .. } => add(access(size.into(), false, false)?),
                Instruction::Store { size, .. } => add(access(size.into(), true, false)?),
                Instruction::Transfer { op, .. } => {
                    use Transfer::{CompareAndSwap, LoadAndSetByte, LoadFloat, StoreFloat, Swap};
                    if matches!(op, LoadAndSetByte { .. } | Swap { .. } | CompareAndSwap { .. }) {
                        add(access(op.size(), false, false)?);
                    }
                    let is_double = matches!(
                        op,
                        LoadFloat { precision: Precision::Double, .. }
                            | StoreFloat { precision: Precision::Double, .. }
                    );
                    add(access(op.size(), op.stores(), is_double)?);
                }
                Instruction::Save { operands, .. } => add(Touch::Save { size: operands.immediate }),
                Instruction::Restore { .. } | Instruction::Return { .. } => add(Touch::Restore),
                Instruction::FlushWindows => add(Touch::Flush),
                _ => {}
            }
        }
        Some(Self(touches.into()))
    }

    /// The size of each. It is 0 for one that turns the window.
    pub fn sizes(&self) -> impl Iterator<Item = u64> {
        self.0.iter().map(|&(_, touch)| match touch {
            Touch::Access { size, .. } => size.into(),
            Touch::Block { .. } => BLOCK_SIZE,
            Touch::Save { .. } | Touch::Restore | Touch::Flush => 0,
        })
    }

    /// Makes them once, in the block at `start`.
    #[inline(always)]
    pub fn play(&self, start: Address, addresses: &mut impl Addresses, windows: &mut Windows, sink: &mut impl Sink) {
        for &(index, touch) in &self.0 {
            let pc = start + 4 * u64::from(index);
            match touch {
                Touch::Access { site, size, is_store } => {
                    sink.access(pc, Access::new(addresses.access(site), size.into(), is_store));
                }
                Touch::Block { site, is_store } => {
                    let first = Address(addresses.access(site));
                    sink.burst(start, pc, if is_store { Burst::BlockStore } else { Burst::BlockLoad });
                    (0..BLOCK_SIZE / 8).for_each(|n| sink.access(pc, Access::new((first + 8 * n).0, 8, is_store)));
                }
                Touch::Save { size } => {
                    addresses.frame(windows.frame());
                    windows.save(size).into_iter().for_each(|frame| move_window(sink, start, pc, Burst::Spill, frame));
                }
                Touch::Restore => {
                    addresses.frame(windows.frame());
                    windows.restore().into_iter().for_each(|frame| move_window(sink, start, pc, Burst::Fill, frame));
                }
                Touch::Flush => {
                    addresses.frame(windows.frame());
                    while let Some(frame) = windows.spill() {
                        move_window(sink, start, pc, Burst::Spill, frame);
                    }
                }
            }
        }
    }
}

#[inline(never)]
fn move_window(sink: &mut impl Sink, start: Address, pc: Address, burst: Burst, frame: Frame) {
    let area = frame.area();
    sink.burst(start, pc, burst);
    area.words().for_each(|word| sink.access(pc, Access::new(word.0, area.word.bytes(), burst == Burst::Spill)));
}
