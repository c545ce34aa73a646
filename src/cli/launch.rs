//! From the guest's options to its arguments and environment.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use resparc::snapshot::Snapshot;
use resparc::{Launch, Program, Simulation};

use super::arguments::Guest;
use super::failure::Failure;

/// Opens the program or the snapshot. A `repeatable` program starts from an empty environment, any other from ours.
pub fn prepare(guest: Guest, repeatable: bool) -> Result<Simulation, Failure> {
    if let Some(path) = guest.from {
        return Ok(Simulation::resume(Snapshot::open(path).map_err(resparc::Error::from)?));
    }
    let inherited = std::env::vars_os().filter(|_| !repeatable);
    let mut environment: Vec<_> = inherited.map(|(name, value)| [name, value].join(OsStr::new("="))).collect();
    for name in guest.unset.iter().flat_map(|names| names.as_bytes().split(|&byte| byte == b',')) {
        environment.retain(|entry| name_of(entry.as_bytes()) != Some(name));
    }
    for entry in guest.set.iter().flat_map(|list| assignments(list.as_bytes())) {
        let name = name_of(&entry)
            .ok_or_else(|| Failure::Usage(format!("-E takes VAR=VALUE, not {:?}", OsStr::from_bytes(&entry))))?;
        environment.retain(|other| name_of(other.as_bytes()) != Some(name));
        environment.push(OsStr::from_bytes(&entry).to_owned());
    }

    let program = Program::open(Path::new(&guest.command[0])).map_err(resparc::Error::from)?;
    let mut arguments: Vec<OsString> = guest.command;
    if let Some(name) = guest.name {
        arguments[0] = name;
    }
    let defaults = Launch::default();
    let (stack_size, sysroot) =
        (guest.stack_size.unwrap_or(defaults.stack_size), guest.sysroot.filter(|path| !path.is_empty()));
    let launch = Launch {
        arguments,
        environment,
        stack_size,
        repeatable,
        sysroot: sysroot.map(Into::into),
        strace: guest.strace,
        ..defaults
    };
    Ok(simulation(program, launch))
}

/// The built-in program.
pub fn demo() -> Simulation {
    simulation(resparc::demo(), Launch { repeatable: true, ..Launch::default() })
}

fn simulation(program: Program, launch: Launch) -> Simulation {
    let mut simulation = Simulation::new(program, launch);
    simulation.hands_over_descriptors = true;
    simulation
}

fn name_of(entry: &[u8]) -> Option<&[u8]> {
    entry.iter().position(|&byte| byte == b'=').filter(|&end| end > 0).map(|end| &entry[..end])
}

/// Splits at each comma that starts another assignment. Any other comma is a part of a value.
fn assignments(list: &[u8]) -> Vec<Vec<u8>> {
    let mut entries: Vec<Vec<u8>> = Vec::new();
    for part in list.split(|&byte| byte == b',') {
        match entries.last_mut() {
            Some(entry) if name_of(part).is_none() => entry.extend([b",", part].concat()),
            _ => entries.push(part.to_vec()),
        }
    }
    entries
}
