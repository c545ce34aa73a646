//! Where each field of `%fsr` lies.

/// The first bit of the rounding direction.
pub const ROUNDING_SHIFT: u32 = 30;
/// The first bit of the exceptions that trap.
pub const ENABLED_SHIFT: u32 = 23;
/// The first bit of the type of the last trap.
pub const TRAP_TYPE_SHIFT: u32 = 14;
/// The first bit of the accrued exceptions.
pub const ACCRUED_SHIFT: u32 = 5;
/// The first bit of each `%fcc`.
pub const FCC_SHIFTS: [u32; 4] = [10, 32, 34, 36];
/// The fields that are kept in place, as the *control* word: rounding, trap enables, the non-standard bit and the accrued exceptions.
pub const CONTROL_MASK: u32 = 0xcfc0_03e0;
