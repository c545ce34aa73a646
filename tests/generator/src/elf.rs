//! Writes the smallest static executable: a header and two segments.

use crate::layout::TEXT;
use crate::{Isa, Program, Segment};

/// A multiple of every page size, so that file offsets and addresses agree within a page.
const ALIGNMENT: usize = 0x2000;
const EXECUTABLE: u64 = 2;
const LOAD: u64 = 1;
const READ_EXECUTE: u64 = 5;
const READ_WRITE: u64 = 6;
const READ_WRITE_EXECUTE: u64 = 7;

pub fn write(&Program { isa, ref text, is_text_writable, ref data, .. }: &Program) -> Vec<u8> {
    let segments = [(text, if is_text_writable { READ_WRITE_EXECUTE } else { READ_EXECUTE }), (data, READ_WRITE)];
    let mut file = header(isa, segments.len());
    let mut contents = Vec::new();
    for (Segment { address, bytes }, flags) in segments {
        file.extend(program_header(isa, ALIGNMENT + contents.len(), *address, flags, bytes.len()));
        contents.extend(bytes);
        contents.resize(contents.len().next_multiple_of(ALIGNMENT), 0);
    }
    file.resize(ALIGNMENT, 0);
    [file, contents].concat()
}

fn header(isa: Isa, segments: usize) -> Vec<u8> {
    let (class, word, size, entry_size) = if isa == Isa::V9 { (2, 8, 64, 56) } else { (1, 4, 52, 32) };
    let (machine, flags) = match isa {
        Isa::V8 => (2, 0),
        Isa::V8Plus => (18, 0x100),
        Isa::V9 => (43, 0),
    };
    let identity = [(4, 0x7f45_4c46), (1, class), (1, 2), (1, 1), (1, 0), (8, 0)];
    let target = [(2, EXECUTABLE), (2, machine), (4, 1), (word, TEXT.into()), (word, size), (word, 0), (4, flags)];
    let tables = [(2, size), (2, entry_size), (2, segments as u64), (6, 0)];
    fields(&[&identity[..], &target, &tables].concat())
}

fn program_header(isa: Isa, offset: usize, address: u32, flags: u64, size: usize) -> Vec<u8> {
    let place = [offset as u64, address.into(), address.into(), size as u64, size as u64];
    if isa == Isa::V9 {
        fields(&[&[(4, LOAD), (4, flags)][..], &place.map(|value| (8, value)), &[(8, ALIGNMENT as u64)]].concat())
    } else {
        fields(&[&[(4, LOAD)][..], &place.map(|value| (4, value)), &[(4, flags), (4, ALIGNMENT as u64)]].concat())
    }
}

/// Lays out big-endian fields, each given as its size and its value.
fn fields(fields: &[(usize, u64)]) -> Vec<u8> {
    fields.iter().flat_map(|&(size, value)| value.to_be_bytes().into_iter().skip(8 - size)).collect()
}
