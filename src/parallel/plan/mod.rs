//! The plan: all that decides the result of a parallel run, and tells its work from another run's.

pub(crate) mod bounds;
pub(crate) mod chunks;
pub(crate) mod sweep;

use std::num::NonZeroU64;

use serde::{Deserialize, Serialize};

use self::chunks::Chunks;
use self::sweep::Sweep;
use crate::simulation::Origin;
use crate::{Engine, Error, Launch, Options, Region, Simulation, Timing};

pub(crate) const RELEASE: &str = env!("CARGO_PKG_VERSION");

#[derive(Serialize, Deserialize)]
pub(crate) struct Plan {
    pub release: String,
    /// The program or the snapshot, and how it is started.
    guest: String,
    /// The command, as the statistics give it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub command: Vec<String>,
    pub skip: u64,
    /// The warm-up that was asked for before the first measured instruction.
    #[serde(default, skip_serializing_if = "is_default")]
    pub warmup: u64,
    /// Whether the run goes on from a snapshot.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_resumed: bool,
    pub max_instructions: Option<u64>,
    pub region: Option<Region>,
    pub interval: Option<NonZeroU64>,
    pub chunks: Option<Chunks>,
    pub sweep: Sweep,
}

/// How workers do their work. The method changes no result, so a resumed run may choose anew.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Method {
    pub engine: Engine,
    pub memo_limit: Option<u64>,
}

impl Plan {
    pub fn new(
        simulation: &Simulation,
        options: &Options,
        timing: &Timing,
        chunks: Option<Chunks>,
        sweep: Option<&Sweep>,
    ) -> Result<Self, Error> {
        timing.check()?;
        timing.check_clock("a sweep or a run in chunks, which times a recording")?;
        let modules = [simulation.replacement.present(), simulation.prefetcher.present()];
        let conflicts = [
            (timing.pipeview.is_some(), "a view of the pipeline", "a parallel run"),
            (options.perf_map, "a map for perf", "a parallel run"),
            (simulation.predictor.is_some(), "a custom predictor", "a parallel run"),
            (modules.as_flattened().contains(&true), "a custom replacement policy or prefetcher", "a parallel run"),
            (options.region.is_some() && chunks.is_some(), "a region", "chunks; use --skip and --max-instructions"),
        ];
        if let Some((_, one, other)) = conflicts.into_iter().find(|&(holds, ..)| holds) {
            return Err(Error::conflict(one, other));
        }
        let Launch { arguments, environment, stack_size, sysroot, repeatable, processor, release, seed, .. } =
            &simulation.launch;
        let guest = match &simulation.origin {
            Origin::Snapshot(snapshot) => format!("snapshot {:08x}", snapshot.checksum),
            origin => {
                let surroundings = (
                    environment,
                    stack_size,
                    sysroot,
                    repeatable,
                    processor,
                    release,
                    seed,
                    simulation.address_space(),
                );
                let surroundings = crc32fast::hash(format!("{surroundings:?}").as_bytes());
                format!("program {:08x} with {arguments:?} in {surroundings:08x}", origin.checksum())
            }
        };
        Ok(Self {
            release: RELEASE.into(),
            guest,
            command: simulation.command(),
            skip: options.skip,
            warmup: timing.warmup,
            is_resumed: matches!(simulation.origin, Origin::Snapshot(_)),
            max_instructions: options.max_instructions,
            region: options.region.clone(),
            interval: timing.interval,
            chunks,
            sweep: sweep.cloned().map_or_else(|| Sweep::of(&timing.machine), Ok)?,
        })
    }

    /// Whether one recording serves both this plan and `other`.
    pub fn records_like(&self, other: &Self) -> bool {
        let Self { release, guest, skip, max_instructions, region, chunks, .. } = self;
        (release, guest, skip, max_instructions, region, chunks)
            == (&other.release, &other.guest, &other.skip, &other.max_instructions, &other.region, &other.chunks)
            && self.lead_in() == other.lead_in()
    }

    /// The skipped instructions that the recording holds, for the first chunk to warm up on.
    pub fn lead_in(&self) -> u64 {
        if self.region.is_some() { 0 } else { self.warmup.min(self.skip) }
    }

    /// Whether the program has run before the first measured instruction.
    pub fn starts_midway(&self) -> bool {
        self.skip > 0 || self.is_resumed
    }

    /// The plan's chunks, or else one chunk for the whole run.
    pub fn chunking(&self) -> Chunks {
        self.chunks.unwrap_or(Chunks::WHOLE)
    }
}

/// Whether a field is left out of a note in the work folder. A note's checksum is that of what it was read into, so a field
/// that older notes lack must not come back.
pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
