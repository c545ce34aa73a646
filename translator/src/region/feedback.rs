//! Feedback: what templates count as they run, for the choice and the planning of regions.
//!
//! A block is entered as a *head* by a call, an indirect jump or a backward branch, or from a region. Every other block that runs is
//! reached from a head, so only heads ask for regions.

use std::cell::Cell;
use std::sync::atomic::{AtomicI32, Ordering};

use resparc_runtime::Address;

use crate::region::exits::RegionId;

/// The feedback of one template. Its code updates the counts in place, where several processors may lose some of each other's.
#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Feedback {
    /// How often the block may still be entered as a head before it asks for a region. A call-out on the way from it counts too.
    pub entries_left: AtomicI32,
    /// How often the block's branch was not taken, and taken.
    pub outcomes: [Cell<u32>; 2],
    /// How often the block's indirect jump went where it had gone before, and elsewhere.
    pub repeats: [Cell<u32>; 2],
    /// Where the block's indirect jump went last.
    pub target: Cell<u64>,
}

impl Feedback {
    /// Lets the block be entered so many more times before it asks for a region.
    pub fn allow(&self, entries: i32) {
        self.entries_left.store(entries, Ordering::Relaxed);
    }

    /// The latest target of the block's indirect jump, if the jump nearly always repeats its target.
    pub fn usual_target(&self) -> Option<Address> {
        let [same, other] = self.repeats.each_ref().map(Cell::get);
        (same / 8 > other).then(|| Address(self.target.get()))
    }
}

/// The feedback of all templates, at addresses that never change.
#[derive(Default)]
pub(crate) struct FeedbackTable {
    chunks: Vec<Box<[Feedback]>>,
}

impl FeedbackTable {
    const CHUNK_LENGTH: usize = 256;

    pub fn of(&self, template: RegionId) -> &Feedback {
        let index = template.0 as usize;
        &self.chunks[index / Self::CHUNK_LENGTH][index % Self::CHUNK_LENGTH]
    }

    /// Makes the feedback of a new template, and returns its host address.
    pub fn add(&mut self, template: RegionId, entries_left: i32) -> usize {
        while self.chunks.len() <= template.0 as usize / Self::CHUNK_LENGTH {
            self.chunks.push(std::iter::repeat_with(Feedback::default).take(Self::CHUNK_LENGTH).collect());
        }
        let feedback = self.of(template);
        feedback.allow(entries_left);
        std::ptr::from_ref(feedback).expose_provenance()
    }
}
