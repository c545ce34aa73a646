//! The statistics of each cache in a study, declared once, and their part of the summary.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use indicatif::HumanCount;
use serde_json::{Map, Value, json};

use crate::cache::{Cache, CacheStatistics, Culprit, format_line, policy_name};
use crate::quantity::format_size;
use crate::table::Table;

/// The culprits of each kind that the summary shows.
const WORST: usize = 10;

/// The declaration of one key of `target.caches`.
struct Field {
    key: &'static str,
    #[cfg_attr(not(test), expect(dead_code, reason = "a test keeps the reference page in step with it"))]
    meaning: &'static str,
    read: fn(&CacheStatistics) -> Option<Value>,
    /// The title of its column in the summary.
    column: Option<&'static str>,
}

macro_rules! fields {
    ($(#[doc = $meaning:literal] $key:literal = $read:expr $(, $column:literal)?;)*) => {
        const FIELDS: &[Field] =
            &[$(Field { key: $key, meaning: $meaning.trim_ascii(), read: $read, column: [$(Some($column),)? None][0] },)*];
    };
}

fields! {
    /// The specification, as it was written.
    "spec" = |s| Some(s.cache.to_string().into());
    /// `l1d`, `l1i`, `l2`, `dtlb` or `itlb`.
    "role" = |s| Some(s.cache.role().name().into());
    /// The bytes that it holds. For a TLB, those that it maps.
    "size" = |s| Some(s.cache.size().into());
    /// The lines in a set.
    "ways" = |s| Some(s.cache.ways().into());
    /// The bytes in a line, or in a page.
    "line" = |s| Some(s.cache.line().into());
    /// `lru`, `fifo` or `random`.
    "policy" = |s| Some(policy_name(s.cache.policy()).into());
    /// Whether it passes every store on, and allocates no line for one.
    "writes_through" = |s| Some(s.cache.writes_through().into());
    /// Loads and stores; or instructions; or in a second level, the misses, write-backs and stores that reach it.
    "accesses" = |s| Some(s.accesses.into()), "accesses";
    /// Lines that were not there. An access that spans two can miss in both.
    "misses" = |s| Some(s.misses.into()), "misses";
    /// Dirty lines evicted: into or out of a second level, or with `--writebacks`.
    "writebacks" = |s| Some(s.writebacks?.into()), "write-backs";
    /// With `--causes`, the misses that a cache of unlimited size would have had too.
    "compulsory" = |s| Some(s.causes?.compulsory.into()), "compulsory";
    /// Of the others, those that a fully associative LRU cache of the same size would have had too.
    "capacity" = |s| Some(s.causes?.capacity.into()), "capacity";
    /// The rest.
    "conflict" = |s| Some(s.causes?.conflict.into()), "conflict";
    /// With `--by function`, a list of `function` and `misses`, the most first. A function with no symbol is `null`.
    "by_function" = |s| culprits(s.by_function.as_deref()?, "function");
    /// With `--by instruction`, a list of `address`, `function` and `misses`.
    "by_instruction" = |s| culprits(s.by_instruction.as_deref()?, "function");
    /// With `--by data`, a list of `symbol` and `misses`.
    "by_data" = |s| culprits(s.by_data.as_deref()?, "symbol");
}

fn culprits(culprits: &[Culprit], noun: &str) -> Option<Value> {
    let entry = |Culprit { name, address, misses }: &Culprit| match address {
        Some(address) => json!({ "address": format!("{address:#x}"), noun: name, "misses": misses }),
        None => json!({ noun: name, "misses": misses }),
    };
    Some(culprits.iter().map(entry).collect())
}

pub(super) fn to_json(statistics: &CacheStatistics) -> Map<String, Value> {
    FIELDS.iter().filter_map(|field| Some((field.key.to_owned(), (field.read)(statistics)?))).collect()
}

/// A row for each cache, a table for each grid, and the worst culprits of the first cache in each role.
pub(super) fn summarize(f: &mut fmt::Formatter<'_>, caches: &[CacheStatistics]) -> fmt::Result {
    if caches.is_empty() {
        return Ok(());
    }
    list(f, caches)?;
    let mut families = BTreeMap::<_, Vec<_>>::new();
    for statistics @ CacheStatistics { cache, .. } in caches {
        let key = (cache.role(), cache.line(), policy_name(cache.policy()), cache.writes_through());
        families.entry(key).or_default().push(statistics);
    }
    families.values().try_for_each(|family| grid(f, family))?;
    let mut roles = BTreeSet::new();
    caches.iter().filter(|statistics| roles.insert(statistics.cache.role())).try_for_each(|first| blame(f, first))
}

fn list(f: &mut fmt::Formatter<'_>, caches: &[CacheStatistics]) -> fmt::Result {
    let mut columns = vec![("cache", caches.iter().map(|statistics| Some(title(statistics))).collect::<Vec<_>>())];
    for (field, title) in FIELDS.iter().filter_map(|field| Some((field, field.column?))) {
        let count = |statistics| Some(HumanCount((field.read)(statistics)?.as_u64()?).to_string());
        columns.push((title, caches.iter().map(count).collect()));
        if field.key == "misses" {
            columns.push(("miss ratio", caches.iter().map(|each| share(each.misses, each.accesses)).collect()));
        }
    }
    columns.retain(|(_, cells)| cells.iter().any(Option::is_some));
    let mut table = Table::labelled_first(columns.iter().map(|&(title, _)| title));
    (0..caches.len())
        .for_each(|row| table.row(columns.iter().map(|(_, cells)| cells[row].clone().unwrap_or_default())));
    write!(f, "\n{table}")
}

/// Miss ratios by size and ways, for caches that differ in both and in nothing else.
fn grid(f: &mut fmt::Formatter<'_>, family: &[&CacheStatistics]) -> fmt::Result {
    // Fully associative caches share the last column.
    let ways = |cache: &Cache| {
        if cache.ways() > 1 && cache.ways() * cache.line() == cache.size() { u64::MAX } else { cache.ways() }
    };
    let cells: BTreeMap<_, _> = family.iter().map(|&each| ((each.cache.size(), ways(&each.cache)), each)).collect();
    let (sizes, columns): (BTreeSet<_>, BTreeSet<_>) = cells.keys().copied().unzip();
    if sizes.len() < 2 || columns.len() < 2 {
        return Ok(());
    }
    let first = &family[0].cache;
    let (role, line, policy) = (first.role(), format_line(first.line()), policy_name(first.policy()));
    let corner = format!("{} *:*:{line}:{policy}{}", role.name(), if first.writes_through() { ":through" } else { "" });
    let titles = columns.iter().map(|&ways| if ways == u64::MAX { "full".into() } else { format!("{ways}-way") });
    let mut table = Table::labelled_first([corner].into_iter().chain(titles));
    for &size in &sizes {
        let ratio = |&ways| cells.get(&(size, ways)).and_then(|cell| share(cell.misses, cell.accesses));
        let name = if role.is_tlb() { format!("{} entries", size / first.line()) } else { format_size(size) };
        table.row([name].into_iter().chain(columns.iter().map(|ways| ratio(ways).unwrap_or_default())));
    }
    write!(f, "\n{table}")
}

fn blame(f: &mut fmt::Formatter<'_>, statistics: &CacheStatistics) -> fmt::Result {
    let CacheStatistics { by_function, by_instruction, by_data, misses: all, .. } = statistics;
    for (noun, culprits) in [("function", by_function), ("instruction", by_instruction), ("data", by_data)] {
        let Some(culprits) = culprits.as_ref().filter(|culprits| !culprits.is_empty()) else { continue };
        writeln!(f, "\nmisses in {}, by {noun}", title(statistics))?;
        for Culprit { name, address, misses } in culprits.iter().take(WORST) {
            let (count, share) = (HumanCount(*misses).to_string(), share(*misses, *all).unwrap_or_default());
            let address = address.map(|address| format!("{address:#x} ")).unwrap_or_default();
            writeln!(f, "{count:>15}{share:>10}  {address}{}", name.as_deref().unwrap_or("?").escape_debug())?;
        }
    }
    Ok(())
}

fn title(statistics: &CacheStatistics) -> String {
    format!("{} {}", statistics.cache.role().name(), statistics.cache)
}

fn share(part: u64, whole: u64) -> Option<String> {
    (whole > 0).then(|| format!("{:.3}%", 100.0 * part as f64 / whole as f64))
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
