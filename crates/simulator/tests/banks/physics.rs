//! The model of a rack, with the right values worked out by hand.

use std::time::Duration;

use codec::{Scalar::*, Word, bit};
use simulator::{Pack, PackSpec, run_in_parallel};

fn pack(change: impl Fn(&mut PackSpec)) -> Pack {
    let mut spec = PackSpec::default();
    change(&mut spec);
    Pack::of(spec)
}

fn currents_after<const N: usize>(packs: &mut [Pack; N], amperes: f64, ms: u64) -> [f64; N] {
    run_in_parallel(&mut packs.each_mut(), amperes, Duration::from_millis(ms));
    packs.each_ref().map(|pack| (10.0 * pack.current()).round() / 10.0)
}

#[test]
fn packs_share_by_resistance_and_voltage_and_an_open_one_carries_nothing() {
    let mut packs = [1.0, 2.0, 2.0].map(|ratio| pack(|spec| spec.resistance = ratio));
    assert_eq!(currents_after(&mut packs, 100.0, 1), [50.0, 25.0, 25.0]);
    packs[2].set_closed(false);
    assert_eq!(currents_after(&mut packs, -60.0, 2), [-40.0, -20.0, 0.0]);
    // A fifth of the plateau is 24 mV for each cell, across twice 0.8 mΩ.
    let mut packs = [0.4, 0.6].map(|charge| pack(|spec| spec.charge = charge));
    assert_eq!(currents_after(&mut packs, 0.0, 1), [15.0, -15.0]);
}

#[test]
fn the_bms_trips_and_opens_for_its_weak_cell_for_a_lasting_overcurrent_and_for_heat() {
    for (amperes, ambient, seconds, tripped) in [
        (60.0, 25.0, 600, None),
        (70.0, 25.0, 9, None),
        (70.0, 25.0, 12, Some(bit::CHARGE_OVERCURRENT)),
        (50.0, 25.0, 3400, Some(bit::CELL_OVERVOLTAGE)),
        (-50.0, 25.0, 3400, Some(bit::CELL_UNDERVOLTAGE)),
        (60.0, 58.0, 900, Some(bit::CHARGE_OVERTEMPERATURE)),
    ] {
        let mut packs = [pack(|spec| (spec.weak_cell, spec.ambient) = (0.9, ambient))];
        let [current] = currents_after(&mut packs, amperes, 1000 * seconds);
        let values = packs[0].values();
        let set = values.conditions(Word::Protection).set;
        assert_eq!((set != 0).then(|| set.trailing_zeros() as u8), tripped, "{amperes} A");
        assert_eq!(
            (current, values.number(ChargeCurrentLimit)),
            (tripped.map_or(amperes, |_| 0.0), Some(50.0))
        );
    }
}
