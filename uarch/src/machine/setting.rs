//! Settings by name: finding one, and checking a value for it.

use std::fmt;

use super::{Machine, SECTIONS};

/// A group of settings.
#[derive(Debug)]
pub struct Section {
    /// The first part of their keys.
    pub name: &'static str,
    /// What they describe.
    pub meaning: &'static str,
    /// The settings.
    pub settings: &'static [Setting],
}

/// The declaration of one setting.
#[derive(Debug)]
pub struct Setting {
    /// Its path, such as `l1d.size`.
    pub key: &'static str,
    /// What it means.
    pub meaning: &'static str,
    /// What it may be.
    pub values: Values,
    pub(super) read: fn(&Machine) -> u32,
    pub(super) write: fn(&mut Machine, u32),
}

/// The values that a setting allows, from the least to the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Values {
    /// Any whole number.
    Count(u32, u32),
    /// A power of two.
    PowerOfTwo(u32, u32),
    /// A capacity in bytes.
    Bytes(u32, u32),
}

/// Why a machine cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages explain each variant")]
#[non_exhaustive]
pub enum SettingError {
    #[error("there is no setting {key:?}; the nearest is {nearest}")]
    Unknown { key: String, nearest: &'static str },
    #[error("{key} cannot be {value}: it must be {values}")]
    OutOfRange { key: &'static str, value: u64, values: Values },
    #[error(
        "{cache}.size is {size}, which is not {cache}.ways ({ways}) times {cache}.line ({line}) times a power of two"
    )]
    Geometry { cache: &'static str, size: u32, ways: u32, line: u32 },
    #[error("{cache}.line is {line}, but it cannot be more than l2.line ({limit})")]
    LongLine { cache: &'static str, line: u32, limit: u32 },
}

impl Setting {
    /// Every setting.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        SECTIONS.iter().flat_map(|section| section.settings)
    }

    /// The setting that `key` names.
    pub fn find(key: &str) -> Result<&'static Self, SettingError> {
        Self::all().find(|setting| setting.key == key).ok_or_else(|| {
            let nearest = Self::all().map(|setting| setting.key).min_by_key(|known| strsim::osa_distance(key, known));
            SettingError::Unknown { key: key.to_owned(), nearest: nearest.unwrap_or_default() }
        })
    }

    /// Its name within its section.
    pub fn name(&self) -> &'static str {
        self.key.split_once('.').map_or(self.key, |(_, name)| name)
    }

    /// Its value in `machine`.
    pub fn get(&self, machine: &Machine) -> u32 {
        (self.read)(machine)
    }

    pub(super) fn check(&self, value: u64) -> Result<u32, SettingError> {
        let (Values::Count(least, most) | Values::PowerOfTwo(least, most) | Values::Bytes(least, most)) = self.values;
        let has_shape = value.is_power_of_two() || !matches!(self.values, Values::PowerOfTwo(..));
        let allowed = u32::try_from(value).ok().filter(|value| (least..=most).contains(value) && has_shape);
        allowed.ok_or(SettingError::OutOfRange { key: self.key, value, values: self.values })
    }
}

impl fmt::Display for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(least, most) => write!(f, "from {least} to {most}"),
            Self::PowerOfTwo(least, most) => write!(f, "a power of two from {least} to {most}"),
            Self::Bytes(least, most) => write!(f, "from {least} bytes to {} MiB", most >> 20),
        }
    }
}
