//! The machines of a sweep: every combination of some values.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::Machine;
use crate::machine::{self, MachineError, SettingError};

/// The key that varies the base machine, which the other settings then change.
const MACHINE: &str = "machine";
const MAX_MACHINES: usize = 10_000;

/// The machines of a sweep, all of which have been checked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sweep(Vec<Point>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Point {
    varied: IndexMap<String, String>,
    #[serde(with = "as_text")]
    machine: Machine,
}

/// Why a sweep cannot be made.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages explain each variant")]
#[non_exhaustive]
pub enum SweepError {
    #[error("{0:?} is not KEY=A,B, as in l1d.size=16KiB,32KiB")]
    NotVariation(String),
    #[error("{0} is varied twice; list its values together")]
    Twice(String),
    #[error("the sweep has more than {MAX_MACHINES} combinations")]
    TooMany,
    #[error("with {combination}: {cause}")]
    Machine { combination: String, cause: MachineError },
}

impl Sweep {
    /// Every combination of `variations` such as `l1d.size=16KiB,32KiB`, the last changing fastest. Each changes what
    /// [`machine::load`] makes of `name` and `assignments`. The key `machine` varies the name.
    pub fn new(name: &Path, assignments: &[String], variations: &[String]) -> Result<Self, SweepError> {
        let mut combinations = vec![IndexMap::new()];
        for variation in variations {
            let (key, values) = split(variation).ok_or_else(|| SweepError::NotVariation(variation.clone()))?;
            if combinations[0].contains_key(key) {
                return Err(SweepError::Twice(key.to_owned()));
            }
            if combinations.len() * values.len() > MAX_MACHINES {
                return Err(SweepError::TooMany);
            }
            let with = |others: &IndexMap<_, _>, value: &str| {
                others.clone().into_iter().chain([(key.to_owned(), value.to_owned())]).collect()
            };
            combinations =
                combinations.iter().flat_map(|others| values.iter().map(|value| with(others, value))).collect();
        }
        // A file is read only once, since it may be a pipe.
        let mut texts = IndexMap::new();
        let point = |varied: IndexMap<String, String>| {
            let name = varied.get(MACHINE).map_or(name, Path::new);
            let settings =
                varied.iter().filter(|(key, _)| *key != MACHINE).map(|(key, value)| format!("{key}={value}"));
            let assignments: Vec<_> = assignments.iter().cloned().chain(settings).collect();
            let text = texts.get(name).cloned().map_or_else(|| machine::text_of(name), Ok);
            let text = text.inspect(|text| _ = texts.insert(name.to_owned(), text.clone()));
            match text.and_then(|text| machine::from_text(name, &text, &assignments)) {
                Ok(machine) => Ok(Point { varied, machine }),
                Err(cause) => Err(SweepError::Machine { combination: machine::label(&varied), cause }),
            }
        };
        combinations.into_iter().map(point).collect::<Result<_, _>>().map(Self)
    }

    /// The machine names or files that the key `machine` has varied.
    pub fn names(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().filter_map(|point| point.varied.get(MACHINE)).map(Path::new)
    }

    /// A sweep of one machine, with nothing varied.
    pub(crate) fn of(machine: &Machine) -> Result<Self, SettingError> {
        machine.validate().map(|()| Self(vec![Point { varied: IndexMap::new(), machine: machine.clone() }]))
    }

    /// The largest [`machine::table_size`] of the sweep's machines.
    pub(crate) fn table_size(&self) -> u64 {
        self.0.iter().map(|point| machine::table_size(&point.machine)).max().unwrap_or(0)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn machine(&self, index: usize) -> &Machine {
        &self.0[index].machine
    }

    pub(crate) fn varied(&self, index: usize) -> IndexMap<String, String> {
        self.0[index].varied.clone()
    }
}

fn split(variation: &str) -> Option<(&str, Vec<&str>)> {
    let (key, values) = variation.split_once('=')?;
    let values: Vec<_> = values.split(',').map(str::trim).collect();
    (!values.contains(&"")).then_some((key.trim(), values))
}

/// Serializes a machine as the assignments that make it from the default machine.
mod as_text {
    use resparc_uarch::machine::{Setting, Value};
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::{Machine, machine};

    pub fn serialize<S: Serializer>(machine: &Machine, serializer: S) -> Result<S::Ok, S::Error> {
        let default = Machine::default();
        let changed = Setting::all().filter(|setting| setting.get(machine) != setting.get(&default));
        serializer.collect_seq(changed.map(|setting| match setting.get(machine) {
            Value::Number(number) => format!("{}={number}", setting.key),
            Value::Flag(flag) => format!("{}={flag}", setting.key),
            Value::Name(name) => format!("{}={name}", setting.key),
        }))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Machine, D::Error> {
        machine::load(machine::DEFAULT, &Vec::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}
