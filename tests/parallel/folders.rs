//! Resuming from a work folder, and merging its pieces.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use rustix::process::Signal;

use crate::support::{Isa, Source, assert_refused, start};
use crate::{Site, without_host};

const COMMAND: &str = "time --chunk 100k --max-instructions 500k --work";

#[test]
fn the_same_command_redoes_only_what_is_missing() {
    let site = Site::replayed(Isa::V9);
    let expected = without_host(site.measure(&format!("{COMMAND} work ./guest")).1);
    let inodes = || [0, 2, 4].map(|chunk| fs::metadata(site.piece("work", chunk)).unwrap().ino());
    let before = inodes();
    [1, 3].into_iter().for_each(|chunk| fs::remove_file(site.piece("work", chunk)).unwrap());

    let (finished, resumed) = site.measure(&format!("{COMMAND} work --jobs 1 --no-memo ./guest"));
    assert!(finished.stderr.contains("resuming"));
    assert_eq!((without_host(resumed), inodes(), site.runs()), (expected.clone(), before, 1));
    assert_eq!(without_host(site.measure("merge work").1), expected);
}

#[test]
fn other_machines_are_timed_from_the_same_recording() {
    let site = Site::replayed(Isa::V9);
    let first = site.target(&format!("{COMMAND} work ./guest"));
    let piece = site.piece("work", 0);
    let inode = fs::metadata(&piece).unwrap().ino();
    let second = site.target(&format!("{COMMAND} work --machine wide --interval 70k ./guest"));
    assert_eq!(site.target("merge work"), second);

    let newer = site.names("work/pieces").into_iter().map(|plan| site.path("work/pieces").join(plan).join("0-0.json"));
    fs::copy(&piece, newer.into_iter().find(|path| *path != piece).unwrap()).unwrap();
    assert_refused(&site.run("merge work"), 125, "foreign");

    assert_eq!(site.target(&format!("{COMMAND} work ./guest")), first);
    assert_eq!((site.runs(), fs::metadata(&piece).unwrap().ino()), (1, inode));
    assert_eq!(site.target(&format!("{COMMAND} fresh --machine wide --interval 70k ./guest")), second);
}

#[test]
fn a_merge_refuses_missing_duplicate_foreign_and_damaged_pieces() {
    let site = Site::replayed(Isa::V9);
    let expected = site.target(&format!("{COMMAND} work ./guest"));
    site.target(&format!("{COMMAND} other ./guest"));
    let (path, refuse) = (site.piece("work", 2), |cause| {
        assert_refused(&site.run("merge --stats out work"), 125, cause);
        assert!(!site.path("out").exists());
    });
    let piece = fs::read_to_string(&path).unwrap();

    fs::remove_file(&path).unwrap();
    refuse("1 of 5 pieces are missing");
    fs::copy(site.piece("work", 1), &path).unwrap();
    refuse("duplicates");
    fs::copy(site.piece("other", 2), &path).unwrap();
    refuse("foreign");
    assert!(site.run(&format!("{COMMAND} work ./guest")).stderr.contains("foreign"));
    for damaged in [&piece[..piece.len() / 2], &piece.replace("100000", "100001")] {
        fs::write(&path, damaged).unwrap();
        refuse("damaged");
    }

    // A killed worker may leave a draft.
    fs::write(&path, piece).unwrap();
    fs::write(site.pieces("work").join(".draft"), "{").unwrap();
    assert_eq!(site.target("merge work"), expected);
}

#[test]
fn the_files_are_as_readable_as_their_folder_whatever_mask_the_guest_sets() {
    let site = Site::new(&Source::new("masking.c", "#include <sys/stat.h>\nint main(void) { umask(0777); }"), Isa::V9);
    fs::create_dir(site.path("work")).unwrap();
    fs::set_permissions(site.path("work"), fs::Permissions::from_mode(0o750)).unwrap();
    site.run("time --chunk 1k --work work ./guest").expect_success();
    let snapshot = format!("work/snapshots/{}", site.names("work/snapshots").pop().unwrap());
    for path in [site.path(snapshot), site.piece("work", 0), site.path("work/recording.json")] {
        assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, 0o640, "{path:?}");
    }
}

#[test]
fn a_damaged_snapshot_fails_the_run() {
    let site = Site::replayed(Isa::V9);
    site.target(&format!("{COMMAND} work ./guest"));
    fs::remove_file(site.piece("work", 2)).unwrap();
    fs::File::options().write(true).open(site.path("work/snapshots/2.log")).unwrap().set_len(40).unwrap();
    let finished = site.run(&format!("{COMMAND} work ./guest"));
    assert!(
        finished.status.code() == Some(125)
            && finished.stderr.contains("2.log\": it is truncated")
            && finished.stderr.contains("afresh"),
        "{finished:?}"
    );
}

#[test]
fn a_folder_serves_one_command_and_one_client() {
    let site = Site::replayed(Isa::V9);
    // The guest waits for its input.
    let mut first = start(&mut site.command(&format!("{COMMAND} work ./guest")));
    first.await_that(|| site.runs() == 1);
    assert_refused(&site.run(&format!("{COMMAND} work ./guest")), 125, "another resparc is at work");
    first.signal(Signal::KILL);
    first.finish(b"");

    assert_refused(&site.run("merge work"), 125, "is not finished");
    assert_refused(&site.run("merge ."), 125, "not a work folder");
    assert_eq!(
        site.target(&format!("{COMMAND} work --skip 1 ./guest")),
        site.target(&format!("{COMMAND} fresh --skip 1 ./guest"))
    );
    for other in ["--warmup 1k ./guest", "--max-instructions 1k ./guest", "-E A=B ./guest", "./guest argument"] {
        assert_refused(&site.run(&format!("{COMMAND} work --skip 1 {other}")), 125, "holds the recording of another");
    }
}
