//! The header and the chunks.
//!
//! Each part ends with the CRC-32 of all parts so far, so no chunk can be dropped or moved unnoticed. A chunk's sizes are a
//! part of their own, which tells a damaged size from a file that ends early.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use crc32fast::Hasher;
use resparc_runtime::cpu::Registers;
use zstd::bulk::{Compressor, Decompressor};

use super::Stream;
use crate::trace::Problem;

const MAGIC: [u8; 8] = *b"\x89RSPTRC\n";
pub(in crate::trace) const VERSION: u32 = 1;
const LEVEL: i32 = 3;
/// The bytes in a chunk's streams at which it is full.
const FULL: usize = 2 << 20;
/// The most bytes in a stream, compressed or not.
const MAX_STREAM: usize = 4 << 20;

#[derive(Clone, Copy)]
pub(in crate::trace) struct Header {
    /// The CRC-32 of the program's file.
    pub program: u32,
    /// Those that the program ran with.
    pub windows: u32,
}

/// Whole passages and orders.
#[derive(Default)]
pub(in crate::trace) struct Chunk {
    /// Those of the trace, up to the chunk's end.
    pub instructions: u64,
    pub code: Stream,
    pub path: Stream,
    pub addresses: Stream,
}

impl Chunk {
    #[inline]
    pub fn is_full(&self) -> bool {
        self.code.bytes.len() + self.path.bytes.len() + self.addresses.bytes.len() >= FULL
    }

    fn streams(&mut self) -> [&mut Stream; 3] {
        [&mut self.code, &mut self.path, &mut self.addresses]
    }
}

/// Makes the bytes of a file.
pub(in crate::trace) struct Packer {
    /// Those that have not been taken yet.
    pub bytes: Vec<u8>,
    checksum: Hasher,
    compressor: Compressor<'static>,
}

impl Packer {
    pub fn new(header: Header) -> io::Result<Self> {
        let mut packer = Self { bytes: MAGIC.into(), checksum: Hasher::new(), compressor: Compressor::new(LEVEL)? };
        packer.bytes.extend(VERSION.to_le_bytes());
        packer.part([header.program, header.windows].map(u32::to_le_bytes).as_flattened());
        Ok(packer)
    }

    /// Empties the streams of `chunk`, unless they are empty.
    pub fn pack(&mut self, chunk: &mut Chunk) -> io::Result<()> {
        if chunk.path.bytes.is_empty() {
            return Ok(());
        }
        let (mut sizes, mut body) = ([0; 3], Vec::new());
        for (stream, size) in chunk.streams().into_iter().zip(&mut sizes) {
            let frame = self.compressor.compress(&stream.bytes)?;
            *size = frame.len() as u32;
            body.extend(frame);
            stream.clear();
        }
        self.head(chunk.instructions, sizes);
        self.part(&body);
        Ok(())
    }

    /// Ends the file, which has so many instructions.
    pub fn close(&mut self, instructions: u64) {
        self.head(instructions, [0; 3]);
    }

    fn head(&mut self, instructions: u64, sizes: [u32; 3]) {
        self.part(&[&instructions.to_le_bytes(), sizes.map(u32::to_le_bytes).as_flattened()].concat());
    }

    fn part(&mut self, bytes: &[u8]) {
        self.checksum.update(bytes);
        self.bytes.extend(bytes);
        self.bytes.extend(self.checksum.clone().finalize().to_le_bytes());
    }
}

/// Reads a file.
pub(in crate::trace) struct Source {
    pub header: Header,
    file: BufReader<File>,
    checksum: Hasher,
    decompressor: Decompressor<'static>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, Problem> {
        let mut file = BufReader::new(File::open(path)?);
        let mut magic = Vec::new();
        file.by_ref().take(MAGIC.len() as u64).read_to_end(&mut magic)?;
        if !MAGIC.starts_with(&magic) {
            return Err(Problem::Foreign);
        }
        match read_word(&mut file)? {
            0 => return Err(Problem::Corrupt("it has no version")),
            VERSION => {}
            newer => return Err(Problem::Newer(newer)),
        }
        let mut checksum = Hasher::new();
        let fields = &mut &read_part(&mut file, &mut checksum, 8)?[..];
        let header = Header { program: read_word(fields)?, windows: read_word(fields)? };
        if !Registers::WINDOWS.contains(&(header.windows as usize)) {
            return Err(Problem::Corrupt("no processor has its number of windows"));
        }
        Ok(Self { header, file, checksum, decompressor: Decompressor::new()? })
    }

    /// Reads the next chunk, and tells whether there was one.
    pub fn next(&mut self, chunk: &mut Chunk) -> Result<bool, Problem> {
        self.unpack(chunk, 3)
    }

    /// Likewise, but it fills in the code alone.
    pub fn next_code(&mut self, chunk: &mut Chunk) -> Result<bool, Problem> {
        self.unpack(chunk, 1)
    }

    /// Lets `read` go on in the file, and then comes back to here.
    pub fn look_ahead<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Problem>) -> Result<T, Problem> {
        let (position, checksum) = (self.file.stream_position().map_err(|_| Problem::Pipe)?, self.checksum.clone());
        let outcome = read(self)?;
        self.file.seek(SeekFrom::Start(position))?;
        self.checksum = checksum;
        Ok(outcome)
    }

    fn unpack(&mut self, chunk: &mut Chunk, streams: usize) -> Result<bool, Problem> {
        let head = &mut &read_part(&mut self.file, &mut self.checksum, 20)?[..];
        chunk.instructions = u64::from_le_bytes(read_array(head)?);
        let sizes = [read_word(head)?, read_word(head)?, read_word(head)?].map(|size| size as usize);
        if sizes == [0; 3] {
            return if self.file.read(&mut [0])? == 0 {
                Ok(false)
            } else {
                Err(Problem::Corrupt("bytes follow its end"))
            };
        }
        if sizes.iter().any(|&size| size > MAX_STREAM) {
            return Err(Problem::Corrupt("a chunk is too large"));
        }
        let mut body = &read_part(&mut self.file, &mut self.checksum, sizes.iter().sum())?[..];
        for (stream, size) in chunk.streams().into_iter().zip(sizes).take(streams) {
            stream.clear();
            stream.bytes.reserve_exact(MAX_STREAM);
            let frame = body.split_off(..size).expect("the body is as long as its frames");
            let outcome = self.decompressor.decompress_to_buffer(frame, &mut stream.bytes);
            outcome.map_err(|_| Problem::Corrupt("a chunk cannot be decompressed"))?;
        }
        Ok(true)
    }
}

fn read_part(file: &mut impl Read, checksum: &mut Hasher, size: usize) -> Result<Vec<u8>, Problem> {
    let mut bytes = vec![0; size];
    fill(file, &mut bytes)?;
    checksum.update(&bytes);
    let is_sound = read_word(file)? == checksum.clone().finalize();
    if is_sound { Ok(bytes) } else { Err(Problem::Corrupt("a checksum does not match")) }
}

fn read_word(file: &mut impl Read) -> Result<u32, Problem> {
    read_array(file).map(u32::from_le_bytes)
}

fn read_array<const N: usize>(file: &mut impl Read) -> Result<[u8; N], Problem> {
    let mut bytes = [0; N];
    fill(file, &mut bytes).map(|()| bytes)
}

fn fill(file: &mut impl Read, bytes: &mut [u8]) -> Result<(), Problem> {
    let problem = |error: io::Error| match error.kind() {
        io::ErrorKind::UnexpectedEof => Problem::Truncated,
        _ => error.into(),
    };
    file.read_exact(bytes).map_err(problem)
}
