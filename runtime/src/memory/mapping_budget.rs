//! Keeping some of the host's mappings for the simulator.
//!
//! Each run of guest pages is a mapping of the host, which allows a process only so many (`vm.max_map_count`). A guest that
//! took the last would make the simulator's next allocation fail.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};

/// The number of host mappings that no guest gets.
const KEPT: usize = 4096;
const USUAL_LIMIT: usize = 65_530;

/// The host mappings that a guest may still add. They are counted only when the changes since the last count could have
/// used up those that were spare.
pub(super) struct MappingBudget {
    spare: usize,
}

impl Default for MappingBudget {
    fn default() -> Self {
        Self { spare: KEPT / 4 }
    }
}

impl MappingBudget {
    /// Fails unless there is room for a change that adds at most `growth` mappings.
    pub fn admit(&mut self, growth: usize) -> io::Result<()> {
        if self.spare < growth {
            self.spare = spare();
        }
        self.spare = self.spare.checked_sub(growth).ok_or(io::Error::from_raw_os_error(libc::ENOMEM))?;
        Ok(())
    }
}

fn spare() -> usize {
    let limit = fs::read_to_string("/proc/sys/vm/max_map_count").ok().and_then(|text| text.trim().parse().ok());
    let used =
        File::open("/proc/self/maps").map_or(0, |maps| BufReader::new(maps).split(b'\n').map_while(Result::ok).count());
    limit.unwrap_or(USUAL_LIMIT).saturating_sub(KEPT + used)
}
