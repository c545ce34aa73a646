//! QEMU's environment variables. Each stands for an option, and yields to that option on the command line.

use std::ffi::OsString;
use std::fmt::Display;

use resparc::support::quantity::{parse_count, parse_size};
use resparc_runtime::memory::Memory;

use super::failure::Failure;
use super::messages::say;
use super::options::{Guest, parse_release};

/// The variables that ask QEMU for logs or files that are not made here. Those that only tune it are ignored in silence.
const UNANSWERED: [&str; 4] = ["QEMU_LOG", "QEMU_TRACE", "QEMU_JITDUMP", "QEMU_RTSIG_MAP"];

/// The value of a variable, unless it is empty.
pub fn value(name: &str) -> Option<OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty())
}

/// The value of a variable as `parse` reads it.
pub fn parsed<T, E: Display>(name: &str, parse: impl Fn(&str) -> Result<T, E>) -> Result<Option<T>, Failure> {
    let parsed = value(name).map(|value| parse(&value.to_string_lossy())).transpose();
    parsed.map_err(|error| Failure::Usage(format!("invalid value of {name}: {error}")))
}

/// Gives a Linux program's options the values of their variables, where the command line has none.
pub fn fill_in(guest: &mut Guest) -> Result<(), Failure> {
    guest.name = guest.name.take().or_else(|| value("QEMU_ARGV0"));
    guest.cpu = guest.cpu.or(parsed("QEMU_CPU", str::parse)?);
    guest.release = guest.release.take().or(parsed("QEMU_UNAME", parse_release)?);
    guest.stack_size = guest.stack_size.or(parsed("QEMU_STACK_SIZE", parse_size)?);
    guest.seed = guest.seed.or(parsed("QEMU_RAND_SEED", parse_count)?);
    let reserved = parsed("QEMU_RESERVED_VA", parse_size)?.filter(|&size| size != 0);
    // Build systems set this for all targets at once, and seldom to a power of two.
    let reserved = reserved.map(|size| 1 << size.clamp(*Memory::SIZES.start(), *Memory::SIZES.end()).ilog2());
    guest.address_space = guest.address_space.or(reserved);
    let logs_calls = value("QEMU_LOG").is_some_and(|log| log == "strace");
    guest.strace |= logs_calls || std::env::var_os("QEMU_STRACE").is_some();
    for name in UNANSWERED {
        if value(name).is_some() && !(logs_calls && name == "QEMU_LOG") {
            say(format_args!("warning: {name} is set, but has no effect"));
        }
    }
    Ok(())
}
