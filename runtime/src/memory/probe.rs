//! Finding out whether another process has cut a page from its file, which the flags cannot know.
//!
//! The host raises `SIGBUS` for such a page. A *probe* reads one byte by an instruction whose fault the handler of that signal passes over.

use std::arch::naked_asm;

/// The bytes of the two instructions that a fault in [`probe`] skips.
const SKIPPED: i64 = 4;

/// Whether the byte at `address` can be read.
///
/// # Safety
///
/// The host's protection must allow the read.
#[unsafe(naked)]
pub(super) unsafe extern "C" fn probe(address: *const u8) -> bool {
    naked_asm!("mov al, [rdi]", "mov al, 1", "ret")
}

/// Has a probe fail, if the `context` of a `SIGBUS` is one's. Tells whether it is.
pub(crate) fn fail_probe(context: &mut libc::ucontext_t) -> bool {
    let registers = &mut context.uc_mcontext.gregs;
    let is_probe = registers[libc::REG_RIP as usize] as usize == probe as *const () as usize;
    if is_probe {
        registers[libc::REG_RIP as usize] += SKIPPED;
        registers[libc::REG_RAX as usize] = 0;
    }
    is_probe
}
