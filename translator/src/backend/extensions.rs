//! The extensions of x86-64 that generated code uses where the host has them.

#[derive(Clone, Copy)]
pub(crate) enum Extension {
    /// Picking the bytes of a vector.
    Ssse3,
    /// Vector instructions with three operands, of which one in memory need not be aligned.
    Avx,
    /// Integer vectors of 32 bytes.
    Avx2,
    /// A multiplication and an addition with one rounding.
    Fma,
    /// Loads and stores that swap their bytes.
    Movbe,
}

#[cfg(target_arch = "x86_64")]
pub(crate) fn has(extension: Extension) -> bool {
    match extension {
        Extension::Ssse3 => std::arch::is_x86_feature_detected!("ssse3"),
        Extension::Avx => std::arch::is_x86_feature_detected!("avx"),
        Extension::Avx2 => std::arch::is_x86_feature_detected!("avx2"),
        Extension::Fma => std::arch::is_x86_feature_detected!("fma"),
        Extension::Movbe => std::arch::is_x86_feature_detected!("movbe"),
    }
}

#[cfg(not(target_arch = "x86_64"))]
pub(crate) fn has(_: Extension) -> bool {
    false
}
