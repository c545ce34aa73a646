//! Machines that are drawn from the declarations of the settings, so that a new setting is covered as soon as it exists.

use std::sync::LazyLock;

use proptest::prelude::*;
use resparc::Machine;
use resparc::machine::{self, PredictorKind};
use resparc_uarch::machine::{CoreKind, Policy, Setting, Value, Values};

/// The presets that machines are made from, each as often as it is to be drawn.
static BASES: LazyLock<[Machine; 6]> = LazyLock::new(|| {
    ["fastsim", "fastsim", "ultra", "wide", "modern", "modern"].map(|name| machine::load(name, &[]).unwrap())
});

/// The largest table that is drawn. A larger one would only take longer to clear: the programs are small.
const LARGEST: u32 = 1 << 16;

/// Draws a setting, which mostly keeps its value, or is small enough to matter. Now and then it is at a limit.
fn value(setting: &Setting) -> BoxedStrategy<Option<Value>> {
    let number = |least: u32, most: u32| prop_oneof![12 => least..=most.min(least + 8), 6 => least..=most.min(least + 64), 2 => Just(least), 1 => Just(most)];
    let power_of_two = |least: u32, most: u32| {
        let exponents = least.max(1).ilog2()..=most.min(LARGEST).ilog2();
        prop_oneof![5 => exponents.prop_map(|exponent| 1 << exponent), 1 => Just(least)]
    };
    let as_value = |number: u32| Value::Number(number.into());
    let (changes, value) = match setting.values {
        Values::Count(0, most) => (0.5, number(0, most).prop_map(as_value).boxed()),
        Values::Count(least, most) => (0.25, number(least, most).prop_map(as_value).boxed()),
        Values::PowerOfTwo(least, most) | Values::Bytes(least, most) => {
            (0.5, power_of_two(least, most).prop_map(as_value).boxed())
        }
        Values::Choice(names) => (0.8, prop::sample::select(names).prop_map(Value::Name).boxed()),
        Values::Flag => (0.6, any::<bool>().prop_map(Value::Flag).boxed()),
        Values::Hertz => (0.25, Values::FREQUENCIES.prop_map(Value::Number).boxed()),
    };
    prop::option::weighted(changes, value).boxed()
}

/// Machines with an out-of-order core.
pub fn machines() -> impl Strategy<Value = Machine> {
    (prop::sample::select(&BASES[..]), Setting::all().map(value).collect::<Vec<_>>(), prop::bool::weighted(0.3))
        .prop_map(|(mut machine, values, has_only_counters)| {
            for (setting, value) in Setting::all().zip(values) {
                match value {
                    Some(Value::Number(number)) => machine.set(setting.key, number).unwrap(),
                    Some(Value::Flag(flag)) => machine.set(setting.key, flag.into()).unwrap(),
                    Some(Value::Name(name)) => machine.choose(setting.key, name).unwrap(),
                    None => {}
                }
            }
            machine.core.kind = CoreKind::OutOfOrder;
            // Compiled code has a predictor inline only on a machine that chance alone would seldom draw.
            if has_only_counters {
                let predictor = &mut machine.predictor;
                (predictor.kind, predictor.target_buffer, predictor.return_stack) = (PredictorKind::TwoBit, 0, 0);
                machine.indirect.tables = 0;
            }
            fit_together(&mut machine);
            machine
        })
}

/// Machines with an in-order core, whose caches allow fewer policies and shapes.
pub fn in_order_machines() -> impl Strategy<Value = Machine> {
    let policy = || prop::sample::select(&[Policy::Lru, Policy::Fifo, Policy::Random][..]);
    (machines(), policy(), policy()).prop_map(|(mut machine, instructions, data)| {
        let Machine { core, l1i, l1d, .. } = &mut machine;
        (core.kind, l1i.policy, l1d.policy) = (CoreKind::InOrder, instructions, data);
        for number in [&mut l1i.line, &mut l1i.ways, &mut l1d.line, &mut l1d.ways] {
            *number = 128.min(*number);
        }
        fit_together(&mut machine);
        machine
    })
}

pub fn fit_together(Machine { l1i, l1d, l2, l3, itlb, dtlb, l2tlb, tage, indirect, .. }: &mut Machine) {
    l2.line = l2.line.max(l1i.line).max(l1d.line);
    l3.line = l3.line.max(l2.line);
    indirect.max_history = indirect.max_history.max(indirect.min_history);
    tage.max_history = tage.max_history.max(tage.min_history);
    let caches = [
        (&mut l1i.size, l1i.ways * l1i.line),
        (&mut l1d.size, l1d.ways * l1d.line),
        (&mut l2.size, l2.ways * l2.line),
        (&mut l3.size, l3.ways * l3.line),
    ];
    let tlbs = [(&mut itlb.entries, itlb.ways), (&mut dtlb.entries, dtlb.ways), (&mut l2tlb.entries, l2tlb.ways)];
    for (size, set) in caches.into_iter().chain(tlbs).filter(|(size, set)| **size > 0 && *set > 0) {
        *size = set << (*size / set).max(1).ilog2();
    }
}
