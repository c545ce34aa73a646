//! `getdents`: the entries of a directory, in the guest's layout.

use std::mem::MaybeUninit;
use std::path::Path;

use rustix::fs::{self, FileType, RawDir, SeekFrom};
use rustix::io::Errno;

use super::arguments::Variant;
use super::{Outcome, require};
use crate::linux::abi::StructWriter;
use crate::linux::fs::host_file::path_of;
use crate::linux::fs::open_file::File;
use crate::linux::fs::procfs::{MadeUpEntry, inode};
use crate::linux::kernel::Kernel;
use crate::memory::Access;
use crate::{Address, Width};

/// One entry of a directory, from the host or made up.
struct DirectoryEntry {
    name: Vec<u8>,
    kind: FileType,
    inode: u64,
    /// The position in the directory after this entry.
    next: u64,
}

impl Kernel {
    pub(super) fn getdents(&mut self, file: File, buffer: Address, size: u32, variant: Variant) -> Outcome<usize> {
        let size = size.min(1 << 16) as usize;
        self.guest.memory.check(buffer, size as u64, Access::Write)?;
        let mut position = fs::tell(&file).map_err(|_| Errno::NOTDIR)?;
        let mut scratch = vec![MaybeUninit::uninit(); size + 512];
        let mut listing = Vec::new();
        let name = self.guest_name(path_of(&file).unwrap_or_default());
        let own = self.listing(&name);
        let is_made_up = own.is_some();
        let entries: Box<dyn Iterator<Item = _>> = match own {
            Some(own) => Box::new(made_up_entries(&name, own).skip_while(move |entry| entry.next <= position).map(Ok)),
            None => Box::new(host_entries(&file, &mut scratch)),
        };
        let mut is_full = false;
        for entry in entries {
            let entry = entry?;
            let is_narrow = self.width() == Width::Bits32;
            let offset =
                if is_narrow { file.with_positions(|positions| positions.shorten(entry.next)) } else { entry.next };
            let structure = self.lay_out(&entry, offset, variant);
            is_full = listing.len() + structure.size() as usize > size;
            if is_full {
                break;
            }
            listing.extend_from_slice(structure.as_ref());
            position = entry.next;
        }
        // The host has then read too far, or not at all.
        if is_full || is_made_up {
            fs::seek(&file, SeekFrom::Start(position))?;
        }
        require(!(is_full && listing.is_empty()), Errno::INVAL)?;
        self.put(buffer, &listing)?;
        Ok(listing.len())
    }

    /// One entry in the guest's layout, with the `offset` of the next.
    fn lay_out(
        &self,
        DirectoryEntry { name, kind, inode, .. }: &DirectoryEntry,
        offset: u64,
        variant: Variant,
    ) -> StructWriter {
        let kind = if *kind == FileType::Unknown { 0 } else { (kind.as_raw_mode() >> 12) as u8 };
        let (head, alignment) = match variant {
            Variant::Large => (self.structure().wide(*inode).wide(offset), 8),
            Variant::Small => (self.structure().long(*inode).long(offset), self.width().bytes()),
        };
        // Two bytes for the length, one for the kind, and one to end the name.
        let length = (head.size() + 4 + name.len() as u64).next_multiple_of(alignment);
        match variant {
            Variant::Large => head.short(length).bytes([kind]).bytes(name).pad_to(length),
            Variant::Small => head.short(length).bytes(name).pad_to(length - 1).bytes([kind]),
        }
    }
}

/// The entries of a `directory` in `/proc`: the two dots, and then those that are `listed`.
fn made_up_entries(directory: &Path, listed: Vec<MadeUpEntry>) -> impl Iterator<Item = DirectoryEntry> {
    let dot = |name: &str, path, next| DirectoryEntry {
        name: name.into(),
        kind: FileType::Directory,
        inode: inode(path),
        next,
    };
    let dots = [dot(".", directory, 1), dot("..", directory.parent().unwrap_or(directory), 2)];
    dots.into_iter().chain(listed.into_iter().map(|MadeUpEntry { name, kind, position }| DirectoryEntry {
        inode: inode(&directory.join(&name)),
        name: name.into_bytes(),
        kind,
        next: position + 3,
    }))
}

fn host_entries(
    directory: &File,
    scratch: &mut [MaybeUninit<u8>],
) -> impl Iterator<Item = Result<DirectoryEntry, Errno>> {
    let mut entries = RawDir::new(directory, scratch);
    std::iter::from_fn(move || {
        Some(entries.next()?.map(|entry| DirectoryEntry {
            name: entry.file_name().to_bytes().into(),
            kind: entry.file_type(),
            inode: entry.ino(),
            next: entry.next_entry_cookie(),
        }))
    })
}
