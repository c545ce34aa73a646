//! Version 1 of Callgrind's format, with a position for each instruction.
//!
//! Every name is given a number, so that no name can be mistaken for such a number.

use std::collections::HashMap;
use std::io::{self, Write};

use resparc_runtime::Address;

use super::sources::Sources;
use crate::printable;
use crate::profile::data::{Cost, Function, Profile};

/// What Callgrind writes for a file that it does not know.
const UNKNOWN: &str = "???";

impl Profile {
    /// Writes the profile for KCachegrind and `callgrind_annotate`, in many small writes.
    pub fn write_callgrind(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(out, "# callgrind format\nversion: 1\ncreator: resparc {}", env!("CARGO_PKG_VERSION"))?;
        writeln!(out, "positions: instr line")?;
        self.metrics.iter().try_for_each(|metric| writeln!(out, "event: {} : {}", metric.event(), metric.title()))?;
        writeln!(out, "events: {}", self.metrics.iter().map(|metric| metric.event()).collect::<Vec<_>>().join(" "))?;
        let mut writer = CallgrindWriter {
            profile: self,
            out,
            sources: self.sources(),
            numbers: HashMap::new(),
            file: String::new(),
        };
        writeln!(writer.out, "summary:{}", writer.counts(self.total))?;
        let mut arcs = self.arcs.iter().peekable();
        for (index, function) in self.functions.iter().enumerate() {
            writeln!(writer.out)?;
            writer.file = writer.introduce(["ob", "fl", "fn"], function)?;
            for line in self.lines(function) {
                let position = writer.go_to(function, line.address)?;
                writeln!(writer.out, "{position}{}", writer.counts(line.cost))?;
            }
            while let Some(arc) = arcs.next_if(|arc| arc.caller == index) {
                let (position, callee) = (writer.go_to(function, arc.site)?, &self.functions[arc.callee]);
                writer.introduce(["cob", "cfi", "cfn"], callee)?;
                let (_, target) = writer.locate(callee, callee.entry);
                writeln!(writer.out, "calls={} {target}\n{position}{}", arc.calls, writer.counts(arc.cost))?;
            }
        }
        writeln!(writer.out, "\ntotals:{}", writer.counts(self.total))
    }
}

struct CallgrindWriter<'a, W> {
    profile: &'a Profile,
    out: W,
    sources: Sources,
    /// The number of each name written so far, by its kind and its text.
    numbers: HashMap<(&'static str, String), usize>,
    /// The source file of the latest position.
    file: String,
}

impl<W: Write> CallgrindWriter<'_, W> {
    /// Names the object, the source file and the function under these keys, and returns the source file.
    fn introduce(&mut self, keys: [&str; 3], function: &Function) -> io::Result<String> {
        let object = function.symbol.file.as_ref().map_or(UNKNOWN.into(), |path| path.display().to_string());
        let file = self.locate(function, function.entry).0.unwrap_or(UNKNOWN.into());
        self.name(keys[0], "object", &object)?;
        self.name(keys[1], "file", &file)?;
        self.name(keys[2], "function", &function.label())?;
        Ok(file)
    }

    /// Changes the source file if need be, and returns the position of an instruction.
    fn go_to(&mut self, function: &Function, address: Address) -> io::Result<String> {
        let (file, position) = self.locate(function, address);
        if let Some(file) = file.filter(|file| *file != self.file) {
            self.name("fi", "file", &file)?;
            self.file = file;
        }
        Ok(position)
    }

    /// The source file and the position of an instruction. The address is given as it was linked, since that is how a
    /// viewer finds its disassembly.
    fn locate(&mut self, function: &Function, address: Address) -> (Option<String>, String) {
        let (file, line) =
            self.sources.locate(function, address).map(|location| (location.file, location.line)).unzip();
        (file, format!("{} {}", address - function.symbol.bias, line.unwrap_or(0)))
    }

    fn name(&mut self, key: &str, kind: &'static str, name: &str) -> io::Result<()> {
        let next = self.numbers.len() + 1;
        match *self.numbers.entry((kind, name.to_owned())).or_insert(next) {
            number if number == next => writeln!(self.out, "{key}=({number}) {}", printable(name)),
            number => writeln!(self.out, "{key}=({number})"),
        }
    }

    fn counts(&self, cost: Cost) -> String {
        self.profile.metrics.iter().map(|&metric| format!(" {}", cost[metric])).collect()
    }
}
