//! The trait that every instrument implements, and its description of what translated code does inline.

use resparc_runtime::code::Block;
use resparc_runtime::{Address, BoardObserver, Guest, Observer, Resumption};
use resparc_uarch::active::{Description, Kind, MissQueue};

use super::active_memory::lookups::Lookups;
use super::events::EventInstrumentation;
use super::path_counts::{CallBuffer, ExitCounter, LoggedCalls, PathCounter};

/// An observer whose common cases translated code can handle by itself.
///
/// The hooks of [`Observer`] see only what the interpreter executes. For the rest, [`Self::inline`] says what translated
/// code records in their place.
pub trait Instrument: Observer {
    /// The instrumentation that translated code carries, with the buffers that it appends to.
    ///
    /// The translator panics if the kind of instrumentation ever changes, or if a call-out replaces the call log.
    #[inline(always)]
    fn inline(&mut self) -> Inline<'_> {
        Inline::Nothing
    }

    /// Frees space in the buffers, before translated code is entered.
    ///
    /// This is for speed alone. Translated code runs only as far as the free space allows, and with too little the
    /// interpreter runs instead.
    #[inline(always)]
    fn make_room(&mut self, _guest: &mut Guest) {}

    /// Learns that the translator is about to return, after which the kernel may change the guest in any way.
    #[inline(always)]
    fn will_return(&mut self, _guest: &Guest) {}

    /// Takes a block whose event translated code has not queued: one that the [`CallOuts`](crate::CallOuts) name, or in which
    /// the interpreter has executed an instruction. Its accesses are queued, and a profile has counted it.
    ///
    /// Translated code stops afterwards, at the cost of a host signal, unless the queues have as much space as it was
    /// entered with, up to [`Queues::RUN_AHEAD`](resparc_uarch::Queues::RUN_AHEAD).
    #[inline(always)]
    fn block_call_out(&mut self, guest: &mut Guest, block: Block) {
        self.block(guest, block);
    }

    /// With [`Inline::Lookups`], takes a reference that has passed its lookup, or else whose lookup is still to be made.
    fn reference_call_out(&mut self, _: Kind, _is_looked_up: bool, _address: u64, _: Description) {}

    /// With [`Inline::Paths`], chooses what a new region counts and logs at the end of `block`. The block follows the path
    /// `before`, and leads to `next` unless it ends with an indirect jump.
    fn exit_counter(
        &mut self,
        _guest: &Guest,
        _before: Option<PathCounter>,
        _block: Block,
        _next: Option<Address>,
    ) -> Option<ExitCounter> {
        None
    }

    /// With [`Inline::Paths`], learns what translated code has added to the call log, each time that it returns.
    fn calls_logged(&mut self, _: LoggedCalls) {}

    /// Learns what the kernel has done to the flow of control. See [`Engine::resume`](resparc_runtime::Engine::resume).
    fn resume(&mut self, _guest: &Guest, _: Resumption) {}

    /// The cycles since the last call, if the instrument times the guest. See
    /// [`Engine::take_cycles`](resparc_runtime::Engine::take_cycles).
    fn take_cycles(&mut self, _guest: &Guest) -> Option<u64> {
        None
    }

    /// The instrument as a board sees it, if it wants to know of traps or keeps the time.
    fn board_observer(&mut self) -> Option<&mut dyn BoardObserver> {
        None
    }

    /// Whether the instrument's owner must look at the process after each trap, which may have changed what is mapped.
    fn follows_mappings(&self) -> bool {
        false
    }
}

impl Instrument for () {}

/// The instrumentation that translated code carries. These are all the combinations that it supports.
pub enum Inline<'a> {
    /// No instrumentation.
    Nothing,
    /// Queue each access and each block.
    Events(EventInstrumentation<'a>),
    /// Count paths and log calls, for a profile.
    Paths {
        /// The log of calls, returns and jumps between functions.
        calls: &'a mut CallBuffer,
        /// The event instrumentation of a profile that is also timed.
        events: Option<EventInstrumentation<'a>>,
    },
    /// Look up each reference in the state table of Active Memory.
    Lookups {
        /// The state table, and the counts of references.
        lookups: &'a mut Lookups,
        /// The queue of the filter's misses, if the simulator has a filter.
        misses: Option<&'a MissQueue>,
    },
}

/// Which parts an [`Inline`] has. Translated code is compiled for one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum InlineKind {
    Nothing,
    Events,
    Paths,
    PathsAndEvents,
    Lookups,
}

impl<'a> Inline<'a> {
    /// The event instrumentation, whether alone or beside a profile's.
    #[inline(always)]
    pub fn events(self) -> Option<EventInstrumentation<'a>> {
        match self {
            Self::Events(events) => Some(events),
            Self::Paths { events, .. } => events,
            Self::Nothing | Self::Lookups { .. } => None,
        }
    }

    #[inline(always)]
    pub(crate) fn lookups(self) -> Option<&'a mut Lookups> {
        if let Self::Lookups { lookups, .. } = self { Some(lookups) } else { None }
    }

    #[inline(always)]
    pub(crate) fn kind(&self) -> InlineKind {
        match self {
            Self::Nothing => InlineKind::Nothing,
            Self::Events(_) => InlineKind::Events,
            Self::Paths { events: None, .. } => InlineKind::Paths,
            Self::Paths { events: Some(_), .. } => InlineKind::PathsAndEvents,
            Self::Lookups { .. } => InlineKind::Lookups,
        }
    }
}

impl InlineKind {
    /// What `instrument` lends now. Panics unless that is of this kind.
    #[inline(always)]
    pub fn borrow_from(self, instrument: &mut impl Instrument) -> Inline<'_> {
        let inline = instrument.inline();
        assert!(inline.kind() == self, "an instrument must not change its kind of inline instrumentation");
        inline
    }

    /// Whether the instrument is told of the guest's accesses.
    pub fn sees_accesses(self) -> bool {
        !matches!(self, Self::Nothing | Self::Paths)
    }

    pub fn counts_paths(self) -> bool {
        matches!(self, Self::Paths | Self::PathsAndEvents)
    }
}
