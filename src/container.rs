//! What traces and snapshots have in common: a magic number, a version, and checksummed parts.
//!
//! Each part ends with the CRC-32 of all parts so far, so none can be dropped or moved unnoticed.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use crc32fast::Hasher;

/// A kind of file, and the version that is written.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub magic: [u8; 8],
    pub version: u32,
}

/// Why a file cannot be read.
#[derive(Debug)]
pub(crate) enum Flaw {
    Io(io::Error),
    Foreign,
    Newer(u32),
    Truncated,
    Corrupt(&'static str),
    /// It cannot be read twice.
    Pipe,
}

impl From<io::Error> for Flaw {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Truncated } else { Self::Io(error) }
    }
}

/// Makes the bytes of a file.
pub(crate) struct Sealer {
    /// Those that have not been written yet.
    bytes: Vec<u8>,
    pub written: u64,
    checksum: Hasher,
}

impl Sealer {
    pub fn new(Kind { magic, version }: Kind) -> Self {
        Self { bytes: [&magic[..], &version.to_le_bytes()].concat(), written: 0, checksum: Hasher::new() }
    }

    pub fn part(&mut self, bytes: &[u8]) {
        self.checksum.update(bytes);
        self.bytes.extend(bytes);
        self.bytes.extend(self.checksum.clone().finalize().to_le_bytes());
    }

    pub fn write_to(&mut self, out: &mut dyn Write) -> io::Result<()> {
        self.written += self.bytes.len() as u64;
        out.write_all(&std::mem::take(&mut self.bytes))
    }
}

/// Reads the parts of a file.
pub(crate) struct Opener {
    file: BufReader<File>,
    checksum: Hasher,
}

/// A place between two parts.
pub(crate) struct Mark(u64, Hasher);

impl Opener {
    pub fn open(path: &Path, kind: Kind) -> Result<Self, Flaw> {
        let (mut opener, mut magic) =
            (Self { file: BufReader::new(File::open(path)?), checksum: Hasher::new() }, vec![]);
        opener.file.by_ref().take(kind.magic.len() as u64).read_to_end(&mut magic)?;
        if !kind.magic.starts_with(&magic) {
            return Err(Flaw::Foreign);
        }
        match opener.word()? {
            0 => Err(Flaw::Corrupt("it has no version")),
            newer if newer > kind.version => Err(Flaw::Newer(newer)),
            _ => Ok(opener),
        }
    }

    pub fn part(&mut self, size: usize) -> Result<Vec<u8>, Flaw> {
        let mut bytes = vec![0; size];
        self.file.read_exact(&mut bytes)?;
        self.checksum.update(&bytes);
        if self.word()? == self.checksum() { Ok(bytes) } else { Err(Flaw::Corrupt("a checksum does not match")) }
    }

    /// That of all parts so far.
    pub fn checksum(&self) -> u32 {
        self.checksum.clone().finalize()
    }

    /// Fails unless the file ends here.
    pub fn close(&mut self) -> Result<(), Flaw> {
        if self.file.read(&mut [0])? == 0 { Ok(()) } else { Err(Flaw::Corrupt("bytes follow its end")) }
    }

    pub fn mark(&mut self) -> Result<Mark, Flaw> {
        Ok(Mark(self.file.stream_position().map_err(|_| Flaw::Pipe)?, self.checksum.clone()))
    }

    pub fn go_back(&mut self, Mark(position, checksum): Mark) -> Result<(), Flaw> {
        self.file.seek(SeekFrom::Start(position))?;
        self.checksum = checksum;
        Ok(())
    }

    fn word(&mut self) -> io::Result<u32> {
        let mut bytes = [0; 4];
        self.file.read_exact(&mut bytes).map(|()| u32::from_le_bytes(bytes))
    }
}

/// The little-endian words that a part starts with.
pub(crate) fn words<const N: usize>(part: &[u8]) -> [u32; N] {
    std::array::from_fn(|index| u32::from_le_bytes(part.as_chunks().0[index]))
}
