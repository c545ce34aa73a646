//! What a translator has done, and why it has left translated code. A cliff in speed shows here as one large count.

use serde::{Deserialize, Serialize};

/// What a translator has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TranslatorCounters {
    /// Instructions that retired in translated code.
    pub instructions: u64,
    /// The regions that were installed.
    pub regions: u64,
    /// The bytes of host code in all regions that were installed.
    pub bytes: u64,
    /// How often all regions were dropped because the code cache was full.
    pub flushes: u64,
    /// The regions that were dropped to be compiled in the general form.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub recompilations: u64,
    /// The regions that were asked for in the optimized tier.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub optimizations: u64,
    /// The blocks that were translated from templates. Each also counts among the regions.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub templates: u64,
    /// The calls from translated code to interpret one instruction.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub call_outs: u64,
    /// The returns from translated code, by [`ExitCause`].
    #[serde(default, skip_serializing_if = "is_zero")]
    pub side_exits: [u64; ExitCause::COUNT],
    /// The interpreted instructions, by the [`ExitCause`] that left them to the interpreter.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub interpreted: [u64; ExitCause::COUNT],
}

/// Why the interpreter runs in place of translated code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExitCause {
    /// The next block has no region: it is not hot, or its region is still being compiled.
    Untranslated,
    /// The budget is spent, or too small for a region.
    Budget,
    /// A guard has failed.
    Guard,
    /// The host has faulted.
    Fault,
    /// Only the interpreter can execute an instruction, such as a system call.
    Unsupported,
}

impl ExitCause {
    /// The number of causes.
    pub const COUNT: usize = 5;
}

impl TranslatorCounters {
    /// Combines each count with that of `other`.
    #[must_use]
    pub fn combine(self, other: Self, with: fn(u64, u64) -> u64) -> Self {
        Self {
            instructions: with(self.instructions, other.instructions),
            regions: with(self.regions, other.regions),
            bytes: with(self.bytes, other.bytes),
            flushes: with(self.flushes, other.flushes),
            recompilations: with(self.recompilations, other.recompilations),
            optimizations: with(self.optimizations, other.optimizations),
            templates: with(self.templates, other.templates),
            call_outs: with(self.call_outs, other.call_outs),
            side_exits: std::array::from_fn(|cause| with(self.side_exits[cause], other.side_exits[cause])),
            interpreted: std::array::from_fn(|cause| with(self.interpreted[cause], other.interpreted[cause])),
        }
    }
}

/// A work folder's notes are checksummed as they are read back, so a count that older ones lack must stay absent.
fn is_zero<T: Default + PartialEq>(count: &T) -> bool {
    *count == T::default()
}
