//! The files that a debugger may read: the regular files that the guest would find under the same names.
//!
//! Of `/proc` it gets only what is made up for the guest, so nothing describes the simulator. A guest chooses some of these
//! names, such as those of its libraries.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags, PROC_SUPER_MAGIC, fstatfs};
use rustix::io::Errno;

use crate::core_dump::{CoreView, Stopped};
use crate::linux::fs::host_file::link_to;
use crate::linux::fs::paths::TranslatedPath;
use crate::linux::kernel::Kernel;
use crate::loader::Headers;

impl Kernel {
    /// Opens `path` for reading.
    pub(super) fn open_for_debugger(&mut self, path: &Path) -> io::Result<File> {
        if let Some(view) = CoreView::at(path) {
            return view.open(self.stopped());
        }
        if let Some(loaded) = self.loaded_file(path) {
            return open_regular(loaded);
        }
        let TranslatedPath { host, name } = self.translate_path(|| None, &absolute(path), true)?;
        let file = self.substitute_proc_file(open_regular(&host)?.into(), |_| Ok(name))?;
        if fstatfs(&file)?.f_type == PROC_SUPER_MAGIC { Err(Errno::ACCESS.into()) } else { Ok(file.into()) }
    }

    /// Where the symbolic link at `path` leads for the guest.
    pub(super) fn read_link_for_debugger(&self, path: &Path) -> io::Result<PathBuf> {
        let TranslatedPath { host, name } = self.translate_path(|| None, &absolute(path), false)?;
        fs::symlink_metadata(host)?;
        Ok(self.link_target(&name).ok_or(Errno::INVAL)?)
    }

    fn stopped(&mut self) -> Stopped<'_> {
        let Self { threads, guest, space, .. } = self;
        let mut ids = threads.ids();
        ids.sort_by_key(|&id| id != threads.current().id);
        let registers = |id| Some((id, threads.processor(id, &mut guest.cpu)?.clone()));
        Stopped {
            threads: ids.into_iter().filter_map(registers).collect(),
            memory: &mut guest.memory,
            files: space.sources.iter().map(|(pages, source)| (pages.clone(), &*source.path, source.origin)).collect(),
            auxiliary_vector: &space.auxiliary,
        }
    }

    /// The host's path for the program or its dynamic loader, if `path` names either. The system root does not decide where
    /// these are.
    fn loaded_file(&self, path: &Path) -> Option<&Path> {
        let space = &self.space;
        if path == &*space.executable {
            return Some(&space.executable);
        }
        let loader = Headers::parse(space.contents.get(&space.executable)?).ok()?.dynamic_loader?;
        space.sources.get(&space.loader.start).filter(|_| path == loader).map(|source| &*source.path)
    }
}

/// `path`, starting in the guest's working directory if it is relative.
fn absolute(path: &Path) -> PathBuf {
    Path::new("/proc/self/cwd").join(path)
}

/// Opens a file only if it is a regular one. Opening a pipe could wait for ever, and opening a device could act on it.
fn open_regular(path: &Path) -> io::Result<File> {
    let place = File::from(rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?);
    match place.metadata()?.file_type() {
        kind if kind.is_file() => File::open(link_to(&place)),
        kind if kind.is_dir() => Err(Errno::ISDIR.into()),
        _ => Err(Errno::ACCESS.into()),
    }
}
