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
