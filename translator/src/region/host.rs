//! The way into and out of translated code: the code cache of regions, with its stubs and its activation.

use std::cell::Cell;
use std::mem::offset_of;

use cranelift_codegen::isa::OwnedTargetIsa;
use resparc_runtime::Guest;
use resparc_runtime::cpu::layout;

use super::activation::Activation;
use super::exits::SideExitId;
use super::faults::{self, Recovery};
use super::links::Links;
use super::rewrite::Landing;
use super::scratch::{FRAME_OFFSET, ScratchWord};
use super::stubs::{Stub, Stubs};
use super::table::RegionTable;
use crate::backend::code_cache::{Code, CodeCache};
use crate::backend::compiler::isa;
use crate::backend::error::HostError;
use crate::emit::state::Slot;

/// How translated code returned.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop {
    /// The side exit that was taken. With none, `pc` and `npc` are stored, and nothing is pending.
    pub side_exit: Option<SideExitId>,
    /// What is left of the budget.
    pub budget: i64,
    /// Whether a fault of the host led to the side exit.
    pub has_faulted: bool,
}

pub(crate) struct Host {
    pub isa: OwnedTargetIsa,
    pub stubs: Stubs,
    pub cache: CodeCache,
    pub links: Links,
    /// The activation, which the host owns. This is a raw pointer because generated code holds its address.
    pub activation: *mut Activation,
}

impl Host {
    /// A host whose code cache has `capacity` bytes.
    pub fn new(capacity: usize) -> Result<Self, HostError> {
        faults::install()?;
        let isa = isa()?;
        let mut cache = CodeCache::new(isa.clone(), capacity)?;
        let stubs = Stubs::install(&mut cache);
        let activation = Box::into_raw(Box::new(Activation { callback: None, context: std::ptr::null_mut() }));
        Ok(Self { isa, stubs, cache, links: Links::new(stubs), activation })
    }

    /// Runs `code` until it stops.
    ///
    /// # Safety
    ///
    /// `code` must be the entry of one of `regions`, which must all have been installed for this guest's address space. The
    /// `activation` must be valid, and used by no other thread.
    /// `callback` must be safe to call with `context` and `guest` until this returns.
    #[inline]
    pub unsafe fn enter(
        &self,
        code: Code,
        regions: &RegionTable,
        guest: &mut Guest,
        budget: i64,
        activation: *mut Activation,
    ) -> Stop {
        #[repr(C)]
        struct Returned {
            side_exit: u32,
            budget: i64,
        }
        type Enter =
            unsafe extern "C" fn(memory: *mut u8, window: *mut u8, frame: *mut u8, Code, budget: i64) -> Returned;

        self.describe_to(guest, activation);
        let memory = guest.memory.base();
        let has_faulted = Cell::new(false);
        let recover = |pc| self.recover(pc, regions, &has_faulted);
        // SAFETY: the stub has this signature, and the offsets lie in the guest. The caller vouches for the rest.
        let Returned { side_exit, budget } = unsafe {
            let guest = (&raw mut *guest).cast::<u8>();
            let cpu = guest.add(offset_of!(Guest, cpu));
            let window = cpu.add(layout::register(Slot::WINDOW_MIDDLE) + 8 * *cpu.add(layout::WINDOW).cast::<usize>());
            let enter = std::mem::transmute::<usize, Enter>(self.stubs.address(Stub::Enter).0);
            faults::catching(&recover, || enter(memory, window, guest.add(FRAME_OFFSET), code, budget))
        };
        Stop { side_exit: (side_exit != 0).then_some(SideExitId(side_exit)), budget, has_faulted: has_faulted.get() }
    }

    /// Writes the scratch words that stay the same while translated code runs.
    #[inline]
    fn describe_to(&self, guest: &mut Guest, activation: *mut Activation) {
        let outside = !(guest.memory.size() - 1);
        let words = [
            (ScratchWord::ByteMask, outside),
            (ScratchWord::HalfwordMask, outside | 1),
            (ScratchWord::WordMask, outside | 3),
            (ScratchWord::DoublewordMask, outside | 7),
            (ScratchWord::ReversedOrder, 0x0001_0203_0405_0607),
            (ScratchWord::JumpCache, self.links.jump_cache() as u64),
            (ScratchWord::CodeBase, self.stubs.address(Stub::Leave).0 as u64),
            (ScratchWord::Memory, guest.memory.base().expose_provenance() as u64),
            (ScratchWord::Guest, (&raw mut *guest).expose_provenance() as u64),
            (ScratchWord::Activation, activation.expose_provenance() as u64),
        ];
        for (word, value) in words {
            *word.of(guest) = value;
        }
    }

    /// Where to go on after a fault at `pc`, if that lies in translated code.
    fn recover(&self, pc: Code, regions: &RegionTable, has_faulted: &Cell<bool>) -> Option<Recovery> {
        let window_done = self.stubs.address(Stub::WindowDone);
        if (self.stubs.address(Stub::Spill32)..window_done).contains(&pc) {
            return Some((window_done, None));
        }
        let (start, landing) = regions.landing_of(pc)?;
        has_faulted.set(true);
        Some(match landing {
            Landing::SideExit(side_exit) => (self.stubs.address(Stub::Exit), Some(side_exit.0)),
            Landing::Pad(offset) => (start.plus(offset), None),
        })
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // SAFETY: it came from `Box::into_raw`, and the code that refers to it goes with the code cache.
        drop(unsafe { Box::from_raw(self.activation) });
    }
}
