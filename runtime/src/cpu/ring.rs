//! The windows of a bare V8 processor: a ring with a current window pointer, a mask of invalid windows, and no spills.
//!
//! The ring is cut open and laid out in the row of [`Registers`], so translated code moves through it as through any row. With N
//! windows it fills 16 N consecutive slots. That leaves one window at the cut without its `%i` registers. To enter that window, the
//! cut moves on by one. So the cut stays out of the way of a program's calls, and no register is ever in two places.

use super::registers::{Registers, Ring, STEP, TOP};
use super::{Register, TrapType};

/// The position from which a ring of any size has room to move either way.
const MIDDLE: usize = (TOP / 4).next_multiple_of(STEP);

impl Registers {
    /// Zeroed registers in a ring of so many `windows`, with window 0 current and none invalid.
    pub fn in_ring(windows: usize) -> Self {
        let mut registers = Self::new(windows);
        registers.position.current = MIDDLE;
        registers.ring = Some(Ring { low: MIDDLE, first: 0, invalid: 0 });
        registers.set_limits();
        registers
    }

    /// The number of windows.
    pub fn windows(&self) -> usize {
        self.span / STEP + 2
    }

    /// The number of the current window.
    pub(super) fn window_pointer(&self) -> usize {
        let ring = self.ring();
        self.wrap(ring.first + (self.position.current - ring.low) / STEP)
    }

    /// Makes the window with this `number` the current one, whether or not it is invalid.
    pub(super) fn set_window_pointer(&mut self, number: usize) {
        let mut index = self.wrap(number + self.windows() - self.ring().first);
        if index == self.windows() - 1 {
            let goes_down = self.position.current - self.ring().low < self.span / 2 + 1;
            self.move_cut(goes_down);
            index = if goes_down { 0 } else { index - 1 };
        }
        self.position.current = self.ring().low + STEP * index;
        self.set_limits();
    }

    /// `%wim`.
    pub(super) fn invalid_windows(&self) -> u32 {
        self.ring().invalid
    }

    pub(super) fn set_invalid_windows(&mut self, mask: u32) {
        self.ring = Some(Ring { invalid: mask & u32::MAX >> (32 - self.windows()), ..self.ring() });
        self.set_limits();
    }

    /// The number of the window that a `save` or else a `restore` enters, or the trap that it takes instead.
    pub(super) fn next_window(&self, saving: bool) -> Result<usize, TrapType> {
        let next = self.wrap(self.window_pointer() + if saving { self.windows() - 1 } else { 1 });
        match (self.is_invalid(next), saving) {
            (false, _) => Ok(next),
            (true, true) => Err(TrapType::WINDOW_OVERFLOW),
            (true, false) => Err(TrapType::WINDOW_UNDERFLOW),
        }
    }

    /// Rotates the ring as a `save` or else a `restore` does.
    #[inline]
    pub(crate) fn turn(&mut self, saving: bool) -> Result<(), TrapType> {
        if self.position.current == if saving { self.position.floor } else { self.position.oldest } {
            self.set_window_pointer(self.next_window(saving)?);
        } else {
            self.rotate(saving);
        }
        Ok(())
    }

    /// How many callers of the current window have their windows in the ring.
    pub(super) fn callers_in_ring(&self) -> usize {
        let current = self.window_pointer();
        (1..self.windows() - 1).take_while(|&up| !self.is_invalid(self.wrap(current + up))).count()
    }

    /// A register of the window that lies so many `calls` up the ring.
    pub(super) fn up_the_ring(&self, calls: usize, register: Register) -> u64 {
        self.file[self.slot_up_the_ring(calls, register)]
    }

    /// Where the file holds that register.
    pub(super) fn slot_up_the_ring(&self, calls: usize, register: Register) -> usize {
        let low = self.ring().low;
        let offset = self.position.current - low + STEP * calls + usize::from(register.number()) - 8;
        low + 8 + offset % (STEP * self.windows())
    }

    /// Moves the window at one end of the ring to the other end: from the top to the bottom if the cut `goes_down`.
    fn move_cut(&mut self, goes_down: bool) {
        let size = STEP * self.windows();
        let mut ring = self.ring();
        if ring.low == 0 || ring.low + size > TOP {
            self.file.copy_within(ring.low + 8..ring.low + 8 + size, MIDDLE + 8);
            ring.low = MIDDLE;
        }
        let start = ring.low + 8;
        if goes_down {
            self.file.copy_within(start + size - STEP..start + size, start - STEP);
            (ring.low, ring.first) = (ring.low - STEP, self.wrap(ring.first + self.windows() - 1));
        } else {
            self.file.copy_within(start..start + STEP, start + size);
            (ring.low, ring.first) = (ring.low + STEP, self.wrap(ring.first + 1));
        }
        self.ring = Some(ring);
    }

    /// Finds how far the window can simply move: not across the cut, and neither into an invalid window nor out of one.
    fn set_limits(&mut self) {
        let ring = self.ring();
        let windows = self.windows();
        let index = (self.position.current - ring.low) / STEP;
        // Bit n stands for the window at index n of the row. The last is the one at the cut.
        let barred = (u64::from(ring.invalid) << windows | u64::from(ring.invalid)) >> ring.first | 1 << (windows - 1);
        let (lowest, highest) = match barred >> index {
            above if above & 1 == 1 => (index, index),
            above => {
                let below = barred & ((1 << index) - 1);
                ((u64::BITS - below.leading_zeros()) as usize, index + above.trailing_zeros() as usize - 1)
            }
        };
        self.position.floor = ring.low + STEP * lowest;
        self.position.oldest = ring.low + STEP * highest;
    }

    fn is_invalid(&self, number: usize) -> bool {
        self.ring().invalid >> number & 1 == 1
    }

    /// The window that a `number` of less than twice the windows stands for.
    #[inline]
    fn wrap(&self, number: usize) -> usize {
        number.checked_sub(self.windows()).unwrap_or(number)
    }

    #[inline]
    fn ring(&self) -> Ring {
        self.ring.expect("only a bare processor has its windows in a ring")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        /// The plain twin is the manual's circular file, indexed modulo its size.
        #[test]
        fn the_row_behaves_as_a_circular_file(
            windows in 3..=32usize,
            steps in prop::collection::vec((0..8u8, any::<u32>()), 0..600),
            drift in any::<bool>(),
        ) {
            let mut registers = Registers::in_ring(windows);
            let mut file = vec![0; STEP * windows];
            let (mut pointer, mut invalid) = (0, 0);
            for (kind, random) in steps {
                match kind {
                    0 => {
                        pointer = random as usize % windows;
                        registers.set_window_pointer(pointer);
                    }
                    1 => {
                        invalid = [0, 0, 1 << (random >> 27), random][random as usize % 4];
                        registers.set_invalid_windows(invalid);
                    }
                    _ => {
                        let saving = (kind > 2) == drift;
                        let next = (pointer + if saving { windows - 1 } else { 1 }) % windows;
                        let is_valid = invalid >> next & 1 == 0;
                        prop_assert_eq!(registers.turn(saving).is_ok(), is_valid);
                        pointer = if is_valid { next } else { pointer };
                    }
                }
                let slot = |calls: usize, number: u8| (STEP * (pointer + calls) + usize::from(number) - 8) % file.len();
                prop_assert_eq!(registers.window_pointer(), pointer);
                for number in 8..32 {
                    prop_assert_eq!(registers[Register::new(number)], file[slot(0, number)]);
                    prop_assert_eq!(registers.up_the_ring(2, Register::new(number)), file[slot(2, number)]);
                }
                let number = 8 + (random % 24) as u8;
                let written = slot(0, number);
                registers.set(Register::new(number), random.into());
                file[written] = random.into();
            }
        }
    }
}
