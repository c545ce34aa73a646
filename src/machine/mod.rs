//! The simulated machine: its settings, the built-in ones, and machine files.
//!
//! ```
//! use resparc::machine::{self, Policy};
//!
//! let mut wide = machine::load("wide", &["l1d.size=96KiB".into()])?;
//! wide.l2.policy = Policy::Random;
//! wide.set("core.active_list", 256)?;
//! assert!(machine::to_toml(&wide).contains("active_list = 256"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod file;

pub use file::{DEFAULT, MachineError, file_of, load, to_toml};
pub(crate) use file::{from_text, spell, text_of};
use indexmap::IndexMap;
use resparc_uarch::Machine;
pub use resparc_uarch::machine::{
    Core, DataCache, DataTlb, DramBanks, IndirectTables, InstructionCache, InstructionTlb, Latencies, MainMemory,
    PageWalk, Policy, Prediction, PredictorKind, Prefetching, QueueSizes, Registers, Repeats, SecondLevel, SecondTlb,
    SettingError, StoreSetTable, TageTables, ThirdLevel, Units,
};

/// What to call the machine of a sweep that has these values.
pub(crate) fn label(varied: &IndexMap<String, String>) -> String {
    varied.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<_>>().join(" ")
}

/// A remark on each mechanism that is turned on, but has no effect because what it builds on is off.
pub(crate) fn remarks(machine: &Machine) -> impl Iterator<Item = String> + use<> {
    let Machine { predictor, indirect, l3, l3_prefetcher, itlb, dtlb, l2tlb, page_walk, .. } = machine;
    let tlbs = (itlb.entries + dtlb.entries, "itlb.entries or dtlb.entries");
    let targets = predictor.target_buffer + predictor.return_stack + indirect.tables;
    let mechanisms = [
        ("l2tlb.entries", l2tlb.entries > 0, tlbs),
        ("page_walk.levels", page_walk.levels > 0, tlbs),
        ("l3_prefetcher.streams", l3_prefetcher.streams > 0, (l3.size, "l3.size")),
        ("predictor.wrong_targets", predictor.wrong_targets, (targets, "a predictor of targets")),
    ];
    let idle = mechanisms.into_iter().filter(|&(_, is_on, (needed, _))| is_on && needed == 0);
    idle.map(|(key, _, (_, needed))| format!("{key} has no effect without {needed}"))
}

/// The bytes of the host that the timing model takes for the lines of a machine's caches.
pub(crate) fn table_size(Machine { l1i, l1d, l2, l3, .. }: &Machine) -> u64 {
    let caches = [(l1i.size, l1i.line), (l1d.size, l1d.line), (l2.size, l2.line), (l3.size, l3.line)];
    caches.into_iter().map(|(size, line)| 16 * u64::from(size / line.max(1))).sum()
}

#[cfg(test)]
mod tests {
    use resparc_uarch::machine::{Machine, Setting};

    use super::spell;

    #[test]
    fn the_manual_lists_every_setting() {
        let row = |setting: &Setting| {
            let default = spell(setting.values, setting.get(&Machine::default()));
            format!("| `{}` | {default} | {} | {} |\n", setting.key, setting.values, setting.meaning)
        };
        let rows: String = Setting::all().map(row).collect();
        assert!(include_str!("../../docs/machines.md").ends_with(&rows), "docs/machines.md must end with:\n{rows}");
    }
}
