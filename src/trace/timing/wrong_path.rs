//! Wrong paths from resurrected code.
//!
//! No value is known on a wrong path. Each branch goes the way that it is predicted to, so none is mispredicted in
//! turn. A return goes back to the latest call, and any other jump where it last went.

use std::collections::hash_map::Entry;

use resparc_runtime::Address;
use resparc_runtime::code::{Ending, Linkage, Listing};
use resparc_runtime::isa::{Instruction, Test};
use resparc_translator::{KnownSuccessor, Prediction};
use resparc_uarch::WrongPathStats;
use rustc_hash::FxHashMap;

use super::resurrection::{AddressGuess, AtHole, Resurrection, Tree};
use crate::statistics::WrongPathCounts;
use crate::timing::Feeder;
use crate::trace::codec::accesses::{Addresses, StaticAccesses};
use crate::trace::codec::dynamic_block::{BlockOutcome, DynamicBlock, Label};
use crate::trace::codec::sites::{SiteId, Sites};
use crate::trace::codec::state::GuestView;
use crate::trace::codec::windows::{Frame, Windows};

/// The instructions that are queued before the model is asked whether it wants more. The number changes no result.
const BATCH: u64 = 12;
/// An address that holds no code: the target of a jump that has not run, and the placeholder for the target of a
/// resurrected block's jump.
const NOWHERE: Address = Address(1);

pub(super) struct WrongPaths {
    resurrection: Resurrection,
    counts: WrongPathCounts,
    blocks: FxHashMap<Label, ResurrectedBlock>,
    /// The calls under way on the correct path.
    calls: Calls,
    /// Where each jump that is no return last went, by the end of its block.
    targets: FxHashMap<Address, Address>,
    /// The addresses that the current wrong path has moved its sites on from, for undoing that.
    strides: Vec<(SiteId, u64)>,
}

/// A block of resurrected code.
struct ResurrectedBlock {
    /// The block with its branch not taken, and with it taken.
    variants: [DynamicBlock; 2],
    rotates_windows: bool,
    traps: bool,
}

/// The latest calls that have not returned.
#[derive(Clone, Copy, Default)]
struct Calls {
    sites: [Address; 32],
    depth: usize,
}

/// The wrong path after one mispredict.
struct WrongPath {
    /// Where fetch goes next, or `None` once it can go no further.
    next: Option<Label>,
    /// The start of the latest block, and the label that the latest conditional branch did not go to.
    head: Label,
    other: Option<Label>,
    instructions: u64,
    calls: Calls,
    /// The wrong path's own copy of the register windows, once it has rotated them.
    windows: Option<Windows>,
}

/// Why no more of a wrong path is queued.
#[derive(PartialEq, Eq)]
enum Halt {
    Batch,
    Hole,
}

impl WrongPaths {
    pub fn new(resurrection: &Resurrection) -> Self {
        let (choices, squashed) = (serde_json::json!(resurrection), WrongPathStats::default());
        Self {
            resurrection: resurrection.clone(),
            counts: WrongPathCounts { resurrection: choices, squashed, incomplete: 0, instructions_before_holes: 0 },
            blocks: FxHashMap::default(),
            calls: Calls::default(),
            targets: FxHashMap::default(),
            strides: Vec::new(),
        }
    }

    /// Drops what has been counted so far.
    pub fn reset_counts(&mut self) {
        self.counts.incomplete = 0;
        self.counts.instructions_before_holes = 0;
    }

    pub fn finish(self, squashed: WrongPathStats) -> WrongPathCounts {
        WrongPathCounts { squashed, ..self.counts }
    }

    /// Learns from a dynamic block on the correct path.
    #[inline(always)]
    pub fn learn(&mut self, dynamic: &DynamicBlock) {
        if self.calls.follow(dynamic.linkage).is_none() && dynamic.block.ending == Ending::Indirect {
            self.targets.insert(dynamic.block.end(), dynamic.outcome.target);
        }
    }

    pub fn forget_code(&mut self) {
        self.blocks = FxHashMap::default();
    }

    /// Feeds the model the wrong path after a `mispredicted` dynamic block, until that resolves. The path starts at the
    /// `wrong_target` of a jump, or else on the other way of a branch.
    #[inline(never)]
    pub fn follow(
        &mut self,
        feeder: &mut Feeder,
        view: &mut GuestView,
        mispredicted: &DynamicBlock,
        wrong_target: Option<Address>,
    ) {
        let &DynamicBlock { label, next, other, block, .. } = mispredicted;
        let other = match wrong_target {
            Some(npc) if view.code.instruction(block.end() - 4).transfers_control() => Label { npc, ..next },
            Some(target) => Label::at(target),
            None => other,
        };
        let mut path = WrongPath {
            next: Some(other),
            head: label,
            other: Some(next),
            instructions: 0,
            calls: self.calls,
            windows: None,
        };
        let mut is_complete = true;
        loop {
            let halt = self.queue(&mut path, feeder, view);
            if feeder.catch_up(&view.code) == 0 {
                break;
            }
            if halt == Halt::Hole {
                if std::mem::take(&mut is_complete) {
                    self.counts.incomplete += 1;
                    self.counts.instructions_before_holes += path.instructions;
                }
                path.next = match self.resurrection {
                    Resurrection { tree: Tree::None, .. } | Resurrection { hole: AtHole::Stop, .. } => None,
                    Resurrection { hole: AtHole::OtherPath, .. } => path.other.take(),
                    Resurrection { hole: AtHole::Loop, .. } => Some(path.head),
                };
            }
        }
        self.strides.drain(..).rev().for_each(|(site, last)| view.sites[site].last = last);
    }

    #[inline]
    fn queue(&mut self, path: &mut WrongPath, feeder: &mut Feeder, view: &mut GuestView) -> Halt {
        let Resurrection { tree, addresses, .. } = self.resurrection;
        let end = path.instructions + BATCH;
        while path.instructions < end {
            let Some(label) = path.next else {
                feeder.events.queues.push_end();
                break;
            };
            let resurrected = match self.blocks.entry(label) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(slot)
                    if tree != Tree::None
                        && let Some(resurrected) = ResurrectedBlock::new(view, label) =>
                {
                    slot.insert(resurrected)
                }
                Entry::Vacant(_) => return Halt::Hole,
            };
            let branch = resurrected.variants[0].block.branch();
            let dynamic =
                &resurrected.variants[usize::from(branch.is_some_and(|(pc, _)| feeder.predictors.predicts_taken(pc)))];

            let stack = view.windows.frame().area().start;
            let strides = (addresses == AddressGuess::Stride).then_some(&mut self.strides);
            let windows = match resurrected.rotates_windows {
                true => path.windows.get_or_insert_with(|| view.windows.clone()),
                false => &mut view.windows,
            };
            let mut addresses = Predicted { sites: &mut view.sites, strides, stack };
            dynamic.accesses.play(label.pc, &mut addresses, windows, &mut feeder.events);

            let target = path.calls.follow(dynamic.linkage).unwrap_or_else(|| match dynamic.block.ending {
                Ending::Indirect => self.targets.get(&dynamic.block.end()).copied().unwrap_or(NOWHERE),
                _ => NOWHERE,
            });
            let knows_target = feeder.predictors.knows_target(&KnownSuccessor(dynamic.linkage, target), dynamic.block);
            feeder.events.block_with(dynamic.event, &dynamic.block, Prediction::new(false, knows_target));
            path.next = (!resurrected.traps).then_some(match dynamic.next {
                Label { pc: NOWHERE, .. } => Label::at(target),
                Label { pc, npc: NOWHERE } => Label { pc, npc: target },
                next => next,
            });
            (path.head, path.other) = (label, branch.map(|_| dynamic.other).or(path.other));
            path.instructions += u64::from(dynamic.block.length);
        }
        Halt::Batch
    }
}

impl ResurrectedBlock {
    /// The block at `label`, or `None` at a hole.
    #[cold]
    fn new(GuestView { code, sites, has_prefetches, .. }: &mut GuestView, label: Label) -> Option<Self> {
        let instructions = code.block(label.pc);
        let instructions = instructions.get(..if label.is_in_slot() { 1 } else { instructions.len().max(1) })?;
        let mut dynamic = |taken| {
            let outcome = BlockOutcome { length: instructions.len() as u8, taken, target: NOWHERE };
            DynamicBlock::new(
                code,
                label,
                outcome,
                StaticAccesses::new(code, label.addresses(outcome.length), sites, *has_prefetches, |usual| usual)?,
            )
        };
        let variants = [dynamic(false)?, dynamic(true)?];
        let rotates_windows = variants[0].accesses.sizes().any(|size| size == 0);
        let traps = instructions.last().is_some_and(|&last| match last {
            Instruction::TrapIf { test, .. } => test == Test::Always,
            _ => last.enters_kernel(),
        });
        Some(Self { variants, rotates_windows, traps })
    }
}

impl Calls {
    /// Follows a call or a return, and tells where a return leads.
    #[inline(always)]
    fn follow(&mut self, linkage: Linkage) -> Option<Address> {
        match linkage {
            Linkage::Call(site) => {
                self.depth = (self.depth + 1) % self.sites.len();
                self.sites[self.depth] = site;
                None
            }
            Linkage::Return(offset) => {
                let site = self.sites[self.depth % self.sites.len()];
                self.depth = self.depth.wrapping_sub(1) % self.sites.len();
                Some(site + offset as u64)
            }
            Linkage::None => None,
        }
    }
}

/// The predicted addresses of a wrong path.
struct Predicted<'a> {
    sites: &'a mut Sites,
    /// The log that undoes the strides, if addresses are predicted by stride.
    strides: Option<&'a mut Vec<(SiteId, u64)>>,
    /// The address given to a load or store that has not run yet.
    stack: Address,
}

impl Addresses for Predicted<'_> {
    #[inline(always)]
    fn access(&mut self, id: SiteId) -> u64 {
        let site = &mut self.sites[id];
        if let Some(strides) = self.strides.as_mut().filter(|_| site.stride() != 0) {
            strides.push((id, site.last));
            site.last = site.last.wrapping_add_signed(site.stride());
        }
        if site.last == 0 { self.stack.0 } else { site.last }
    }

    fn frame(&mut self, _: &mut Frame) {}
}
