//! The small functions that connect regions to each other and to Rust. They are in `stubs.s`.
//!
//! Regions keep conventions that Cranelift cannot express, and the stubs are where those begin and end: `rbp` points into the guest,
//! `r15` is the budget, and the host's stack holds nothing but the return addresses of guest calls. From region to region, `rdi` is the
//! guest's memory, `rsi` its window, and `rdx` the target of an indirect jump.

use std::mem::offset_of;

use cranelift_codegen::ir::Signature;
use cranelift_codegen::isa::CallConv;
use resparc_runtime::Width;
use resparc_runtime::cpu::{Derivation, Register, SaveArea, layout};

use super::activation::Activation;
use super::scratch::{FRAME_OFFSET, ScratchWord, field};
use crate::backend::code_cache::{Code, CodeCache};
use crate::backend::compiler::MachineCode;
use crate::backend::extensions::{Extension, has};

/// The bits of a guest address that are the offset of its entry in the jump cache.
pub(crate) const JUMP_CACHE_MASK: u32 = 0x7f_fffc;

/// The bytes before a region's checked entry, which hold its guest address.
pub(crate) const KEY_SIZE: u32 = 8;

/// The bytes of the host's stack that guest calls may take.
const STACK_SIZE: usize = 32 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stub {
    /// Returns to Rust with no side exit, before the block that `rdx` names.
    Leave,
    /// Returns to Rust with the side exit in `eax`.
    Exit,
    /// Goes to the block that `rdx` names, by way of the jump cache.
    Resolve,
    /// Calls a region from Rust.
    Enter,
    /// Calls the activation's callback, and preserves the integer registers.
    CallOut,
    /// Calls the activation's callback, and preserves every register.
    CallOutKeepingFloats,
    /// Calls its fourth argument with the first three, on an aligned stack.
    CallAligned,
    /// Puts `%ccr` in [`ScratchWord::Result`]. It preserves every register.
    ReadCodes,
    /// Spills the oldest window of a 32-bit process, unless that is out of the ordinary. It preserves every register.
    Spill32,
    Spill64,
    /// Fills the caller's window in a 32-bit process, unless that is out of the ordinary. It preserves every register.
    Fill32,
    Fill64,
    /// Returns from a spill or a fill.
    WindowDone,
    /// The end of the stubs.
    End,
}

impl Stub {
    /// The stub that spills a window if `saving`, and else the one that fills a window, if the host can run those.
    pub fn for_window(saving: bool, width: Width) -> Option<Self> {
        has(Extension::Avx2).then_some(match (saving, width) {
            (true, Width::Bits32) => Self::Spill32,
            (true, Width::Bits64) => Self::Spill64,
            (false, Width::Bits32) => Self::Fill32,
            (false, Width::Bits64) => Self::Fill64,
        })
    }
}

/// Where the stubs are installed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stubs(Code);

impl Stubs {
    pub(super) fn install(cache: &mut CodeCache) -> Self {
        // SAFETY: the image is readable, and its table says how long it is.
        let bytes = unsafe { std::slice::from_raw_parts(image as *const u8, offset(Stub::End) as usize) };
        Self(
            cache.install_permanently(&MachineCode {
                signature: Signature::new(CallConv::SystemV),
                bytes: bytes.into(),
            }),
        )
    }

    #[inline]
    pub fn address(self, stub: Stub) -> Code {
        self.0.plus(offset(stub))
    }
}

#[inline]
fn offset(stub: Stub) -> u32 {
    // SAFETY: the image starts with a word for each stub.
    unsafe { (image as *const u32).add(stub as usize).read_unaligned() }
}

/// The bytes of the stubs. This function is copied, never called.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
extern "C" fn image() {
    std::arch::naked_asm!(
        include_str!("stubs.s"),
        pc = const field(layout::PC),
        npc = const field(layout::NPC),
        cc_left = const field(layout::CC_LEFT),
        cc_right = const field(layout::CC_RIGHT),
        cc_derivation = const field(layout::CC_DERIVATION),
        addition = const Derivation::Add as u8,
        result = const ScratchWord::Result.displacement(),
        window = const field(layout::WINDOW),
        save_limit = const field(layout::SAVE_LIMIT),
        restore_limit = const field(layout::RESTORE_LIMIT),
        window_span = const field(layout::WINDOW_SPAN),
        stack_pointer = const field(layout::register(Register::STACK)),
        locals = const field(layout::register(Register::local(0))),
        step = const layout::WINDOW_STEP,
        top_window = const layout::TOP_WINDOW,
        stack_bias = const SaveArea::STACK_BIAS,
        word_mask = const ScratchWord::WordMask.displacement(),
        doubleword_mask = const ScratchWord::DoublewordMask.displacement(),
        jump_cache = const ScratchWord::JumpCache.displacement(),
        code_base = const ScratchWord::CodeBase.displacement(),
        stack_limit = const ScratchWord::StackLimit.displacement(),
        memory = const ScratchWord::Memory.displacement(),
        activation = const ScratchWord::Activation.displacement(),
        host_stack = const ScratchWord::HostStack.displacement(),
        callback = const offset_of!(Activation, callback),
        context = const offset_of!(Activation, context),
        frame_offset = const FRAME_OFFSET,
        jump_cache_mask = const JUMP_CACHE_MASK,
        key_size = const KEY_SIZE,
        stack_size = const STACK_SIZE,
    )
}

/// No translator can be made on another host.
#[cfg(not(target_arch = "x86_64"))]
extern "C" fn image() {}
