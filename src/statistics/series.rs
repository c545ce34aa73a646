//! The model's counts at many points of a run. Each is kept as its difference from the one before, in as few bytes as that needs.

use resparc_uarch::Totals;
use serde::{Deserialize, Serialize};

/// A list of counts, none of which is less than the one before.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Series {
    /// The differences of all points but the last.
    bytes: Vec<u8>,
    /// The last point among the bytes.
    packed: Totals,
    last: Option<Totals>,
    length: usize,
}

impl Series {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn last(&self) -> Option<Totals> {
        self.last
    }

    pub fn push(&mut self, totals: Totals) {
        if let Some(last) = self.last.replace(totals) {
            let difference = last.since(&std::mem::replace(&mut self.packed, last));
            self.bytes.extend(postcard::to_allocvec(&difference).expect("counts have a fixed shape"));
        }
        self.length += 1;
    }

    /// Ends a series of intervals with the `totals` of the run. Work that follows the last instruction starts no interval of its own.
    pub fn close(mut self, totals: Totals) -> Self {
        match &mut self.last {
            Some(last) if last.pipeline.instructions == totals.pipeline.instructions => *last = totals,
            _ if totals == Totals::default() => {}
            _ => self.push(totals),
        }
        self
    }

    pub fn iter(&self) -> impl Iterator<Item = Totals> {
        let (mut bytes, mut totals) = (&self.bytes[..], Totals::default());
        let packed = std::iter::from_fn(move || {
            let difference;
            (difference, bytes) = postcard::take_from_bytes(bytes).ok()?;
            totals = totals.plus(&difference);
            Some(totals)
        });
        packed.chain(self.last)
    }
}
