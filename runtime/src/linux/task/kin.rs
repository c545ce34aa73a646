//! What a process shares with its descendants, beyond their ids. It is made at the first `fork`.

use std::io;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use crate::Address;
use crate::memory::{PAGE_SIZE, SharedWords};

/// The counts of wakes: one for each place of a word in a page, which is the same in every mapping of it.
const FUTEXES: usize = PAGE_SIZE as usize / 4;
/// The processes whose times are told apart.
const PROCESSES: usize = 1 << 16;

pub struct Kin {
    wakes: SharedWords,
    /// The seconds and microseconds of processor time with which each process has ended, in a repeatable run.
    times: SharedWords,
}

impl Kin {
    pub fn new() -> io::Result<Self> {
        Ok(Self { wakes: SharedWords::new(FUTEXES)?, times: SharedWords::new(2 * PROCESSES)? })
    }

    /// Tells the other processes of a wake of the shared futex `word`.
    pub fn announce_wake(&self, word: Address) {
        self.wake_count(word).fetch_add(1, SeqCst);
    }

    /// A count that changes at each announced wake of `word`, and at those of some other words.
    pub fn wakes(&self, word: Address) -> u32 {
        self.wake_count(word).load(SeqCst)
    }

    /// Leaves the processor `time` of a process that ends, for its parent.
    pub fn leave_time(&self, process: i32, time: Duration) {
        let [seconds, microseconds] = self.time_words(process);
        seconds.store(time.as_secs() as u32, SeqCst);
        microseconds.store(time.subsec_micros(), SeqCst);
    }

    /// Takes the time that a process has left. One that has left none has used none.
    pub fn take_time(&self, process: i32) -> Duration {
        let [seconds, microseconds] = self.time_words(process).map(|word| word.swap(0, SeqCst));
        Duration::from_secs(seconds.into()) + Duration::from_micros(microseconds.into())
    }

    fn wake_count(&self, word: Address) -> &AtomicU32 {
        &self.wakes[word.0 as usize / 4 % FUTEXES]
    }

    fn time_words(&self, process: i32) -> [&AtomicU32; 2] {
        [0, 1].map(|word| &self.times[process as usize % PROCESSES * 2 + word])
    }
}
