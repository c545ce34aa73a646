//! The source lines of a profile, with their text. What cannot be read is left out.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use resparc_runtime::Address;

use crate::debug_info::{DebugInfo, SourceLine};
use crate::profile::data::{Function, Profile};

/// How much of a source file is read, and how many characters of a line.
const MAX_FILE: u64 = 64 << 20;
const MAX_LINE: usize = 200;

pub(super) struct Sources {
    debug_info: DebugInfo,
    /// Where a relative path of a source file starts.
    directory: PathBuf,
    texts: HashMap<String, SourceText>,
}

/// The bytes of a source file, and where each of its lines ends.
#[derive(Default)]
struct SourceText {
    bytes: Vec<u8>,
    line_ends: Vec<usize>,
}

impl Profile {
    pub(super) fn sources(&self) -> Sources {
        Sources { debug_info: DebugInfo::default(), directory: self.directory.clone(), texts: HashMap::new() }
    }

    /// A remark for each file that has run, and has debug information which cannot be read.
    pub(crate) fn source_problems(&self) -> Vec<String> {
        let mut sources = self.sources();
        for function in &self.functions {
            sources.locate(function, function.entry);
        }
        sources.debug_info.problems().collect()
    }
}

impl Sources {
    /// Where an instruction of `function` comes from.
    pub fn locate(&mut self, function: &Function, address: Address) -> Option<SourceLine> {
        self.debug_info.locate(&function.symbol, address)
    }

    /// The text of a source line, without its indentation.
    pub fn text(&mut self, SourceLine { file, line }: &SourceLine) -> Option<String> {
        if !self.texts.contains_key(file) {
            self.texts.insert(file.clone(), SourceText::read(&self.directory.join(file)).unwrap_or_default());
        }
        let text = String::from_utf8_lossy(self.texts[file].line(*line as usize)?);
        Some(text.trim_start_matches('\u{feff}').trim().replace('\t', " ").chars().take(MAX_LINE).collect())
    }
}

impl SourceText {
    fn read(path: &Path) -> Option<Self> {
        let mut bytes = Vec::new();
        is_regular(path).then(|| File::open(path).ok())??.take(MAX_FILE).read_to_end(&mut bytes).ok()?;
        if !bytes.ends_with(b"\n") {
            bytes.push(b'\n');
        }
        Some(Self { line_ends: memchr::memchr_iter(b'\n', &bytes).collect(), bytes })
    }

    /// The line with this `number`, counting from 1.
    fn line(&self, number: usize) -> Option<&[u8]> {
        let (&end, earlier) = self.line_ends.get(..number)?.split_last()?;
        Some(&self.bytes[earlier.last().map_or(0, |before| before + 1)..end])
    }
}

/// Whether `path` is a regular file with content. Opening a pipe could wait for ever.
fn is_regular(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0)
}
