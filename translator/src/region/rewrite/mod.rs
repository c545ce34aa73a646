//! The rewriter: from the function that Cranelift has compiled to the code of a region.
//!
//! A region is no ordinary function. It has no frame, reaches the guest through a register of its own, jumps straight into other
//! regions, and has ways out that only a fault takes. The emitter states all that in terms that Cranelift knows, and the
//! rewriter puts the real thing in their place:
//!
//! - Cranelift spills to its frame, and takes the guest to lie at a [displacement](GUEST_DISPLACEMENT) that nothing else has. Both kinds
//!   of operand are [moved](read) into the real guest, to which `rbp` points.
//! - The call of each [intrinsic](super::intrinsic) is [expanded](expand).
//! - A few sequences are [made shorter](peephole), and each branch is [assembled](assemble) in its shortest form.

mod assemble;
mod expand;
pub(crate) mod line;
mod peephole;
mod read;

pub(crate) use assemble::{Assembled, Landing, Relocation};
use cranelift_codegen::CompiledCode;
use resparc_runtime::Address;

use super::exits::RegionId;
use super::intrinsic::Intrinsic;

/// The displacement that stands for the guest, from any base, in an access that cannot fault.
pub(crate) const GUEST_DISPLACEMENT: i32 = i32::MIN;

/// What the rewriter must know of a function besides its code.
pub(crate) struct Outline<'a> {
    pub region: RegionId,
    /// The guest address of the region.
    pub entry: Address,
    /// The intrinsics, by the site in the source location of their calls.
    pub intrinsics: &'a [Intrinsic],
    /// Whether the function has any value in a floating-point register.
    pub uses_floats: bool,
}

/// The code of a region, unless its spills do not fit the guest.
pub(crate) fn rewrite(code: &CompiledCode, outline: &Outline<'_>) -> Option<Assembled> {
    let function = read::read(code, outline)?;
    let lines = expand::expand(function.lines, outline, function.free_label);
    Some(assemble::assemble(outline.entry, &peephole::shorten(lines), function.pool))
}

/// The code of `lines` that Cranelift had no part in. None of them has `free_label`, or a higher one.
pub(crate) fn finish(lines: Vec<line::Line>, outline: &Outline<'_>, free_label: line::Label) -> Assembled {
    assemble::assemble(outline.entry, &expand::expand(lines, outline, free_label), read::Pool::default())
}
