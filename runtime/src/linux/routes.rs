//! From the guest's paths to the host's, where the two differ: in the system root, and in the links of `/proc/self`.

use std::os::fd::AsRawFd;
use std::path::{Component, Path, PathBuf};
use std::{fs, process};

use rustix::io::Errno;

use super::kernel::Kernel;

/// As many symbolic links as Linux follows.
const MOST_LINKS: usize = 40;

impl Kernel {
    /// The host's name for the file that the guest calls `path`.
    pub fn host_path(&self, path: &Path) -> Result<PathBuf, Errno> {
        let Some(entry) = self.own_entry(path) else {
            return Ok(self.sysroot.cover(path).unwrap_or_else(|| path.into()));
        };
        if entry == Path::new("exe") {
            return Ok(self.space.executable.to_path_buf());
        }
        let mut parts = entry.iter();
        if let (Some(directory), Some(number)) = (parts.next(), parts.next())
            && (directory == "fd" || directory == "fdinfo")
        {
            let file = number.to_str().and_then(|number| self.descriptors.file(number.parse().ok()?).ok());
            let number = file.ok_or(Errno::NOENT)?.as_raw_fd().to_string();
            return Ok(["/proc/self".as_ref(), directory, number.as_ref()].into_iter().chain(parts).collect());
        }
        Ok(Path::new("/proc/self").join(entry))
    }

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

    /// Like [`Self::host_path`], for a file that is to be opened. It also finds the indirect routes to the guest's descriptors,
    /// such as a symbolic link to `/dev/stdout`, on which the host would come to the simulator's.
    ///
    /// A relative path starts in the directory that `start` names. A link at its end counts only if it is to be `followed`.
    pub fn host_route(
        &self,
        start: impl FnOnce() -> Option<PathBuf>,
        path: &Path,
        followed: bool,
    ) -> Result<PathBuf, Errno> {
        let mut route = self.host_path(path)?;
        let mut rest = self.own_entry(path).map_or_else(|| route.clone(), |entry| Path::new("/proc/self").join(entry));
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
                if let Some(link) = own_link(&walked) {
                    walked = self.host_path(&link)?;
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
}

/// The usual spelling of `path`, if that is this process's link to a descriptor or to its program.
fn own_link(path: &Path) -> Option<PathBuf> {
    let entry = path.strip_prefix("/proc").ok()?.strip_prefix(process::id().to_string()).ok()?;
    let entry: PathBuf = entry.iter().skip(if entry.starts_with("task") { 2 } else { 0 }).collect();
    (entry == Path::new("exe") || entry.parent() == Some("fd".as_ref())).then(|| Path::new("/proc/self").join(entry))
}
