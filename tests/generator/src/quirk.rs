//! Where QEMU 10.0 departs from SPARC Linux.

/// Something that QEMU gets wrong. Programs for QEMU stay clear of it, and a directed test has the right value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quirk {
    /// V9's `sll` shifts all 64 bits. QEMU clears the upper half.
    ShiftLeft,
    /// A NaN converts to the extreme integer of its sign. QEMU always gives the largest.
    NegativeNanToInteger,
    /// `fcmp` finds only a signalling NaN invalid. QEMU accrues invalid for a quiet one too.
    UnorderedCompare,
    /// A signalling NaN prevails over a quiet one. In `fsmuld` and `fdmulq`, QEMU makes both quiet before it chooses.
    WideningNan,
    /// A result is tiny if it is so before rounding. QEMU judges after.
    Tininess,
    /// `stq` needs an address that is a multiple of 4. QEMU wants a multiple of 64.
    QuadStoreAlignment,
    /// A little-endian quad has all 16 bytes reversed. QEMU reverses each doubleword in place.
    LittleEndianQuad,
    /// QEMU takes a partial store for an illegal instruction.
    PartialStore,
    /// QEMU takes `siam` for an illegal instruction.
    Siam,
    /// The top nibble of the mask selects the most significant byte of `bshuffle`'s result. QEMU makes it the least.
    ByteShuffle,
    /// Linux enables the floating-point unit at its first use. QEMU leaves the bit in `%fprs` clear.
    FprsEnable,
    /// Every write marks its half of the register file dirty in `%fprs`. QEMU's 64-bit partitioned sums, shifts and extremes do not,
    /// and its conditional move does even if it moves nothing.
    FprsDirty,
    /// Linux's `ta 3` writes the current window to the stack as well. QEMU writes only the older ones.
    FlushTrap,
    /// QEMU lacks compare-and-branch, `pause`, `%cfr`, `ldm` and `stm`, and the clearing of a line by a block-initializing store.
    LaterInstructions,
    /// Linux completes a misaligned no-fault load with zero. QEMU raises `SIGBUS`.
    MisalignedNoFault,
    /// `fnadd` and `fnmul` negate and then round. QEMU rounds first, and never negates a sum that is zero.
    NegatedRounding,
    /// `fmean16` rounds upward. QEMU rounds a negative mean toward zero, so that the mean of -1 and -1 is 0.
    NegativeMean,
    /// QEMU hangs at `cmask`.
    ConditionalMask,
}
