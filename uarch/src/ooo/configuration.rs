//! The pipeline's state between two steps, as a short string of bytes.
//!
//! Times are relative to the present, and a time that has passed is the present. Two pipelines with equal strings
//! therefore behave alike from then on, whenever and however they got there.

use std::hint::select_unpredictable;
use std::mem::MaybeUninit;

use super::OooCore;
use super::dynamic_op::{Awaited, DynamicOp, Mispredict, Stage};
use super::front_end::{Bubble, Fetch};
use crate::{Class, Culprit};

// An entry is one number: these flags, its stage above them, and above that its wait, or what a blocked load awaits. Its operation
// follows only if it is not the one after its predecessor's, and its details only if it has any.
const JUMPS: u64 = 1;
const HAS_DETAILS: u64 = 2;
const STAGE_SHIFT: u32 = 2;
const WAIT_SHIFT: u32 = 4;

// The details are one number too: this flag, and above it the mispredict, the culprit and the distance to the store.
const MISSED: u64 = 1;
const MISPREDICT_SHIFT: u32 = 1;
const CULPRIT_SHIFT: u32 = 3;
const STORE_SHIFT: u32 = 11;

/// The numbers that come before those of the held units, and the most that an entry has.
const HEADER_NUMBERS: usize = 4;
const ENTRY_NUMBERS: usize = 3;
/// The most bytes of a number. The longest is that of a line, with 49 bits.
const MAX_NUMBER_BYTES: usize = 7;

const MISPREDICTS: [Option<Mispredict>; 3] = [None, Some(Mispredict::Direction), Some(Mispredict::Target)];
const OPEN_JUMPS: [Option<Class>; 3] = [None, Some(Class::Jump), Some(Class::Return)];
const AWAITED: [Awaited; 3] = [Awaited::Address, Awaited::Data, Awaited::Retirement];

impl OooCore {
    /// Appends the configuration to `bytes`.
    pub(super) fn encode_configuration(&self, bytes: &mut Vec<u8>) {
        let numbers = HEADER_NUMBERS + 2 * self.units.held.len() + ENTRY_NUMBERS * self.in_flight.len();
        bytes.reserve(MAX_NUMBER_BYTES * numbers);
        let (start, free) = (bytes.len(), bytes.spare_capacity_mut());
        let used = free.len() - self.encode_into(free);
        // SAFETY: each byte that is not left unused has been written.
        unsafe { bytes.set_len(start + used) };
    }

    /// Writes the configuration at the start of `free`, and returns how many bytes it has left unused. A slice keeps its cursor in a
    /// host register, where a vector would store its length after each byte.
    #[inline(never)]
    fn encode_into(&self, mut free: &mut [MaybeUninit<u8>]) -> usize {
        let mut put = |number: u64| put_number(&mut free, number);
        let Fetch { resumes, awaits_barrier, count, line, bubble, open_jump } = self.fetch;
        // A step ends only when fetch could go on, or when the pipeline is empty.
        let status = number_of(open_jump, OPEN_JUMPS) << 4 | (bubble as u64) << 1 | u64::from(awaits_barrier);
        put(u64::from(resumes.since(self.now)) << 6 | status);
        put(count.into());
        put(line);
        put(self.units.held.len() as u64);
        for &(resource, release) in &self.units.held {
            put(resource.into());
            put(release.since(self.now).into());
        }
        let mut expected = u32::MAX;
        for run in self.in_flight.runs() {
            for entry in run {
                let jumps = std::mem::replace(&mut expected, entry.index + 1) != entry.index;
                // A `match` would be a jump through a table, which the host often mispredicts.
                let is = |stage| u32::from(entry.stage == stage);
                let blocks = AWAITED.map(|awaited| is(Stage::Blocked(awaited)));
                let is_blocked = blocks.iter().sum::<u32>();
                let stage = u64::from(is(Stage::Queued) + 2 * is_blocked + 3 * is(Stage::Issued));
                let wait = select_unpredictable(is_blocked != 0, blocks[1] + 2 * blocks[2], entry.time.since(self.now));
                let details = if entry.has_details() { self.details(entry) } else { 0 };
                let flags = (HAS_DETAILS * u64::from(details != 0)) | (JUMPS * u64::from(jumps));
                put(u64::from(wait) << WAIT_SHIFT | stage << STAGE_SHIFT | flags);
                if jumps {
                    put(entry.index.into());
                }
                if details != 0 {
                    put(details);
                }
            }
        }
        free.len()
    }

    /// What else there is to know of an entry, without all that can no longer matter.
    #[inline]
    fn details(&self, entry: &DynamicOp) -> u64 {
        let lateness =
            u64::from(entry.culprit.map_or(0, Culprit::code)) << CULPRIT_SHIFT | (MISSED * u64::from(entry.missed));
        let is_complete = (entry.stage == Stage::Issued) & (entry.time <= self.now);
        let mut details =
            number_of(entry.precedes, MISPREDICTS) << MISPREDICT_SHIFT | select_unpredictable(is_complete, 0, lateness);
        if self.in_flight.store_of(entry).is_some() {
            details |= u64::from(entry.store) << STORE_SHIFT;
        }
        details
    }

    /// Takes on a configuration that [`Self::encode_configuration`] wrote.
    pub(super) fn decode_configuration(&mut self, mut bytes: &[u8]) {
        let now = self.now;
        let bytes = &mut bytes;
        let status = take_number(bytes);
        self.fetch = Fetch {
            resumes: now + (status >> 6) as u32,
            open_jump: OPEN_JUMPS[status as usize >> 4 & 3],
            bubble: Bubble::ALL[status as usize >> 1 & 7],
            awaits_barrier: status & 1 != 0,
            count: take_number(bytes) as u32,
            line: take_number(bytes),
        };
        self.units.held.clear();
        for _ in 0..take_number(bytes) {
            self.units.held.push((take_number(bytes) as u8, now + take_number(bytes) as u32));
        }
        self.in_flight.clear();
        let mut index = 0;
        while !bytes.is_empty() {
            let number = take_number(bytes);
            index = if number & JUMPS != 0 { take_number(bytes) as u32 } else { index + 1 };
            let mut entry = DynamicOp::new(self.table[index], index);
            let wait = (number >> WAIT_SHIFT) as u32;
            (entry.stage, entry.time) = match number >> STAGE_SHIFT & 3 {
                0 => (Stage::Fetched, now + wait),
                1 => (Stage::Queued, now + wait),
                2 => (Stage::Blocked(AWAITED[wait as usize]), now),
                _ => (Stage::Issued, now + wait),
            };
            if number & HAS_DETAILS != 0 {
                let details = take_number(bytes);
                let culprit = (details >> CULPRIT_SHIFT) as u8;
                entry.missed = details & MISSED != 0;
                entry.precedes = MISPREDICTS[details as usize >> MISPREDICT_SHIFT & 3];
                entry.culprit = (culprit != 0).then(|| Culprit::from_code(culprit));
                entry.store = (details >> STORE_SHIFT) as u16;
            }
            self.in_flight.admit(entry, now);
        }
    }
}

/// The position of `value` among `all` that it can be.
#[inline]
fn number_of<T: PartialEq>(value: T, all: [T; 3]) -> u64 {
    all.iter().take_while(|&other| *other != value).count() as u64
}

/// Writes a number in LEB128, and moves past it: seven bits a byte, lowest first. The top bit says that more follow.
#[inline(always)]
fn put_number(free: &mut &mut [MaybeUninit<u8>], mut number: u64) {
    let mut put = |byte| _ = free.split_off_first_mut().expect("there is room for the longest numbers").write(byte);
    while number >= 0x80 {
        put(number as u8 | 0x80);
        number >>= 7;
    }
    put(number as u8);
}

#[inline]
fn take_number(bytes: &mut &[u8]) -> u64 {
    let mut number = 0;
    let mut shift = 0;
    while let Some(&byte) = bytes.split_off_first() {
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
        shift += 7;
    }
    number
}
