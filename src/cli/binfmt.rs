//! What the kernel passes when a rule of binfmt_misc, and not a command line, has started this process.

use std::ffi::{CStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{FromRawFd, RawFd};
use std::os::unix::ffi::OsStrExt;

use super::arguments::Command;
use super::failure::Failure;
use super::variables;

/// The bit of `AT_FLAGS` that tells of flag `P`: the program's own `argv[0]` follows its path.
const PRESERVES_NAME: libc::c_ulong = 1;

/// A start by binfmt_misc.
#[derive(Debug)]
pub struct Binfmt {
    /// The program's own `argv[0]`, under flag `P`.
    name: Option<OsString>,
    /// The program's file, under flag `O`. The kernel has opened it, so it need not be readable, nor still have a name.
    file: Option<File>,
}

impl Binfmt {
    /// Recognizes such a start by this process's `words`, and leaves in them only the program's path and arguments. Call it once.
    pub fn recognize(words: &mut Vec<OsString>) -> Option<Self> {
        // SAFETY: `AT_EXECFN` is a C string on the first stack.
        let executed = auxiliary(libc::AT_EXECFN).map(|name| unsafe { CStr::from_ptr(name as *const libc::c_char) });
        // SAFETY: the kernel has opened this descriptor for this process, and nothing else knows of it.
        let file = auxiliary(libc::AT_EXECFD).map(|number| unsafe { File::from_raw_fd(number as RawFd) });
        Self::from_parts(words, executed.unwrap_or_default(), auxiliary(libc::AT_FLAGS).unwrap_or(0), file)
    }

    fn from_parts(
        words: &mut Vec<OsString>,
        executed: &CStr,
        flags: libc::c_ulong,
        file: Option<File>,
    ) -> Option<Self> {
        // Under a rule with no flags, only the name that was executed tells: it is the program's, and not this command's.
        let is_executed = |word: &OsString| word.as_bytes() == executed.to_bytes();
        let is_plain = matches!(&words[..], [own, program, ..] if is_executed(program) && !is_executed(own));
        let name = (flags & PRESERVES_NAME != 0 && words.len() > 2).then(|| words.remove(2));
        (is_plain || name.is_some() || file.is_some()).then_some(Self { name, file })
    }

    /// Adds what the kernel has passed to the `command` that runs the program. The program's file is closed, so the guest does not
    /// inherit it.
    pub fn pass_on(self, command: &mut Command) -> Result<(), Failure> {
        // Under flag `C`, a set-user-id program would lend its privileges to whatever its caller's environment names.
        if auxiliary(libc::AT_SECURE).is_some_and(|secure| secure != 0) {
            return Err(Failure::Privileged);
        }
        let Command::Run { guest, .. } = command else { unreachable!("binfmt_misc starts only `run`") };
        guest.name = variables::value("QEMU_ARGV0").or(self.name);
        if let Some(mut file) = self.file {
            let unreadable = |cause| Failure::Input { path: guest.command[0].clone().into(), cause };
            file.read_to_end(guest.contents.insert(Vec::new())).map_err(unreadable)?;
        }
        Ok(())
    }
}

/// An entry of this process's auxiliary vector.
fn auxiliary(kind: libc::c_ulong) -> Option<libc::c_ulong> {
    // SAFETY: neither function has a precondition, and `errno` is this thread's.
    let value = unsafe {
        *libc::__errno_location() = 0;
        libc::getauxval(kind)
    };
    (io::Error::last_os_error().raw_os_error() != Some(libc::ENOENT)).then_some(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The words that are left and the program's name, if a start with these words is taken for one by binfmt_misc.
    fn recognized(words: &str, executed: &CStr, flags: libc::c_ulong) -> Option<(OsString, Option<OsString>)> {
        let mut words = words.split(' ').map(OsString::from).collect();
        Binfmt::from_parts(&mut words, executed, flags, None).map(|start| (words.join(" ".as_ref()), start.name))
    }

    /// The example is that of Linux's admin-guide/binfmt-misc.rst.
    #[test]
    fn flag_p_puts_the_programs_name_after_its_path() {
        let expected = ("/bin/foo /usr/local/bin/blah -x".into(), Some("blah".into()));
        assert_eq!(recognized("/bin/foo /usr/local/bin/blah blah -x", c"/usr/local/bin/blah", 1), Some(expected));
    }

    #[test]
    fn a_program_named_like_a_command_is_told_from_that_command() {
        assert_eq!(recognized("/bin/resparc time ls", c"time", 0), Some(("/bin/resparc time ls".into(), None)));
        assert_eq!(recognized("resparc time ls", c"/bin/resparc", 0), None);
        assert_eq!(recognized("./resparc ./resparc", c"./resparc", 0), None);
    }
}
