//! Any machine file is refused, or gives a machine that is the same when it is printed and read again.

use resparc::machine::{load, to_toml};

use super::{file_with, is_accepted};

pub fn seeds() -> Vec<Vec<u8>> {
    let short =
        "base = \"ultra\"\r\nl2.latency = 0x10\n[l1d]\nsize = '32 KB' # larger\nways = 4\n[predictor]\nkind = \"tage\"";
    let wide = to_toml(&load("wide", &[]).unwrap());
    vec![short.into(), format!("\u{feff}{short}").encode_utf16().flat_map(u16::to_le_bytes).collect(), wide.into()]
}

pub fn check(input: &[u8]) -> bool {
    is_accepted(load(file_with(input).path(), &[]).inspect(|machine| {
        assert_eq!(machine.validate(), Ok(()));
        assert_eq!(&load(file_with(to_toml(machine).as_bytes()).path(), &[]).unwrap(), machine);
    }))
}
