//! The further tables of descriptors, in a process where a thread has asked for its own.

use std::collections::HashMap;
use std::mem;

use super::descriptors::Descriptors;

/// The tables other than the one in use, by their numbers. A process starts with table 0.
#[derive(Default)]
pub struct OtherTables {
    tables: HashMap<u32, Descriptors>,
    in_use: u32,
    latest: u32,
}

impl OtherTables {
    pub fn is_empty(&self) -> bool {
        self.tables.is_empty()
    }

    /// Puts the table with this `number` in the place of the `current` one.
    pub fn switch(&mut self, current: &mut Descriptors, number: u32) {
        if number != self.in_use {
            let table = self.tables.remove(&number).expect("a table lasts as long as its threads");
            self.tables.insert(mem::replace(&mut self.in_use, number), mem::replace(current, table));
        }
    }

    /// Makes a copy of the `current` table, switches to that, and returns its number.
    pub fn unshare(&mut self, current: &mut Descriptors) -> u32 {
        self.latest += 1;
        self.tables.insert(self.latest, current.clone());
        self.switch(current, self.latest);
        self.latest
    }

    /// Closes the other tables, but for those of which `is_used` holds.
    pub fn retain(&mut self, is_used: impl Fn(u32) -> bool) {
        self.tables.retain(|&number, _| is_used(number));
    }
}
