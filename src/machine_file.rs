//! Machine descriptions as text: TOML files, and `KEY=VALUE` assignments.

use std::fmt::Write;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use resparc_uarch::machine::{SECTIONS, Setting, Value, Values};
use toml::de::{DeTable, DeValue};

use crate::quantity::{self, QuantityError};
use crate::{Machine, SettingError};

/// The name of the default machine.
pub const DEFAULT: &str = "fastsim";

/// A full description with its comments takes less than 10 KiB.
const MAX_FILE_SIZE: u64 = 1 << 20;

/// Why a description is not a machine.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages explain each variant")]
#[non_exhaustive]
pub enum MachineError {
    #[error("{path:?} is neither a built-in machine ({DEFAULT}) nor a readable machine file: {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{path:?}, line {line}: {cause}")]
    InFile { path: PathBuf, line: usize, cause: Box<Self> },
    #[error("{0}")]
    Syntax(String),
    #[error("{0:?} is not KEY=VALUE, as in l1d.size=32KiB")]
    NotAssignment(String),
    #[error("{key}: {cause}")]
    Value { key: &'static str, cause: QuantityError },
    #[error(transparent)]
    Setting(#[from] SettingError),
}

/// The built-in machine of this name, or else the one in this file. A file names what differs from the default.
pub fn load(name: &Path) -> Result<Machine, MachineError> {
    let mut machine = Machine::default();
    if name != Path::new(DEFAULT) {
        let text = read_text(name).map_err(|cause| MachineError::Unreadable { path: name.to_owned(), cause })?;
        apply(&mut machine, &text).map_err(|(offset, cause)| {
            let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
            MachineError::InFile { path: name.to_owned(), line, cause: Box::new(cause) }
        })?;
    }
    Ok(machine)
}

/// Applies an assignment such as `l1d.size=32KiB`.
pub fn assign(machine: &mut Machine, assignment: &str) -> Result<(), MachineError> {
    let (key, value) = assignment.split_once('=').ok_or_else(|| MachineError::NotAssignment(assignment.to_owned()))?;
    set(machine, key.trim(), value)
}

/// Every setting of `machine` as TOML, with its meaning.
pub fn to_toml(machine: &Machine) -> String {
    let mut text = String::new();
    for section in SECTIONS {
        _ = writeln!(text, "\n# {}\n[{}]", section.meaning, section.name);
        for setting in section.settings {
            let value = match (setting.values, setting.get(machine)) {
                (Values::Bytes(..), Value::Number(bytes)) => format!("{:?}", quantity::format_size(bytes.into())),
                (_, Value::Number(number)) => number.to_string(),
                (_, Value::Name(name)) => format!("{name:?}"),
            };
            _ = writeln!(text, "{:<26} # {}", format!("{} = {value}", setting.name()), setting.meaning);
        }
    }
    text.trim_start().to_owned()
}

fn set(machine: &mut Machine, key: &str, value: &str) -> Result<(), MachineError> {
    let setting = Setting::find(key)?;
    let parsed = match setting.values {
        Values::Choice(_) => return Ok(machine.choose(key, value.trim())?),
        Values::Count(..) => quantity::parse_count(value),
        // Nobody means 4000 by a table of 4k entries.
        Values::Bytes(..) | Values::PowerOfTwo(..) => quantity::parse_size(value),
    };
    Ok(machine.set(key, parsed.map_err(|cause| MachineError::Value { key: setting.key, cause })?)?)
}

/// An error comes with its offset in the text.
fn apply(machine: &mut Machine, text: &str) -> Result<(), (usize, MachineError)> {
    let table = DeTable::parse(text).map_err(|error| {
        (error.span().map_or(0, |span| span.start), MachineError::Syntax(error.message().to_owned()))
    })?;
    apply_table(machine, text, "", table.get_ref())
}

fn apply_table(
    machine: &mut Machine,
    text: &str,
    prefix: &str,
    table: &DeTable<'_>,
) -> Result<(), (usize, MachineError)> {
    for (name, value) in table {
        let key = format!("{prefix}{}", name.get_ref());
        let written = match value.get_ref() {
            DeValue::Table(table) => {
                apply_table(machine, text, &format!("{key}."), table)?;
                continue;
            }
            DeValue::String(string) => string.to_string(),
            DeValue::Integer(integer) if let Ok(number) = u64::from_str_radix(integer.as_str(), integer.radix()) => {
                number.to_string()
            }
            _ => text[value.span()].to_owned(),
        };
        set(machine, &key, &written).map_err(|cause| (name.span().start, cause))?;
    }
    Ok(())
}

/// Reads UTF-8, or UTF-16 with a byte-order mark.
fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    if std::fs::File::open(path)?.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_SIZE {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, []) = bytes.as_chunks() else { return None };
        char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
    };
    let text = match bytes.as_slice() {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => str::from_utf8(rest).ok().map(str::to_owned),
    };
    text.filter(|text| !text.contains('\0')).ok_or_else(|| io::Error::other("it is not text; save it as UTF-8"))
}
