//! Which random programs a test runs.

use std::env;
use std::ops::Range;

/// The seeds of random programs: those of `RESPARC_SEEDS`, which is a count or a range, or else so many.
pub fn seeds(default: u64) -> Range<u64> {
    let Ok(text) = env::var("RESPARC_SEEDS") else { return 0..default };
    let (start, end) = text.split_once("..").unwrap_or(("0", &text));
    let number = |text: &str| text.parse().expect("RESPARC_SEEDS must be a count or a range");
    number(start)..number(end)
}
