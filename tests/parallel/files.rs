//! Damaged snapshots, interrupted ones, and the snapshot of version 1 that every release must read.

use std::fs;
use std::os::unix::process::ExitStatusExt;

use proptest::prelude::*;
use resparc::snapshot::Snapshot;
use resparc::{Engine, Options, Simulation};
use rustix::process::Signal;

use crate::Site;
use crate::support::{Isa, Scratch, Source, start};

const VERSION_1: &[u8] = include_bytes!("version1.snap");
/// The magic number and the version, and then the header with its checksum.
const START: usize = 12;
const HEADER: usize = 8;

fn problem(bytes: &[u8]) -> String {
    Snapshot::open(Scratch::new().write("snap", bytes)).err().expect("it must be refused").to_string()
}

#[test]
fn the_snapshot_of_version_1_is_measured_as_its_program_is() {
    let site = Site::new(&Source::file("saved.S").flags(&["-Wl,--build-id=none"]), Isa::V9);
    site.scratch.write("snap", VERSION_1);
    // The name of the program's file is a part of a profile.
    fs::rename(site.path("guest"), site.path("saved")).unwrap();
    for command in ["time", "time --machine wide", "cache", "profile"] {
        let (resumed, statistics) = site.measure(&format!("{command} --from snap"));
        assert_eq!(resumed.status.code(), Some(7));
        assert_eq!(
            statistics["target"],
            site.measure(&format!("{command} --skip 20 ./saved")).1["target"],
            "{command}"
        );
    }
}

#[test]
fn a_snapshot_that_is_cut_anywhere_is_truncated() {
    for length in 0..VERSION_1.len() {
        assert!(problem(&VERSION_1[..length]).contains("it is truncated"), "{length}");
    }
    assert!(problem(&[VERSION_1, b"\0"].concat()).contains("bytes follow its end"));
}

#[test]
fn a_bit_that_is_flipped_anywhere_is_noticed() {
    for index in 0..VERSION_1.len() {
        let mut bytes = VERSION_1.to_vec();
        bytes[index] ^= 2 << (index % 7);
        let cause = match index {
            ..8 => "it is not a snapshot",
            8..START => "it has the newer format",
            _ => "it is corrupt",
        };
        assert!(problem(&bytes).contains(cause), "{index}: {}", problem(&bytes));
    }
}

/// The records of the snapshot of version 1, which has one block, by the layout in docs/snapshots.md.
fn records() -> Vec<u8> {
    let (size, rest) = VERSION_1[START + HEADER + 4..].split_first_chunk().unwrap();
    zstd::decode_all(&rest[4..][..u32::from_le_bytes(*size) as usize]).unwrap()
}

/// That snapshot with other records, and sound checksums.
fn with_records(records: &[u8]) -> Vec<u8> {
    let (frame, mut bytes, mut checksum) =
        (zstd::bulk::compress(records, 1).unwrap(), VERSION_1[..START].to_vec(), crc32fast::Hasher::new());
    for part in [&VERSION_1[START..][..HEADER], &(frame.len() as u32).to_le_bytes(), &frame, &[0; 4]] {
        checksum.update(part);
        bytes.extend([part, &checksum.clone().finalize().to_le_bytes()].concat());
    }
    bytes
}

/// Whether the records replay to an end, or to a limit.
fn replays(records: &[u8]) -> bool {
    let (scratch, mut options) = (Scratch::new(), Options::default());
    (options.engine, options.max_instructions) = (Engine::Interpreter, Some(200_000));
    let snapshot = Snapshot::open(scratch.write("snap", with_records(records))).unwrap();
    Simulation::resume(snapshot).run(&options, &mut ()).is_ok()
}

#[test]
fn the_layout_is_as_documented() {
    assert!(replays(&records()));
    assert!(!replays(&records()[..1000]));
}

proptest! {
    #[test]
    fn no_records_cause_a_panic(changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut records = records();
        // Most of the zeros are the contents of pages.
        let places: Vec<_> = (1..records.len()).filter(|&index| records[index - 1] | records[index] != 0).collect();
        changes.iter().for_each(|(place, byte)| records[*place.get(&places)] = *byte);
        replays(&records);
    }
}

#[test]
fn an_interrupted_snapshot_replaces_nothing() {
    let text = "#include <unistd.h>\nint main(void) { write(1, \"started\", 7); for (;;); }";
    let site = Site::new(&Source::new("endless.c", text), Isa::V9);
    site.scratch.write("snap", "the old one");
    for signal in [Signal::INT, Signal::KILL] {
        let mut saving = start(&mut site.command("snapshot -o snap ./guest"));
        saving.await_output("started");
        saving.signal(signal);
        assert_eq!(saving.finish(b"").status.signal(), Some(signal.as_raw()));
        assert_eq!(site.names(""), ["guest", "snap"]);
        assert_eq!(fs::read_to_string(site.path("snap")).unwrap(), "the old one");
    }
}
