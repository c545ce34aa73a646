//! No content causes a panic or takes memory without bound, even under checksums that match.

use std::io;

use resparc_runtime::Address;
use resparc_runtime::code::Resurrected;
use resparc_runtime::memory::PAGE_SIZE;
use resparc_uarch::Dice;

use super::format::{Chunk, Packer, Source};
use super::scene::Scene;
use super::{AtHole, Format, Problem, Resurrection, Trace, Tree};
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
    packer.file.write_to(&mut file).map(|()| file)
}

#[test]
fn damaged_streams_are_refused_or_read() {
    let (mut dice, mut refusals) = (Dice::default(), 0);
    let cases = std::env::var("RESPARC_SEEDS").map_or(1000, |count| count.parse().unwrap());
    for _ in 0..cases {
        let tree = [Tree::Beforehand, Tree::Growing][dice.roll(2)];
        let hole = [AtHole::Stop, AtHole::OtherPath, AtHole::Loop][dice.roll(3)];
        let (file, resurrection) =
            (damaged(&mut dice).unwrap(), Resurrection { tree, hole, ..Resurrection::default() });
        let open = || Trace::open(file.path()).unwrap();
        let options = Options { skip: dice.roll(100) as u64, ..Options::default() };
        let timed = open().time(&options, &Timing::default(), &resurrection, &mut ());
        let exported = open().export(&options, Format::ChampSim, &mut io::sink(), &mut ());
        assert!(matches!((&timed, exported), (Ok(_), Ok(_)) | (Err(Error::Trace(_)), Err(Error::Trace(_)))));
        refusals += usize::from(timed.is_err());
    }
    assert!(0 < refusals && refusals < cases);
}

#[test]
fn code_beyond_the_limit_is_refused() {
    let mut scene = Scene::new(Resurrected::default(), 8);
    assert!(matches!(scene.learn(Address(1 << 40), 0), Err(Problem::TooMuchCode)));
    let pages = (0..).step_by(PAGE_SIZE as usize).take_while(|&page| scene.learn(Address(page), 0).is_ok());
    assert_eq!(pages.count() as u64 * PAGE_SIZE, 256 << 20);
}
