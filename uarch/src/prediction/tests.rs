//! Each predictor on patterns whose mispredicts follow from its definition.

use super::*;

const BRANCH: u64 = 0x1000;

fn machine(kind: PredictorKind) -> Machine {
    let mut machine = Machine::default();
    machine.predictor.kind = kind;
    machine
}

/// The mispredicts in the last hundred of many rounds. Consulting must agree with resolving, and teach nothing.
fn mispredicts(machine: &Machine, mut round: impl FnMut() -> Vec<(u64, bool)>) -> usize {
    let mut directions = Directions::new(machine);
    let rounds = (0..1000).map(|_| {
        let resolve = |&(address, taken): &(u64, bool)| {
            let consulted = directions.mispredicts(address, taken);
            assert_eq!(directions.resolve(address, taken), consulted);
            consulted
        };
        round().iter().map(resolve).filter(|&wrong| wrong).count()
    });
    rounds.skip(900).sum()
}

/// The mispredicts of the branch of a loop, for each time that the loop runs.
fn per_loop(machine: &Machine, iterations: usize) -> f64 {
    mispredicts(machine, || (1..=iterations).map(|iteration| (BRANCH, iteration < iterations)).collect()) as f64 / 100.0
}

#[test]
fn two_bit_counters_miss_the_end_of_every_loop_and_a_perfect_predictor_none() {
    for iterations in [3, 9, 200] {
        assert_eq!(per_loop(&machine(PredictorKind::TwoBit), iterations), 1.0);
        assert_eq!(per_loop(&machine(PredictorKind::Perfect), iterations), 0.0);
    }
}

#[test]
fn gshare_sees_the_end_of_a_loop_that_fits_in_its_history() {
    let mut gshare = machine(PredictorKind::Gshare);
    for history in [2, 5, 8] {
        gshare.predictor.history = history as u32;
        // The counter for a history of all taken serves the last iteration alone, then the last two, then three.
        assert_eq!([1, 2, 3].map(|more| per_loop(&gshare, history + more)), [0.0, 2.0, 1.0]);
    }
}

#[test]
fn gshare_uses_no_more_history_than_its_index_has_bits() {
    let mut gshare = machine(PredictorKind::Gshare);
    (gshare.predictor.entries, gshare.predictor.history) = (16, 24);
    assert_eq!([5, 7].map(|iterations| per_loop(&gshare, iterations)), [0.0, 1.0]);
}

#[test]
fn tage_sees_the_end_of_a_loop_that_fits_in_its_longest_history() {
    let mut tage = machine(PredictorKind::Tage);
    assert_eq!([3, 20, 100, 129, 200].map(|iterations| per_loop(&tage, iterations)), [0.0, 0.0, 0.0, 0.0, 1.0]);
    tage.tage.max_history = 32;
    assert_eq!([33, 100].map(|iterations| per_loop(&tage, iterations)), [0.0, 1.0]);
    tage.tage.max_history = 640;
    assert_eq!([200, 600, 700].map(|iterations| per_loop(&tage, iterations)), [0.0, 0.0, 1.0]);
}

#[test]
fn history_predicts_a_branch_that_repeats_a_random_one() {
    // Nothing predicts the first of the two. The margin is four standard deviations of 100 tosses.
    for (kind, expected) in [(PredictorKind::TwoBit, 100), (PredictorKind::Gshare, 50), (PredictorKind::Tage, 50)] {
        let mut state = 1u64;
        let round = || {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            vec![(BRANCH, state >> 63 != 0), (BRANCH + 4, state >> 63 != 0)]
        };
        let seen = mispredicts(&machine(kind), round);
        assert!(seen.abs_diff(expected) <= expected * 2 / 5, "{kind:?}: {seen}");
    }
}

fn targets(target_buffer: u32, return_stack: u32) -> Option<Targets> {
    let mut machine = Machine::default();
    (machine.predictor.target_buffer, machine.predictor.return_stack) = (target_buffer, return_stack);
    Targets::new(&machine)
}

#[test]
fn the_btb_holds_the_latest_transfer_of_each_index() {
    assert!(targets(0, 0).is_none());
    let mut targets = targets(4, 0).unwrap();
    targets.train(BRANCH, Transfer::Indirect(0x40), false);
    targets.train(BRANCH + 4, Transfer::Direct, false);
    assert!(targets.knows(BRANCH, Transfer::Indirect(0x40)) && !targets.knows(BRANCH, Transfer::Indirect(0x80)));
    assert!(!targets.knows(BRANCH + 20, Transfer::Direct));
    targets.train(BRANCH + 20, Transfer::Direct, false);
    assert!(!targets.knows(BRANCH + 4, Transfer::Direct) && targets.knows(BRANCH, Transfer::Indirect(0x40)));
}

#[test]
fn a_full_return_stack_loses_its_oldest_call() {
    let mut targets = targets(0, 2).unwrap();
    [0x10, 0x20, 0x30].into_iter().for_each(|call| targets.push_call(call));
    let known = [0x30, 0x20, 0x10].map(Transfer::Return).map(|transfer| {
        let known = targets.knows(BRANCH, transfer);
        targets.train(BRANCH, transfer, false);
        known
    });
    assert_eq!(known, [true, true, false]);
}

/// The wrong targets of a jump in the last hundred of many rounds, each of which goes to these `targets` in turn.
fn wrong_targets(max_history: u32, tables: u32, round: &[u64]) -> usize {
    let mut machine = Machine::default();
    (machine.predictor.target_buffer, machine.indirect.tables, machine.indirect.max_history) = (4, tables, max_history);
    let mut targets = Targets::new(&machine).unwrap();
    let jumps = round.iter().cycle().take(200 * round.len()).map(|&target| {
        let was_known = targets.knows(BRANCH, Transfer::Indirect(target));
        targets.train(BRANCH, Transfer::Indirect(target), was_known);
        was_known
    });
    jumps.skip(100 * round.len()).filter(|was_known| !was_known).count()
}

#[test]
fn history_predicts_a_rotation_of_targets_and_the_btb_only_a_repeat() {
    let rotation = [0x40, 0x80, 0xc0, 0x100];
    assert_eq!([0, 4].map(|tables| wrong_targets(128, tables, &rotation)), [400, 0]);
    // Only ten targets of history, at four bits each, tell the last of ten equal targets from those before it.
    let run = [[0x40; 10].as_slice(), &[0x80]].concat();
    assert_eq!([32, 40].map(|max_history| wrong_targets(max_history, 4, &run)), [100, 0]);
}
