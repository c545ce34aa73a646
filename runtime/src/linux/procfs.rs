//! The files in which the host would describe the simulator, rewritten to describe the guest.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fmt::Write as _;
use std::fs;
use std::io::{Seek, Write as _};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;

use rustix::fs::{MemfdFlags, PROC_SUPER_MAGIC, fstatfs, memfd_create};
use rustix::io::Errno;

use super::descriptors::path_of;
use super::kernel::Kernel;
use crate::Address;
use crate::memory::{PAGE_SIZE, Protection};

const SYSFS_MAGIC: rustix::fs::FsWord = 0x6265_6572;
const CPU_INFO: &str = "cpu\t\t: resparc\nfpu\t\t: resparc integrated FPU\ntype\t\t: sun4u\n\
                        ncpus probed\t: 1\nncpus active\t: 1\n";

impl Kernel {
    /// Takes a file that the guest has opened, and returns the one that it should get.
    ///
    /// Asking the host what was opened catches every route to a file, through links and directories too.
    pub fn screen(&self, file: OwnedFd) -> std::io::Result<OwnedFd> {
        if !matches!(fstatfs(&file)?.f_type, PROC_SUPER_MAGIC | SYSFS_MAGIC) {
            return Ok(file);
        }
        let path = path_of(&file).ok_or(Errno::ACCESS)?;
        let is_own = path.starts_with(format!("/proc/{}", std::process::id()));
        let contents = match path.file_name().unwrap_or_default().as_bytes() {
            // Any other process may be a simulator as well.
            b"mem" => return Err(Errno::ACCESS.into()),
            b"maps" if is_own => self.maps().into(),
            b"auxv" if is_own => self.space.auxiliary.clone(),
            b"cmdline" if is_own => terminated(&self.launch.arguments),
            b"environ" if is_own => terminated(&self.launch.environment),
            b"cpuinfo" => CPU_INFO.into(),
            b"online" | b"possible" | b"present" if path.parent() == Some("/sys/devices/system/cpu".as_ref()) => {
                "0\n".into()
            }
            _ => return Ok(file),
        };
        let mut copy = fs::File::from(memfd_create("proc", MemfdFlags::CLOEXEC)?);
        copy.write_all(&contents)?;
        copy.rewind()?;
        Ok(copy.into())
    }

    /// The text of `/proc/self/maps`.
    fn maps(&self) -> String {
        let (memory, space) = (&self.guest.memory, &self.space);
        let (labels, mut text) = ([("[stack]", &space.stack), ("[heap]", &space.heap)], String::new());
        for (run, protection) in memory.runs(&(Address(0)..Address(memory.size()))) {
            let [read, write, execute] =
                [(Protection::READ, 'r'), (Protection::WRITE, 'w'), (Protection::EXECUTE, 'x')]
                    .map(|(bit, letter)| if protection.contains(bit) { letter } else { '-' });
            let sharing = if memory.is_shared(run.start) { 's' } else { 'p' };
            let named = space.sources.overlapping(&run).map(|(pages, _)| pages).chain(labels.map(|(_, pages)| pages));
            let edges = named.filter(|pages| !pages.is_empty()).flat_map(|pages| [pages.start, pages.end]);
            let edges = edges.map(|edge| Address(edge.0.next_multiple_of(PAGE_SIZE))).filter(|edge| run.contains(edge));
            let edges: BTreeSet<_> = edges.chain([run.start, run.end]).collect();
            for (start, end) in edges.iter().zip(edges.iter().skip(1)) {
                let source = space.sources.get(start);
                let label = labels.iter().find(|(_, pages)| pages.contains(start)).map_or("", |(label, _)| label);
                let offset = source.map_or(0, |source| *start - source.origin);
                let name = source.map_or(label.into(), |source| source.path.to_string_lossy());
                let (from, to) = (start.0, end.0);
                _ = writeln!(text, "{from:08x}-{to:08x} {read}{write}{execute}{sharing} {offset:08x} 00:00 0 {name}");
            }
        }
        text
    }
}

fn terminated(strings: &[OsString]) -> Vec<u8> {
    strings.iter().flat_map(|string| string.as_bytes().iter().copied().chain([0])).collect()
}
