//! `getdents`: the entries of a directory, in the guest's layout.

use std::mem::MaybeUninit;

use rustix::fs::{self, FileType, RawDir, SeekFrom};
use rustix::io::Errno;

use super::arguments::Variant;
use super::{Outcome, require};
use crate::linux::abi::Record;
use crate::linux::descriptors::File;
use crate::linux::kernel::Kernel;
use crate::linux::routes::own_descriptor_list;
use crate::memory::Access;
use crate::{Address, Width};

struct Entry {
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
        let (mut scratch, mut listing) = (vec![MaybeUninit::uninit(); size + 512], Vec::new());
        let own = own_descriptor_list(&file);
        let entries: Box<dyn Iterator<Item = _>> = match own {
            Some(kind) => {
                Box::new(self.descriptor_entries(kind).skip_while(move |entry| entry.next <= position).map(Ok))
            }
            None => Box::new(host_entries(&file, &mut scratch)),
        };
        let mut is_full = false;
        for entry in entries {
            let entry = entry?;
            let record = self.lay_out(&entry, variant);
            is_full = listing.len() + record.size() as usize > size;
            if is_full {
                break;
            }
            listing.extend_from_slice(record.as_ref());
            position = entry.next;
        }
        // The host has then read too far, or not at all.
        if is_full || own.is_some() {
            fs::seek(&file, SeekFrom::Start(position))?;
        }
        require(!(is_full && listing.is_empty()), Errno::INVAL)?;
        self.put(buffer, &listing)?;
        Ok(listing.len())
    }

    /// What `/proc/self/fd` holds. As in Linux, descriptor `n` lies at position `n + 2`, so that closing one moves no other.
    fn descriptor_entries(&self, kind: FileType) -> impl Iterator<Item = Entry> {
        let entry = |name: String, kind, next| Entry { name: name.into_bytes(), kind, inode: next, next };
        let dots = [entry(".".into(), FileType::Directory, 1), entry("..".into(), FileType::Directory, 2)];
        let links = self.descriptors.numbers().map(move |n| entry(n.to_string(), kind, n as u64 + 3));
        dots.into_iter().chain(links)
    }

    /// The host's positions in a directory may be 64-bit hashes, which a 32-bit C library would reject. So a 32-bit
    /// process gets their low bits: it can read and rewind a directory, but not always seek in it.
    fn lay_out(&self, Entry { name, kind, inode, next }: &Entry, variant: Variant) -> Record {
        let offset = if self.width() == Width::Bits32 { next & i32::MAX as u64 } else { *next };
        let kind = if *kind == FileType::Unknown { 0 } else { (kind.as_raw_mode() >> 12) as u8 };
        let (head, alignment) = match variant {
            Variant::Large => (self.record().wide(*inode).wide(offset), 8),
            Variant::Small => (self.record().long(*inode).long(offset), self.width().bytes()),
        };
        // Two bytes for the length, one for the kind, and one to end the name.
        let length = (head.size() + 4 + name.len() as u64).next_multiple_of(alignment);
        match variant {
            Variant::Large => head.short(length).bytes([kind]).bytes(name).pad_to(length),
            Variant::Small => head.short(length).bytes(name).pad_to(length - 1).bytes([kind]),
        }
    }
}

fn host_entries(directory: &File, scratch: &mut [MaybeUninit<u8>]) -> impl Iterator<Item = Result<Entry, Errno>> {
    let mut entries = RawDir::new(directory, scratch);
    std::iter::from_fn(move || {
        Some(entries.next()?.map(|entry| Entry {
            name: entry.file_name().to_bytes().into(),
            kind: entry.file_type(),
            inode: entry.ino(),
            next: entry.next_entry_cookie(),
        }))
    })
}
