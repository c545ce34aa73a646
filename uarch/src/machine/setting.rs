//! Settings by name: finding one, and checking a value for it.

use std::fmt;
use std::ops::RangeInclusive;

use super::{Machine, SECTIONS};

/// A group of settings.
#[derive(Debug)]
pub struct Section {
    /// The first part of the keys of the section's settings.
    pub name: &'static str,
    /// What the settings describe.
    pub meaning: &'static str,
    /// The section's settings.
    pub settings: &'static [Setting],
}

/// The declaration of one setting.
#[derive(Debug)]
pub struct Setting {
    /// The setting's path, such as `l1d.size`.
    pub key: &'static str,
    /// What the setting means.
    pub meaning: &'static str,
    /// The values that the setting allows.
    pub values: Values,
    pub(super) read: fn(&Machine) -> u64,
    pub(super) write: fn(&mut Machine, u64),
}

/// The values that a setting allows. Numbers go from the least to the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Values {
    /// Any whole number.
    Count(u32, u32),
    /// A power of two, or 0 if that is the least.
    PowerOfTwo(u32, u32),
    /// A capacity in bytes.
    Bytes(u32, u32),
    /// A frequency, within [`Self::FREQUENCIES`].
    Hertz,
    /// Any of these names.
    Choice(&'static [&'static str]),
    /// `false` or `true`.
    Flag,
}

impl Values {
    /// The least frequency and the greatest.
    pub const FREQUENCIES: RangeInclusive<u64> = 1_000..=100_000_000_000;

    /// The names of the values, in the order of their numbers, if they have any.
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Choice(names) => names,
            Self::Flag => &["false", "true"],
            _ => &[],
        }
    }
}

/// The value of a setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// A count, a size or a frequency.
    Number(u64),
    /// A choice.
    Name(&'static str),
    /// Whether a mechanism is on.
    Flag(bool),
}

/// Why a machine cannot be built. It displays as one line that names the setting and its range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingError {
    #[doc(hidden)]
    #[error("there is no setting {key:?}; the nearest is {nearest}")]
    Unknown { key: String, nearest: &'static str },
    #[doc(hidden)]
    #[error("{key} cannot be {value}: it must be {values}")]
    OutOfRange { key: &'static str, value: u64, values: Values },
    #[doc(hidden)]
    #[error("{key} cannot be {name:?}: it must be {values}{}", hint(*nearest))]
    UnknownChoice { key: &'static str, name: String, values: Values, nearest: Option<&'static str> },
    #[doc(hidden)]
    #[error(
        "{cache}.size is {size}, which is not {cache}.ways ({ways}) times {cache}.line ({line}) times a power of two"
    )]
    Geometry { cache: &'static str, size: u32, ways: u32, line: u32 },
    #[doc(hidden)]
    #[error("{tlb}.entries is {entries}, which is not {tlb}.ways ({ways}) times a power of two")]
    TlbGeometry { tlb: &'static str, entries: u32, ways: u32 },
    #[doc(hidden)]
    #[error("{key} is {value}, but it cannot be more than {other} ({limit})")]
    Exceeds { key: &'static str, value: u32, other: &'static str, limit: u32 },
    #[doc(hidden)]
    #[error("{key} must be {demand} where core.kind is in-order")]
    InOrder { key: &'static str, demand: &'static str },
}

impl SettingError {
    /// Whether the setting that `name` names has a part in the error.
    #[doc(hidden)]
    pub fn concerns(&self, name: &str) -> bool {
        match self {
            Self::Unknown { key, .. } => key == name,
            Self::OutOfRange { key, .. } | Self::UnknownChoice { key, .. } => *key == name,
            Self::Geometry { cache, .. } => matches!(name.strip_prefix(cache), Some(".size" | ".ways" | ".line")),
            Self::TlbGeometry { tlb, .. } => matches!(name.strip_prefix(tlb), Some(".entries" | ".ways")),
            Self::Exceeds { key, other, .. } => [*key, *other].contains(&name),
            Self::InOrder { key, .. } => [*key, "core.kind"].contains(&name),
        }
    }
}

impl Setting {
    /// Every setting.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        SECTIONS.iter().flat_map(|section| section.settings)
    }

    /// The setting that `key` names.
    pub fn find(key: &str) -> Result<&'static Self, SettingError> {
        Self::all().find(|setting| setting.key == key).ok_or_else(|| {
            let nearest = nearest(key, Self::all().map(|setting| setting.key));
            SettingError::Unknown { key: key.to_owned(), nearest: nearest.unwrap_or_default() }
        })
    }

    /// The setting's name within its section.
    pub fn name(&self) -> &'static str {
        self.key.split_once('.').map_or(self.key, |(_, name)| name)
    }

    /// The setting's value in `machine`.
    pub fn get(&self, machine: &Machine) -> Value {
        match (self.values, (self.read)(machine)) {
            (Values::Choice(names), number) => Value::Name(names[number as usize]),
            (Values::Flag, number) => Value::Flag(number != 0),
            (_, number) => Value::Number(number),
        }
    }

    pub(super) fn check(&self, value: u64) -> Result<u64, SettingError> {
        let is_within = |least: u32, most: u32| (least.into()..=most.into()).contains(&value);
        let is_allowed = match self.values {
            Values::Count(least, most) | Values::Bytes(least, most) => is_within(least, most),
            Values::PowerOfTwo(least, most) => is_within(least, most) && value.count_ones() <= 1,
            Values::Hertz => Values::FREQUENCIES.contains(&value),
            Values::Flag => is_within(0, 1),
            Values::Choice(_) => false,
        };
        is_allowed.then_some(value).ok_or(SettingError::OutOfRange { key: self.key, value, values: self.values })
    }

    /// The number of the choice that has this name, in any letter case.
    pub(super) fn check_name(&self, name: &str) -> Result<u64, SettingError> {
        let Self { key, values, .. } = *self;
        let names = values.names();
        names.iter().position(|known| known.eq_ignore_ascii_case(name)).map(|number| number as u64).ok_or_else(|| {
            // By its letters, "yes" is nearest to "false".
            let nearest = nearest(name, names.iter().copied()).filter(|_| !matches!(values, Values::Flag));
            SettingError::UnknownChoice { key, name: name.to_owned(), values, nearest }
        })
    }
}

impl fmt::Display for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Count(least, most) => write!(f, "from {least} to {most}"),
            Self::PowerOfTwo(0, most) => write!(f, "0, or a power of two up to {most}"),
            Self::PowerOfTwo(least, most) => write!(f, "a power of two from {least} to {most}"),
            Self::Bytes(least, most) => write!(f, "from {least} bytes to {} MiB", most >> 20),
            Self::Hertz => write!(f, "from 1kHz to 100GHz"),
            Self::Choice(names) => write!(f, "one of {}", names.join(", ")),
            Self::Flag => write!(f, "true or false"),
        }
    }
}

/// Of the `known` names, the one that `name` is most likely a slip for.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    known.into_iter().min_by_key(|known| strsim::osa_distance(&name, &known.to_lowercase()))
}

fn hint(nearest: Option<&str>) -> String {
    nearest.map(|name| format!("; the nearest is {name}")).unwrap_or_default()
}
