//! Board files.

use crate::bare::Elf;
use crate::support::{Finished, assert_refused, measure};

fn boot_with(elf: &Elf, command: &str, text: impl AsRef<[u8]>, options: &[&str]) -> Finished {
    let board = elf.scratch.write("board.toml", text);
    let mut command = crate::support::resparc([command, "--board"]);
    crate::support::run(command.arg(board).args(options).arg(&elf.path))
}

#[test]
fn a_file_moves_the_devices_and_sets_their_lines_and_the_frequency() {
    // Sends the size of RAM in MiB, the timer's line and the cycles in a microsecond.
    let elf = Elf::assembly(
        "set 0x90000000, %g1; srl %fp, 20, %g2; st %g2, [%g1 + 0x500]
        ld [%g1 + 0x608], %g2; srl %g2, 3, %g2; and %g2, 31, %g2; st %g2, [%g1 + 0x500]
        ld [%g1 + 0x604], %g2; inc %g2; st %g2, [%g1 + 0x500]; wr %g0, 0x80, %psr; ta 0",
    );
    let text = "frequency = \"80MHz\"\nram.size = \"16MiB\"\napb.address = 0x9000_0000\nirqmp.address = \"0x90000200\"\n\
        [uart]\naddress = 0x90000500\n[timer]\naddress = 0x90000600\ninterrupt = 8\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for text in [text.into(), text.replace('\n', "\r\n").into_bytes(), format!("\u{feff}{text}").into_bytes(), utf16] {
        assert_eq!(boot_with(&elf, "run", text, &[]).expect_success().stdout.as_bytes(), [16, 8, 80]);
    }
    let board = elf.scratch.write("board.toml", text);
    let (_, statistics) = measure("time", &["--board", board.to_str().unwrap()], &elf.path);
    assert_eq!(statistics["board"]["timer"]["interrupt"], 8);
    assert_eq!(statistics["machine"]["core"]["frequency"], 80_000_000);
    assert_refused(&boot_with(&elf, "time", text, &["--set", "core.frequency=100MHz"]), 125, "set only one of them");
}

#[test]
fn a_fault_in_a_file_is_named_with_its_line() {
    let elf = Elf::assembly("wr %g0, 0x80, %psr; ta 0");
    let cases = [
        ("", "it is empty"),
        ("\n[ram]\nsise = 1", "line 3: a board has no setting \"ram.sise\"; the nearest is ram.size"),
        ("[timers]", "line 1: a board has no section \"timers\"; the nearest is timer"),
        ("[ram]\nfpu = false", "line 2: fpu must stand before the first [section]"),
        ("ram.size = 4MiB", "line 1: a value that is not a plain number needs quotes"),
        ("ram.size = \"8GiB\"", "line 1: ram.size cannot be \"8GiB\""),
        ("ram.address = -1", "line 1: ram.address cannot be \"-1\""),
        ("fpu = true\nuart.interrupt = 16", "line 2: uart.interrupt must be from 1 to 15"),
        ("\nuart.address = 0x80000200", "line 2: uart and irqmp overlap at 0x80000200"),
        ("frequency = 50", "line 1: frequency must be from 1MHz"),
    ];
    for (text, cause) in cases {
        assert_refused(&boot_with(&elf, "run", text, &[]), 125, cause);
    }
}

#[test]
fn no_output_replaces_the_board_file() {
    let elf = Elf::assembly("wr %g0, 0x80, %psr; ta 0");
    let board = elf.scratch.path().join("board.toml");
    assert_eq!(boot_with(&elf, "run", "fpu = true", &["--stats", board.to_str().unwrap()]).status.code(), Some(125));
    assert_eq!(std::fs::read_to_string(board).unwrap(), "fpu = true");
}
