//! What a run measured, as JSON and as a summary for people.

mod declarations;

use std::fmt;
use std::time::Duration;

use declarations::{ALL, Remark, Row};
use resparc_translator::TranslatorCounters;
use resparc_uarch::machine::{self, Setting};
use resparc_uarch::{Machine, MemoCounters, Totals};
use serde_json::{Value, json};

/// The version of the JSON's layout.
const FORMAT: u32 = 1;

/// What a run measured. It displays as a summary.
#[derive(Clone, Debug)]
pub struct Statistics {
    pub(crate) is_partial: bool,
    pub(crate) instructions: u64,
    /// How often measuring started, if it was limited to a region.
    pub(crate) region_entries: Option<u64>,
    pub(crate) elapsed: Duration,
    pub(crate) translator: TranslatorCounters,
    pub(crate) timed: Option<Timed>,
}

/// What only a timed run has.
#[derive(Clone, Debug)]
pub(crate) struct Timed {
    pub machine: Machine,
    pub has_custom_predictor: bool,
    pub totals: Totals,
    pub memo: MemoCounters,
}

#[derive(Clone, Copy, Debug)]
enum Number {
    Count(u64),
    Real(f64),
}

impl Statistics {
    /// The count that has this path in the JSON, such as `target.l1d.misses`, if the run measured it.
    pub fn count(&self, key: &str) -> Option<u64> {
        match self.get(key)? {
            Number::Count(count) => Some(count),
            Number::Real(_) => None,
        }
    }

    /// The text of a statistics file.
    pub fn to_json(&self) -> String {
        let mut root = json!({ "format": FORMAT, "partial": self.is_partial });
        let mut insert =
            |key: &str, value: Value| *key.split('.').fold(&mut root, |node, name| &mut node[name]) = value;
        if let Some(Timed { machine, has_custom_predictor, .. }) = &self.timed {
            for setting in Setting::all() {
                let value = match setting.get(machine) {
                    machine::Value::Number(number) => number.into(),
                    machine::Value::Name(name) => name.into(),
                };
                insert(&format!("machine.{}", setting.key), value);
            }
            if *has_custom_predictor {
                insert("machine.predictor.kind", "custom".into());
            }
        }
        for statistic in ALL {
            match (statistic.read)(self) {
                Some(Number::Count(count)) => insert(statistic.key, count.into()),
                Some(Number::Real(real)) => insert(statistic.key, real.into()),
                None => {}
            }
        }
        format!("{root:#}\n")
    }

    fn get(&self, key: &str) -> Option<Number> {
        ALL.iter().find(|statistic| statistic.key == key).and_then(|statistic| (statistic.read)(self))
    }

    /// The figure and the words of a remark on `value`, unless it would divide by zero.
    fn remark(&self, remark: Remark, value: Number) -> Option<String> {
        let (figure, sign, words) = match remark {
            Remark::None => return None,
            Remark::Share(key, words) | Remark::ShareIfAny(key, words) => {
                (100.0 * value.real() / self.get(key)?.real(), "%", words)
            }
            Remark::Rate(key, scale, words) => (self.get(key)?.real() / value.real() / scale, " ", words),
        };
        figure.is_finite().then(|| format!("{figure:>9.2}{sign} {words}"))
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for statistic in ALL {
            if let (Some(Row { label, remark }), Some(value)) = (statistic.row, (statistic.read)(self))
                && (value.real() > 0.0 || !matches!(remark, Remark::ShareIfAny(..)))
            {
                writeln!(f, "{label:<24}{:>17}{}", value.to_string(), self.remark(remark, value).unwrap_or_default())?;
            }
        }
        Ok(())
    }
}

impl Number {
    fn real(self) -> f64 {
        match self {
            Self::Count(count) => count as f64,
            Self::Real(real) => real,
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Count(count) => indicatif::HumanCount(count).fmt(f),
            Self::Real(real) => write!(f, "{real:.2}"),
        }
    }
}
