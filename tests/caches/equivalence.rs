//! The state table changes no count: the simulated caches equal the plain model, with either engine and any placement
//! of lookups.
//!
//! `RESPARC_SEEDS=N` runs N cases.

use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{RngSeed, TestRunner};
use resparc::cachesim::{Cache, CacheSetup, Role};
use resparc::{Engine, Machine, Options, machine};
use resparc_generator::Isa;

use crate::Stretch;
use crate::plain::{self, Counts};
use crate::support::{self, Source};

const ANY: &[&str] = &["lru", "lru", "lru", "fifo", "random", "plru", "srrip"];
const DATA: &[&str] = &[
    "lru",
    "lru",
    "lru",
    "lru",
    "fifo",
    "random",
    "plru",
    "srrip",
    "lru:through",
    "fifo:through",
    "random:through",
    "srrip:through",
];
const LINES: &[u64] = &[4, 8, 16, 16, 16, 32, 32, 64];

/// Caches that are small enough for a random program to fill.
fn caches(role: Role, lines: Vec<u64>, policies: &'static [&str], count: Range<usize>) -> BoxedStrategy<Vec<Cache>> {
    let cache = (0..5u32, select(&[1, 1, 2, 2, 3, 4, 8, 65][..]), select(lines), select(policies));
    let cache = cache.prop_map(move |(sets, ways, line, policy): (_, u64, _, _)| {
        let size = (ways << sets) * if matches!(role, Role::DataTlb | Role::InstructionTlb) { 1 } else { line };
        Cache::parse(role, &format!("{size}:{ways}:{line}:{policy}")).unwrap().remove(0)
    });
    vec(cache, count).boxed()
}

fn setups() -> impl Strategy<Value = CacheSetup> {
    let second = || {
        let levels = (caches(Role::Second, vec![64, 128], ANY, 0..3), caches(Role::Third, vec![128, 256], ANY, 0..2));
        levels.prop_map(|(second, third)| if second.is_empty() { second } else { [second, third].concat() }).boxed()
    };
    let tlb = |role| prop_oneof![3 => Just(Vec::new()), 1 => caches(role, vec![256, 8192], ANY, 1..2)].boxed();
    let (data, code) =
        (caches(Role::Data, LINES.into(), DATA, 1..8), caches(Role::Instruction, LINES.into(), ANY, 0..3));
    let mixed = vec![data, code, second(), tlb(Role::DataTlb), tlb(Role::InstructionTlb)];
    // Caches with one line size and policy get a filter.
    let alike = select(LINES).prop_flat_map(move |line| {
        vec![
            caches(Role::Data, vec![line], &["lru"], 1..12),
            caches(Role::Instruction, vec![line], &["lru"], 0..3),
            second(),
        ]
    });
    let caches = prop_oneof![2 => mixed, 1 => alike];
    let wishes = [0.3, 0.15, 0.2].map(prop::bool::weighted);
    (caches, wishes, any::<u64>()).prop_map(|(caches, wishes, seed)| {
        let mut setup = CacheSetup::new(caches.concat());
        ([setup.writebacks, setup.causes, setup.by_instruction], setup.seed) = (wishes, seed);
        setup
    })
}

/// Checks the caches' counts against `expected`. Returns how many instructions ran in translated code.
#[track_caller]
fn compare(stretch: &Stretch, options: &Options, setup: &CacheSetup, expected: &[Counts]) -> u64 {
    let statistics = stretch.simulation().cache(options, setup, &mut ()).unwrap().statistics;
    assert_eq!(statistics.caches().len(), expected.len());
    for (found, expected) in statistics.caches().iter().zip(expected) {
        let is_counted = matches!(found.cache.role(), Role::Second | Role::Third)
            || (setup.writebacks && found.cache.role() == Role::Data && !found.cache.writes_through());
        assert!(found.writebacks.is_some() || !is_counted);
        assert_eq!((found.causes.is_some(), found.by_instruction.is_some()), (setup.causes, setup.by_instruction));
        let by_instruction = found.by_instruction.as_ref().map_or(expected.by_instruction.clone(), |sources| {
            sources.iter().map(|source| (source.address.unwrap(), source.misses)).collect()
        });
        let counts = Counts {
            accesses: found.accesses,
            misses: found.misses,
            writebacks: found.writebacks.unwrap_or(expected.writebacks),
            causes: found.causes.map_or([0; 3], |causes| [causes.compulsory, causes.capacity, causes.conflict]),
            by_instruction,
        };
        assert_eq!(&counts, expected, "{} {} with {options:?}", found.cache.role().name(), found.cache);
    }
    statistics.count("host.translator.instructions").unwrap()
}

#[test]
fn random_caches_on_random_programs_equal_the_plain_model() {
    let cases = std::env::var("RESPARC_SEEDS").map_or(150, |cases| cases.parse().unwrap());
    let (rng_seed, failure_persistence) = (RngSeed::Fixed(1), None);
    let config = ProptestConfig { cases, max_shrink_time: 30_000, rng_seed, failure_persistence, ..Default::default() };
    let inputs = (select(&Isa::ALL[..]), any::<u64>(), setups(), select(&[1, 1, 1, 2, 3][..]));
    let outcome = TestRunner::new(config).run(&inputs, |(isa, seed, setup, way)| {
        let stretch = Stretch::random(isa, seed);
        let (expected, ways) = (plain::simulate(&setup, &plain::references(&stretch)), stretch.ways(1));
        compare(&stretch, &ways[0], &setup, &expected);
        prop_assert!(compare(&stretch, &ways[way], &setup, &expected) > 0);
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn caches_on_a_real_program_equal_the_plain_model() {
    let parse = |caches: &[(Role, &str)]| {
        CacheSetup::new(caches.iter().flat_map(|&(role, spec)| Cache::parse(role, spec).unwrap()).collect())
    };
    let setups = [
        CacheSetup::new(Cache::of_machine(&Machine::default()).unwrap()),
        CacheSetup::new(Cache::of_machine(&machine::load("modern", &[]).unwrap()).unwrap()),
        parse(&[(Role::Data, "1k..8k:1,2,4:32"), (Role::Instruction, "2k:2:32"), (Role::Second, "8k:4:64")]),
        parse(&[(Role::Data, "1k:8:32"), (Role::Instruction, "2k:4:32"), (Role::Second, "8k:16:64")]),
        parse(&[(Role::Data, "3k:12:64"), (Role::Instruction, "2k:8:64"), (Role::Second, "8k:8:64")]),
        parse(&[(Role::Data, "1k..8k:1,2,4:32,64"), (Role::Instruction, "1k,4k:1,2:32")]),
        parse(&[(Role::Data, "2k:4:32:random"), (Role::Instruction, "2k:2:64:fifo"), (Role::Second, "8k:4:64,128")]),
        parse(&[(Role::Data, "1k..8k:full:16"), (Role::Instruction, "2k:128:16"), (Role::Second, "8k:128:32:random")]),
        parse(&[
            (Role::Data, "2k:full:16:random"),
            (Role::Data, "2k:full:16:lru:through"),
            (Role::Second, "8k:128:32:fifo"),
        ]),
    ];
    for isa in support::Isa::BOTH {
        let stretch = Stretch::of(&Source::file("workload.cc"), isa, 400_000);
        let (references, [interpreted, translated, ..]) = (plain::references(&stretch), stretch.ways(10));
        let mut threaded = translated.clone();
        threaded.engine = Engine::default();
        for setup in &setups {
            let expected = plain::simulate(setup, &references);
            compare(&stretch, &interpreted, setup, &expected);
            compare(&stretch, &threaded, setup, &expected);
            assert!(compare(&stretch, &translated, setup, &expected) > stretch.instructions / 2);
        }
    }
}
