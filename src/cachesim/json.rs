//! The statistics of each simulated cache, declared once.

use serde_json::{Map, Value, json};

use super::{CacheStatistics, MissSource};

/// The declaration of one key of `target.caches`.
pub(crate) struct Field {
    pub key: &'static str,
    #[cfg_attr(not(test), expect(dead_code, reason = "a test keeps the reference page in step with it"))]
    meaning: &'static str,
    pub read: fn(&CacheStatistics) -> Option<Value>,
    /// The title of its column in the summary.
    pub column: Option<&'static str>,
}

macro_rules! fields {
    ($(#[doc = $meaning:literal] $key:literal = $read:expr $(, $column:literal)?;)*) => {
        pub(crate) const FIELDS: &[Field] =
            &[$(Field { key: $key, meaning: $meaning.trim_ascii(), read: $read, column: [$(Some($column),)? None][0] },)*];
    };
}

fields! {
    /// The cache's specification, as it was written.
    "spec" = |s| Some(s.cache.to_string().into());
    /// `l1d`, `l1i`, `l2`, `l3`, `dtlb` or `itlb`.
    "role" = |s| Some(s.cache.role().name().into());
    /// The bytes that the cache holds, or that the TLB maps.
    "size" = |s| Some(s.cache.size().into());
    /// The lines in a set.
    "ways" = |s| Some(s.cache.ways().into());
    /// The bytes in a line, or in a page.
    "line" = |s| Some(s.cache.line().into());
    /// `lru`, `fifo`, `random`, `plru` or `srrip`.
    "policy" = |s| Some(s.cache.policy().name().into());
    /// Whether the cache passes every store on, and allocates no line for a store.
    "writes_through" = |s| Some(s.cache.writes_through().into());
    /// Loads and stores; or instructions; or in a lower level, the misses, write-backs and stores that reach it.
    "accesses" = |s| Some(s.accesses.into()), "accesses";
    /// Lines that were not in the cache. An access that spans two lines can miss in both.
    "misses" = |s| Some(s.misses.into()), "misses";
    /// Dirty lines evicted: into or out of a lower level, or with `--writebacks`.
    "writebacks" = |s| Some(s.writebacks?.into()), "write-backs";
    /// With `--causes`, the misses that a cache of unlimited size would have had too.
    "compulsory" = |s| Some(s.causes?.compulsory.into()), "compulsory";
    /// With `--causes`, the misses that are not compulsory, but that a fully associative LRU cache of the same size would have had too.
    "capacity" = |s| Some(s.causes?.capacity.into()), "capacity";
    /// With `--causes`, the misses that are neither compulsory nor capacity misses.
    "conflict" = |s| Some(s.causes?.conflict.into()), "conflict";
    /// With `--by function`, a list of `function` and `misses`, the most first. A function with no symbol is `null`.
    "by_function" = |s| sources(s.by_function.as_deref()?, "function");
    /// With `--by instruction`, a list of `address`, `function` and `misses`.
    "by_instruction" = |s| sources(s.by_instruction.as_deref()?, "function");
    /// With `--by data`, a list of `symbol` and `misses`.
    "by_data" = |s| sources(s.by_data.as_deref()?, "symbol");
}

fn sources(sources: &[MissSource], noun: &str) -> Option<Value> {
    let entry = |MissSource { name, address, misses }: &MissSource| match address {
        Some(address) => json!({ "address": format!("{address:#x}"), noun: name, "misses": misses }),
        None => json!({ noun: name, "misses": misses }),
    };
    Some(sources.iter().map(entry).collect())
}

pub(crate) fn to_json(statistics: &CacheStatistics) -> Map<String, Value> {
    FIELDS.iter().filter_map(|field| Some((field.key.to_owned(), (field.read)(statistics)?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reference_page_has_every_key() {
        let rows: String =
            FIELDS.iter().map(|Field { key, meaning, .. }| format!("| `{key}` | {meaning} |\n")).collect();
        let page = include_str!("../../docs/statistics.md");
        assert!(page.contains(&format!("|---|---|\n{rows}")), "the table in docs/statistics.md should be:\n{rows}");
    }
}
