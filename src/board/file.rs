//! Board files: TOML that names what differs from the built-in board.

use std::io;
use std::path::{Path, PathBuf};

use resparc_runtime::board::{Board, LayoutError};
use resparc_uarch::machine::nearest;
use serde_json::Value;

use crate::support::quantity::{parse_count, parse_frequency, parse_size};
use crate::support::settings_file::{self, Entry};

/// The name of the built-in board.
pub const DEFAULT: &str = "leon3";

/// Why a description is not a board. The error displays as one line, which names the file and the line at fault.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct BoardError(#[from] Cause);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("{path:?} is neither the built-in board ({DEFAULT}) nor a readable board file: {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{path:?}, line {line}: {cause}")]
    InFile { path: PathBuf, line: usize, cause: String },
}

/// The field of a board that holds a setting.
enum Field<'a> {
    Frequency(&'a mut Option<u64>),
    Flag(&'a mut bool),
    Address(&'a mut u32),
    Size(&'a mut u32),
    Count(&'a mut u8),
}

/// Every setting, by its key.
fn fields(board: &mut Board) -> [(&'static str, Field<'_>); 14] {
    let Board { frequency, fpu, ram, prom, apb, uart, irqmp, timer, .. } = board;
    [
        ("frequency", Field::Frequency(frequency)),
        ("fpu", Field::Flag(fpu)),
        ("ram.address", Field::Address(&mut ram.address)),
        ("ram.size", Field::Size(&mut ram.size)),
        ("prom.address", Field::Address(&mut prom.address)),
        ("prom.size", Field::Size(&mut prom.size)),
        ("apb.address", Field::Address(apb)),
        ("uart.address", Field::Address(&mut uart.address)),
        ("uart.interrupt", Field::Count(&mut uart.interrupt)),
        ("irqmp.address", Field::Address(irqmp)),
        ("timer.address", Field::Address(&mut timer.address)),
        ("timer.interrupt", Field::Count(&mut timer.interrupt)),
        ("timer.count", Field::Count(&mut timer.count)),
        ("timer.separate_interrupts", Field::Flag(&mut timer.separate_interrupts)),
    ]
}

/// The built-in board if `name` is [`DEFAULT`], and else the board in that file.
pub fn load(name: impl AsRef<Path>) -> Result<Board, BoardError> {
    let path = name.as_ref();
    let mut board = Board::default();
    if path.as_os_str() == DEFAULT || path.as_os_str().eq_ignore_ascii_case(DEFAULT) && !path.is_file() {
        return Ok(board);
    }
    let text = settings_file::read(path).map_err(|cause| Cause::Unreadable { path: path.to_owned(), cause })?;
    let at =
        |(offset, cause)| Cause::InFile { path: path.to_owned(), line: settings_file::line_of(&text, offset), cause };
    let entries = settings_file::parse(&text).map_err(at)?;
    for entry in &entries {
        set(&mut board, entry).map_err(|cause| at((entry.offset, cause)))?;
    }
    board.validate().map_err(|error| at((blame(&entries, &error), error.to_string())))?;
    Ok(board)
}

/// Every setting of `board` with its value, for a statistics file.
pub(crate) fn settings(board: &mut Board) -> Vec<(&'static str, Value)> {
    let value = |field| match field {
        Field::Frequency(hertz) => (*hertz).into(),
        Field::Flag(flag) => (*flag).into(),
        Field::Address(number) | Field::Size(number) => (*number).into(),
        Field::Count(number) => (*number).into(),
    };
    fields(board).into_iter().map(|(key, field)| (key, value(field))).collect()
}

/// The offset of the first entry that has a part in `error`.
fn blame(entries: &[Entry], error: &LayoutError) -> usize {
    let is_guilty = |entry: &&Entry| error.keys.iter().any(|key| entry.key.starts_with(key));
    entries.iter().find(is_guilty).map_or(0, |entry| entry.offset)
}

fn set(board: &mut Board, Entry { key, value, .. }: &Entry) -> Result<(), String> {
    let fields = fields(board);
    let keys = fields.each_ref().map(|&(key, _)| key);
    if let Some(name) = key.strip_suffix('.') {
        let nearest = nearest(name, keys.iter().filter_map(|key| Some(key.split_once('.')?.0))).unwrap_or_default();
        return if nearest == name {
            Ok(())
        } else {
            Err(format!("a board has no section {name:?}; the nearest is {nearest}"))
        };
    }
    let Some((_, field)) = fields.into_iter().find(|(known, _)| known == key) else {
        return Err(match key.rsplit_once('.').map(|(_, name)| name).filter(|name| keys.contains(name)) {
            Some(name) => format!("{name} must stand before the first [section]"),
            None => {
                format!("a board has no setting {key:?}; the nearest is {}", nearest(key, keys).unwrap_or_default())
            }
        });
    };
    let refusal = |rule: &str| format!("{key} cannot be {value:?}: it must be {rule}");
    match field {
        Field::Frequency(hertz) => {
            *hertz = Some(parse_frequency(value).map_err(|_| refusal("a frequency, as in \"50MHz\""))?)
        }
        Field::Flag(flag) => *flag = value.trim().to_lowercase().parse().map_err(|_| refusal("true or false"))?,
        Field::Address(address) => {
            *address = parse_address(value).ok_or_else(|| refusal("an address of 32 bits, as in 0x40000000"))?
        }
        Field::Size(size) => {
            *size = narrow(parse_size(value).ok()).ok_or_else(|| refusal("a size below 4GiB, as in \"64MiB\""))?
        }
        Field::Count(count) => {
            *count = narrow(parse_count(value).ok()).ok_or_else(|| refusal("a small whole number"))?
        }
    }
    Ok(())
}

fn parse_address(text: &str) -> Option<u32> {
    let text = text.trim().to_lowercase().replace('_', "");
    text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16)).ok()
}

fn narrow<T: TryFrom<u64>>(number: Option<u64>) -> Option<T> {
    number?.try_into().ok()
}
