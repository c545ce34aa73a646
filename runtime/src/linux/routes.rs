//! From the guest's paths to the host's, where the two differ: in the system root, and in the links of `/proc/self`.

use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::{fs, process};

use rustix::fs::FileType;
use rustix::io::Errno;

use super::descriptors::path_of;
use super::kernel::Kernel;

/// As many symbolic links as Linux follows.
const MOST_LINKS: usize = 40;

impl Kernel {
    /// What follows `/proc/self` in `path`, or in the path that it is another spelling of.
    pub fn own_entry(&self, path: &Path) -> Option<PathBuf> {
        if let Ok(device) = path.strip_prefix("/dev") {
            let standard = ["stdin", "stdout", "stderr"].iter().position(|&name| device == name);
            return standard
                .map(|n| format!("fd/{n}").into())
                .or_else(|| device.starts_with("fd").then(|| device.into()));
        }
        let mut parts = path.strip_prefix("/proc").ok()?.iter();
        let process = parts.next()?.to_str()?;
        let is_own = matches!(process, "self" | "thread-self") || process.parse() == Ok(self.identity.process());
        (is_own && !parts.as_path().as_os_str().is_empty()).then(|| parts.as_path().into())
    }

    /// The host's name for the file that the guest calls `path`. It finds each route to the guest's descriptors, such as a
    /// symbolic link to `/dev/stdout`, on which the host would come to the simulator's.
    ///
    /// A relative path starts in the directory that `start` names. A link at its end counts only if it is to be `followed`.
    pub fn host_path(
        &self,
        start: impl FnOnce() -> Option<PathBuf>,
        path: &Path,
        followed: bool,
    ) -> Result<PathBuf, Errno> {
        let mut route = match self.own_entry(path) {
            _ if path.as_os_str().is_empty() => return Ok(PathBuf::new()),
            Some(entry) => Path::new("/proc/self").join(entry),
            None => self.sysroot.cover(path).unwrap_or_else(|| path.into()),
        };
        let mut rest = route.clone();
        let mut walked = if rest.is_relative() { start().unwrap_or_default() } else { PathBuf::new() };
        for _ in 0..=MOST_LINKS {
            let mut parts = rest.components();
            let target = loop {
                match parts.next() {
                    None => return Ok(route),
                    Some(Component::CurDir) => continue,
                    Some(Component::ParentDir) => {
                        walked.pop();
                        continue;
                    }
                    Some(part) => walked.push(part),
                }
                if let Some(link) = self.own_link(&walked)? {
                    walked = link;
                    route = walked.components().chain(parts.clone()).collect();
                }
                if let Some(target) =
                    (followed || parts.clone().next().is_some()).then(|| fs::read_link(&walked).ok()).flatten()
                {
                    break target;
                }
            };
            rest = target.join(parts);
            walked.pop();
        }
        Ok(route)
    }

    /// Where `path` should lead, if it is this process's entry for a descriptor or for its program. The entries for a
    /// simulator's other files are refused.
    fn own_link(&self, path: &Path) -> Result<Option<PathBuf>, Errno> {
        let Some((owner, entry)) = process_entry(path) else { return Ok(None) };
        match (owner == process::id(), &entry[..]) {
            (true, ["exe"]) => Ok(Some(self.space.executable.to_path_buf())),
            (true, [directory @ ("fd" | "fdinfo"), number]) => {
                let file = number.parse().ok().and_then(|number| self.descriptors.file(number).ok());
                let number = file.ok_or(Errno::NOENT)?.as_raw_fd();
                Ok(Some(format!("/proc/self/{directory}/{number}").into()))
            }
            (_, ["fd" | "fdinfo" | "map_files", _]) if is_simulator(owner) => Err(Errno::ACCESS),
            _ => Ok(None),
        }
    }
}

/// The kind of its entries, if this is a list of the simulator's descriptors, which the guest takes for one of its own.
pub fn own_descriptor_list(directory: impl AsFd) -> Option<FileType> {
    let path = path_of(directory)?;
    match process_entry(&path).filter(|(owner, _)| *owner == process::id())?.1[..] {
        ["fd"] => Some(FileType::Symlink),
        ["fdinfo"] => Some(FileType::RegularFile),
        _ => None,
    }
}

/// The id and the further parts of a path in `/proc/ID` or `/proc/ID/task/THREAD`.
fn process_entry(path: &Path) -> Option<(u32, Vec<&str>)> {
    let parts: Vec<_> = path.strip_prefix("/proc").ok()?.to_str()?.split('/').collect();
    let ([owner, "task", _, entry @ ..] | [owner, entry @ ..]) = &parts[..] else { return None };
    Some((owner.parse().ok()?, entry.into()))
}

/// Whether a process or thread of the host runs the same program as this one, as the guest's parent and children do.
fn is_simulator(id: u32) -> bool {
    let program = |id| fs::metadata(format!("/proc/{id}/exe")).map(|file| (file.dev(), file.ino())).ok();
    program(id) == program(process::id())
}
