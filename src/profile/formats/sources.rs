//! Source lines, from the DWARF of each file and from the sources that it names. What cannot be read is left out.

use std::collections::HashMap;
use std::fmt;
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use addr2line::Loader;
use resparc_runtime::Address;

use crate::printable;
use crate::profile::data::Function;

/// How much of a source file is read, and how many characters of a line.
const MAX_FILE: u64 = 64 << 20;
const MAX_LINE: usize = 200;

#[derive(Default)]
pub(super) struct Sources {
    objects: HashMap<Arc<Path>, Option<Loader>>,
    texts: HashMap<String, SourceText>,
}

/// The bytes of a source file, and where each of its lines ends.
#[derive(Default)]
struct SourceText {
    bytes: Vec<u8>,
    line_ends: Vec<usize>,
}

/// A line of a source file, which displays without the file's folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct SourceLine {
    pub file: String,
    pub line: u32,
}

impl Sources {
    /// Where an instruction of `function` comes from.
    pub fn locate(&mut self, function: &Function, address: Address) -> Option<SourceLine> {
        let path = function.symbol.file.as_ref()?;
        let open = || is_regular(path).then(|| Loader::new(path).ok())?;
        let loader = self.objects.entry(path.clone()).or_insert_with(open).as_ref()?;
        let location = loader.find_location((address - function.symbol.bias).0).ok()??;
        Some(SourceLine { file: location.file?.to_owned(), line: location.line? })
    }

    /// The text of a source line, without its indentation.
    pub fn text(&mut self, SourceLine { file, line }: &SourceLine) -> Option<String> {
        if !self.texts.contains_key(file) {
            self.texts.insert(file.clone(), SourceText::read(Path::new(file)).unwrap_or_default());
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

impl fmt::Display for SourceLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", printable(self.file.rsplit('/').next().unwrap_or_default()), self.line)
    }
}

/// Whether `path` is a regular file with content. Opening a pipe could wait for ever.
fn is_regular(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0)
}
