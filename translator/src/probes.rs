//! The instrumentation that translated code carries inline.

use resparc_runtime::code::{Block, Ending};
use resparc_runtime::{Guest, Observer};
use resparc_uarch::{Event, Flow, Predictor, Queues};

/// An observer whose common cases translated code can do by itself.
///
/// Without probes, translated code reports only what it hands to the interpreter. With them, it queues each access and
/// each block, and trains the predictor. It leaves a block to [`Observer::block`] if the branch at its end was
/// mispredicted, or if one of its instructions may have reported a burst.
pub trait Instrument: Observer {
    /// The queues and the predictor to use. They must be the same each time.
    fn probes(&mut self) -> Option<Probes<'_>> {
        None
    }

    /// Leaves room for [`Queues::RUN_AHEAD`] instructions in the queues, as [`Observer::block`] must also do.
    fn make_room(&mut self, _guest: &mut Guest) {}
}

impl Instrument for () {}

/// What translated code feeds.
pub struct Probes<'a> {
    /// Takes the events and accesses.
    pub queues: &'a mut Queues,
    /// Is consulted and trained at each conditional branch.
    pub predictor: &'a mut Predictor,
}

/// The event for a block that is not empty.
#[inline]
pub fn event(block: Block, mispredicted: bool) -> Event {
    let flow = match block.ending {
        Ending::Branch { taken, has_slot: true } if taken != mispredicted => Flow::Direct,
        Ending::Next | Ending::Branch { .. } => Flow::Sequential,
        Ending::Jump => Flow::Direct,
        Ending::Indirect => Flow::Indirect,
    };
    let event = Event::new(block.start.0, block.length, 0, flow);
    if mispredicted { event.mispredicted() } else { event }
}
