//! Any streams are both timed and exported, or refused by both.
//!
//! The input is a choice of wrong paths, what to skip, three numbers of 16 bits, and the streams. The numbers are the count of
//! instructions and the sizes of the first two streams.

use std::io;

use resparc::trace::{AtHole, Format, Resurrection, Trace, Tree};
use resparc::{Error, Options, Timing};

use super::container::{Parts, compress, seal};
use super::{file_with, is_accepted};

const SOUND: &[u8] = include_bytes!("../../traces/version1.trace");

pub fn seeds() -> Vec<Vec<u8>> {
    let mut parts = Parts::of(SOUND);
    let (_, head) = (parts.next(8), parts.next(20));
    let sizes = [2, 3, 4].map(|word| u32::from_le_bytes(head.as_chunks().0[word]) as usize);
    let mut body = parts.next(sizes.iter().sum());
    let streams = sizes.map(|size| zstd::decode_all(body.split_off(..size).unwrap()).unwrap());
    let sizes = [&streams[0], &streams[1]].map(|stream| (stream.len() as u16).to_le_bytes());
    (0..6).map(|way| [&[way, 7 * way], &head[..2], sizes.as_flattened(), &streams.concat()].concat()).collect()
}

pub fn check(input: &[u8]) -> bool {
    let Some((&[way, skip, ref numbers @ ..], mut rest)) = input.split_first_chunk::<8>() else { return false };
    let [instructions, code, path] = [0, 1, 2].map(|index| u16::from_le_bytes(numbers.as_chunks().0[index]));
    let frames = [code, path, u16::MAX].map(|size| compress(rest.split_off(..rest.len().min(size.into())).unwrap()));
    let (count, sizes) =
        (u64::from(instructions).to_le_bytes(), frames.each_ref().map(|it| (it.len() as u32).to_le_bytes()));
    let (head, end) = ([&count, sizes.as_flattened()].concat(), [&count[..], &[0; 12]].concat());
    let file = file_with(&seal(SOUND, &[Parts::of(SOUND).next(8), &head, &frames.concat(), &end]));

    let (mut options, mut resurrection) = (Options::default(), Resurrection::default());
    (options.engine, options.skip) = (resparc::Engine::Interpreter, skip.into());
    resurrection.tree = [Tree::Beforehand, Tree::Growing][usize::from(way % 2)];
    resurrection.hole = [AtHole::Stop, AtHole::OtherPath, AtHole::Loop][usize::from(way % 3)];
    let open = || Trace::open(file.path()).unwrap();
    let timed = open().time(&options, &Timing::default(), &resurrection, &mut ());
    let exported =
        open().export(&options, [Format::ChampSim, Format::Xdin][usize::from(skip % 2)], &mut io::sink(), &mut ());
    assert!(matches!((&timed, exported), (Ok(_), Ok(_)) | (Err(Error::Read(_)), Err(Error::Read(_)))));
    is_accepted(timed)
}
