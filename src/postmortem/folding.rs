//! Makes a backtrace short: folds recursion, and leaves out the middle of what is still too long.

use super::unwinding::Frame;

/// The most frames in a cycle of recursion that is folded.
const LONGEST_PERIOD: usize = 8;
/// The fewest repetitions that are worth a fold.
const FEWEST_REPEATS: usize = 3;
/// The entries that a long backtrace keeps at its inner and at its outer end.
const INNER: usize = 14;
const OUTER: usize = 5;

/// A line of a backtrace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    /// A frame, with its distance from the innermost.
    Frame { number: usize, frame: Frame },
    /// The last `period` frames come so many more `times`.
    Repeats { period: usize, times: usize },
    /// So many frames are left out.
    Omitted { frames: usize },
}

impl Entry {
    /// How many frames the entry stands for.
    fn frames(&self) -> usize {
        match *self {
            Self::Frame { .. } => 1,
            Self::Repeats { period, times } => period * times,
            Self::Omitted { frames } => frames,
        }
    }
}

/// At most 20 entries that stand for all `frames`.
pub(super) fn fold(frames: &[Frame]) -> Vec<Entry> {
    let mut entries = Vec::new();
    let mut next = 0;
    while next < frames.len() {
        let (period, times) = recursion(&frames[next..]).unwrap_or((1, 0));
        entries.extend((next..next + period).map(|number| Entry::Frame { number, frame: frames[number] }));
        entries.extend((times > 0).then_some(Entry::Repeats { period, times }));
        next += period * (1 + times);
    }
    if entries.len() > INNER + 1 + OUTER {
        // A fold must not outlive the frames that it refers to.
        let is_orphan = |&index: &usize| match entries[index] {
            Entry::Repeats { period, .. } => index - period < entries.len() - OUTER,
            _ => false,
        };
        let outer = entries.len() - OUTER;
        let end = (outer..entries.len()).rfind(is_orphan).map_or(outer, |orphan| orphan + 1);
        let frames = entries[INNER..end].iter().map(Entry::frames).sum();
        entries.splice(INNER..end, [Entry::Omitted { frames }]);
    }
    entries
}

/// The length of the shortest cycle that `frames` start with, and how often it comes again.
fn recursion(frames: &[Frame]) -> Option<(usize, usize)> {
    let repeats = |period: usize| frames.chunks(period).skip(1).take_while(|cycle| *cycle == &frames[..period]).count();
    (1..=LONGEST_PERIOD).map(|period| (period, repeats(period))).find(|&(_, times)| times >= FEWEST_REPEATS)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use resparc_runtime::Address;

    use super::*;

    proptest! {
        #[test]
        fn entries_are_few_and_stand_for_every_frame(
            cycles in prop::collection::vec((prop::collection::vec(0..4u64, 1..10), 1..7usize), 0..12),
        ) {
            let addresses = cycles.iter().flat_map(|(cycle, times)| cycle.repeat(*times));
            let frames: Vec<_> = addresses.map(|address| Frame::Code(Address(address))).collect();
            let entries = fold(&frames);
            prop_assert!(entries.len() <= 20);
            let mut next = 0;
            for (index, &entry) in entries.iter().enumerate() {
                match entry {
                    Entry::Frame { number, frame } => prop_assert_eq!((number, frame), (next, frames[next])),
                    Entry::Repeats { period, times } => {
                        let is_frame = |entry: &Entry| matches!(entry, Entry::Frame { .. });
                        prop_assert!(entries[index - period..index].iter().all(is_frame));
                        prop_assert_eq!(&frames[next..next + period * times], frames[next - period..next].repeat(times));
                    }
                    Entry::Omitted { .. } => {}
                }
                next += entry.frames();
            }
            prop_assert_eq!(next, frames.len());
        }
    }
}
