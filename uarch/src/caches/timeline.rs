//! The bookings of a resource whose requests do not come in the order of their times.

use std::collections::VecDeque;
use std::ops::Range;

use crate::interface::cycle::Cycle;

/// The most bookings that are remembered. Nothing can be booked before the end of one that is forgotten.
const MAX_BOOKINGS: usize = 128;

/// The times at which a resource is taken.
#[derive(Clone, Debug, Default)]
pub(super) struct Timeline {
    /// The bookings in order of time. None overlaps another.
    bookings: VecDeque<Range<Cycle>>,
    /// The end of the latest booking that was forgotten.
    floor: Cycle,
}

impl Timeline {
    /// Books the first gap of so many `cycles` from `earliest` on, and returns its start.
    pub fn book(&mut self, earliest: Cycle, cycles: u32) -> Cycle {
        let mut start = earliest.max(self.floor);
        let mut place = self.bookings.partition_point(|booking| booking.end <= start);
        while let Some(booking) = self.bookings.get(place).filter(|booking| booking.start < start + cycles) {
            (start, place) = (booking.end, place + 1);
        }
        self.bookings.insert(place, start..start + cycles);
        if self.bookings.len() > MAX_BOOKINGS
            && let Some(forgotten) = self.bookings.pop_front()
        {
            self.floor = forgotten.end;
        }
        start
    }

    /// The cycle from which the resource is free for good.
    pub fn end(&self) -> Cycle {
        self.bookings.back().map_or(self.floor, |booking| booking.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_booking_takes_the_first_gap_that_is_long_enough() {
        let mut timeline = Timeline::default();
        let requests = [(100, 10), (80, 10), (75, 10), (75, 10), (0, 80), (0, 1)];
        let starts = requests.map(|(earliest, cycles)| timeline.book(Cycle::default() + earliest, cycles).number());
        assert_eq!(starts, [100, 80, 90, 110, 0, 120]);
    }
}
