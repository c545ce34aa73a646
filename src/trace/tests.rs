//! No content causes a panic, even under checksums that match.

use std::io::{self, Write};

use resparc_uarch::Dice;

use super::format::{Chunk, Packer, Source};
use super::{AtHole, Format, Resurrection, Trace};
use crate::{Error, Options, Timing};

const SOUND: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/traces/version1.trace");

fn damaged(dice: &mut Dice) -> io::Result<tempfile::NamedTempFile> {
    let (mut source, mut chunk) = (Source::open(SOUND.as_ref()).unwrap(), Chunk::default());
    assert!(source.next(&mut chunk).unwrap());
    for _ in 0..=dice.roll(3) {
        let bytes = &mut [&mut chunk.code, &mut chunk.path, &mut chunk.addresses][dice.roll(3)].bytes;
        let index = dice.roll(bytes.len());
        bytes[index] ^= 1 << dice.roll(8);
    }
    let (mut packer, mut file) = (Packer::new(source.header)?, tempfile::NamedTempFile::new()?);
    packer.pack(&mut chunk)?;
    packer.close(chunk.instructions);
    file.write_all(&packer.bytes).map(|()| file)
}

#[test]
fn damaged_streams_are_refused_or_read() {
    let (mut dice, mut refusals) = (Dice::default(), 0);
    let cases = std::env::var("RESPARC_SEEDS").map_or(1000, |count| count.parse().unwrap());
    for hole in [AtHole::Stop, AtHole::OtherPath, AtHole::Loop].into_iter().cycle().take(cases) {
        let (file, resurrection) = (damaged(&mut dice).unwrap(), Resurrection { hole, ..Resurrection::default() });
        let (open, options) = (|| Trace::open(file.path()).unwrap(), Options::default());
        let timed = open().time(&options, &Timing::default(), &resurrection, &mut ());
        let exported = open().export(&options, Format::ChampSim, &mut io::sink(), &mut ());
        assert!(matches!((&timed, exported), (Ok(_), Ok(_)) | (Err(Error::Trace(_)), Err(Error::Trace(_)))));
        refusals += usize::from(timed.is_err());
    }
    assert!(0 < refusals && refusals < cases);
}
