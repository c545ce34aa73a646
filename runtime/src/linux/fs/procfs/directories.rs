//! The directories of `/proc` in which the host would list the simulator's descriptors, threads and processes.

use std::fs;
use std::path::Path;

use rustix::fs::FileType::{self, Directory, RegularFile, Symlink};

use super::names::{ENTRIES, ProcessEntry};
use crate::linux::kernel::Kernel;

/// One entry of a directory that is made up.
pub struct MadeUpEntry {
    pub name: String,
    pub kind: FileType,
    /// The entry's position in its directory. As in Linux, closing a descriptor or ending a thread moves no other
    /// entry.
    pub position: u64,
}

impl Kernel {
    /// The entries besides `.` and `..` of the directory of this `name`, by their positions, or `None` if the host's
    /// will do.
    pub fn listing(&self, name: &Path) -> Option<Vec<MadeUpEntry>> {
        if name == "/proc" {
            return self.launch.repeatable.then(|| self.top_listing());
        }
        let entry = ProcessEntry::parse(name)?;
        if entry.process != self.identity.process() {
            return (self.identity.to_host(entry.process) != entry.process).then(Vec::new);
        }
        let numbered = |number: i32, kind, position| MadeUpEntry { name: number.to_string(), kind, position };
        let descriptors =
            |kind| self.descriptors.numbers().map(|number| numbered(number, kind, number as u64)).collect();
        Some(match entry.rest[..] {
            ["fd"] => descriptors(Symlink),
            ["fdinfo"] => descriptors(RegularFile),
            ["task"] => {
                let position = |id| if id == entry.process { 0 } else { id as u64 };
                let mut threads: Vec<_> =
                    self.threads.iter().map(|thread| numbered(thread.id, Directory, position(thread.id))).collect();
                threads.sort_by_key(|thread| thread.position);
                threads
            }
            [] if entry.thread.is_some() || self.launch.repeatable => {
                let entries = ENTRIES.into_iter().filter(|&(name, _)| entry.thread.is_none() || name != "task");
                in_order(entries.map(|(name, kind)| (name.into(), kind)))
            }
            _ => return None,
        })
    }

    /// The entries of `/proc`, with no process but this one.
    fn top_listing(&self) -> Vec<MadeUpEntry> {
        let hosts = fs::read_dir("/proc").into_iter().flatten().filter_map(|entry| {
            let entry = entry.ok()?;
            let name = entry.file_name().into_string().ok().filter(|name| name.parse::<u32>().is_err())?;
            let kind = match entry.file_type().ok()? {
                kind if kind.is_dir() => Directory,
                kind if kind.is_symlink() => Symlink,
                _ => RegularFile,
            };
            Some((name, kind))
        });
        in_order(hosts.chain([(self.identity.process().to_string(), Directory)]))
    }
}

fn in_order(entries: impl Iterator<Item = (String, FileType)>) -> Vec<MadeUpEntry> {
    entries.zip(0..).map(|((name, kind), position)| MadeUpEntry { name, kind, position }).collect()
}
