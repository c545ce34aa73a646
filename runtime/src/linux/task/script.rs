//! Scripts: files whose first line names their interpreter.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::launch::Launch;
use crate::linux::fs::sysroot::Sysroot;
use crate::loader::{Cause, LoadError, Program};

/// Linux's limit on the first line of a script.
const LONGEST_LINE: u64 = 256;
/// Linux's limit on scripts that name scripts.
pub const MOST_SCRIPTS: usize = 4;

impl Launch {
    /// Opens the program at `path`. For a script it opens the interpreter, under [`Self::sysroot`] first, and gives that the
    /// arguments that Linux would.
    pub fn open_program(&mut self, path: impl Into<PathBuf>) -> Result<Program, LoadError> {
        let first = path.into();
        let sysroot = self.sysroot.as_deref().map_or(Sysroot::None, Sysroot::named);
        let mut name = first.clone();
        let mut file = first.clone();
        for depth in 0..=MOST_SCRIPTS {
            match Program::open(&file) {
                Ok(program) => return Ok(program.started_as(first)),
                Err(LoadError { cause: Cause::Script, .. }) => {}
                Err(error) if depth == 0 => return Err(error),
                Err(error) => return Err(Cause::Interpreter(name, Box::new(error.cause)).in_file(&first)),
            }
            let command = command(&file).map_err(|error| Cause::Unreadable(error).in_file(&file))?;
            let command =
                command.ok_or_else(|| Cause::Damaged("its first line names no interpreter").in_file(&file))?;
            let script = std::mem::replace(&mut name, command[0].clone().into());
            file = sysroot.locate(&name).unwrap_or_else(|| name.clone());
            self.arguments.splice(..self.arguments.len().min(1), command.into_iter().chain([script.into()]));
        }
        Err(Cause::Damaged("its interpreters are scripts, more than four deep").in_file(&first))
    }
}

/// The interpreter that a script's first line names, and the one argument that it may add.
pub fn command(path: &Path) -> io::Result<Option<Vec<OsString>>> {
    let mut start = Vec::new();
    File::open(path)?.take(LONGEST_LINE).read_to_end(&mut start)?;
    let line =
        start.get(2..).and_then(|rest| rest.split(|&byte| byte == b'\n' || byte == 0).next()).unwrap_or_default();
    let words = line.trim_ascii().splitn(2, |&byte| byte == b' ' || byte == b'\t').map(<[u8]>::trim_ascii);
    let command: Vec<OsString> = words.map(|word| OsStr::from_bytes(word).into()).collect();
    Ok((!command[0].is_empty()).then_some(command))
}
