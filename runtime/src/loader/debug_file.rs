//! Finds the separate file that holds the symbols and the DWARF of a stripped program or library, where gdb would.
//!
//! A file counts only if its build id or its checksum is the one that the program names, so a wide search does no harm.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use goblin::elf::Elf;
use goblin::elf::note::NT_GNU_BUILD_ID;
use goblin::elf::section_header::SHT_NOBITS;

use super::Cause;

/// The folders of separate debug files in a system root: a native system's, and a cross compiler's.
const DEBUG_FOLDERS: [&str; 2] = ["usr/lib/debug", "lib/debug"];

/// Where the debug information of a program or a library is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum DebugFile {
    /// In the file itself, if anywhere.
    #[default]
    Same,
    /// In a file of its own.
    Separate(Arc<Path>),
    /// In a file that cannot be used, for the reason that this message gives.
    Unusable(Arc<str>),
}

/// The debug file of `elf`, which was read from `path` as `bytes`, with its contents if it is a separate one.
pub(super) fn find(path: &Path, elf: &Elf, bytes: &[u8], sysroot: Option<&Path>) -> (DebugFile, Vec<u8>) {
    let mut verdict = DebugFile::Same;
    if [".debug_info", ".zdebug_info"].iter().any(|name| section(elf, bytes, name).is_some()) {
        return (verdict, Vec::new());
    }
    let id = build_id(elf, bytes);
    let (name, checksum) = debug_link(elf, bytes).unzip();
    let belongs = |contents: &[u8]| match id.zip(Elf::parse(contents).ok().and_then(|it| build_id(&it, contents))) {
        Some((ours, theirs)) => ours == theirs,
        None => checksum == Some(crc32fast::hash(contents)),
    };
    for candidate in candidates(path, id, name, sysroot).into_iter().filter(|candidate| candidate != path) {
        let reason = match super::read(&candidate) {
            Ok(contents) if belongs(&contents) => return (DebugFile::Separate(candidate.into()), contents),
            Ok(_) => format!("{candidate:?} is damaged, or belongs to another build"),
            Err(_) if !candidate.exists() => continue,
            Err(Cause::Unreadable(error)) => format!("{candidate:?}: {error}"),
            Err(_) => format!("{candidate:?} is not a SPARC ELF file"),
        };
        if verdict == DebugFile::Same {
            verdict = DebugFile::Unusable(reason.into());
        }
    }
    (verdict, Vec::new())
}

/// The places to look in, for a file with this build `id` whose debug link has this `name`. Each folder above the file may be a
/// system root.
fn candidates(path: &Path, id: Option<&[u8]>, name: Option<&OsStr>, sysroot: Option<&Path>) -> Vec<PathBuf> {
    let folder = path.parent().unwrap_or(path);
    let roots = || sysroot.into_iter().chain(folder.ancestors());
    let mut places = Vec::new();
    if let Some([first, rest @ ..]) = id {
        let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
        let file = format!(".build-id/{first:02x}/{rest}.debug");
        places.extend(roots().flat_map(|root| DEBUG_FOLDERS.map(|debug| root.join(debug).join(&file))));
    }
    if let Some(name) = name {
        places.extend([folder.join(name), folder.join(".debug").join(name)]);
        for root in roots() {
            let within = folder.strip_prefix(root).or(folder.strip_prefix("/")).unwrap_or(folder);
            places.extend(DEBUG_FOLDERS.map(|debug| root.join(debug).join(within).join(name)));
        }
    }
    places
}

fn build_id<'a>(elf: &Elf<'a>, bytes: &'a [u8]) -> Option<&'a [u8]> {
    let notes = elf.iter_note_sections(bytes, None).or_else(|| elf.iter_note_headers(bytes))?;
    let mut notes = notes.map_while(Result::ok);
    notes.find(|note| note.n_type == NT_GNU_BUILD_ID && note.name == "GNU").map(|note| note.desc)
}

/// The file name and the CRC-32 in `.gnu_debuglink`.
fn debug_link<'a>(elf: &Elf, bytes: &'a [u8]) -> Option<(&'a OsStr, u32)> {
    let link = section(elf, bytes, ".gnu_debuglink")?;
    let length = link.iter().position(|&byte| byte == 0)?;
    let checksum = link.get((length + 1).next_multiple_of(4)..)?.first_chunk()?;
    Some((Path::new(OsStr::from_bytes(&link[..length])).file_name()?, u32::from_be_bytes(*checksum)))
}

fn section<'a>(elf: &Elf, bytes: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut headers = elf.section_headers.iter().filter(|header| header.sh_type != SHT_NOBITS);
    let header = headers.find(|header| elf.shdr_strtab.get_at(header.sh_name) == Some(name))?;
    Some(header.file_range().and_then(|range| bytes.get(range)).unwrap_or_default())
}
