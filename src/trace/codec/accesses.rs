//! What the instructions of a dynamic block do to memory and to the register windows.
//!
//! The accesses are derived from the code, so no trace can give the timing model more or fewer than it expects.

use resparc_runtime::code::{Listing, Resurrected};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::{Instruction, Transfer};
use resparc_runtime::{Address, MicroOps};
use resparc_uarch::Access;

use super::sites::{SiteId, Sites};
use super::windows::{Frame, Windows};

/// The loads, stores, prefetches and window rotations of a dynamic block, each with the index of its instruction. Each takes one
/// address.
#[derive(Default)]
pub(crate) struct StaticAccesses(Box<[(u8, StaticAccess)]>);

#[derive(Clone, Copy)]
enum StaticAccess {
    Access { site: SiteId, size: u8, is_store: bool },
    Block { site: SiteId, is_store: bool },
    Prefetch { site: SiteId },
    Rotation(Rotation),
}

#[derive(Clone, Copy)]
enum Rotation {
    Save { size: i16 },
    Restore,
    Flush,
}

/// What a writer needs to know of one access, in one word: its site, or else its rotation.
#[derive(Clone, Copy, Default)]
pub(crate) struct Origin(u32);

impl Origin {
    /// The first word that is no site. From here on, the low half of a word is the size of a `save`.
    const SAVE: u32 = 0xfffe << 16;
    const RESTORE: u32 = u32::MAX - 1;
    const FLUSH: u32 = u32::MAX;

    /// Follows an access to `address`, and returns the address that a reader expects.
    #[inline(always)]
    pub fn follow(self, address: u64, sites: &mut Sites, windows: &mut Windows) -> u64 {
        if self.0 < Self::SAVE {
            return std::mem::replace(&mut sites[SiteId(self.0)].last, address);
        }
        self.rotate(address, windows)
    }

    #[inline(never)]
    fn rotate(self, address: u64, windows: &mut Windows) -> u64 {
        let expected = std::mem::replace(&mut windows.frame().0, address);
        match self.0 {
            Self::RESTORE => _ = windows.restore(),
            Self::FLUSH => while windows.spill().is_some() {},
            save => _ = windows.save(save as i16),
        }
        expected
    }
}

/// Where addresses come from: a running program, a trace, or a prediction.
pub(crate) trait Addresses {
    fn access(&mut self, site: SiteId) -> u64;

    /// Corrects the frame that was predicted.
    fn frame(&mut self, frame: &mut Frame);
}

/// Receives accesses, as an [`Observer`](resparc_runtime::Observer) does.
pub(crate) trait AccessSink {
    fn access(&mut self, _pc: Address, _: Access) {}

    fn prefetch(&mut self, _pc: Address, _address: Address) {}

    fn micro_ops(&mut self, _start: Address, _pc: Address, _: MicroOps) {}
}

impl AccessSink for () {}

impl StaticAccesses {
    /// The accesses of the instructions at `addresses`. An address space can change the size of an access, so `size` is
    /// asked for each, with the usual size. Returns `None` if `size` gives one that the instruction cannot have. Prefetch
    /// instructions count only if the trace `has_prefetches`.
    pub fn new(
        code: &Resurrected,
        addresses: impl Iterator<Item = Address>,
        sites: &mut Sites,
        has_prefetches: bool,
        mut size: impl FnMut(u64) -> u64,
    ) -> Option<Self> {
        let mut accesses = Vec::new();
        for (index, pc) in (0..).zip(addresses) {
            let mut add = |access_kind| accesses.push((index, access_kind));
            let mut access = |usual: u64, is_store, may_be_block| match size(usual) {
                size @ (1 | 2 | 4 | 8 | 16) => {
                    Some(StaticAccess::Access { site: sites.at(pc), size: size as u8, is_store })
                }
                MicroOps::BLOCK_SIZE if may_be_block => Some(StaticAccess::Block { site: sites.at(pc), is_store }),
                _ => None,
            };
            match code.instruction(pc) {
                Instruction::Load { size, .. } => add(access(size.into(), false, false)?),
                Instruction::Store { size, .. } => add(access(size.into(), true, false)?),
                Instruction::Transfer { op, .. } => {
                    use Transfer::{LoadFloat, StoreFloat};
                    if op.exchanged().is_some() {
                        add(access(op.size(), false, false)?);
                    }
                    let is_double = matches!(
                        op,
                        LoadFloat { precision: Precision::Double, .. }
                            | StoreFloat { precision: Precision::Double, .. }
                    );
                    add(access(op.size(), op.stores(), is_double)?);
                }
                Instruction::Prefetch { .. } if has_prefetches => match access(1, false, false)? {
                    StaticAccess::Access { site, size: 1, .. } => add(StaticAccess::Prefetch { site }),
                    _ => return None,
                },
                Instruction::Save { operands, .. } => {
                    add(StaticAccess::Rotation(Rotation::Save { size: operands.immediate }))
                }
                Instruction::Restore { .. } | Instruction::Return { .. } => {
                    add(StaticAccess::Rotation(Rotation::Restore))
                }
                Instruction::FlushWindows => add(StaticAccess::Rotation(Rotation::Flush)),
                _ => {}
            }
        }
        Some(Self(accesses.into()))
    }

    /// The size of each access, which is 0 for a window rotation.
    pub fn sizes(&self) -> impl Iterator<Item = u64> {
        self.0.iter().map(|&(_, access_kind)| match access_kind {
            StaticAccess::Access { size, .. } => size.into(),
            StaticAccess::Block { .. } => MicroOps::BLOCK_SIZE,
            StaticAccess::Prefetch { .. } => 1,
            StaticAccess::Rotation(_) => 0,
        })
    }

    /// The origin of each access.
    pub fn origins(&self) -> impl ExactSizeIterator<Item = Origin> {
        self.0.iter().map(|&(_, access_kind)| match access_kind {
            StaticAccess::Access { site, .. } | StaticAccess::Block { site, .. } | StaticAccess::Prefetch { site } => {
                Origin(site.0)
            }
            StaticAccess::Rotation(Rotation::Save { size }) => Origin(Origin::SAVE | u32::from(size as u16)),
            StaticAccess::Rotation(Rotation::Restore) => Origin(Origin::RESTORE),
            StaticAccess::Rotation(Rotation::Flush) => Origin(Origin::FLUSH),
        })
    }

    /// Makes each access once, in the block at `start`.
    #[inline(always)]
    pub fn play(
        &self,
        start: Address,
        addresses: &mut impl Addresses,
        windows: &mut Windows,
        sink: &mut impl AccessSink,
    ) {
        for (index, access_kind) in &self.0 {
            let pc = start + 4 * u64::from(*index);
            match *access_kind {
                StaticAccess::Access { site, size, is_store } => {
                    sink.access(pc, Access::new(addresses.access(site), size.into(), is_store));
                }
                StaticAccess::Block { site, is_store } => move_block(sink, start, pc, is_store, addresses.access(site)),
                StaticAccess::Prefetch { site } => sink.prefetch(pc, Address(addresses.access(site))),
                StaticAccess::Rotation(rotation) => {
                    addresses.frame(windows.frame());
                    rotation.play(start, pc, windows, sink);
                }
            }
        }
    }
}

impl Rotation {
    #[inline(never)]
    fn play(self, start: Address, pc: Address, windows: &mut Windows, sink: &mut impl AccessSink) {
        let mut move_window = |sequence, frame: Frame| {
            let area = frame.area();
            sink.micro_ops(start, pc, sequence);
            area.words()
                .for_each(|at| sink.access(pc, Access::new(at.0, area.word.bytes(), sequence == MicroOps::Spill)));
        };
        match self {
            Self::Save { size } => windows.save(size).into_iter().for_each(|frame| move_window(MicroOps::Spill, frame)),
            Self::Restore => windows.restore().into_iter().for_each(|frame| move_window(MicroOps::Fill, frame)),
            Self::Flush => std::iter::from_fn(|| windows.spill()).for_each(|frame| move_window(MicroOps::Spill, frame)),
        }
    }
}

#[cold]
fn move_block(sink: &mut impl AccessSink, start: Address, pc: Address, is_store: bool, block: u64) {
    sink.micro_ops(start, pc, if is_store { MicroOps::BlockStore } else { MicroOps::BlockLoad });
    for part in MicroOps::BLOCK_ORDER {
        sink.access(pc, Access::new(block.wrapping_add(8 * u64::from(part)), 8, is_store));
    }
}
