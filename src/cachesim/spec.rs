//! The description of a cache, and how people write it.

use std::fmt;

use crate::Machine;
use crate::machine::Policy;
use crate::support::quantity::{format_size, parse_count, parse_size};

/// The most caches in one run.
pub(super) const MAX_CACHES: usize = 1024;
const MAX_LINES: u64 = 1 << 26;
const LINES: std::ops::RangeInclusive<u64> = 4..=1 << 30;
const THROUGH: &str = "through";

/// Which references a cache serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Role {
    /// Loads and stores.
    Data,
    /// Fetches.
    Instruction,
    /// What the first data cache and the first instruction cache pass on.
    Second,
    /// What the first of the second levels passes on.
    Third,
    /// The pages of loads and stores.
    DataTlb,
    /// The pages of fetches.
    InstructionTlb,
}

/// The shape and policy of a cache, or of a TLB, whose lines are pages. Every value of this type can be simulated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cache {
    spec: String,
    pub(super) role: Role,
    pub(super) sets: u64,
    pub(super) ways: u64,
    pub(super) line: u64,
    pub(super) policy: Policy,
    pub(super) writes_through: bool,
}

/// Why caches cannot be simulated.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CacheError(pub(super) String);

impl Cache {
    /// Reads `SIZE:WAYS:LINE[:POLICY][:through]`, or `ENTRIES:WAYS:PAGE[:POLICY]` for a TLB. `WAYS` may be
    /// `full`. Each of the first three fields may be a list such as `1,2,4`, or a range that doubles such as `4k..64k`;
    /// the result has every combination.
    pub fn parse(role: Role, text: &str) -> Result<Vec<Self>, CacheError> {
        let ([size, _, line], example) = (role.fields(), role.example());
        let through = if role == Role::Data { "[:through]" } else { "" };
        let grammar = format!("{size}:WAYS:{line}[:lru|fifo|random|plru|srrip]{through}");
        parse_grid(role, text).map_err(|cause| CacheError(format!("{cause}; write {grammar}, such as {example}")))
    }

    /// The caches of a machine, and its first-level TLBs if it has any. Fails for a write policy that only the timing model has.
    pub fn of_machine(machine: &Machine) -> Result<Vec<Self>, CacheError> {
        machine.validate().map_err(|error| CacheError(error.to_string()))?;
        let mut machine = machine.clone();
        if machine.is_in_order() {
            let Machine { l1d, l2, l3, itlb, dtlb, .. } = &mut machine;
            (l1d.write_back, l1d.write_allocate, l2.size, l3.size, itlb.entries, dtlb.entries) = Default::default();
        }
        let Machine { l1i, l1d, l2, l3, itlb, dtlb, .. } = &machine;
        let policies = [
            (l1d.write_back == l1d.write_allocate, "l1d.write_back and l1d.write_allocate must be equal"),
            (l2.write_back && l2.write_allocate, "l2.write_back and l2.write_allocate must be true"),
            (l3.size == 0 || l3.write_back && l3.write_allocate, "l3.write_back and l3.write_allocate must be true"),
        ];
        if let Some((_, rule)) = policies.into_iter().find(|&(holds, _)| !holds) {
            return Err(CacheError(format!(
                "{rule} for a study of caches alone; `resparc time` simulates any write policy"
            )));
        }
        let tlb = |role, entries: u32, ways, page| {
            (role, u64::from(entries) * u64::from(page), if ways == 0 { entries } else { ways }, page, Policy::Lru)
        };
        let all = [
            (Role::Data, l1d.size.into(), l1d.ways, l1d.line, l1d.policy),
            (Role::Instruction, l1i.size.into(), l1i.ways, l1i.line, l1i.policy),
            (Role::Second, l2.size.into(), l2.ways, l2.line, l2.policy),
            (Role::Third, l3.size.into(), l3.ways, l3.line, l3.policy),
            tlb(Role::DataTlb, dtlb.entries, dtlb.ways, dtlb.page),
            tlb(Role::InstructionTlb, itlb.entries, itlb.ways, itlb.page),
        ];
        let cache = |(role, size, ways, line, policy): (Role, u64, u32, u32, Policy)| {
            let (ways, line, writes_through) =
                (u64::from(ways), u64::from(line), role == Role::Data && !l1d.write_back);
            let first = if role.is_tlb() { (size / line).to_string() } else { format_size(size) };
            let mut spec = format!("{first}:{ways}:{}", format_line(line));
            let options = [(policy != Policy::Lru).then(|| policy.name()), writes_through.then_some(THROUGH)];
            options.into_iter().flatten().for_each(|option| spec.extend([":", option]));
            Self { spec, role, sets: size / line / ways, ways, line, policy, writes_through }
        };
        Ok(all.into_iter().filter(|&(_, size, ..)| size > 0).map(cache).collect())
    }

    /// Which references the cache serves.
    pub fn role(&self) -> Role {
        self.role
    }

    /// The bytes that the cache holds, or that the TLB maps.
    pub fn size(&self) -> u64 {
        self.lines() * self.line
    }

    /// The lines in a set.
    pub fn ways(&self) -> u64 {
        self.ways
    }

    /// The bytes in a line, or in a page.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Which line of a full set is replaced.
    pub fn policy(&self) -> Policy {
        self.policy
    }

    /// Whether the cache passes every store on, and allocates no line for a store.
    pub fn writes_through(&self) -> bool {
        self.writes_through
    }

    /// Whether each reference makes its line the most recently used.
    pub(super) fn is_plain(&self) -> bool {
        (self.policy == Policy::Lru || self.ways == 1) && !self.writes_through
    }

    pub(super) fn lines(&self) -> u64 {
        self.sets * self.ways
    }
}

/// A cache displays as its specification, as that was written.
impl fmt::Display for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.spec.fmt(f)
    }
}

impl Role {
    /// The role's name in statistics.
    pub fn name(self) -> &'static str {
        ["l1d", "l1i", "l2", "l3", "dtlb", "itlb"][self as usize]
    }

    pub(crate) fn is_tlb(self) -> bool {
        matches!(self, Self::DataTlb | Self::InstructionTlb)
    }

    /// Whether the cache lies behind others.
    pub(super) fn is_lower(self) -> bool {
        matches!(self, Self::Second | Self::Third)
    }

    pub(super) fn serves_fetches(self) -> bool {
        matches!(self, Self::Instruction | Self::InstructionTlb)
    }

    fn fields(self) -> [&'static str; 3] {
        if self.is_tlb() { ["ENTRIES", "WAYS", "PAGE"] } else { ["SIZE", "WAYS", "LINE"] }
    }

    fn example(self) -> &'static str {
        match self {
            Self::Data | Self::Instruction => "32KiB:4:64",
            Self::Second => "1MiB:8:128",
            Self::Third => "32MiB:16:128",
            Self::DataTlb | Self::InstructionTlb => "64:full:8KiB",
        }
    }
}

pub(crate) fn format_line(bytes: u64) -> String {
    if bytes < 1024 { bytes.to_string() } else { format_size(bytes) }
}

fn parse_grid(role: Role, text: &str) -> Result<Vec<Cache>, String> {
    let (fields, names): (Vec<_>, _) = (text.split(':').map(str::trim).collect(), role.fields());
    let [sizes, ways, lines, ref options @ ..] = fields[..] else {
        return Err(format!("{} is missing", names[fields.len()]));
    };
    let (policy, writes_through) = parse_options(role, options)?;
    let number = |text: &str| parse_count(text).ok().filter(|&count| count > 0);
    let bytes = |text: &str| parse_size(text).ok().filter(|&size| size > 0);
    let sizes = match role.is_tlb() {
        true => parse_values(sizes, "ENTRIES", "a number above 0", number, |count| count.to_string())?,
        false => parse_values(sizes, "SIZE", "a size above 0", bytes, format_size)?,
    };
    // A fully associative cache has 0 ways here.
    let way = |text: &str| if text.eq_ignore_ascii_case("full") { Some(0) } else { number(text) };
    let ways = parse_values(ways, "WAYS", "a number above 0, or \"full\"", way, |count| count.to_string())?;
    let line = |text: &str| bytes(text).filter(|line| line.is_power_of_two() && LINES.contains(line));
    let lines = parse_values(lines, names[2], "a power of two from 4 to 1GiB", line, format_line)?;
    if sizes.len().saturating_mul(ways.len()).saturating_mul(lines.len()) > MAX_CACHES {
        return Err(format!("that makes more than {MAX_CACHES} caches"));
    }

    let mut caches = Vec::new();
    for (line, line_text) in &lines {
        for (size, size_text) in &sizes {
            for (ways, ways_text) in &ways {
                let spec = [&[size_text, ways_text, line_text].map(String::as_str), options].concat().join(":");
                let (sets, ways) = shape(role, *size, *ways, *line).map_err(|cause| format!("in {spec}, {cause}"))?;
                caches.push(Cache { spec, role, sets, ways, line: *line, policy, writes_through });
            }
        }
    }
    Ok(caches)
}

/// The sets and the ways of a cache of this `size`, where 0 `ways` means fully associative.
fn shape(role: Role, size: u64, ways: u64, line: u64) -> Result<(u64, u64), String> {
    let ([name, ..], unit) = (role.fields(), if role.is_tlb() { 1 } else { line });
    let (lines, ways) = (size / unit, if ways == 0 { (size / unit).max(1) } else { ways });
    if lines > MAX_LINES {
        return Err(format!("{name} makes more than {MAX_LINES} lines"));
    }
    if !size.is_multiple_of(unit) || !lines.is_multiple_of(ways) || !(lines / ways).is_power_of_two() {
        return Err(format!(
            "{name} must be WAYS{} times a power of two",
            if role.is_tlb() { "" } else { " times LINE" }
        ));
    }
    Ok((lines / ways, ways))
}

fn parse_options(role: Role, options: &[&str]) -> Result<(Policy, bool), String> {
    let (policy, writes_through) = match options {
        [policy @ .., last] if last.eq_ignore_ascii_case(THROUGH) => (policy, true),
        policy => (policy, false),
    };
    if writes_through && role != Role::Data {
        return Err("only a first-level data cache can write through".into());
    }
    match policy {
        [] => Ok((Policy::Lru, writes_through)),
        [name] => match Policy::ALL.iter().find(|policy| name.eq_ignore_ascii_case(policy.name())) {
            Some(&policy) => Ok((policy, writes_through)),
            None => Err(format!("the policy {name:?} is not lru, fifo, random, plru or srrip")),
        },
        [_, extra, ..] => Err(format!("the field {extra:?} is one too many")),
    }
}

/// The values of a list, each with its spelling.
fn parse_values(
    list: &str,
    field: &str,
    expected: &str,
    parse: impl Fn(&str) -> Option<u64>,
    format: impl Fn(u64) -> String,
) -> Result<Vec<(u64, String)>, String> {
    let value = |text: &str| parse(text.trim()).ok_or_else(|| format!("{field} {text:?} is not {expected}"));
    let mut values = Vec::new();
    for item in list.split(',').map(str::trim) {
        let Some((first, last)) = item.split_once("..") else {
            values.push((value(item)?, item.to_owned()));
            continue;
        };
        let (first, last) = (value(first)?, value(last)?);
        if first == 0 || !last.is_multiple_of(first) || !(last / first).is_power_of_two() {
            return Err(format!("{field} {item:?} does not reach its end by doubling"));
        }
        values.extend((0..=(last / first).ilog2()).map(|step| (first << step, format(first << step))));
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn specs(role: Role, text: &str) -> Vec<String> {
        Cache::parse(role, text).unwrap().iter().map(Cache::to_string).collect()
    }

    #[test]
    fn a_specification_gives_the_shape() {
        let shape = |role, text| {
            let [cache] = &Cache::parse(role, text).unwrap()[..] else { panic!("{text} is a grid") };
            (cache.sets, cache.ways, cache.line, cache.policy, cache.writes_through)
        };
        assert_eq!(shape(Role::Data, "16KiB:1:32"), (512, 1, 32, Policy::Lru, false));
        assert_eq!(shape(Role::Data, "48 KB : 12 : 64 : FIFO : through"), (64, 12, 64, Policy::Fifo, true));
        assert_eq!(shape(Role::Second, "3k:full:1k:random"), (1, 3, 1024, Policy::Random, false));
        assert_eq!(shape(Role::DataTlb, "64:4:8k"), (16, 4, 8192, Policy::Lru, false));
    }

    #[test]
    fn a_grid_has_every_combination() {
        assert_eq!(specs(Role::Data, "1k..2k:1,full:32"), ["1KiB:1:32", "1KiB:full:32", "2KiB:1:32", "2KiB:full:32"]);
        assert_eq!(specs(Role::DataTlb, "6..12:3:8k:fifo"), ["6:3:8k:fifo", "12:3:8k:fifo"]);
    }

    #[test]
    fn a_machine_gives_specifications_that_read_back() {
        let caches = Cache::of_machine(&crate::machine::load("wide", &[]).unwrap()).unwrap();
        assert_eq!(caches.len(), 5);
        for cache in caches {
            assert_eq!(Cache::parse(cache.role, &cache.spec), Ok(vec![cache]));
        }
    }

    #[test]
    fn a_bad_specification_names_the_field_and_shows_a_right_one() {
        let cases = [
            ("", "WAYS is missing"),
            ("16k:1", "LINE is missing"),
            ("big:1:32", "SIZE \"big\""),
            ("0:1:32", "SIZE \"0\""),
            ("16k:0:32", "WAYS \"0\""),
            ("16k:1,:32", "WAYS \"\""),
            ("16k:1:24", "LINE \"24\""),
            ("16k:1:2", "LINE \"2\""),
            ("24k:1:32", "SIZE must be WAYS times LINE times a power of two"),
            ("16k:3:32", "in 16k:3:32, SIZE must"),
            ("16:full:32", "SIZE must"),
            ("64..1k:4:32", "in 64B:4:32"),
            ("16k:1e19:32", "SIZE must"),
            ("1T:1:32", "SIZE makes more than"),
            ("4k..6k:1:32", "SIZE \"4k..6k\" does not reach"),
            ("4k:1..full:32", "WAYS \"1..full\" does not reach"),
            ("4k:full..full:32", "does not reach"),
            ("1..1T:1..1024:4..1k", "more than 1024 caches"),
            ("16k:1:32:mru", "policy \"mru\""),
            ("16k:1:32:lru:fifo", "\"fifo\" is one too many"),
        ];
        for (text, cause) in cases {
            let error = Cache::parse(Role::Data, text).unwrap_err().to_string();
            assert!(error.contains(cause) && error.ends_with("such as 32KiB:4:64"), "{text}: {error}");
        }
        assert!(Cache::parse(Role::Second, "1M:2:128:through").unwrap_err().0.contains("only a first-level"));
    }
}
