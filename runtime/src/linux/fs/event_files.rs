//! A process's list of its [event files](super::event_file).

use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use rustix::event::{EventfdFlags, eventfd};
use rustix::fs;
use rustix::io::Errno;

use super::descriptors::Descriptors;
use super::event_file::{EventFile, Source};
use super::host_file::duplicate;
use super::open_file::{OpenFile, Role};

/// The event files of a process. Each goes with the last descriptor for it.
#[derive(Default)]
pub struct EventFiles(Vec<Weak<Mutex<Role>>>);

impl EventFiles {
    pub fn open(&mut self, source: Source, flags: EventfdFlags) -> Result<OpenFile, Errno> {
        let file = OpenFile::from(eventfd(0, flags | EventfdFlags::CLOEXEC)?);
        *file.role.lock() = Role::Event(EventFile { source, flag: duplicate(&file)?, is_raised: false });
        self.0.retain(|role| role.strong_count() > 0);
        self.0.push(Arc::downgrade(&file.role));
        Ok(file)
    }

    pub fn visit(&self, mut visit: impl FnMut(&mut EventFile)) {
        for role in self.0.iter().filter_map(Weak::upgrade) {
            if let Role::Event(file) = &mut *role.lock() {
                visit(file);
            }
        }
    }

    /// In a forked child, gives each event file a flag that the parent does not raise. If the host has no descriptor left, it keeps the
    /// shared one.
    pub fn separate(&mut self, descriptors: &Descriptors) {
        for role in self.0.iter().filter_map(Weak::upgrade) {
            let Role::Event(file) = &mut *role.lock() else { continue };
            let Ok(flag) = eventfd(0, EventfdFlags::CLOEXEC) else { continue };
            _ = fs::fcntl_getfl(&file.flag).and_then(|flags| fs::fcntl_setfl(&flag, flags));
            for copy in descriptors.files().filter(|copy| Arc::ptr_eq(&copy.role, &role)) {
                // SAFETY: the number stays open, and with its owner.
                unsafe { libc::dup3(flag.as_raw_fd(), copy.as_raw_fd(), libc::O_CLOEXEC) };
            }
            (file.flag, file.is_raised) = (flag, false);
        }
    }
}
