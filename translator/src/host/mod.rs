//! The host's side: Cranelift's back end, executable memory, and the way into and out of translated code.

mod arena;
mod faults;
mod handlers;
mod stubs;

use std::io;

pub(crate) use arena::Arena;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
pub(crate) use faults::FAULTS;
pub(crate) use handlers::{Handler, Handlers, branch_on_state, handler_signature, state_of};
use resparc_runtime::Guest;
pub(crate) use stubs::{Stubs, call_signature, region_signature, signature};

use crate::compiler::Compiler;
use crate::site::SiteId;

/// Why this host cannot run translated code.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum HostError {
    /// Cranelift has no back end for it, or faults cannot be caught on it.
    #[error("this processor cannot run translated code: {0}")]
    Unsupported(String),
    /// It refused memory that is both writable and executable, or a handler for faults.
    #[error("cannot set up memory for translated code: {0}")]
    Memory(#[from] io::Error),
}

/// The host address of translated code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub(crate) struct Code(pub usize);

impl Code {
    pub const NONE: Self = Self(0);
}

/// Why translated code returned.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stop {
    /// It reached a block with no region, and has stored `pc` and `npc`.
    Untranslated,
    /// It stopped at a site.
    Site(SiteId),
    /// The host instruction at this address faulted.
    Fault(Code),
}

/// The function that translated code calls at a site, with the context that [`Host::enter`] was given.
pub(crate) type Callback = unsafe extern "C" fn(context: *mut (), guest: *mut Guest, site: u32);

/// The state of one entry to translated code. The stubs and the fault handler use it in place.
#[derive(Debug)]
#[repr(C)]
struct Activation {
    budget: i64,
    callback: Option<Callback>,
    context: *mut (),
    /// Where a fault lands: the program counter, stack pointer and frame pointer.
    landing: [usize; 3],
    fault: Code,
    code: std::ops::Range<usize>,
}

pub(crate) struct Host {
    pub isa: OwnedTargetIsa,
    pub stubs: Stubs,
    memory: Arena,
    /// Owned by the host; a raw pointer because the stubs hold its address.
    activation: *mut Activation,
}

impl Host {
    /// A host with room for `capacity` bytes of code.
    pub fn new(capacity: usize) -> Result<Self, HostError> {
        faults::install()?;
        let (isa, mut memory) = (isa()?, Arena::new(capacity)?);
        let activation = Box::into_raw(Box::new(Activation {
            budget: 0,
            callback: None,
            context: std::ptr::null_mut(),
            landing: [0; 3],
            fault: Code::NONE,
            code: memory.addresses(),
        }));
        let stubs = Stubs::new(Compiler::new(isa.clone()), activation, &mut memory);
        memory.keep();
        Ok(Self { isa, stubs, memory, activation })
    }

    /// Makes position-independent code executable, unless memory is full.
    pub fn install(&mut self, bytes: &[u8]) -> Option<Code> {
        self.memory.append(bytes)
    }

    /// Frees all that was installed.
    pub fn clear(&mut self) {
        self.memory.clear();
    }

    /// Runs `code` until it stops, and returns what is left of the budget.
    ///
    /// # Safety
    ///
    /// `code` must be a region that was installed for this guest's address space, and so must all that is linked to it.
    /// `callback` must be safe to call with `context` and `guest` until this returns.
    #[inline]
    pub unsafe fn enter(
        &self,
        code: Code,
        guest: &mut Guest,
        budget: i64,
        callback: Callback,
        context: *mut (),
    ) -> (Stop, i64) {
        type Enter = unsafe extern "C" fn(guest: *mut Guest, memory: *mut u8, code: Code) -> u32;
        let (activation, memory) = (self.activation, guest.memory.base());
        // SAFETY: the stub has this signature, the caller vouches for the rest, and no reference to `activation` is held
        // across the call, in which the stubs and the handler of faults use it.
        unsafe {
            ((*activation).budget, (*activation).callback, (*activation).context) = (budget, Some(callback), context);
            let enter = std::mem::transmute::<usize, Enter>(self.stubs.enter.0);
            let stop = match faults::catching(activation, || enter(guest, memory, code)) {
                stubs::UNTRANSLATED => Stop::Untranslated,
                stubs::FAULTED => Stop::Fault((*activation).fault),
                site => Stop::Site(SiteId(site)),
            };
            (stop, (*activation).budget)
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        // SAFETY: it came from `Box::into_raw`, and the stubs that refer to it go with the arena.
        drop(unsafe { Box::from_raw(self.activation) });
    }
}

pub(crate) fn isa() -> Result<OwnedTargetIsa, HostError> {
    let mut flags = settings::builder();
    let verify = if cfg!(debug_assertions) { "true" } else { "false" };
    // The emitter already keeps registers in SSA values and folds constants, which is most of what the optimizer could
    // do here. The pinned register holds the budget of a region, or the frame of a chain.
    let choices = [
        ("opt_level", "none"),
        ("enable_verifier", verify),
        ("enable_pinned_reg", "true"),
        ("preserve_frame_pointers", "true"),
        ("unwind_info", "false"),
    ];
    for (name, value) in choices {
        flags.set(name, value).expect("Cranelift has these settings");
    }
    let builder = cranelift_native::builder().map_err(|why| HostError::Unsupported(why.to_owned()))?;
    builder.finish(settings::Flags::new(flags)).map_err(|why| HostError::Unsupported(why.to_string()))
}
