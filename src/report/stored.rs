//! A statistics file, as far as a page needs it.
//!
//! Counts are read as reals, since other programs save them as `1e9` or `12.0`. Unknown keys are passed over.

use std::path::Path;

use indexmap::IndexMap;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value};

use super::error::ReportError;
use crate::profile::{Metric, function_label};
use crate::statistics::FORMAT;
use crate::statistics::declarations::{ALL, is_sum};

#[derive(Debug, Deserialize)]
#[serde(expecting = "an object")]
pub(super) struct Stored {
    #[serde(default)]
    pub partial: bool,
    /// What ran. A file of the first release does not say.
    pub run: Option<Provenance>,
    #[serde(default)]
    pub remarks: Vec<String>,
    #[serde(default)]
    warmup: Map<String, Value>,
    #[serde(default)]
    machine: Map<String, Value>,
    pub target: Target,
    #[serde(default)]
    estimate: Map<String, Value>,
    #[serde(default)]
    host: Map<String, Value>,
    /// What a sweep calls this run.
    pub name: Option<String>,
}

/// A run on a page, with what the page calls it.
#[derive(Debug)]
pub(super) struct NamedRun {
    pub name: String,
    pub stored: Stored,
}

/// What ran, and how it ended.
#[derive(Debug, Default, Deserialize)]
#[serde(default, expecting = "an object")]
pub(super) struct Provenance {
    pub version: String,
    pub command: Vec<String>,
    pub ending: String,
    pub status: f64,
    pub forked: bool,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, expecting = "an object")]
pub(super) struct Target {
    pub intervals: Vec<Interval>,
    pub caches: Vec<Cache>,
    pub mix: Map<String, Value>,
    pub functions: Vec<Function>,
    pub loops: Vec<Loop>,
    pub blocks: Vec<Block>,
    pub stacks: Vec<Stack>,
    #[serde(flatten)]
    totals: Map<String, Value>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Interval {
    pub instructions: f64,
    pub cycles: f64,
}

#[derive(Debug, Deserialize)]
pub(super) struct Cache {
    pub spec: String,
    pub role: String,
    pub size: f64,
    pub ways: f64,
    pub line: f64,
    pub policy: String,
    pub writes_through: bool,
    pub accesses: f64,
    pub misses: f64,
    pub writebacks: Option<f64>,
    pub compulsory: Option<f64>,
    pub capacity: Option<f64>,
    pub conflict: Option<f64>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Function {
    pub address: String,
    function: Option<String>,
    pub object: Option<String>,
    pub calls: f64,
    pub inclusive: Counts,
    #[serde(flatten)]
    pub own: Counts,
}

#[derive(Debug, Deserialize)]
pub(super) struct Loop {
    pub address: String,
    pub function_index: Position,
    pub iterations: f64,
    pub depth: f64,
    #[serde(flatten)]
    pub counts: Counts,
}

#[derive(Debug, Deserialize)]
pub(super) struct Block {
    pub address: String,
    pub function_index: Position,
    pub executions: f64,
    #[serde(default)]
    pub code: Vec<Line>,
    #[serde(flatten)]
    pub counts: Counts,
}

#[derive(Debug, Deserialize)]
pub(super) struct Line {
    pub address: String,
    pub text: String,
    pub source: Option<Source>,
    #[serde(flatten)]
    pub counts: Counts,
}

#[derive(Debug, PartialEq, Deserialize)]
pub(super) struct Source {
    pub file: String,
    pub line: f64,
    pub text: Option<String>,
}

#[derive(Debug, Deserialize)]
pub(super) struct Stack {
    pub parent: Option<Position>,
    pub function_index: Position,
    #[serde(flatten)]
    pub inclusive: Counts,
}

/// An index into a list, which [`Stored::parse`] has checked.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "f64")]
pub(super) struct Position(pub usize);

/// A count for each [`Metric`], or 0 if it was not measured.
#[derive(Debug, Deserialize)]
#[serde(try_from = "Map<String, Value>")]
pub(super) struct Counts([f64; Metric::ALL.len()]);

impl Stored {
    /// The one run of a file, or the runs of a sweep.
    pub fn parse(text: &str, path: &Path) -> Result<Vec<Self>, ReportError> {
        #[derive(Deserialize)]
        #[serde(expecting = "an object")]
        struct Version {
            format: Position,
            runs: Option<IgnoredAny>,
        }
        #[derive(Deserialize)]
        struct Sweep {
            runs: Vec<Stored>,
        }
        let malformed =
            |cause: &dyn ToString| ReportError::Malformed { path: path.to_owned(), cause: cause.to_string() };
        let Version { format: Position(format), runs } =
            serde_json::from_str(text).map_err(|cause| malformed(&cause))?;
        if format > FORMAT as usize {
            return Err(ReportError::Newer { path: path.to_owned(), format: format as u64 });
        }
        let runs = match runs {
            Some(_) => serde_json::from_str(text).map(|Sweep { runs }| runs),
            None => serde_json::from_str(text).map(|run| vec![run]),
        };
        let runs = runs.map_err(|cause| malformed(&cause))?;
        let flaw = runs.iter().find_map(Self::flaw).or(runs.is_empty().then(|| "it has no runs".into()));
        flaw.map_or(Ok(runs), |flaw| Err(malformed(&flaw)))
    }

    /// The number at a path such as `target.l1d.misses`, or the sum of a group of stalls.
    pub fn get(&self, key: &str) -> Option<f64> {
        match self.value(key)? {
            Value::Object(stalls) if is_sum(key) => stalls.values().map(Value::as_f64).sum(),
            value => value.as_f64(),
        }
    }

    fn value(&self, key: &str) -> Option<&Value> {
        let mut names = key.split('.');
        let part = match names.next()? {
            "estimate" => &self.estimate,
            "warmup" => &self.warmup,
            "host" => &self.host,
            _ => &self.target.totals,
        };
        let first = part.get(names.next()?)?;
        names.try_fold(first, |node, name| node.get(name))
    }

    /// Each setting of the machine, by its key.
    pub fn settings(&self) -> IndexMap<String, &Value> {
        let sections = self.machine.iter().filter_map(|(name, section)| Some((name, section.as_object()?)));
        sections
            .flat_map(|(section, all)| all.iter().map(move |(name, value)| (format!("{section}.{name}"), value)))
            .collect()
    }

    pub fn is_timed(&self) -> bool {
        self.get("target.cycles").is_some()
    }

    fn flaw(&self) -> Option<String> {
        let Target { functions, loops, blocks, stacks, .. } = &self.target;
        let mut named = (loops.iter().map(|each| each.function_index))
            .chain(blocks.iter().map(|each| each.function_index))
            .chain(stacks.iter().map(|each| each.function_index));
        let mut keys = ALL.iter().map(|statistic| statistic.key);
        if let Some(key) = keys.find(|key| self.value(key).is_some() && self.get(key).is_none()) {
            Some(format!("{key} is not a number"))
        } else if self.get("target.instructions").is_none() {
            Some("it has no target.instructions".into())
        } else if named.any(|Position(index)| index >= functions.len()) {
            Some("a function_index lies beyond target.functions".into())
        } else if stacks.iter().enumerate().any(|(index, stack)| stack.parent.is_some_and(|parent| parent.0 >= index)) {
            Some("a stack comes before its parent".into())
        } else {
            None
        }
    }
}

impl Function {
    pub fn label(&self) -> String {
        function_label(self.function.as_deref(), &self.address, self.object.as_deref())
    }
}

impl Counts {
    pub fn of(&self, metric: Metric) -> f64 {
        self.0[metric as usize]
    }
}

impl TryFrom<Map<String, Value>> for Counts {
    type Error = String;

    fn try_from(entries: Map<String, Value>) -> Result<Self, String> {
        let mut counts = Self(Default::default());
        for (metric, value) in Metric::ALL.into_iter().filter_map(|metric| Some((metric, entries.get(metric.key())?))) {
            let count = value.as_f64().filter(|&count| count >= 0.0);
            counts.0[metric as usize] = count.ok_or_else(|| format!("`{}` is not a count", metric.key()))?;
        }
        Ok(counts)
    }
}

impl TryFrom<f64> for Position {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        let is_whole = number >= 0.0 && number.fract() == 0.0;
        is_whole.then_some(Self(number as usize)).ok_or_else(|| format!("{number} is not a whole number"))
    }
}
