//! The branch history table: two-bit saturating counters, indexed by the branch's address.

use crate::Machine;

/// A bimodal predictor. The front end consults and trains it in program order, on the correct path only.
#[derive(Clone, Debug)]
pub struct Predictor {
    counters: Box<[u8]>,
}

impl Predictor {
    /// A counter from this value up predicts taken.
    pub const WEAKLY_TAKEN: u8 = 2;
    /// The highest value of a counter. The lowest is 0.
    pub const STRONGLY_TAKEN: u8 = 3;

    /// The machine's predictor, with every counter weakly not taken.
    pub fn new(machine: &Machine) -> Self {
        Self { counters: vec![Self::WEAKLY_TAKEN - 1; machine.predictor.entries as usize].into() }
    }

    /// Whether the branch at `address` is predicted taken.
    #[inline]
    pub fn predict(&self, address: u64) -> bool {
        self.counters[Self::index(address, self.counters.len())] >= Self::WEAKLY_TAKEN
    }

    /// Moves the counter of the branch at `address` toward its outcome.
    #[inline]
    pub fn train(&mut self, address: u64, taken: bool) {
        let counter = &mut self.counters[Self::index(address, self.counters.len())];
        *counter = if taken { (*counter + 1).min(Self::STRONGLY_TAKEN) } else { counter.saturating_sub(1) };
    }

    /// The counters, for translated code to use in place.
    pub fn counters(&mut self) -> &mut [u8] {
        &mut self.counters
    }

    /// Which of `entries` counters serves the branch at `address`.
    #[inline]
    pub const fn index(address: u64, entries: usize) -> usize {
        (address / 4) as usize & (entries - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_surprise_does_not_turn_a_saturated_counter() {
        let mut predictor = Predictor::new(&Machine::default());
        let predictions = [true, true, true, false, true, false, false, true].map(|taken| {
            let prediction = predictor.predict(0x1000);
            predictor.train(0x1000, taken);
            prediction
        });
        assert_eq!(predictions, [false, true, true, true, true, true, true, false]);
    }

    #[test]
    fn branches_512_instructions_apart_share_a_counter() {
        let mut predictor = Predictor::new(&Machine::default());
        predictor.train(0x1000, true);
        assert!(predictor.predict(0x1000 + 512 * 4));
        assert!(!predictor.predict(0x1000 + 256 * 4));
    }
}
